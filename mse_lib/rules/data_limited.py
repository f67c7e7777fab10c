"""The index rules of DLMtool 6.0.7, after Geromont and Butterworth, without its random draws.

Where the index gives too little, the TAC stays and the decision counts as a fallback. Where the catches that a rule
builds on are zero, the TAC stands for them, so that `Limited` can reopen a fishery.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mse_lib.engine.decision import Advice, Status
from mse_lib.engine.observations import Array, Observations, Series
from mse_lib.engine.parameters import CheckedRule, control
from mse_lib.rules.trends import log_slope, mean_of, recent, two_over_three

_STEPS = {
    "slope": "s: slope of ln index (per year)",
    "base_catch": "T: catch to build on ({unit})",
    "ratio": "mean of the last 2 index values / the 3 before",
    "recent_index": "J: recent index",
    "limit_index": "I0: limit of the index",
    "target_index": "target of the index",
}


@dataclass(frozen=True)
class Islope(CheckedRule):
    """TAC = T (1 + λ s), where s is the slope of ln index over `window` years.

    T is at first (1 − x) times the mean catch of those years, and then the TAC in force. The defaults are Islope1.
    """

    gain: float = control(0.4, label="Gain on the trend λ", explore=(0, 2))
    first_cut: float = control(0.2, label="First cut x (share of catch)", explore=(0, 0.8), allowed=(-10, 1))
    window: int = control(5, label="Years in the trend", explore=(3, 10), allowed=(2, np.inf))
    index: str | None = None

    step_labels: ClassVar = _STEPS

    def __call__(self, data: Observations) -> Advice:
        slope, base = _slope(data.index(self.index), self.window), data.tac
        if data.year == data.first_year:
            base = (1 - self.first_cut) * _mean_catch(data, self.window, data.tac)
        return _advice(data, base * (1 + self.gain * slope), slope=slope, base_catch=base)


@dataclass(frozen=True)
class Itarget(CheckedRule):
    """TAC = ½ T (1 + (J − I0) / (k Ia − I0)) if J > I0, and otherwise ½ T (J / I0)².

    J is the mean index of the last `window` years, Ia that of twice as many before takeover, and I0 = 0.8 Ia. T is
    (1 − x) times the mean catch of the `window` years before takeover. The defaults are Itarget1.
    """

    target: float = control(1.5, label="Target / past index k", explore=(1, 3), allowed=(0.81, np.inf))
    first_cut: float = control(0.0, label="Cut x (share of catch)", explore=(0, 0.8), allowed=(-10, 1))
    window: int = control(5, label="Years averaged", explore=(2, 10), allowed=(1, np.inf))
    index: str | None = None

    step_labels: ClassVar = _STEPS

    def __call__(self, data: Observations) -> Advice:
        past = data.as_of(data.first_year)
        base = (1 - self.first_cut) * _mean_catch(past, self.window, data.initial_tac)
        level = mean_of(recent(data.index(self.index), self.window))
        usual = mean_of(past.index(self.index).last(2 * self.window))
        limit, target = 0.8 * usual, self.target * usual
        tac = base / 2 * np.where(level > limit, 1 + (level - limit) / (target - limit), (level / limit) ** 2)
        return _advice(data, tac, recent_index=level, limit_index=limit, target_index=target, base_catch=base)


@dataclass(frozen=True)
class Iratio(CheckedRule):
    """TAC = the last catch × the mean of the last two index values / the mean of the three before.

    DLMtool has no `multiplier`; it is here so that the rule can be tuned.
    """

    multiplier: float = control(1.0, label="Multiplier", explore=(0.7, 1.2))
    index: str | None = None

    step_labels: ClassVar = _STEPS

    def __call__(self, data: Observations) -> Advice:
        ratio, base = two_over_three(data.index(self.index)), _mean_catch(data, 1, data.tac)
        return _advice(data, self.multiplier * base * ratio, ratio=ratio, base_catch=base)


@dataclass(frozen=True)
class GbSlope(CheckedRule):
    """TAC = the last catch × (1 + λ s), held within 1 ± `cap`. s is the slope of ln index over `window` years."""

    gain: float = control(1.0, label="Gain on the trend λ", explore=(0, 5))
    cap: float = control(0.2, label="Largest change (share of catch)", explore=(0, 0.5), allowed=(0, 1))
    window: int = control(5, label="Years in the trend", explore=(3, 10), allowed=(2, np.inf))
    index: str | None = None

    step_labels: ClassVar = _STEPS | {"factor": "1 + λ s, within the cap"}

    def __call__(self, data: Observations) -> Advice:
        slope, base = _slope(data.index(self.index), self.window), _mean_catch(data, 1, data.tac)
        factor = 1 + np.clip(self.gain * slope, -self.cap, self.cap)
        return _advice(data, base * factor, slope=slope, factor=factor, base_catch=base)


def _slope(series: Series, years: int) -> Array:
    values = recent(series, years)
    return np.where((values > 0).sum(axis=1) >= 2, log_slope(values), np.nan)


def _mean_catch(data: Observations, years: int, tac: Array) -> Array:
    mean = mean_of(data.catch.last(years))
    return np.where(mean > 0, mean, tac)


def _advice(data: Observations, tac: Array, **steps: Array) -> Advice:
    known = np.isfinite(tac)
    status = np.where(known, Status.APPLIED, Status.FALLBACK)
    return Advice(np.where(known, np.maximum(tac, 0), data.tac), steps, status)
