"""Sliders for any rule, from what it says about its own parameters."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Integral, Real
from typing import Any

import ipywidgets
import numpy as np

from mse_lib.engine.decision import Rule
from mse_lib.engine.parameters import Control, controls_of, parameters_of, with_parameters
from mse_lib.engine.scenario import Scenario
from mse_lib.engine.simulation import gather
from mse_lib.errors import InputError, unknown
from mse_lib.widgets.controls import checkbox, choice, round_step, slider

Parameters = str | Iterable[str] | Mapping[str, tuple[float, float] | list[Any] | None] | None

# How far an end of a range moves towards the rule's own value, at each try, if the rule refuses it.
_RETREATS = (0, 0.05, 0.25, 0.5, 0.75, 0.9)


def sliders_for(rule: Rule, scenario: Scenario, parameters: Parameters = None) -> dict[str, ipywidgets.Widget]:
    """A control for each of the named `parameters`, or for every number and switch that the rule has set.

    As a mapping, `parameters` gives each name a range `(low, high)`, a list of choices, or None. Without a range,
    a slider takes the one its `control` declares, or else one around its value. Both ends are tried in
    `scenario`, and drawn in if the rule fails there.
    """
    values, declarations = parameters_of(rule), controls_of(rule)
    if parameters is None:
        parameters = [name for name, value in values.items() if _is_number(value)]
        parameters = parameters or [name for name, declared in declarations.items() if declared]
    if not isinstance(parameters, Mapping):
        parameters = dict.fromkeys([parameters] if isinstance(parameters, str) else parameters)
    for name in parameters.keys() - values.keys():
        raise unknown("parameter", name, values)
    if not parameters:
        raise InputError("The rule has no numbers to explore. Give it arguments with defaults: rule(data, gain=1.0).")
    labels = {name: (declarations[name] or Control(name.replace("_", " "))).label for name in parameters}
    controls = {}
    for name, given in parameters.items():
        # Two rules inside another may use the same wording.
        label = labels[name] if list(labels.values()).count(labels[name]) == 1 else f"{labels[name]} ({name})"
        label, value = label.replace("{unit}", scenario.history.catch_unit), values[name]
        if isinstance(given, list):
            controls[name] = choice(label, given if value in given else [value, *given], value)
        elif isinstance(value, bool):
            controls[name] = checkbox(label, value)
        else:
            span = _span(name, value, declarations[name], given, float(scenario.history.catch[-5:].max()))
            works = partial(_works, rule, scenario, name)
            controls[name] = _tried_slider(label, value, span, _is_whole(value, declarations[name], span, works), works)
    return controls


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _span(name: str, value: Any, declared: Control | None, given: Any, catch: float) -> tuple[float, float]:
    if not (value is None or _is_number(value)):
        raise InputError(f"Parameter {name!r} is {value!r}; give it a list of choices: parameters={{{name!r}: [...]}}.")
    if given is not None and not (np.shape(given) == (2,) and all(map(_is_number, given)) and given[0] < given[1]):
        raise InputError(f"The range of {name!r} must be two rising numbers, not {given!r}.")
    if given is not None or (declared and declared.explore):
        low, high = declared.explore if given is None else given  # type: ignore[union-attr, misc]
    else:
        low, high = _around(value or (catch if declared and "{unit}" in declared.label else 0))
        if declared:
            low, high = max(low, declared.allowed[0]), min(high, declared.allowed[1])
            # A limit such as 1e-12 only means "above zero".
            low = round_step(min(high / 40, value or high)) if 0 < low < 1e-6 * high else low
    return (low, high) if value is None else (min(low, value), max(high, value))


def _around(value: float) -> tuple[float, float]:
    """From zero to a round number near twice the value. What looks like a share stops at 1."""
    size = abs(value)
    if isinstance(value, Integral) and size:
        reach: float = max(2 * size, 5)
    elif 0.5 <= size < 1 or size == 0:
        reach = 1
    else:
        reach = float(f"{2 * size:.2g}")
    return (-reach, 0) if value < 0 else (0, reach)


def _is_whole(value: Any, declared: Control | None, span: tuple[float, float], works: Callable[[Any], bool]) -> bool:
    if not isinstance(value, Integral | None) or not all(float(end).is_integer() for end in span):
        return False
    if declared is None and value is not None:
        return all(isinstance(end, Integral) for end in span)
    middle = int(sum(span) // 2)
    return not works(middle + 0.5) and works(middle)


def _tried_slider(
    label: str, value: Any, span: tuple[float, float], whole: bool, works: Callable[[Any], bool]
) -> ipywidgets.Widget:
    anchor, step = sum(span) / 2 if value is None else value, round_step((span[1] - span[0]) / 40)

    def usable(end: float) -> float:
        moves = [math.ceil(share * abs(anchor - end) / step - 1e-9) * step for share in _RETREATS]
        tries = [float(f"{end + math.copysign(move, anchor - end):.12g}") if move else end for move in moves]
        tries = [(math.ceil if end < anchor else math.floor)(t) for t in tries] if whole else tries
        inside = (t for t in dict.fromkeys(tries) if min(end, anchor) <= t <= max(end, anchor))
        return next(filter(works, inside), anchor)

    low, high = map(usable, span)
    if low == high:
        return choice(label, [value])
    return slider(label, low, high, value, whole=whole)


def _works(rule: Rule, scenario: Scenario, name: str, value: Any) -> bool:
    try:
        with np.errstate(all="ignore"):
            gather([scenario], {name: with_parameters(rule, **{name: value})}, 2, 1, ["tac"])
    except (ValueError, ArithmeticError):
        return False
    return True
