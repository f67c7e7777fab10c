"""A weighted mean of any two rules (Polacheck et al. 2003, A11)."""

from dataclasses import dataclass, replace

import numpy as np

from mse_lib.engine.decision import Advice, Rule, consult, needs
from mse_lib.engine.observations import Observations
from mse_lib.engine.parameters import CheckedRule, control
from mse_lib.errors import InputError


@dataclass(frozen=True)
class Composite(CheckedRule):
    """TAC = κ × the `first` rule's + (1 − κ) × the `second`'s, each starting from the TAC in force.

    Any carry-over is the parts' own, so a `weight` (κ) of 1 or 0 gives one of them exactly. The parts' estimates
    are recorded as `first_<name>` and `second_<name>`, and the status is the worse of theirs.
    """

    first: Rule
    second: Rule
    weight: float = control(0.5, label="Weight on the first rule κ", explore=(0, 1), allowed=(0, 1))

    def __post_init__(self) -> None:
        super().__post_init__()
        for part in (self.first, self.second):
            if not callable(part) or isinstance(part, type):
                raise InputError(f"Composite: a part must be a function or an instance of a rule class, not {part!r}.")

    @property
    def needs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(needs(self.first) + needs(self.second)))

    def __call__(self, data: Observations) -> Advice:
        parts = {
            name: consult(rule, replace(data, memory=data.memory.get(name, {})))
            for name, rule in (("first", self.first), ("second", self.second))
        }
        first, second = parts.values()
        return Advice(
            self.weight * first.tac + (1 - self.weight) * second.tac,
            {
                f"{name}_{key}": value
                for name, part in parts.items()
                for key, value in {**part.estimates, "tac": part.tac}.items()
            },
            np.maximum(first.status, second.status),
            {name: part.memory for name, part in parts.items()},
        )
