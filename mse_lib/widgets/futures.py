"""`plots.trajectories` on a stage, for runs that follow a slider."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon

from mse_lib.engine.observations import Array
from mse_lib.errors import InputError
from mse_lib.plots.canvas import GREY, colours_for, legend
from mse_lib.plots.projections import trajectories
from mse_lib.widgets.stage import Stage

Variables = Sequence[str] | Callable[[xr.Dataset], Mapping[str, xr.DataArray]]


class Futures(Stage):
    """The axes and legend of `plots.trajectories(run, variables, **options)`, on which `show` draws other runs.

    `variables` are names in a run, or a function from a run to values by axis label. Each run must have the same
    rules in one scenario or, with `panels="rule"`, the same scenarios under one rule. `key` replaces the legend.
    """

    def __init__(
        self, run: xr.Dataset, variables: Variables, key: Mapping[str, Artist] | None = None, **options: Any
    ) -> None:
        self._variables, self._worms = [variables] if isinstance(variables, str) else variables, options.get("worms", 0)
        self._interval = options.get("interval", 0.8) or 0
        self._coloured = "scenario" if options.get("panels") == "rule" else "rule"
        self._colours = colours_for(run[self._coloured].to_numpy()) | options.get("colours", {})
        shown = self._variables(run) if callable(self._variables) else self._variables
        size = (min(9 / len(shown), 6), 2.3) if len(shown) <= 4 else (3.0, 1.6)
        figure = trajectories(run, shown, **{"size": size, "colours": self._colours} | options)
        if len(figure.axes) != len(shown):
            raise InputError('Futures takes one scenario or, with panels="rule", one rule.')
        for axis in figure.axes:
            for artist in (*axis.collections, *(drawn for drawn in axis.lines if drawn.get_color() != GREY)):
                artist.remove()
        if key:
            figure.legends.clear()
            legend(figure, key)
        super().__init__(figure)

    def show(self, run: xr.Dataset) -> "Futures":
        """Draw a run in place of the last. `medians` then holds each panel's last median, as years and values."""
        shown = self._variables(run).values() if callable(self._variables) else [run[name] for name in self._variables]
        self.medians = []
        for axis, quantity in zip(self.clear(), shown, strict=True):
            years, sizes = quantity.get_index("year").to_numpy(), quantity.sizes
            values = quantity.variable.transpose(..., "replicate", "year", missing_dims="ignore").to_numpy()
            values = values.reshape(sizes.get(self._coloured, 1), sizes.get("replicate", 1), -1).astype(float)
            seen = years >= axis.get_xlim()[0]
            for replicates, colour in zip(values[..., seen], self._colours.values(), strict=False):
                median = _band(axis, years[seen], replicates, colour, self._worms, self._interval)
            self.medians.append(median)
        return self


def line(axis: Axes, x: Any, y: Any, **style: Any) -> None:
    """`axis.plot`, without the work of scaling the axes."""
    axis.add_artist(Line2D(x, y, **style))


def shade(axis: Axes, x: Array, lower: Array, upper: Array, colour: str) -> None:
    """`axis.fill_between`, likewise."""
    outline = np.column_stack([np.r_[x, x[::-1]], np.r_[lower, upper[::-1]]])
    axis.add_artist(Polygon(outline, color=colour, alpha=0.18, linewidth=0))


def _band(axis: Axes, years: Array, values: Array, colour: str, worms: int, interval: float) -> Array:
    """Draw the median of `values` (replicate, year), their central `interval` and some worms. Returns the median."""
    known = ~np.isnan(values).all(axis=0)
    if not known.any():
        return np.empty((2, 0))
    years, values = years[known], values[:, known]
    quantile = np.nanquantile if np.isnan(values).any() else np.quantile
    lower, middle, upper = quantile(values, [0.5 - interval / 2, 0.5, 0.5 + interval / 2], axis=0)
    shade(axis, years, lower, upper, colour)
    if worms:
        # One line with gaps is quicker than several.
        paths = np.column_stack([values[:worms], np.full(len(values[:worms]), np.nan)])
        line(axis, np.tile(np.r_[years, np.nan], len(paths)), paths.ravel(), color=colour, linewidth=0.6, alpha=0.7)
    line(axis, years, middle, color=colour, linewidth=1.8)
    return np.array([years, middle])
