"""Stinky: a rule with reference levels of CPUE, which rebuilds first and harvests later (Polacheck et al. 2003, A7)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mse_lib.engine.decision import Advice, Status
from mse_lib.engine.observations import Array, Observations, Series
from mse_lib.engine.parameters import CheckedRule, control
from mse_lib.errors import InputError
from mse_lib.rules.trends import current


@dataclass(frozen=True)
class Stinky(CheckedRule):
    """Compare the newest CPUE with its `reference_year`'s and with its level at takeover, in phases:

        before first_rebuild_year   `opening_tac` (TACInitial), if given
        to last_rebuild_year        × 1.1 above 0.8 × the reference level, or else × 0.75 below the takeover level
        later                       × 1.4 above, and × 0.6 below, a band of ±10% about `end_target` × takeover level
        in final_year               `final_tac` (TAC2021), if given; from then on the TAC stays

    Left out, the years mean: rebuild from the start, rebuild for ever, no final year, and the first CPUE value as
    the reference. A level that falls in a gap is the next value; until one is released, comparisons with it are
    skipped. CPUE is `index`, or the sum of the data `at_age` if named; its unit does not matter. The paper's
    maxTACChange is that of `Limited`.
    """

    opening_tac: float | None = control(None, label="TAC before rebuilding ({unit})")
    first_rebuild_year: int | None = control(None, label="First year of rebuilding")
    last_rebuild_year: int | None = control(None, label="Last year of rebuilding")
    end_target: float = control(1.25, label="Later target (CPUE / CPUE at takeover)", explore=(0.5, 2.5))
    reference_year: int | None = control(None, label="Year of the reference CPUE")
    final_year: int | None = control(None, label="Final year")
    final_tac: float | None = control(None, label="TAC in the final year ({unit})")
    index: str | None = None
    at_age: str | None = None

    step_labels: ClassVar = {
        "cpue_to_reference": "latest CPUE / reference CPUE",
        "cpue_to_takeover": "latest CPUE / CPUE at takeover",
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        for tac, year in (("opening_tac", "first_rebuild_year"), ("final_tac", "final_year")):
            if getattr(self, tac) is not None and getattr(self, year) is None:
                raise InputError(f"Stinky: {tac} has no effect without {year}.")

    @property
    def needs(self) -> tuple[str | None, ...]:
        return (self.at_age or self.index,)

    def __call__(self, data: Observations) -> Advice:
        if data.year == self.final_year and self.final_tac is not None:
            return Advice(np.full(data.replicates, float(self.final_tac)))
        if self.first_rebuild_year is not None and data.year < self.first_rebuild_year:
            return Advice(data.tac if self.opening_tac is None else np.full(data.replicates, float(self.opening_tac)))

        cpue = self._cpue(data)
        newest = current(cpue)
        to_reference = newest / _first_value(cpue, self.reference_year or cpue.first_year)
        to_takeover = newest / _first_value(cpue, data.first_year)
        if self.last_rebuild_year is None or data.year <= self.last_rebuild_year:
            factor = np.select([to_reference > 0.8, to_takeover < 1], [1.1, 0.75], 1.0)
        elif self.final_year is None or data.year < self.final_year:
            factor = np.select(
                [to_takeover > 1.1 * self.end_target, to_takeover < 0.9 * self.end_target], [1.4, 0.6], 1.0
            )
        else:
            factor = np.ones(data.replicates)
        return Advice(
            factor * data.tac,
            {"cpue_to_reference": to_reference, "cpue_to_takeover": to_takeover},
            np.where(np.isnan(newest), Status.FALLBACK, Status.APPLIED),
        )

    def _cpue(self, data: Observations) -> Series:
        if self.at_age is None:
            return data.index(self.index)
        by_age = data.at_age(self.at_age)
        return Series(by_age.first_year, by_age.values.sum(axis=2))


def _first_value(cpue: Series, year: int) -> Array:
    """Each replicate's first positive value from `year` on; NaN if there is none yet."""
    values = cpue.between(year, max(year, cpue.last_year))
    first = values[np.arange(len(values)), np.argmax(values > 0, axis=1)]
    return np.where(first > 0, first, np.nan)
