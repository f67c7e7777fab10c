"""`explore`: the closed loop of any rule, run again at every move of a slider."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mse_lib.engine.decision import Rule, Status
from mse_lib.engine.metrics import FAILED_FITS, STANDARD, Statistic
from mse_lib.engine.parameters import with_parameters
from mse_lib.engine.scenario import Scenario
from mse_lib.engine.simulation import Scenarios, checked, gather
from mse_lib.errors import InputError
from mse_lib.plots.canvas import PALETTE
from mse_lib.widgets.basket import Basket
from mse_lib.widgets.controls import choice
from mse_lib.widgets.futures import Futures, Variables, line
from mse_lib.widgets.notes import summary_table
from mse_lib.widgets.panel import Drawing, LivePanel
from mse_lib.widgets.rule_controls import Parameters, sliders_for

_HEADROOM = 1.3
_MOST_DOUBLINGS = 3
_INITIAL: dict[str, Any] = {"color": "black", "linewidth": 1.1, "linestyle": "--"}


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
    rule as it was given. "Keep" puts a setting in the panel's `basket`, to compare it with others.
    """
    named = _by_name(scenarios)
    for scenario in named.values():
        checked(scenario, rule, replicates, seed)
    chosen_statistics = None if statistics is None else list(statistics)

    def run_of(setting: Rule, name: str) -> xr.Dataset:
        return gather([named[name]], {"this setting": setting}, replicates, seed)

    @cache
    def start_in(name: str) -> _Start:
        run = run_of(rule, name)
        shown = _usual_statistics(run) if chosen_statistics is None else chosen_statistics
        return _Start(run, shown, variables or _tac_and_depletion, levels, worms)

    first = next(iter(named))
    start_in(first)
    controls = sliders_for(rule, named[first], parameters)
    # The rule may have a parameter called "scenario".
    chooser = "scenario" if "scenario" not in controls else "operating model"
    if len(named) > 1:
        controls = {chooser: choice("Scenario", list(named)), **controls}

    basket = Basket(lambda name, setting: run_of(with_parameters(rule, **setting), name), controls)

    def draw(**values: Any) -> Drawing:
        name = values.pop(chooser, first)
        if basket.is_open:
            return basket.compare(name, values)
        return start_in(name).beside(run_of(with_parameters(rule, **values), name))

    panel = LivePanel(draw, controls, buttons=basket.buttons)
    basket.attach(panel, [name for name in controls if name != chooser])
    return panel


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
    return {f"TAC ({run.attrs['catch_unit']})": run.tac, "SSB / SSB0": run.ssb / run.variables["ssb0"]}


def _usual_statistics(run: xr.Dataset) -> list[Statistic]:
    fits = bool((run.status >= Status.FITTED).any())
    return [statistic for statistic in STANDARD if fits or statistic is not FAILED_FITS]


class _Start:
    """What the rule as given does in one scenario, which sets the axes and is the yardstick for other settings."""

    def __init__(
        self, run: xr.Dataset, statistics: list[Statistic], variables: Variables, levels: Any, worms: int
    ) -> None:
        key = {
            f"median, {run.sizes['replicate']} simulated": Line2D([], [], color=PALETTE[0], linewidth=1.8),
            "central 80%": Patch(color=PALETTE[0], alpha=0.18, linewidth=0),
            **({"single futures": Line2D([], [], color=PALETTE[0], linewidth=0.6)} if worms else {}),
            "initial setting": Line2D([], [], **_INITIAL),
        }
        self._stage = Futures(run, variables, key, levels=levels, worms=worms)
        self._statistics, self._summary = statistics, summary_table(run, statistics)
        self._medians = self._stage.show(run).medians
        self._limits = [_HEADROOM * np.array(axis.get_ylim()) for axis in self._stage.figure.axes]

    def beside(self, run: xr.Dataset) -> Drawing:
        stage = self._stage.show(run)
        for axis, now, initial, limits in zip(
            stage.figure.axes, stage.medians, self._medians, self._limits, strict=True
        ):
            # The axis stays as it is unless the median would leave it.
            excess = np.max(now[1], initial=0) / limits[1] if limits[1] > 0 else 0
            axis.set_ylim(limits * 2 ** math.ceil(math.log2(np.clip(excess, 1, 2**_MOST_DOUBLINGS))))
            line(axis, *initial, **_INITIAL)
        if not self._statistics:
            return stage
        rows = np.vstack([summary_table(run, self._statistics), self._summary])
        return stage, pd.DataFrame(rows, ["This setting", "Initial setting"], self._summary.columns)
