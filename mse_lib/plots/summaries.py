"""Plots of the table that `performance` and `sweep` give."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mse_lib.engine.observations import Array
from mse_lib.errors import unknown
from mse_lib.plots.canvas import (
    GREY,
    MARKERS,
    Colours,
    label,
    legend,
    new_figure,
    numbers,
    pick_colours,
    plain,
)

# Shapes that stay distinct when small. The circle is kept for a rule's mean.
_TIPS = "s^DvPX*<>phd"
_VERDICTS: dict[str, dict[str, Any]] = {
    "passed": {"marker": "o", "markerfacecolor": "white"},
    "failed": {"marker": "o"},
    "does not apply": {"marker": "x"},
}


def rows_of(table: pd.DataFrame, statistic: str) -> pd.DataFrame:
    rows = table[table.statistic == statistic]
    if rows.empty:
        raise unknown("statistic", statistic, table.statistic.unique())
    return rows


def centre_of(rows: pd.DataFrame, centre: str = "median") -> pd.Series:
    """The `centre` column, except that a probability, described as "P(…)", is always a mean."""
    return rows[centre].where(~rows.description.str.startswith("P("), rows["mean"])


def ranges(
    table: pd.DataFrame,
    statistics: Sequence[str] | None = None,
    *,
    by: str = "rule",
    levels: Mapping[str, float] | None = None,
    columns: int | None = None,
    colours: Colours = None,
    title: str = "",
    criteria: pd.DataFrame | None = None,
) -> Figure:
    """A panel per statistic, with the median and range of each rule (or, with `by="scenario"`, each scenario).

    Where the table has several of the other kind too, those stand side by side in colour. A probability is
    shown as its mean, with two Monte Carlo standard errors. `levels` are reference lines by statistic.
    `criteria` adds a first panel of passes and failures: a column each, by (rule, scenario), NA where none applies.
    """
    other = "scenario" if by == "rule" else "rule"
    statistics = list(statistics or table.statistic.unique())
    names, groups = list(table[by].unique()), list(table[other].unique())
    coloured = other if len(groups) > 1 else by
    palette = pick_colours(table[coloured].unique(), colours, table.attrs, coloured)
    count = len(statistics) + (criteria is not None)
    columns = columns or (3 if count in (5, 6, 9) else 4)
    height = 0.75 + len(names) * max(0.19, 0.085 * len(groups))
    figure, axes = new_figure(count, columns, (3.0, max(height, 1.3)), title)

    def placed(rows: pd.DataFrame) -> tuple[Array, list[str]]:
        offset = (rows[other].map(groups.index).to_numpy(float) - (len(groups) - 1) / 2) * 0.75 / len(groups)
        return rows[by].map(names.index).to_numpy(float) + offset, [palette[name] for name in rows[coloured]]

    for axis, statistic in zip(axes[-len(statistics) :], statistics, strict=True):
        rows = rows_of(table, statistic)
        (centre, lower, upper), (heights, shades) = _with_range(rows, "median"), placed(rows)
        axis.hlines(heights, lower, upper, colors=shades, linewidth=1.6)
        axis.scatter(centre, heights, c=shades, s=24 if len(groups) < 3 else 12, zorder=3)
        if statistic in (levels or {}):
            axis.axvline((levels or {})[statistic], color=GREY, linewidth=0.8, linestyle="--")
        axis.locator_params(axis="x", nbins=3)
        axis.xaxis.set_major_formatter(numbers())
        axis.set_xlabel(plain(rows.description.iloc[0], 34), fontsize=9)
    for position, axis in enumerate(axes):
        shown = [plain(name, 34) for name in names] if position % columns == 0 else []
        axis.set_yticks(range(len(shown)), shown)
        axis.set_ylim(len(names) - 0.4, -0.6)
    entries: dict[str, Artist] = {n: Line2D([], [], color=palette[n], marker="o") for n in groups if len(groups) > 1}
    if criteria is not None:
        rows = rows_of(table, statistics[0])
        _verdicts(axes[0], criteria.loc[pd.MultiIndex.from_frame(rows[["rule", "scenario"]])], *placed(rows))
        entries |= {name: Line2D([], [], color=GREY, linestyle="none", **style) for name, style in _VERDICTS.items()}
    if entries:
        legend(figure, entries)
    return figure


def _verdicts(axis: Axes, criteria: pd.DataFrame, heights: Array, shades: Sequence[str]) -> None:
    met = criteria.astype("Float64").to_numpy(float, na_value=np.nan)
    for style, chosen in zip(_VERDICTS.values(), (met == 1, met == 0, np.isnan(met)), strict=True):
        for colour in dict.fromkeys(shades):
            rows, places = np.nonzero(chosen & (np.array(shades) == colour)[:, None])
            axis.plot(places, heights[rows], color=colour, linestyle="none", markersize=5, **style)
    axis.set_xticks(range(met.shape[1]), [plain(name) for name in criteria], rotation=35, ha="right", fontsize=8)
    axis.set_xlim(-0.5, met.shape[1] - 0.5)


def _with_range(rows: pd.DataFrame, centre: str) -> tuple[pd.Series, pd.Series, pd.Series]:
    middle = centre_of(rows, centre)
    if rows.description.iloc[0].startswith("P("):
        margin = 2 * rows.standard_error.fillna(0)
        return middle, (middle - margin).clip(0, 1), (middle + margin).clip(0, 1)
    return middle, rows.lower, rows.upper


def star(
    table: pd.DataFrame,
    x: str,
    y: str,
    *,
    centre: str = "median",
    levels: Mapping[str, float] | None = None,
    colours: Colours = None,
    title: str = "",
    kinds: Mapping[str, str] | None = None,
    apart: bool = False,
) -> Figure:
    """One statistic against another, with a ray from each rule's mean over the scenarios to each scenario.

    Each scenario has its marker, or that of its kind in `kinds`. Where the stars would make a knot, `apart` gives
    each rule a panel, with the others behind it in grey.
    """
    across, up = (rows_of(table, statistic).set_index(["rule", "scenario"]) for statistic in (x, y))
    points = pd.DataFrame({"x": centre_of(across, centre), "y": centre_of(up, centre)})
    rules, means = list(table.rule.unique()), points.groupby("rule", sort=False).mean()
    palette = pick_colours(rules, colours, table.attrs, "rule")
    kind = np.array([(kinds or {}).get(name, name) for name in points.index.get_level_values("scenario")])
    markers = dict(zip(dict.fromkeys(kind), _TIPS, strict=False)) if len(set(kind)) <= len(_TIPS) else {}
    owner, tips = points.index.get_level_values("rule"), points.to_numpy()
    rays, shades = np.stack([means.loc[owner].to_numpy(), tips], axis=1), np.array([palette[rule] for rule in owner])
    figure, axes = new_figure(len(rules) if apart else 1, size=(3.3, 2.9) if apart else (7.6, 4.8), title=title)
    for axis, shown in zip(axes, [[rule] for rule in rules] if apart else [rules], strict=True):
        own = owner.isin(shown)
        axis.add_collection(LineCollection(list(rays[~own]), colors="#DDDDDD", linewidths=0.6))
        axis.add_collection(LineCollection(list(rays[own]), colors=shades[own], linewidths=0.7, alpha=0.7))
        for name, marker in (markers or {None: "."}).items():
            chosen = own & (kind == name) if markers else own
            (xs, ys), size = tips[chosen].T, 85 if marker == "*" else 48
            axis.scatter(xs, ys, size, shades[chosen], marker=marker, edgecolor="white", linewidth=0.4, zorder=3)
        # A mean that later ones would cover is drawn larger, and so shows as a ring about them.
        scaled = means.loc[shown].to_numpy() / np.maximum(np.ptp(tips, axis=0), 1e-300)
        covers = np.triu(np.linalg.norm(scaled[:, None] - scaled, axis=2) < 0.02, 1).sum(axis=1)
        sizes, centres = (11 + 6 * covers) ** 2, means.loc[shown]
        axis.scatter(centres.x, centres.y, sizes, [palette[rule] for rule in shown], edgecolor="white", zorder=4)
        _frame(axis, across, up, (levels or {}).get(x), (levels or {}).get(y), shown[0] if apart else "")
    dots = {"mean over the scenarios": GREY} if apart else {rule: palette[rule] for rule in rules}
    entries = {name: Line2D([], [], color=colour, marker="o", markersize=9) for name, colour in dots.items()}
    key = {name: Line2D([], [], color=GREY, marker=marker, linestyle="none") for name, marker in markers.items()}
    legend(figure, entries | key)
    return figure


def tradeoff(
    table: pd.DataFrame,
    x: str,
    y: str,
    *,
    centre: str = "median",
    bars: bool = True,
    joined: bool = False,
    levels: Mapping[str, float] | None = None,
    colours: Colours = None,
    title: str = "",
) -> Figure:
    """One statistic against another: a point per rule, with its ranges as `bars`, and a panel per scenario.

    If the table has a column `family`, colours go by that instead of by rule, and `joined` links each family's
    points in the table's order, as along a frontier.
    """
    coloured = "family" if "family" in table else "rule"
    names, scenarios = list(table[coloured].unique()), table.scenario.unique()
    palette = pick_colours(names, colours, table.attrs, coloured)
    markers = {name: MARKERS[position % len(MARKERS)] for position, name in enumerate(names)}
    figure, axes = new_figure(len(scenarios), size=(6.8, 4.2) if len(scenarios) == 1 else (3.6, 3.0), title=title)
    for axis, scenario in zip(axes, scenarios, strict=True):
        across, up = (rows_of(table[table.scenario == scenario], s).set_index("rule", drop=False) for s in (x, y))
        (xs, left, right), (ys, low, high) = _with_range(across, centre), _with_range(up, centre)
        for name in names:
            own, colour = across.index[across[coloured] == name], palette[name]
            if bars:
                axis.hlines(ys[own], left[own], right[own], colors=colour, linewidth=0.9, alpha=0.6)
                axis.vlines(xs[own], low[own], high[own], colors=colour, linewidth=0.9, alpha=0.6)
            axis.plot(xs[own], ys[own], color=colour, marker=markers[name], linestyle="-" if joined else "none")
        _frame(axis, across, up, (levels or {}).get(x), (levels or {}).get(y), scenario if len(axes) > 1 else "")
    legend(figure, {n: Line2D([], [], color=palette[n], marker=markers[n], linestyle="none") for n in names})
    return figure


def _frame(
    axis: Axes, across: pd.DataFrame, up: pd.DataFrame, x: float | None, y: float | None, title: str = ""
) -> None:
    for level, draw in ((x, axis.axvline), (y, axis.axhline)):
        if level is not None:
            draw(level, color=GREY, linewidth=0.8, linestyle="--")
    axis.xaxis.set_major_formatter(numbers())
    axis.locator_params(axis="x", nbins=4)
    label(axis, across.description.iloc[0], up.description.iloc[0], title)
