"""A rule's control parameters: how they are declared, checked, listed and changed.

Tuning, grids and sliders all go through here, so they work on any rule: a frozen dataclass, a wrapper around
one, or a plain function whose further arguments have defaults.
"""

import inspect
import itertools
import math
from collections.abc import Iterable
from dataclasses import MISSING, dataclass, field, fields, is_dataclass, replace
from functools import partial
from numbers import Integral, Real
from typing import Any

from mse_lib.engine.decision import Rule
from mse_lib.errors import InputError, unknown


@dataclass(frozen=True)
class Control:
    """A parameter's `label` with its unit, the range worth exploring, and the range that is `allowed`."""

    label: str
    explore: tuple[float, float] | None = None
    allowed: tuple[float, float] = (0, math.inf)


def control(
    default: Any = MISSING,
    *,
    label: str,
    explore: tuple[float, float] | None = None,
    allowed: tuple[float, float] = (0, math.inf),
) -> Any:
    """Declare a field of a rule as a control parameter. `explore` is the range of its slider."""
    return field(default=default, metadata={"control": Control(label, explore, allowed)})


class CheckedRule:
    """A base for dataclass rules that refuses control parameters outside their allowed range."""

    @property
    def needs(self) -> tuple[str | None, ...]:
        """The named data the rule cannot do without; by default its `index`, if it names one."""
        return (getattr(self, "index", None),)

    def __post_init__(self) -> None:
        for spec in fields(self):  # type: ignore[arg-type]
            value, declared = getattr(self, spec.name), spec.metadata.get("control")
            if declared is None or (value is None and spec.default is None):
                continue
            low, high = declared.allowed
            whole = spec.type in (int, "int", int | None, "int | None")
            if not (isinstance(value, Integral if whole else Real) and math.isfinite(value) and low <= value <= high):
                limits = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
                kind = "a whole number" if whole else "a number"
                requirement = kind if low == -math.inf else f"{kind} {limits}"
                raise InputError(f"{type(self).__name__}: {spec.name} must be {requirement}, not {value!r}.")


def parameters_of(rule: Rule) -> dict[str, Any]:
    """A rule's parameters and their values, with those of any rules inside it.

    An inner parameter goes by its own name where that is unique, and otherwise by its path, such as
    `first.carryover`.
    """
    return {name: value for name, (_, value, _) in _named(rule).items()}


def controls_of(rule: Rule) -> dict[str, Control | None]:
    """What each parameter's declaration says about it, if anything."""
    return {name: declared for name, (_, _, declared) in _named(rule).items()}


def with_parameters(rule: Rule, /, **values: Any) -> Rule:
    """A copy of the rule with other values for some parameters."""
    named = _named(rule)
    for name in set(values) - set(named):
        raise unknown("parameter", name, named)
    return _replace(rule, {named[name][0]: value for name, value in values.items()})


def grid(rule: Rule, /, **values: Iterable[Any]) -> dict[str, Rule]:
    """The rule at every combination of the values, under names such as "gamma=0.6, carryover=0.7"."""
    combinations = [dict(zip(values, chosen, strict=True)) for chosen in itertools.product(*values.values())]
    return {
        ", ".join(
            f"{key}={value:.10g}" if isinstance(value, Real) else f"{key}={value}" for key, value in chosen.items()
        ): with_parameters(rule, **chosen)
        for chosen in combinations
    }


_Found = tuple[tuple[str, ...], Any, Control | None]


def _named(rule: Rule) -> dict[str, _Found]:
    found = _find(rule, ())
    names = [path[-1] for path, _, _ in found]
    return {item[0][-1] if names.count(item[0][-1]) == 1 else ".".join(item[0]): item for item in found}


def _find(rule: Rule, path: tuple[str, ...]) -> list[_Found]:
    if not is_dataclass(rule):
        arguments = list(inspect.signature(rule).parameters.values())[1:]
        return [((*path, a.name), a.default, None) for a in arguments if a.default is not a.empty]
    found: list[_Found] = []
    for spec in fields(rule):
        value = getattr(rule, spec.name)
        inner = (*path, spec.name)
        found += _find(value, inner) if callable(value) else [(inner, value, spec.metadata.get("control"))]
    return found


def _replace(rule: Rule, changes: dict[tuple[str, ...], Any]) -> Rule:
    own = {path[0]: value for path, value in changes.items() if len(path) == 1}
    for name in {path[0] for path in changes if len(path) > 1}:
        inner = {path[1:]: value for path, value in changes.items() if path[0] == name}
        own[name] = _replace(getattr(rule, name), inner)
    return replace(rule, **own) if is_dataclass(rule) else partial(rule, **own)  # type: ignore[type-var, return-value]
