"""Rules without feedback, as yardsticks for those with it."""

from dataclasses import dataclass

import numpy as np

from mse_lib.fishery import Array, Observations
from mse_lib.rules.parameters import CheckedRule, control


@dataclass(frozen=True)
class ConstantCatch(CheckedRule):
    """The same TAC every year: `tac`, or else the one in force when the rule takes over."""

    tac: float | None = control(None, label="TAC ({unit})")

    def __call__(self, data: Observations) -> Array:
        return data.initial_tac if self.tac is None else np.full(data.replicates, float(self.tac))
