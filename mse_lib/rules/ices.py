"""ICES's rules for stocks without an assessment (category 3), as the R package cat3advice 0.1.1 has them.

A is the TAC in force, and I[n] the newest index value. What ICES freezes at first use comes from the data known
when the rule took over. Where the data do not give a term, the TAC stays and the decision counts as a fallback.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mse_lib.engine.decision import Advice, Status
from mse_lib.engine.observations import MEAN_LENGTH, Array, Observations
from mse_lib.engine.parameters import CheckedRule, control
from mse_lib.errors import MissingDataError
from mse_lib.rules.trends import current, mean_of, mean_of_newest, recent, two_over_three

_POSITIVE = (1e-12, np.inf)


@dataclass(frozen=True)
class _CategoryThree(CheckedRule):
    """What the three share: b = min(1, I[n] / Itrigger), the multiplier m, and a cap that holds only while b = 1."""

    multiplier: float = control(0.5, label="Multiplier m", explore=(0.3, 1.2))
    interval: int = control(2, label="Years that advice holds", explore=(1, 4), allowed=(1, np.inf))
    trigger_ratio: float = control(1.4, label="Trigger / lowest index w", explore=(1, 4), allowed=_POSITIVE)
    trigger: float | None = control(None, label="Index trigger, in place of w", allowed=_POSITIVE)
    index_years: int = control(1, label="Years averaged for I[n]", explore=(1, 5), allowed=(1, np.inf))
    max_rise: float = control(0.2, label="Cap on a rise (share of TAC)", explore=(0, 0.5))
    max_cut: float = control(0.3, label="Cap on a cut (share of TAC)", explore=(0, 0.6), allowed=(0, 1))
    capped: bool = True
    index: str | None = None

    step_labels: ClassVar = {
        "r": "r: mean of the last 2 index values / the 3 before",
        "mean_length": "mean length of the catch",
        "reference_length": "reference length",
        "f": "f: mean length / reference length",
        "harvest_rate": "HR: harvest rate ({unit} per unit of index)",
        "dead_share": "share of the catch that dies",
        "index": "I: newest index",
        "trigger": "index trigger",
        "b": "b: biomass safeguard, I / trigger up to 1",
        "m": "m: multiplier",
        "lowest_tac": "cap: lowest TAC, if b = 1 ({unit})",
        "highest_tac": "cap: highest TAC, if b = 1 ({unit})",
    }

    def __call__(self, data: Observations) -> Advice:
        if (data.year - data.first_year) % self.interval:
            return Advice(data.tac, status=Status.NO_DECISION)
        index, trigger = mean_of(recent(data.index(self.index), self.index_years)), self._trigger(data)
        catch, steps = self._catch(data, index)
        b = np.minimum(index / trigger, 1)
        known = np.isfinite(catch * b)
        wanted = np.where(known, catch * b * self.multiplier, data.tac)
        capped = np.where(self.capped & (b == 1), data.tac, np.nan)
        lowest, highest = capped * (1 - self.max_cut), capped * (1 + self.max_rise)
        steps |= {"index": index, "trigger": trigger, "b": b, "m": np.full_like(b, self.multiplier)}
        return Advice(
            np.fmin(np.fmax(wanted, lowest), highest),
            steps | {"lowest_tac": lowest, "highest_tac": highest},
            np.where(known, Status.APPLIED, Status.FALLBACK),
            unlimited_tac=wanted,
        )

    def _catch(self, data: Observations, index: Array) -> tuple[Array, dict[str, Array]]:
        """The advice before b and m, and its steps."""
        raise NotImplementedError

    def _trigger(self, data: Observations) -> Array:
        if self.trigger is not None:
            return np.full(data.replicates, float(self.trigger))
        series = (each.index(self.index).values for each in (data.as_of(data.first_year), data))
        at_takeover, so_far = (np.fmin.reduce(values, axis=1, initial=np.nan) for values in series)
        return self.trigger_ratio * np.where(np.isnan(at_takeover), so_far, at_takeover)


@dataclass(frozen=True)
class Rb(_CategoryThree):
    """TAC = A r b m, for a stock without lengths. r is the mean of the last two index values over the three before."""

    def _catch(self, data: Observations, index: Array) -> tuple[Array, dict[str, Array]]:
        r = two_over_three(data.index(self.index))
        return data.tac * r, {"r": r}


@dataclass(frozen=True)
class Rfb(_CategoryThree):
    """TAC = A r f b m, for a stock that grows slowly. f is the newest mean length over `reference_length`.

    That is 0.75 Lc + 0.25 L∞, by default the fishery's. ICES sets m to 0.95 for a von Bertalanffy k below 0.2, and
    to 0.9 from there to 0.32.
    """

    multiplier: float = control(0.95, label="Multiplier m", explore=(0.5, 1.2))
    reference_length: float | None = control(None, label="Reference length", allowed=_POSITIVE)

    @property
    def needs(self) -> tuple[str | None, ...]:
        return self.index, MEAN_LENGTH

    def _catch(self, data: Observations, index: Array) -> tuple[Array, dict[str, Array]]:
        r, lengths = two_over_three(data.index(self.index)), data.mean_length
        # A closed fishery measures no fish, and must still answer to its survey.
        length = np.where(data.catch.latest() > 0, current(lengths), mean_of_newest(lengths.values, 1))
        reference = np.full_like(r, _reference_length(self.reference_length, data))
        f = length / reference
        return data.tac * r * f, {"r": r, "mean_length": length, "reference_length": reference, "f": f}


@dataclass(frozen=True)
class Chr(_CategoryThree):
    """TAC = I[n] HR b m, for a stock with a von Bertalanffy k from 0.32 to 0.45.

    HR is `harvest_rate`, or else the mean of catch / index over the years whose mean length was at least the
    reference length. It counts dead fish only, so the TAC adds the discards that survive.
    """

    interval: int = control(1, label="Years that advice holds", explore=(1, 4), allowed=(1, np.inf))
    harvest_rate: float | None = control(None, label="Harvest rate HR (dead catch / index)")
    reference_length: float | None = control(None, label="Reference length", allowed=_POSITIVE)
    discard_rate: float = control(0.0, label="Share of the catch discarded", allowed=(0, 0.99))
    discard_survival: float = control(0.0, label="Share of discards that survive", allowed=(0, 1))

    @property
    def needs(self) -> tuple[str | None, ...]:
        return self.index, MEAN_LENGTH if self.harvest_rate is None else None

    def _catch(self, data: Observations, index: Array) -> tuple[Array, dict[str, Array]]:
        dead = np.full_like(index, 1 - self.discard_rate * self.discard_survival)
        if self.harvest_rate is None:
            past = data.as_of(data.first_year)
            years = past.catch.first_year, past.catch.last_year
            light = past.mean_length.between(*years) >= _reference_length(self.reference_length, data)
            rate = dead * mean_of(np.where(light, past.catch.values / past.index(self.index).between(*years), np.nan))
        else:
            rate = np.full_like(index, self.harvest_rate)
        return index * rate / dead, {"harvest_rate": rate, "dead_share": dead}


def _reference_length(given: float | None, data: Observations) -> float:
    if length := given or data.reference_length:
        return length
    raise MissingDataError("There is no reference_length, 0.75 Lc + 0.25 L∞; give it to the rule or with the data.")
