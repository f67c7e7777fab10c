"""`explore`: the closed loop of any rule, run again at every move of a slider."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mse_lib.engine.decision import Rule, Status
from mse_lib.engine.metrics import FAILED_FITS, STANDARD, Statistic
from mse_lib.engine.parameters import with_parameters
from mse_lib.engine.scenario import Scenario
from mse_lib.engine.simulation import Scenarios, checked, gather
from mse_lib.errors import InputError
from mse_lib.plots.canvas import GREY, PALETTE, legend
from mse_lib.plots.projections import trajectories
from mse_lib.widgets.controls import choice
from mse_lib.widgets.notes import summary_table
from mse_lib.widgets.panel import Drawing, LivePanel
from mse_lib.widgets.rule_controls import Parameters, sliders_for

Variables = Sequence[str] | Callable[[xr.Dataset], Mapping[str, xr.DataArray]]

_HEADROOM = 1.3
_MOST_DOUBLINGS = 3


def explore(
    rule: Rule,
    scenarios: Scenarios | Mapping[str, Scenario],
    parameters: Parameters = None,
    replicates: int = 50,
    seed: int = 1,
    *,
    statistics: Iterable[Statistic] | None = None,
    variables: Variables | None = None,
    levels: Mapping[str, float | Sequence[float]] | None = None,
    worms: int = 3,
) -> LivePanel:
    """Sliders for a rule's `parameters` (see `sliders_for`), over its simulated future and its `statistics`.

    Several `scenarios`, in a list or by the wording to show, give a chooser. The panels are the TAC and
    SSB / SSB0, or else `variables`: names in a run, or a function from a run to values by axis label. `levels`
    are reference lines by those names. Every setting meets the same random numbers, and is shown beside the
    rule as it was given.
    """
    named = _by_name(scenarios)
    for scenario in named.values():
        checked(scenario, rule, replicates, seed)
    chosen_statistics = None if statistics is None else list(statistics)

    def run_of(setting: Rule, name: str) -> xr.Dataset:
        return gather([named[name]], {"this setting": setting}, replicates, seed)

    def plot(run: xr.Dataset) -> Figure:
        shown = variables or _tac_and_depletion
        return trajectories(run, shown(run) if callable(shown) else shown, worms=worms, levels=levels)

    @cache
    def start_in(name: str) -> _Start:
        run = run_of(rule, name)
        return _Start(run, plot(run), _usual_statistics(run) if chosen_statistics is None else chosen_statistics)

    first = next(iter(named))
    start_in(first)
    controls = sliders_for(rule, named[first], parameters)
    # The rule may have a parameter called "scenario".
    chooser = "scenario" if "scenario" not in controls else "operating model"
    if len(named) > 1:
        controls = {chooser: choice("Scenario", list(named)), **controls}

    def draw(**values: Any) -> Drawing:
        name = values.pop(chooser, first)
        run = run_of(with_parameters(rule, **values), name)
        return start_in(name).beside(run, plot(run), worms)

    return LivePanel(draw, controls)


def _by_name(scenarios: Scenarios | Mapping[str, Scenario]) -> dict[str, Scenario]:
    if isinstance(scenarios, Mapping):
        listed, names = list(scenarios.values()), [str(name) for name in scenarios]
    else:
        listed = list(scenarios) if isinstance(scenarios, Iterable) else [scenarios]
        names = [getattr(scenario, "name", "") for scenario in listed]
    if not listed or not all(isinstance(scenario, Scenario) for scenario in listed):
        raise InputError("scenarios must be a Scenario, a list of one or more, or a mapping from names to them.")
    if len(set(names)) < len(names):
        raise InputError('Two scenarios share a name; give each its own, as {"base": first, "poor": second}.')
    return dict(zip(names, listed, strict=True))


def _tac_and_depletion(run: xr.Dataset) -> dict[str, xr.DataArray]:
    return {f"TAC ({run.attrs['catch_unit']})": run.tac, "SSB / SSB0": run.ssb / run.ssb0}


def _usual_statistics(run: xr.Dataset) -> list[Statistic]:
    fits = bool((run.status >= Status.FITTED).any())
    return [statistic for statistic in STANDARD if fits or statistic is not FAILED_FITS]


class _Start:
    """What the rule as given does in one scenario, which sets the axes and is the yardstick for other settings."""

    def __init__(self, run: xr.Dataset, figure: Figure, statistics: list[Statistic]) -> None:
        self._statistics = statistics
        self._summary = summary_table(run, statistics)
        self._medians = [_median_in(axis) for axis in figure.axes]
        self._limits = [_HEADROOM * np.array(axis.get_ylim()) for axis in figure.axes]

    def beside(self, run: xr.Dataset, figure: Figure, worms: int) -> Drawing:
        for axis, median, limits in zip(figure.axes, self._medians, self._limits, strict=True):
            # The axis stays as it is unless the median would leave it.
            excess = np.max(_median_in(axis)[1], initial=0) / limits[1] if limits[1] > 0 else 0
            axis.set_ylim(limits * 2 ** math.ceil(math.log2(np.clip(excess, 1, 2**_MOST_DOUBLINGS))))
            axis.plot(*median, color="black", linewidth=1.1, linestyle="--")
        entries = {
            f"median of {run.sizes['replicate']} simulated futures": Line2D([], [], color=PALETTE[0], linewidth=1.8),
            "central 80%": Patch(color=PALETTE[0], alpha=0.18, linewidth=0),
            **({"single futures": Line2D([], [], color=PALETTE[0], linewidth=0.6)} if worms else {}),
            "median at the initial setting": Line2D([], [], color="black", linewidth=1.1, linestyle="--"),
        }
        figure.legends.clear()
        legend(figure, entries)
        if not self._statistics:
            return figure
        table = pd.concat([summary_table(run, self._statistics), self._summary])
        return figure, table.set_axis(["This setting", "Initial setting"])


def _median_in(axis: Any) -> np.ndarray:
    """The years and values of the median, the one line of `trajectories` that is not a grey reference."""
    drawn = [line for line in axis.lines if line.get_color() != GREY]
    return drawn[0].get_xydata().T if drawn else np.empty((2, 0))
