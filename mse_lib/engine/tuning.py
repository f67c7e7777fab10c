"""Solve one parameter of any rule for a target, on common random numbers."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from mse_lib.engine.decision import Rule
from mse_lib.engine.metrics import MEAN_CATCH, Statistic, values_of
from mse_lib.engine.observations import Array
from mse_lib.engine.parameters import controls_of, with_parameters
from mse_lib.engine.simulation import Scenarios, checked, gather, require_room
from mse_lib.errors import InputError, unknown
from mse_lib.runtime.execution import run_tasks

Parameter = str | Callable[[float], Rule]

_MOST_STEPS = 40
_SCAN_POINTS = 7
_EDGE_STEPS = 8


class OutOfReachError(InputError):
    """No value within the bounds meets the target; `closest` is the nearest miss."""

    def __init__(self, closest: "Tuning") -> None:
        super().__init__(str(closest))
        self.closest = closest


@dataclass(frozen=True, eq=False)
class Tuning:
    """The `rule` with `parameter` at `value`, where the statistic is `achieved`.

    `standard_error` is the Monte Carlo error of `achieved`, and `value_error` what that means for the parameter.
    If the target was not `reached`, these describe the nearest miss. `trials` lists every value tried.
    `ties` are the values that did as well as `value`, which is the one of them with the largest catch.
    """

    rule: Rule
    parameter: str
    value: float
    achieved: float
    standard_error: float
    value_error: float
    reached: bool
    target: float
    description: str
    trials: pd.DataFrame = field(repr=False)
    ties: tuple[float, ...] = ()

    def __str__(self) -> str:
        if not self.ties:
            return self._outcome()
        low, high = min(self.value, *self.ties), max(self.value, *self.ties)
        return f"{self._outcome()} Values from {low:.4g} to {high:.4g} tie; this one gives the largest catch."

    def _outcome(self) -> str:
        outcome = f"{self.description} = {self.achieved:.4g} ± {self.standard_error:.2g} (Monte Carlo standard error)"
        if self.reached:
            return f"{self.parameter} = {self.value:.4g} ± {self.value_error:.2g} gives {outcome}."
        tried, got = self.trials.value, self.trials.achieved
        jumps = got.min() < self.target < got.max()
        return (
            f"The target {self.target:g} is out of reach with {self.parameter} from {tried.min():g} to {tried.max():g}"
            f"{', as the statistic jumps across it' if jumps else ''}. The nearest is {outcome}, at {self.value:.4g}. "
            "Widen the bounds, change another parameter, or choose another target."
        )


def tune(
    scenarios: Scenarios,
    rule: Rule,
    parameter: Parameter,
    statistic: Statistic,
    target: float,
    bounds: tuple[float, float] | None = None,
    replicates: int = 500,
    seed: int = 1,
    *,
    summary: str = "mean",
    strict: bool = True,
    variables: Collection[str] | None = None,
    client: Any = None,
) -> Tuning:
    """Find the value of `parameter` at which the `summary` ("mean" or "median") of `statistic` equals `target`.

    Scenarios count equally. The `bounds` default to the range of the parameter's slider. To move several
    parameters together, give a function from a number to a rule as `parameter`. A target out of reach raises
    `OutOfReachError`, or with `strict=False` gives a result that is not `reached`. Ties go to the larger catch.
    """
    if summary not in ("mean", "median"):
        raise unknown("summary", summary, ("mean", "median"))
    if not np.isfinite(target):
        raise InputError(f"The target must be a number, not {target}.")
    name = parameter if isinstance(parameter, str) else "the parameter"
    rule_at = (lambda value: with_parameters(rule, **{name: value})) if isinstance(parameter, str) else parameter
    low, high = _bounds(rule, parameter, bounds)
    scenarios, _ = checked(
        scenarios, {f"{name} = {value:g}": rule_at(value) for value in (low, high)}, replicates, seed
    )
    require_room(1, replicates, scenarios[0], variables)
    # A few scenarios at a time keep the memory flat; a cluster gets them all, to share out.
    size = len(scenarios) if client else max(1, 8000 // replicates)
    groups = [scenarios[start : start + size] for start in range(0, len(scenarios), size)]
    trials: dict[float, tuple[float, float, float]] = {}
    kept = variables and {*variables, "reported_catch"}

    def miss(value: float) -> tuple[float, float]:
        rules = {f"{name} = {value:g}": rule_at(value)}
        runs = (gather(group, rules, replicates, seed, kept, client) for group in groups)
        found = [(values_of(statistic, run)[0], values_of(MEAN_CATCH, run)[0]) for run in runs]
        values, catches = map(np.concatenate, zip(*found, strict=True))
        trials[value] = *_estimate(values, summary), float(catches.mean())
        if np.isnan(trials[value][0]):
            raise InputError(f"Statistic {statistic.name!r} is NaN at {name} = {value:g}, so it cannot be tuned to.")
        return trials[value][0] - target, trials[value][1]

    _search(miss, low, high)
    columns = ["value", "achieved", "standard_error", "mean_catch"]
    table = pd.DataFrame([(v, *trials[v]) for v in sorted(trials)], columns=columns)
    crossed = table.achieved.min() <= target <= table.achieved.max()
    nearest = table.loc[(table.achieved - target).abs().idxmin()]
    # Out of reach, a gain that is lost in the Monte Carlo error is not worth any catch.
    margin = 1e-12 * abs(nearest.achieved) + (0 if crossed else nearest.standard_error / 4)
    tied = table[(table.achieved - nearest.achieved).abs() <= margin]
    value, achieved, error, _ = map(float, tied.loc[tied.mean_catch.idxmax()])
    slack = max(2 * error if crossed else error / 4, 1e-3 * np.ptp(table.achieved.to_numpy()) * crossed)
    description = statistic.description.replace("{unit}", scenarios[0].history.catch_unit)
    tuning = Tuning(
        rule_at(value), name, value, achieved, error, _value_error(table, value, achieved, error),
        bool(abs(achieved - target) <= slack), target, description, table, tuple(tied.value[tied.value != value]),
    )  # fmt: skip
    if strict and not tuning.reached:
        raise OutOfReachError(tuning)
    return tuning


def target_curve(
    scenarios: Scenarios,
    rule: Rule,
    parameter: str,
    statistic: Statistic,
    target: float,
    along: Mapping[str, Iterable[float]],
    bounds: tuple[float, float] | None = None,
    replicates: int = 500,
    seed: int = 1,
    **options: Any,
) -> pd.DataFrame:
    """The pairs that meet a target: `parameter` tuned at each value of another, as `along={"gamma": [0.4, 0.6]}`.

    Where the target is out of reach, the row holds the nearest miss and `reached` is False. `options` are `tune`'s.
    """
    if len(along) != 1:
        raise InputError('`along` must give the values of one parameter, as {"gamma": [0.4, 0.6]}.')
    ((other, values),) = along.items()

    def row(value: float) -> dict[str, Any]:
        fixed = with_parameters(rule, **{other: value})
        found = tune(scenarios, fixed, parameter, statistic, target, bounds, replicates, seed, strict=False, **options)
        outcome = {name: getattr(found, name) for name in ("value_error", "achieved", "standard_error", "reached")}
        return {other: value, parameter: found.value} | outcome

    scenarios, _ = checked(scenarios, rule, replicates, seed)
    return pd.DataFrame([found for _, found in run_tasks([partial(row, v) for v in values], description="Tuning")])


def _bounds(rule: Rule, parameter: Parameter, bounds: tuple[float, float] | None) -> tuple[float, float]:
    if isinstance(parameter, str):
        controls = controls_of(rule)
        if parameter not in controls:
            raise unknown("parameter", parameter, controls)
        bounds = getattr(controls[parameter], "explore", None) if bounds is None else bounds
    if bounds is None:
        raise InputError("This parameter declares no range: give `bounds`, as (lowest, highest).")
    if not (np.shape(bounds) == (2,) and np.isfinite(bounds).all() and bounds[0] < bounds[1]):
        raise InputError(f"bounds must be two rising numbers, not {bounds!r}.")
    return float(bounds[0]), float(bounds[1])


def _estimate(values: Array, summary: str) -> tuple[float, float]:
    """The summary of values by (scenario, replicate, pooled), and its standard error.

    A replicate has the same luck in every scenario, so only replicates are independent.
    """
    centre = float(values.mean() if summary == "mean" else np.median(values))
    by_replicate = (values if summary == "mean" else values <= centre).mean(axis=(0, 2))
    error = float(by_replicate.std(ddof=1) / np.sqrt(len(by_replicate))) if len(by_replicate) > 1 else 0.0
    if summary == "median":
        error = float(np.ptp(np.quantile(values, [0.5 - error, 0.5 + error]))) / 2
    return centre, error


def _search(miss: Callable[[float], tuple[float, float]], low: float, high: float) -> None:
    """Try values until one misses by well under its Monte Carlo error: the Illinois variant of false position."""
    tried = {value: miss(value)[0] for value in (low, high)}
    if tried[low] * tried[high] > 0:
        # The statistic need not be monotonic, so look inside before giving up.
        tried |= {float(value): miss(float(value))[0] for value in np.linspace(low, high, _SCAN_POINTS)[1:-1]}
    crossings = [(a, b) for a, b in pairwise(sorted(tried)) if tried[a] * tried[b] < 0]
    if not crossings:
        # The target may be met on a plateau, such as a probability of 1, whose far edge has the most catch.
        inside, outside = sorted((low, high), key=lambda value: abs(tried[value]))
        for _ in range(_EDGE_STEPS if tried[inside] == 0 != tried[outside] else 0):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if miss(middle)[0] == 0 else (inside, middle)
        return
    older, newer = crossings[0]
    at_older, at_newer = tried[older], tried[newer]
    scale = abs(at_newer - at_older)
    for _ in range(_MOST_STEPS):
        # A probability is flat near 0 and 1, where false position would crawl.
        value = newer + float(np.clip(at_newer / (at_newer - at_older), 0.02, 0.9)) * (older - newer)
        at_value, error = miss(value)
        if abs(at_value) <= max(error / 8, 1e-6 * scale) or abs(newer - older) < 1e-5 * (high - low):
            return
        older, at_older = (newer, at_newer) if at_value * at_newer < 0 else (older, at_older / 2)
        newer, at_newer = value, at_value


def _value_error(trials: pd.DataFrame, value: float, achieved: float, error: float) -> float:
    """The standard error over the slope, which is taken to the nearest trial that differs by more than noise."""
    clear = trials[(trials.achieved - achieved).abs() > 2 * error]
    if clear.empty:
        return float("nan")
    nearest = clear.loc[(clear.value - value).abs().idxmin()]
    return float(error * abs((nearest.value - value) / (nearest.achieved - achieved)))
