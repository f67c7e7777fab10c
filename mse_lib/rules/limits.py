"""When a TAC may change and by how much: one wrapper for any rule."""

from dataclasses import dataclass, replace

import numpy as np

from mse_lib.engine.decision import Advice, Rule, Status, consult, needs
from mse_lib.engine.observations import Array, Observations
from mse_lib.engine.parameters import CheckedRule, control


@dataclass(frozen=True)
class Limited(CheckedRule):
    """Consult `rule` every `interval` years, and limit the change it asks for.

    `max_change` and `min_change` are fractions of the TAC in force; the `_amount` ones are in the unit of the
    catch. A change below a minimum is no change. With a `lag`, each TAC starts that many years after the
    decision, and so rests on data that much older.

    A TAC of zero can never rise under `max_change`, or under a rule that multiplies it. With a `reopening_tac`, the
    rule of a closed fishery is asked as if that TAC were in force, and the fishery reopens at it unless the rule
    would cut it.
    """

    rule: Rule
    max_change: float | None = control(None, label="Largest change (share of TAC)", explore=(0.02, 0.5))
    min_change: float | None = control(None, label="Smallest change (share of TAC)", explore=(0, 0.2))
    max_change_amount: float | None = control(None, label="Largest change ({unit})")
    min_change_amount: float | None = control(None, label="Smallest change ({unit})")
    interval: int = control(1, label="Years between decisions", explore=(1, 5), allowed=(1, np.inf))
    lag: int = control(0, label="Implementation lag (years)", explore=(0, 3))
    reopening_tac: float | None = control(None, label="TAC on reopening ({unit})")

    @property
    def needs(self) -> tuple[str, ...]:
        return needs(self.rule)

    def __call__(self, data: Observations) -> Advice:
        decided = data.year - self.lag
        if decided < data.first_year or (decided - data.first_year) % self.interval:
            return Advice(data.tac, status=Status.NO_DECISION, memory=data.memory)
        seen, reopening = data.as_of(decided), self.reopening_tac
        if reopening:
            now, then = (np.where(tac > 0, tac, reopening) for tac in (data.tac, data.initial_tac))
            seen = replace(seen, tac=now, initial_tac=then)
        advice = consult(self.rule, seen)
        tac = self.limit(advice.tac, data.tac)
        if reopening:
            tac = np.where(data.tac > 0, tac, reopening * (advice.tac >= reopening * (1 - 1e-9)))
        return replace(advice, tac=tac, unlimited_tac=advice.advised_tac)

    def limit(self, wanted: Array, tac: Array) -> Array:
        """The TAC allowed, when the rule wants `wanted` and `tac` is in force."""
        smallest = np.maximum((self.min_change or 0) * tac, self.min_change_amount or 0)
        wanted = np.where(np.abs(wanted - tac) < smallest, tac, wanted)
        if self.max_change is not None:
            wanted = np.clip(wanted, tac * (1 - self.max_change), tac * (1 + self.max_change))
        if self.max_change_amount is not None:
            wanted = np.clip(wanted, tac - self.max_change_amount, tac + self.max_change_amount)
        return wanted
