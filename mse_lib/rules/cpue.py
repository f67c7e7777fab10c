"""Rules that follow an abundance index with no population model (Polacheck et al. 2003, A4 to A6).

None depends on the unit of the index or of the catch. Where gaps leave too few values, the TAC stays and the
decision counts as a fallback.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mse_lib.engine.decision import Advice, Status
from mse_lib.engine.observations import Array, Observations
from mse_lib.engine.parameters import CheckedRule, control
from mse_lib.errors import InputError
from mse_lib.rules.trends import log_slope, mean_of


@dataclass(frozen=True)
class MeanCpue(CheckedRule):
    """Scale the TAC by the newest CPUE over its mean in the `window` (n) years before (A4):

        TAC[t] = Z TAC[t−1],  Z = CPUE[t−2] / mean(CPUE[t−2−n], …, CPUE[t−3])

    With a `youngest_age` (a) above 0, CPUE is the sum of the data `at_age` from that age up. The paper's
    min_change and max_change are those of `Limited`.
    """

    youngest_age: int = control(0, label="Youngest age in the index a", explore=(0, 12))
    window: int = control(5, label="Years in the mean n", explore=(1, 15), allowed=(1, np.inf))
    index: str | None = None
    at_age: str = "cpue_at_age"

    step_labels: ClassVar = {"cpue_ratio": "Z: newest index / its earlier mean"}

    @property
    def needs(self) -> tuple[str | None, ...]:
        return (self.at_age if self.youngest_age else self.index,)

    def __call__(self, data: Observations) -> Advice:
        if self.youngest_age:
            cpue = age_group(data.at_age(self.at_age).last(self.window + 1), self.youngest_age)
        else:
            cpue = data.index(self.index).last(self.window + 1)
        newest, mean = cpue[:, -1], mean_of(cpue[:, :-1])
        usable = (newest >= 0) & (mean > 0)
        ratio = np.divide(newest, mean, out=np.ones(data.replicates), where=usable)
        return Advice(ratio * data.tac, {"cpue_ratio": ratio}, np.where(usable, Status.APPLIED, Status.FALLBACK))


@dataclass(frozen=True)
class CpueTrend(CheckedRule):
    """Move the TAC with the slope λ of ln CPUE over the last `window` (n) years (A5):

    TAC[y+1] = ω TAC[y] + (1 − ω) TAC[y] (1 + κ λ)
    """

    carryover: float = control(0.8, label="Carry-over ω", explore=(0, 0.95), allowed=(0, 1))
    gain: float = control(1.0, label="Gain on the trend κ", explore=(0, 10))
    window: int = control(5, label="Years in the trend n", explore=(3, 15), allowed=(2, np.inf))
    index: str | None = None

    step_labels: ClassVar = {"slope": "slope of ln index (per year)"}

    def __call__(self, data: Observations) -> Advice:
        cpue = data.index(self.index).last(self.window)
        slope = log_slope(cpue)
        tac = data.tac * (1 + (1 - self.carryover) * self.gain * slope)
        return Advice(np.maximum(tac, 0), {"slope": slope}, _trend_status(cpue))


@dataclass(frozen=True)
class CpueAgeTrend(CheckedRule):
    """`CpueTrend` with a slope and a gain for each of three age groups (A6):

        TAC[y+1] = TAC[y] (ω + (1 − ω) (1 + Σ κ λ))

    As printed, the 1 stands once for each group, which would raise the TAC by 40% a year on flat trends.
    Each group is (youngest, oldest) age, with None for no upper end.
    """

    young_gain: float = control(0.8, label="Gain κ on young fish", explore=(0, 5))
    middle_gain: float = control(0.1, label="Gain κ on middle ages", explore=(0, 5))
    old_gain: float = control(0.1, label="Gain κ on old fish", explore=(0, 5))
    carryover: float = control(0.8, label="Carry-over ω", explore=(0, 0.95), allowed=(0, 1))
    window: int = control(5, label="Years in the trends", explore=(3, 15), allowed=(2, np.inf))
    age_groups: tuple[tuple[int, int | None], ...] = ((4, 6), (8, 11), (12, None))
    at_age: str = "cpue_at_age"

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.shape(np.array(self.age_groups, dtype=object)) != (3, 2):
            raise InputError(f"CpueAgeTrend: age_groups must be three pairs of ages, not {self.age_groups!r}.")

    @property
    def needs(self) -> tuple[str, ...]:
        return (self.at_age,)

    def __call__(self, data: Observations) -> Advice:
        by_age = data.at_age(self.at_age).last(self.window)
        groups = [age_group(by_age, *ages) for ages in self.age_groups]
        young, middle, old = (log_slope(cpue) for cpue in groups)
        trend = self.young_gain * young + self.middle_gain * middle + self.old_gain * old
        return Advice(
            np.maximum(data.tac * (1 + (1 - self.carryover) * trend), 0),
            {"young_slope": young, "middle_slope": middle, "old_slope": old},
            np.max([_trend_status(cpue) for cpue in groups], axis=0),
        )


def age_group(by_age: Array, youngest: int, oldest: int | None = None) -> Array:
    """The sum over the last axis from age `youngest` to `oldest` inclusive, or to the plus group."""
    last = by_age.shape[-1] - 1
    if not 0 <= youngest <= (last if oldest is None else min(oldest, last)):
        ages = f"{youngest} and over" if oldest is None else f"{youngest} to {oldest}"
        raise InputError(f"There are no ages {ages} in data that run from age 0 to {last}.")
    return by_age[..., youngest : None if oldest is None else oldest + 1].sum(axis=-1)


def _trend_status(cpue: Array) -> np.ndarray:
    return np.where((cpue > 0).sum(axis=1) >= 2, Status.APPLIED, Status.FALLBACK)
