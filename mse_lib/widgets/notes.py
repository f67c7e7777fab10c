"""What stands under a panel's figure: sentences and small tables."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from jinja2 import Environment, FileSystemLoader

from mse_lib.engine.metrics import Statistic, values_of
from mse_lib.errors import unknown

Note: TypeAlias = str | pd.DataFrame

TEMPLATES = Path(__file__).parent / "templates"
_JINJA = Environment(loader=FileSystemLoader(TEMPLATES), autoescape=True, auto_reload=False)


def summary_table(run: xr.Dataset, statistics: Iterable[Statistic], by: str = "rule") -> pd.DataFrame:
    """A row per rule (or scenario), pooled over the other, with each statistic's median; of a "P(…)", its mean."""
    if by not in ("rule", "scenario"):
        raise unknown("kind of row", by, ("rule", "scenario"))
    pooled, columns = (1 if by == "rule" else 0, 2, 3), {}
    for statistic in statistics:
        values = values_of(statistic, run)
        centre = values.mean(axis=pooled) if statistic.description.startswith("P(") else np.median(values, axis=pooled)
        columns[statistic.description.replace("{unit}", run.attrs.get("catch_unit", "t"))] = centre
    kind = "medians and P" if any(name.startswith("P(") for name in columns) else "medians"
    corner = f"Simulated {kind}" if run.sizes["replicate"] > 1 else "Simulated"
    values = np.reshape(list(columns.values()), (len(columns), run.sizes[by])).T
    return pd.DataFrame(values, run.get_index(by).rename(None), pd.Index(list(columns), name=corner))


def render(template: str, **values: Any) -> str:
    """HTML from one of the package's templates, in which text stays text."""
    return _JINJA.get_template(template).render(values)


def markup(notes: Sequence[Note]) -> str:
    """The notes as HTML."""
    return render("notes.html", notes=[_cells(note) if isinstance(note, pd.DataFrame) else str(note) for note in notes])


def _cells(table: pd.DataFrame) -> list[list[str]]:
    def text(value: Any) -> str:
        if isinstance(value, float | np.floating):
            return "" if np.isnan(value) else number(float(value))
        return ", ".join(map(text, value)) if isinstance(value, tuple) else str(value)

    rows = zip(table.index, table.to_numpy(object), strict=True)
    heading = [table.columns.name or table.index.name or "", *table.columns]
    return [[text(value) for value in row] for row in (heading, *([name, *values] for name, values in rows))]


def number(value: float) -> str:
    """A number as people read it: 15,386 or 0.123."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{round(value, 6):.3g}"
