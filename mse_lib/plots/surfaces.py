"""Values over two dimensions: contours of a grid, and the quilt of rules by statistics."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from mse_lib.engine.metrics import Statistic
from mse_lib.plots.canvas import MARKERS, PALETTE, label, legend, new_figure, numbers, plain
from mse_lib.plots.summaries import centre_of, rows_of


def contour(
    grids: pd.DataFrame | Mapping[str, pd.DataFrame],
    *,
    levels: int | Sequence[float] = 8,
    points: Mapping[str, tuple] | None = None,
    columns: int | None = None,
    size: tuple[float, float] | None = None,
    title: str = "",
) -> Figure:
    """Labelled contours of a table whose columns are x and whose index is y; their names label the axes.

    Several tables by name give a panel each. `points` marks named (x, y) positions, or arrays of them.
    """
    grids = {"": grids} if isinstance(grids, pd.DataFrame) else grids
    figure, axes = new_figure(len(grids), columns, size or ((6.4, 4.4) if len(grids) == 1 else (3.9, 3.3)), title)
    entries: dict[str, Artist] = {}
    for axis, (panel, grid) in zip(axes, grids.items(), strict=True):
        surface = (
            grid.columns.to_numpy(float),
            grid.index.to_numpy(float),
            np.ma.masked_invalid(grid.to_numpy(float)),
        )
        if np.ptp(surface[2].compressed()) > 0:
            axis.contourf(*surface, levels=levels, cmap="Blues", alpha=0.55, extend="both")
            lines = axis.contour(*surface, levels=levels, colors="#333333", linewidths=0.7, linestyles="solid")
            axis.clabel(lines, fontsize=8, fmt=numbers())
        else:
            axis.text(0.5, 0.5, f"{surface[2].max():g} throughout", ha="center", transform=axis.transAxes)
        for position, (name, where) in enumerate((points or {}).items()):
            style: dict[str, Any] = {
                "color": PALETTE[(position + 3) % len(PALETTE)],
                "marker": MARKERS[position % len(MARKERS)],
            }
            (entries[name],) = axis.plot(*where, linestyle="none", markeredgecolor="white", markersize=8, **style)
        axis.set(xlim=(surface[0].min(), surface[0].max()), ylim=(surface[1].min(), surface[1].max()))
        axis.xaxis.set_major_formatter(numbers())
        label(axis, grid.columns.name or "", grid.index.name or "", panel)
    if entries:
        legend(figure, entries)
    return figure


def quilt(
    table: pd.DataFrame,
    statistics: Iterable[Statistic],
    *,
    by: str = "rule",
    centre: str = "median",
    title: str = "",
) -> Figure:
    """Rules (or scenarios) by statistics, each cell averaged over the other kind. Darker is better in its column."""
    import seaborn  # takes a second, which only a quilt should pay

    statistics, names = list(statistics), table[by].unique()
    rows = [rows_of(table, statistic.name) for statistic in statistics]
    values = np.column_stack([centre_of(own, centre).groupby(own[by]).mean()[names] for own in rows])
    merit = values * [1 if statistic.higher_is_better else -1 for statistic in statistics]
    spread = np.nanmax(merit, axis=0) - np.nanmin(merit, axis=0)
    differ = spread > 1e-9 * np.nanmax(np.abs(merit), axis=0)  # by more than rounding
    shade = (merit - np.nanmin(merit, axis=0)) / np.where(differ, spread, np.inf)
    size = (2.0 + 1.25 * len(statistics), 0.6 + 0.32 * len(names))
    figure, (axis,) = new_figure(1, size=size, title=title)
    texts = np.vectorize(lambda value: f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}")(values)
    seaborn.heatmap(
        shade, vmin=-0.07, vmax=1.25, cmap="Blues", annot=texts, fmt="", annot_kws={"size": 9}, linewidths=1,
        cbar=False, xticklabels=False, yticklabels=False, ax=axis,
    )  # fmt: skip
    axis.set_xticks(np.arange(len(rows)) + 0.5, [plain(own.description.iloc[0], 16) for own in rows])
    axis.set_yticks(np.arange(len(names)) + 0.5, [plain(name, 40) for name in names])
    axis.tick_params(length=0, labeltop=True, labelbottom=False)
    axis.set_xlabel("Darker is better within a column", fontsize=8.5)
    return figure
