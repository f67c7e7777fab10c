"""Where a notebook puts its figures, tables and claims: `<output_dir>/<study>/figures` and `tables`."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from mse_lib import files
from mse_lib.files import atomic, locked, write_text
from mse_lib.plots.canvas import png
from mse_lib.reports import scoring
from mse_lib.reports.rendering import render


@dataclass(frozen=True)
class Claim:
    """What a paper says in words, the `figure` of ours that tests it, and whether it `holds`.

    `evidence` gives the numbers from the run. `reason` is a cause that was tested, shown only if the claim fails.
    Its `kind` is "calibrated" if it only restates cells that a model was fitted to. It is `revised` if its words or
    its test changed after a run had been seen.
    """

    claim: str
    figure: str
    holds: bool
    evidence: str = ""
    reason: str = ""
    kind: Literal["predicted", "calibrated"] = "predicted"
    revised: bool = False


class Report:
    """Shows results in a notebook, and writes them too. Figures are PNG, and also `figure_formats`, as "pdf,svg"."""

    def __init__(self, output_dir: str | Path, study: str, figure_formats: str | Iterable[str] = "png") -> None:
        self.folder = Path(output_dir) / study
        self._other_formats = sorted(files.figure_formats(figure_formats) - {"png"})
        self._claims: dict[str, Claim] = {}

    def figure(self, name: str, figure: Figure, caption: str = "") -> None:
        """Write `figures/fig_<name>.png`, and show it with its caption."""
        picture = png(figure)
        with atomic(self.folder / "figures" / f"fig_{name}.png") as temporary:
            temporary.write_bytes(picture)
        for extension in self._other_formats:
            with atomic(self.folder / "figures" / f"fig_{name}.{extension}") as temporary:
                figure.savefig(temporary)
        display(
            {"image/png": picture, "text/plain": f"Figure {name}"},
            metadata={"image/png": {"alt": caption or name}},
            raw=True,
        )
        if caption:
            _show("caption", caption, name=name if any(map(str.isdigit, name)) else "")

    def say(self, text: str) -> None:
        """Show a sentence computed from the run. It stays plain text, whatever names are in it."""
        _show("caption", text)

    def table(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        """Write `tables/<name>.csv`, with the index if that is named, and return the table."""
        write_csv(self.folder / "tables" / f"{name}.csv", table)
        return table

    def compare(self, name: str, reproduced: pd.DataFrame) -> pd.DataFrame:
        """Write our value for every cell of a published table, and return `scoring.compare`'s comparison."""
        cells = scoring.compare(name, reproduced)
        self.table(name, cells[[*scoring.keys_of(cells), "reproduced"]])
        return cells

    def claim(self, claim: Claim) -> None:
        """Show a claim beside its figure, and keep it for `claims`."""
        self._claims[claim.claim] = claim
        _show("claim", f"{'Holds' if claim.holds else 'FAILS'}: {claim.claim} {claim.evidence}", claim=claim)

    def claims(self, notebook: str, claims: Iterable[Claim] = ()) -> None:
        """List the claims kept so far and these, and put them in `tables/claims.csv` in place of `notebook`'s last."""
        listed = [*self._claims.values(), *claims]
        table = pd.DataFrame(map(asdict, listed), columns=[f.name for f in fields(Claim)]).astype({"holds": bool})
        table["reason"] = table.reason.replace("", "unexplained").where(~table.holds, "")
        path, stored = self.folder / "tables" / "claims.csv", table.assign(notebook=notebook)
        # Notebooks of one study may be running side by side, in JupyterLab or under plain papermill.
        with locked(path):
            if path.exists():
                earlier = pd.read_csv(path, dtype=str, keep_default_na=False)
                stored = pd.concat([earlier[earlier.notebook != notebook], stored])
            self.table("claims", stored[[*table, "notebook"]].sort_values("notebook", kind="stable"))
        _show("claims", f"{table.holds.sum()} of {len(table)} claims hold in this run.", claims=listed)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table so that a spreadsheet takes no text in it for a formula."""
    flat = table.reset_index(allow_duplicates=True) if any(name is not None for name in table.index.names) else table
    safe = flat.rename(columns=_not_a_formula)
    for position, kind in enumerate(safe.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            safe.isetitem(position, safe.iloc[:, position].map(_not_a_formula))
    write_text(path, safe.to_csv(index=False, float_format="%.6g", lineterminator="\n"))


def _not_a_formula(value: Any) -> Any:
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


def _show(template: str, text: str, **values: Any) -> None:
    display({"text/html": render(f"{template}.html", text=text, **values), "text/plain": text}, raw=True)
