"""Lines, bands and points from plain tables: fits to data, profiles, response curves."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mse_lib.plots.canvas import GREY, Colours, colours_for, label, legend, new_figure, numbers, plain, whole_numbers


def curves(
    tables: pd.DataFrame | Mapping[str, pd.DataFrame],
    y: str | Mapping[str, str] = "",
    *,
    points: Sequence[str] = (),
    levels: Sequence[float] | Mapping[str, float] = (),
    marks: Sequence[float] | Mapping[str, float] = (),
    limits: tuple[float | None, float | None] | Mapping[str, tuple[float | None, float | None]] = (
        None,
        None,
    ),
    styles: Mapping[str, str] | None = None,
    colours: Colours = None,
    columns: int | None = None,
    size: tuple[float, float] | None = None,
    title: str = "",
) -> Figure:
    """A line for each column of a table against its index, whose name labels the x axis.

    Several tables by name give a panel each; `y` (the axis label) and `limits` may then go by that name. Columns
    among `points` are dots. Columns "<name> lower" and "<name> upper" are a band about "<name>". `levels` are
    horizontal reference lines, and `marks` vertical ones; given by name, they are labelled.
    """
    tables = {"": tables} if isinstance(tables, pd.DataFrame) else tables
    every = [name for table in tables.values() for name in table]
    edges = {f"{name} {edge}" for name in every for edge in ("lower", "upper")}
    palette = colours_for(name for name in every if name not in edges and name not in points) | dict(colours or {})
    size = size or {1: (6.8, 3.5), 2: (4.4, 3.1)}.get(len(tables), (3.3, 2.5))
    figure, axes = new_figure(len(tables), columns, size, title)
    entries: dict[str, Artist] = {}
    for axis, (panel, table) in zip(axes, tables.items(), strict=True):
        for name in (name for name in table if name not in edges):
            colour, known = palette.get(name, "black"), table[table[name].notna()]
            style = "o" if name in points else (styles or {}).get(name, "-")
            (entries[name],) = axis.plot(known.index, known[name], style, color=colour, markersize=3.5)
            if f"{name} lower" in table:
                band = known[f"{name} lower"], known[f"{name} upper"]
                axis.fill_between(known.index, *band, color=colour, alpha=0.18, linewidth=0)
        _reference_lines(axis, levels, marks)
        axis.set_ylim(*(limits.get(panel, (None, None)) if isinstance(limits, Mapping) else limits))
        if np.issubdtype(table.index.to_numpy().dtype, np.integer) and table.index.max() < 3000:
            whole_numbers(axis)
        elif pd.api.types.is_numeric_dtype(table.index):
            axis.xaxis.set_major_formatter(numbers())
        label(axis, table.index.name or "", y if isinstance(y, str) else y[panel], panel)
    if len(entries) > 1:
        legend(figure, entries)
    return figure


def _reference_lines(
    axis: Axes, levels: Sequence[float] | Mapping[str, float], marks: Sequence[float] | Mapping[str, float]
) -> None:
    for lines, draw, upright in ((levels, axis.axhline, False), (marks, axis.axvline, True)):
        for name, value in lines.items() if isinstance(lines, Mapping) else (("", value) for value in lines):
            line = draw(value, color=GREY, linewidth=0.8, linestyle="--")
            if name:
                # At the top of a mark, and under the left end of a level.
                where, offset = ((value, 1), (3, -11)) if upright else ((0, value), (4, -11))
                axis.annotate(plain(name), where, offset, line.get_transform(), "offset points", color=GREY, size=8.5)
