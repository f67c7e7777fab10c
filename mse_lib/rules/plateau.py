"""The plateau rule of Neubauer (2019): the TAC is a stepped function of the latest index value."""

from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mse_lib.engine.decision import Advice, Status
from mse_lib.engine.observations import Array, Observations
from mse_lib.engine.parameters import CheckedRule, control
from mse_lib.errors import InputError
from mse_lib.rules.trends import current, level_at_takeover

THRESHOLDS = ("closed_below", "low_from", "middle_from", "high_from", "rising_from", "half_again_at")
LEVELS = ("low_catch", "middle_catch", "high_catch")
# A plateau may have no width, but a slope needs some.
SLOPES_FROM = ("closed_below", "rising_from")
# A larger multiple of today's index or TAC is a value in kg/h or tonnes, given by mistake.
_LARGEST_MULTIPLE = 15
_REFERENCE_VALUES = 3


@dataclass(frozen=True)
class Plateau(CheckedRule):
    """No catch up to C1, a ramp to C2, three plateaus L1–L3 that end at C3–C5, and then a rise to 1.5 L3 at P1.

    If `relative`, the thresholds are multiples of the mean of the last three index values known when the rule
    took over, and the catch levels are multiples of the TAC then in force, so the defaults suit any fishery.
    Otherwise they are in the units of the index and the catch. `scale` multiplies all three levels, and is the
    parameter to tune. While the index has no value, or has ended, the TAC stays.
    """

    closed_below: float = control(0.45, label="C1: closed up to this index", explore=(0, 0.65))
    low_from: float = control(0.7, label="C2: low plateau from", explore=(0.5, 0.85))
    middle_from: float = control(0.85, label="C3: middle plateau from", explore=(0.7, 1.15))
    high_from: float = control(1.15, label="C4: high plateau from", explore=(0.85, 1.3))
    rising_from: float = control(1.3, label="C5: rising from", explore=(1.15, 2))
    half_again_at: float = control(2.4, label="P1: 1.5 × high plateau at", explore=(1.4, 4))
    low_catch: float = control(0.8, label="L1: low plateau", explore=(0.2, 1))
    middle_catch: float = control(1.0, label="L2: middle plateau", explore=(0.8, 1.2))
    high_catch: float = control(1.2, label="L3: high plateau", explore=(1, 2))
    scale: float = control(1.0, label="Multiplier of all catch levels", explore=(0.2, 2))
    relative: bool = True
    index: str | None = None

    step_labels: ClassVar = {"relative_index": "latest index / index at takeover"}

    def __post_init__(self) -> None:
        super().__post_init__()
        for first, second in (*pairwise(THRESHOLDS), *pairwise(LEVELS)):
            low, high = getattr(self, first), getattr(self, second)
            slope = first in SLOPES_FROM
            if high < low or (slope and high == low):
                raise InputError(
                    f"Plateau: {self._describe(second)} must be {'above' if slope else 'at least'} "
                    f"{self._describe(first)}, so that the TAC rises with the index."
                )
        for name in (*THRESHOLDS, *LEVELS) if self.relative else ():
            if getattr(self, name) > _LARGEST_MULTIPLE:
                raise InputError(
                    f"Plateau: {self._describe(name)} would be a multiple of today's value. "
                    "For settings in the units of the index and the catch, pass relative=False."
                )

    def _describe(self, name: str) -> str:
        symbol = self.__dataclass_fields__[name].metadata["control"].label.partition(":")[0]
        return f"{name} ({symbol} = {getattr(self, name):g})"

    def curve(self, index: ArrayLike) -> Array:
        """The TAC at each value of the index, both in the units of the rule's settings."""
        index = np.asarray(index, dtype=float)
        ramp = np.clip((index - self.closed_below) / (self.low_from - self.closed_below), 0, 1)
        rise = np.maximum(index - self.rising_from, 0) / (self.half_again_at - self.rising_from)
        upper = np.where(index <= self.high_from, self.middle_catch, self.high_catch * (1 + 0.5 * rise))
        return self.scale * np.where(index <= self.middle_from, self.low_catch * ramp, upper)

    def __call__(self, data: Observations) -> Advice:
        latest = current(data.index(self.index))
        estimates = {"latest_index": latest}
        if self.relative:
            estimates["relative_index"] = latest / level_at_takeover(data, self.index, _REFERENCE_VALUES)
            tac = data.initial_tac * self.curve(estimates["relative_index"])
        else:
            tac = self.curve(latest)
        known = ~np.isnan(tac)
        return Advice(np.where(known, tac, data.tac), estimates, np.where(known, Status.APPLIED, Status.FALLBACK))
