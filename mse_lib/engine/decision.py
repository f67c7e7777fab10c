"""What a rule is, and what it hands back."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mse_lib.engine.observations import Array, Observations
from mse_lib.errors import RuleError


class Status(IntEnum):
    """How a year's TAC came about."""

    NO_DECISION = 0  # history, a TAC fixed in advance, or a year between decisions
    APPLIED = 1  # a rule that fits no model
    FITTED = 2
    NOT_CONVERGED = 3
    IMPLAUSIBLE = 4  # converged, but outside what the rule accepts
    FALLBACK = 5  # too few data for the rule's formula


@dataclass(frozen=True, eq=False)
class Advice:
    """A TAC with its working. Every array has one value per replicate.

    `estimates` are the steps from data to TAC, in order; a run records each as `estimate_<name>`.
    `memory` comes back as `Observations.memory` next year. `unlimited_tac` is the TAC before any limit
    on change, if that differs.
    """

    tac: Array
    estimates: Mapping[str, Array] = field(default_factory=dict)
    status: Any = Status.APPLIED
    memory: Mapping[str, Any] = field(default_factory=dict)
    unlimited_tac: Array | None = None

    @property
    def advised_tac(self) -> Array:
        return self.tac if self.unlimited_tac is None else self.unlimited_tac


Rule = Callable[[Observations], Advice | ArrayLike]


class InvalidTacError(RuleError):
    """A rule's answer is not a TAC; `position` is the first replicate concerned."""

    def __init__(self, message: str, position: int = 0) -> None:
        super().__init__(message)
        self.position = position


class _WrittenInPlace(dict):
    """The memory of a rule that writes into `data.memory`, and does not return it."""


def consult(rule: Rule, data: Observations) -> Advice:
    """Call a rule, and check that it gave each replicate a finite TAC of zero or more.

    It gets its own copy of all that it could change, and what it returns is copied too.
    """
    memory = _copied(data.memory)
    answer = rule(replace(data, tac=data.tac.copy(), initial_tac=data.initial_tac.copy(), memory=memory))
    advice = answer if isinstance(answer, Advice) else Advice(answer)  # type: ignore[arg-type]
    tac = _per_replicate("a TAC", advice.tac, data.replicates)
    valid = np.isfinite(tac) & (tac >= 0)
    if not valid.all():
        position = int(np.argmin(valid))
        shown = "a masked value" if np.ma.is_masked(advice.tac) and np.isnan(tac[position]) else tac[position]
        raise InvalidTacError(f"it returned {shown}; a TAC must be finite and not negative", position)
    estimates = {
        name: _per_replicate(f"estimate {name!r}", value, data.replicates) for name, value in advice.estimates.items()
    }
    if not advice.memory and (isinstance(memory, _WrittenInPlace) or _has_grown(memory, data.memory)):
        advice = replace(advice, memory=_WrittenInPlace(memory))
    if advice.unlimited_tac is not None:
        advice = replace(advice, unlimited_tac=_per_replicate("a TAC", advice.unlimited_tac, data.replicates))
    return replace(advice, tac=tac, estimates=estimates)


def _has_grown(memory: Any, before: Any) -> bool:
    return isinstance(memory, Mapping) and bool(memory.keys() - before.keys())


def _copied(memory: Mapping[str, Any]) -> Any:
    try:
        return deepcopy(memory)
    except TypeError:  # It holds something such as a lock or a generator, which has to be shared.
        return {name: _copied(value) for name, value in memory.items()} if isinstance(memory, Mapping) else memory


def _per_replicate(what: str, value: Any, replicates: int) -> Array:
    array = np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
    if array.dtype.kind not in "fiub":
        raise InvalidTacError(f"it returned {type(value).__name__} for {what}, where numbers are needed")
    if array.shape == ():
        return np.full(replicates, float(array))
    if array.shape != (replicates,):
        raise InvalidTacError(
            f"it returned {what} of shape {array.shape}; one value per replicate is shape ({replicates},)"
        )
    return array.astype(float)


def needs(rule: Rule) -> tuple[str, ...]:
    """The named indices and data at age that a rule declares, in its `needs`, it cannot do without."""
    return tuple(name for name in getattr(rule, "needs", ()) if name is not None)


def name_of(rule: Rule) -> str:
    """A function or class name; for a wrapper, that of the rule inside."""
    inner = getattr(rule, "rule", getattr(rule, "func", None))
    return name_of(inner) if callable(inner) else getattr(rule, "__name__", type(rule).__name__)
