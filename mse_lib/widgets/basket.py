"""A basket of kept settings, compared on a Kobe plot and on the trade-off between catch and stock."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from string import ascii_uppercase
from typing import Any

import ipywidgets
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.lines import Line2D

from mse_lib.engine.metrics import FINAL_DEPLETION, LOWEST_DEPLETION, MEAN_CATCH, TAC_VARIABILITY, values_of
from mse_lib.engine.observations import Array
from mse_lib.plots.canvas import GREY, PALETTE, label, legend, new_figure, numbers
from mse_lib.widgets.controls import round_up
from mse_lib.widgets.futures import line
from mse_lib.widgets.panel import Drawing, LivePanel, reading
from mse_lib.widgets.stage import Stage

MOST_KEPT = 6
_NOW = "now"
_TRADED = (MEAN_CATCH, FINAL_DEPLETION, TAC_VARIABILITY, LOWEST_DEPLETION)


class Basket:
    """Settings that a user has kept, by letter. All are run in the chosen scenario, on the same random numbers."""

    def __init__(
        self, simulate: Callable[[str, dict[str, Any]], xr.Dataset], controls: Mapping[str, ipywidgets.Widget]
    ) -> None:
        self._simulate, self._controls = simulate, controls
        self._scores: dict[tuple[str, str], tuple[dict[str, Array], bool]] = {}
        self.kept: dict[str, dict[str, Any]] = {}
        self._readings: dict[str, dict[str, str]] = {}
        self._keep, self._empty = (ipywidgets.Button(description=text) for text in ("Keep", "Empty"))
        self._open = ipywidgets.ToggleButton(tooltip="Compare the kept settings, or go back to the futures")
        self.buttons = [self._keep, self._open, self._empty]
        for button, width in zip(self.buttons, (70, 130, 70), strict=True):
            button.layout.width = f"{width}px"

    def attach(self, panel: LivePanel, parameters: Sequence[str]) -> None:
        self._panel, self._parameters, panel.basket = panel, parameters, self
        self._keep.on_click(lambda _: self.keep())
        self._empty.on_click(lambda _: self.empty())
        self._open.observe(lambda _: self._update(), "value")
        self._update(redraw=False)

    @property
    def is_open(self) -> bool:
        """Whether the panel shows the comparison in place of the futures."""
        return self._open.value

    @is_open.setter
    def is_open(self, value: bool) -> None:
        self._open.value = value

    def keep(self) -> None:
        """Add the panel's setting, unless it fails, is there already, or the basket is full."""
        setting = {name: self._controls[name].value for name in self._parameters}
        if not self._panel.error and setting not in self.kept.values() and len(self.kept) < MOST_KEPT:
            letter = ascii_uppercase[len(self.kept)]
            self.kept[letter], self._readings[letter] = setting, self._read()
        self._update(self.is_open)

    def empty(self) -> None:
        self.kept, self._readings, self._scores = {}, {}, {}
        self._update(self.is_open)

    def _read(self) -> dict[str, str]:
        return {self._controls[name].description: reading(self._controls[name]) for name in self._parameters}

    def _update(self, redraw: bool = True) -> None:
        self._open.description = "Back to futures" if self.is_open else f"Compare {len(self.kept)} kept"
        self._keep.disabled, self._empty.disabled = len(self.kept) == MOST_KEPT, not self.kept
        if redraw:
            self._panel.redraw()

    def _score(self, scenario: str, setting: dict[str, Any]) -> tuple[dict[str, Array], bool]:
        """The 10%, 50% and 90% points of each measure, and whether the stock has reference points at MSY."""
        run = self._simulate(scenario, setting)
        ssb, catch = (run[name].to_numpy()[0, 0, :, -1] for name in ("ssb", "catch"))
        has_msy = all(name in run and (run[name].to_numpy() > 0).all() for name in ("ssb_msy", "msy"))
        stock = ssb / run["ssb_msy" if has_msy else "ssb0"].to_numpy()[0]
        pressure = catch / run.msy.to_numpy()[0] / stock.clip(1e-9) if has_msy else catch / ssb.clip(1e-300)
        wording = ("SSB / SSB at MSY", "pressure / that at MSY") if has_msy else ("depletion", "catch / SSB")
        measures = {f"Final {text}": values for text, values in zip(wording, (stock, pressure), strict=True)}
        measures |= {s.description.replace("{unit}", run.attrs["catch_unit"]): values_of(s, run) for s in _TRADED}
        return {name: np.quantile(values, [0.1, 0.5, 0.9]) for name, values in measures.items()}, has_msy

    @cached_property
    def _stage(self) -> Stage:
        figure, axes = new_figure(3, size=(3.0, 2.2))
        for axis, title in zip(axes, ("Kobe plot", "Catch against stock", "Catch against stability"), strict=True):
            label(axis, "x", "y", title)
            axis.set(xlim=(0, 100_000), ylim=(0, 0.075))  # leaves room for long numbers
            axis.xaxis.set_major_formatter(numbers())
            axis.locator_params(axis="x", nbins=3)
        legend(figure, {"simulated medians, with 10–90% ranges": Line2D([], [], color=GREY, marker="o")})
        return Stage(figure)

    def compare(self, scenario: str, setting: dict[str, Any]) -> Drawing:
        """The kept settings, and the one on the sliders now."""
        for letter, kept in self.kept.items():
            if (scenario, letter) not in self._scores:
                self._scores[scenario, letter] = self._score(scenario, kept)
        scored = {letter: self._scores[scenario, letter] for letter in self.kept}
        scored[_NOW] = self._score(scenario, setting)
        names, has_msy = list(scored[_NOW][0]), scored[_NOW][1]
        points = np.array([list(measures.values()) for measures, _ in scored.values()])
        # A collapsed stock's pressure has no bound, and would squeeze the others into a corner.
        reach = np.minimum(points[..., 2].max(axis=0), [np.inf, 4.5] + [np.inf] * len(_TRADED))
        tops = [round_up(max(top, least)) for top, least in zip(reach, [1.9 * has_msy] * 2 + [0] * 4, strict=True)]
        axes, colours = self._stage.clear(), [*PALETTE[: len(self.kept)], "black"]
        for axis, (x, y) in zip(axes, [(0, 1), (2, 3), (2, 4)], strict=True):
            axis.set(xlim=(0, tops[x]), ylim=(0, tops[y]))
            label(axis, names[x], names[y])
            for name, own, colour in zip(scored, np.minimum(points, np.array(tops)[:, None]), colours, strict=True):
                (left, across, right), (low, up, high) = own[x], own[y]
                cross = [left, right, np.nan, across, across], [up, up, np.nan, low, high]
                line(axis, *cross, color=colour, linewidth=0.9, alpha=0.7)
                line(axis, [across], [up], color=colour, marker="o", clip_on=False)
                axis.annotate(
                    name, (across, up), (-28, -11) if name == _NOW else (4, 4), textcoords="offset points", color=colour
                )
        if has_msy:
            axes[0].fill([1, tops[0], tops[0], 1], [0, 0, 1, 1], color=PALETTE[2], alpha=0.13, linewidth=0)
            axes[0].fill([0, 1, 1, 0], [1, 1, tops[1], tops[1]], color=PALETTE[3], alpha=0.13, linewidth=0)
        if not self.kept:
            return self._stage, "The basket is empty. Press Keep to add this setting, and then move a slider."
        readings = pd.DataFrame([*self._readings.values(), self._read()], list(scored))
        differing = readings.loc[:, readings.nunique() > 1]
        return self._stage, pd.concat([differing, pd.DataFrame(points[:, 2:, 1], list(scored), names[2:])], axis=1)
