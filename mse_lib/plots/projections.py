"""A run through time: medians, envelopes and worms."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mse_lib.engine.observations import Array
from mse_lib.errors import unknown
from mse_lib.plots.canvas import GREY, Colours, label, legend, new_figure, pick_colours, whole_numbers

_WORMS_ALONE = 1.3  # their width, where there is no median for them to stand behind
_LABELS = {
    "tac": "TAC ({unit})",
    "advised_tac": "TAC before limits ({unit})",
    "catch": "True catch ({unit})",
    "reported_catch": "Reported catch ({unit})",
    "ssb": "Spawning biomass ({unit})",
    "recruits": "Recruits (number)",
    "harvest_rate": "Harvest rate (per year)",
}


def trajectories(
    run: xr.Dataset,
    variables: str | Sequence[str] | Mapping[str, xr.DataArray] = ("tac", "ssb"),
    *,
    panels: str = "scenario",
    interval: float | None = 0.8,
    worms: int = 0,
    median: bool = True,
    years: tuple[int | None, int | None] | None = None,
    levels: Mapping[str, float | Sequence[float]] | None = None,
    limits: Mapping[str, tuple[float, float]] | None = None,
    styles: Mapping[str, Any] | None = None,
    colours: Colours = None,
    size: tuple[float, float] | None = None,
    title: str = "",
    same_scale: bool = False,
    transposed: bool = False,
) -> Figure:
    """Each variable's median, its central `interval`, and the first `worms` replicates.

    `variables` are names in the run, or axis labels with values, as {"SSB / SSB0": run.ssb / run.ssb0}. There is
    a panel per variable and scenario, and a colour per rule; `panels="rule"` swaps the two. `levels` (reference
    lines) and `limits` (of the y axis) go by variable, and `styles` (of line) and `colours` by coloured name.
    The `years` shown start ten before the rule takes over, unless given. With `same_scale` a variable's panels
    share their y axis. Each variable is a row of panels, or a column if `transposed`.
    """
    if panels not in ("scenario", "rule"):
        raise unknown("kind of panel", panels, ("scenario", "rule"))
    coloured = "rule" if panels == "scenario" else "scenario"
    takeover = run.attrs["first_managed_year"]
    quantities = _quantities(run, variables, years or (takeover - 10, None), (panels, coloured))
    panel_names, names = (list(np.atleast_1d(run[dimension])) for dimension in (panels, coloured))
    palette = pick_colours(names, colours, run.attrs, coloured)
    in_rows = len(panel_names) > 1 and len(quantities) > 1
    count = len(quantities) * len(panel_names)
    size = size or ((4.4, 3.1) if count <= 2 else (3.3, 2.5))
    across = len(quantities) if transposed else len(panel_names)
    figure, axes = new_figure(count, across if in_rows else None, size, title)

    for row, (key, (wording, values)) in enumerate(quantities.items()):
        shown = values.year.to_numpy()
        own = axes[row :: len(quantities)] if transposed else axes[row * len(panel_names) :][: len(panel_names)]
        for axis, panel, by_name in zip(own, panel_names, values.to_numpy(), strict=True):
            for name, replicates in zip(names, by_name, strict=True):
                style = (styles or {}).get(name, "-") if median else "none"
                _draw(axis, shown, replicates, interval, worms, palette[name], style)
            for level in np.atleast_1d((levels or {}).get(key, ())):
                axis.axhline(level, color=GREY, linewidth=0.8, linestyle="--")
            if shown[0] < takeover - 1:
                axis.axvline(takeover - 1, color=GREY, linewidth=0.6, linestyle=":")
            axis.set_xlim(shown[0], shown[-1])
            whole_numbers(axis)
            label(axis, "Year", wording, panel if len(panel_names) > 1 and (row == 0 or transposed) else "")
        for axis in own:
            axis.set_ylim((limits or {}).get(key) or _from_zero(own if same_scale else [axis]))

    entries: dict[str, Artist] = {
        name: Line2D([], [], color=palette[name], linestyle=(styles or {}).get(name, "-")) for name in names
    }
    if run.sizes["replicate"] > 1 and interval:
        entries[f"central {interval:.0%}"] = Patch(color=GREY, alpha=0.25, linewidth=0)
    if run.sizes["replicate"] > 1 and worms:
        entries["single replicates"] = Line2D([], [], color=GREY, linewidth=0.6 if median else _WORMS_ALONE)
    legend(figure, entries)
    return figure


def _quantities(
    run: xr.Dataset,
    variables: str | Sequence[str] | Mapping[str, xr.DataArray],
    years: tuple[int | None, int | None],
    dimensions: tuple[str, str],
) -> dict[str, tuple[str, xr.DataArray]]:
    """Each variable's axis label, and its values by (panel, colour, replicate, year)."""
    quantities = {}
    for key in [variables] if isinstance(variables, str) else variables:
        if not isinstance(variables, Mapping) and key not in run:
            raise unknown("variable", key, run.data_vars)
        values = (variables if isinstance(variables, Mapping) else run)[key].sel(year=slice(*years))
        for name in dimensions:
            if name not in values.dims:
                values = values.expand_dims(name)
            elif name in run.coords:
                values = values.sel({name: np.atleast_1d(run[name])})
        wording = key if isinstance(variables, Mapping) else _LABELS.get(key, _words(key))
        if key == "ssb" and "ssb_unit" in run.attrs:
            wording = f"Spawning output ({run.attrs['ssb_unit']})"
        unit = run.attrs.get("catch_unit", "t")
        quantities[key] = wording.replace("{unit}", unit), values.transpose(*dimensions, "replicate", "year")
    return quantities


def _words(variable: str) -> str:
    kind, _, name = variable.partition("_")
    return {"index": f"Index: {name}", "estimate": f"Estimated {name}"}.get(kind, variable.replace("_", " "))


def _draw(axis: Axes, years: Array, values: Array, interval: float | None, worms: int, colour: str, style: str) -> None:
    # Years without a value, such as those between decisions, are bridged.
    known = ~np.isnan(values).all(axis=0)
    if not known.any():
        return
    years, values, half = years[known], values[:, known], (interval or 0) / 2
    quantile = np.nanquantile if np.isnan(values).any() else np.quantile
    lower, middle, upper = quantile(values, [0.5 - half, 0.5, 0.5 + half], axis=0)
    if interval and len(values) > 1:
        axis.fill_between(years, lower, upper, color=colour, alpha=0.18, linewidth=0)
    if worms:
        paths = [np.column_stack([years, replicate]) for replicate in values[:worms]]
        width, alpha = (_WORMS_ALONE, 1.0) if style == "none" else (0.6, 0.7)
        axis.add_collection(LineCollection(paths, colors=colour, linewidths=width, alpha=alpha))
    axis.plot(years, middle, color=colour, linewidth=1.8, linestyle=style)


def _from_zero(axes: Sequence[Axes]) -> tuple[float, float]:
    low, high = min(axis.dataLim.y0 for axis in axes), max(axis.dataLim.y1 for axis in axes)
    if not (np.isfinite(high) and high > min(low, 0)):
        return 0.0, 1.0
    return min(1.06 * low, 0.0), max(1.06 * high, 0.0)
