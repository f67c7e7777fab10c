"""Plots of the table that `performance` and `sweep` give."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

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
) -> Figure:
    """A panel per statistic, with the median and range of each rule (or, with `by="scenario"`, each scenario).

    Where the table has several of the other kind too, those stand side by side in colour. A probability is
    shown as its mean, with two Monte Carlo standard errors. `levels` are reference lines by statistic.
    """
    other = "scenario" if by == "rule" else "rule"
    statistics = list(statistics or table.statistic.unique())
    names, groups = list(table[by].unique()), list(table[other].unique())
    coloured = other if len(groups) > 1 else by
    palette = pick_colours(table[coloured].unique(), colours, table.attrs, coloured)
    columns = columns or (3 if len(statistics) in (5, 6, 9) else 4)
    height = 0.75 + len(names) * max(0.19, 0.085 * len(groups))
    figure, axes = new_figure(len(statistics), columns, (3.0, max(height, 1.3)), title)
    for position, (axis, statistic) in enumerate(zip(axes, statistics, strict=True)):
        rows = rows_of(table, statistic)
        centre, lower, upper = _with_range(rows, "median")
        offset = (rows[other].map(groups.index).to_numpy(float) - (len(groups) - 1) / 2) * 0.75 / len(groups)
        heights = rows[by].map(names.index).to_numpy(float) + offset
        shades = [palette[name] for name in rows[coloured]]
        axis.hlines(heights, lower, upper, colors=shades, linewidth=1.6)
        axis.scatter(centre, heights, c=shades, s=24 if len(groups) < 3 else 12, zorder=3)
        if statistic in (levels or {}):
            axis.axvline((levels or {})[statistic], color=GREY, linewidth=0.8, linestyle="--")
        first = position % columns == 0
        axis.set_yticks(range(len(names)) if first else [], [plain(name, 28) for name in names] if first else [])
        axis.set_ylim(len(names) - 0.4, -0.6)
        axis.locator_params(axis="x", nbins=3)
        axis.xaxis.set_major_formatter(numbers())
        axis.set_xlabel(plain(rows.description.iloc[0], 34), fontsize=9)
    if len(groups) > 1:
        legend(figure, {name: Line2D([], [], color=palette[name], marker="o") for name in groups})
    return figure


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
) -> Figure:
    """One statistic against another, with a ray from each rule's mean over the scenarios to each scenario."""
    across, up = (rows_of(table, statistic).set_index(["rule", "scenario"]) for statistic in (x, y))
    points = pd.DataFrame({"x": centre_of(across, centre), "y": centre_of(up, centre)})
    rules, scenarios = table.rule.unique(), list(table.scenario.unique())
    palette = pick_colours(rules, colours, table.attrs, "rule")
    marked = len(scenarios) <= len(MARKERS)
    figure, (axis,) = new_figure(1, size=(7.6, 4.8), title=title)
    for rule in rules:
        own = points.loc[rule]
        middle = own.mean()
        rays = [np.column_stack([np.full(len(own), middle[name]), own[name]]).T for name in "xy"]
        axis.plot(*rays, color=palette[rule], linewidth=0.7, alpha=0.75)
        axis.scatter(middle.x, middle.y, s=110, color=palette[rule], edgecolor="white", zorder=4)
    for position, scenario in enumerate(scenarios):
        tips = points.xs(scenario, level="scenario")
        marker = MARKERS[position] if marked else "."
        axis.scatter(tips.x, tips.y, c=[palette[rule] for rule in tips.index], s=20, marker=marker, zorder=3)
    _frame(axis, across, up, (levels or {}).get(x), (levels or {}).get(y))
    entries: dict[str, Artist] = {rule: Line2D([], [], color=palette[rule], marker="o") for rule in rules}
    legend(figure, entries | (_marker_key(scenarios) if marked else {}))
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


def _marker_key(names: Sequence[str]) -> dict[str, Artist]:
    return {
        name: Line2D([], [], color=GREY, marker=marker, markersize=4.5, linestyle="none")
        for name, marker in zip(names, MARKERS, strict=False)
    }


def _frame(
    axis: Axes, across: pd.DataFrame, up: pd.DataFrame, x: float | None, y: float | None, title: str = ""
) -> None:
    for level, draw in ((x, axis.axvline), (y, axis.axhline)):
        if level is not None:
            draw(level, color=GREY, linewidth=0.8, linestyle="--")
    axis.xaxis.set_major_formatter(numbers())
    axis.locator_params(axis="x", nbins=4)
    label(axis, across.description.iloc[0], up.description.iloc[0], title)
