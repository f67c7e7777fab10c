"""Rules without feedback, as yardsticks for those with it."""

from dataclasses import dataclass

import numpy as np

from mse_lib.engine.observations import Array, Observations
from mse_lib.engine.parameters import CheckedRule, control


@dataclass(frozen=True)
class ConstantCatch(CheckedRule):
    """The same TAC every year: `tac`, or else the one in force when the rule takes over."""

    tac: float | None = control(None, label="TAC ({unit})")

    def __call__(self, data: Observations) -> Array:
        return data.initial_tac if self.tac is None else np.full(data.replicates, float(self.tac))


@dataclass(frozen=True)
class SteadyChange(CheckedRule):
    """Raise or cut the TAC at every decision, after `hold_years` without change (Polacheck et al. 2003, A2, A3).

    The step is `rate` times the TAC at takeover, or with `compound` times the TAC in force. It stops at zero.
    """

    rate: float = control(-0.1, label="Change (share of TAC)", explore=(-0.2, 0.2), allowed=(-1, 10))
    compound: bool = False
    hold_years: int = control(0, label="Years before the first change", explore=(0, 10))

    def __call__(self, data: Observations) -> Array:
        if data.year < data.first_year + self.hold_years:
            return data.tac
        return np.maximum(data.tac + self.rate * (data.tac if self.compound else data.initial_tac), 0)
