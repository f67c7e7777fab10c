"""What stands under a panel's figure: sentences and small tables."""

import html
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from mse_lib.engine.metrics import Statistic, values_of
from mse_lib.errors import unknown

Note: TypeAlias = str | pd.DataFrame

_STYLE = """<style>
.mse-note { line-height: 1.45; max-width: 880px; }
.mse-note p { margin: 4px 0; }
.mse-note table { border-collapse: collapse; margin: 4px 0; font-variant-numeric: tabular-nums; }
.mse-note th, .mse-note td { padding: 2px 12px; text-align: right; border-bottom: 1px solid #8884; }
.mse-note tr > th:first-child { text-align: left; font-weight: normal; }
.mse-busy img { opacity: 0.55; transition: opacity 0.2s 0.7s; }
.mse-stale img { opacity: 0.3; order: 1; } /* puts the reason above the picture, beside the controls */
.mse-stale .mse-note { border-left: 4px solid #D55E00; padding-left: 8px; }
</style>"""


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
    return pd.DataFrame(columns, run[by].to_numpy()).rename_axis(columns=corner)


def markup(notes: Sequence[Note]) -> str:
    """The notes as HTML, in which their text stays text."""
    parts = [
        _no_mathematics(note.to_html(border=0, float_format=number, na_rep=""))
        if isinstance(note, pd.DataFrame)
        else f"<p>{_no_mathematics(html.escape(str(note)))}</p>"
        for note in notes
    ]
    return f'{_STYLE}<div class="mse-note">{"".join(parts)}</div>'


def _no_mathematics(text: str) -> str:
    # Each dollar stands in its own element, so that MathJax cannot pair it with another.
    return text.replace("$", "<span>$</span>")


def number(value: float) -> str:
    """A number as people read it: 15,386 or 0.123."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{round(value, 6):.3g}"
