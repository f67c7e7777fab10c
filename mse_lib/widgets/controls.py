"""The sliders and choosers of a panel, all in one style."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import ipywidgets
import numpy as np
import traitlets

from mse_lib.errors import InputError, unknown

_FEWEST_STEPS = 40
_OFF_STEPS = 20


class _Position(traitlets.Int):
    """ipywidgets takes a value of None for "nothing chosen". Here it is an option like any other."""

    def validate(self, obj: Any, value: Any) -> Any:
        return super().validate(obj, [option for _, option in obj.options].index(None) if value is None else value)


class _SliderWithNone(ipywidgets.SelectionSlider):
    index = _Position().tag(sync=True)


class _MenuWithNone(ipywidgets.Dropdown):
    index = _Position().tag(sync=True)


def slider(
    label: str, low: float, high: float, value: float | None, step: float | None = None, *, whole: bool = False
) -> ipywidgets.Widget:
    """A slider that reports as it moves. A `value` of None adds a first position, "off", which gives None."""
    if not (math.isfinite(low) and math.isfinite(high) and low < high):
        raise InputError(f"The range of {label!r} must be two rising numbers, not ({low}, {high}).")
    if value is not None and not low <= value <= high:
        raise InputError(f"{label!r} starts at {value:g}, outside its range of {low:g} to {high:g}.")
    if step is not None and not step > 0:
        raise InputError(f"The step of {label!r} must be above zero, not {step}.")
    step = step or _step_for(low, high, value)
    step = max(1, round(step)) if whole else step
    shared = _look(label)
    if value is None:
        stops = [round(stop) if whole else float(f"{stop:.10g}") for stop in np.arange(low, high - step / 2, step)]
        options = [("off", None), *((f"{stop:,g}", stop) for stop in (*stops, round(high) if whole else high))]
        return _SliderWithNone(options=options, index=0, **shared)
    if whole:
        return ipywidgets.IntSlider(value, min=low, max=high, step=step, readout_format="d", **shared)
    decimals = max(0, -math.floor(math.log10(step)))
    # A tuned value lies between the steps, and deserves another digit.
    decimals += decimals > 0 and not math.isclose(value, round(value, decimals))
    return ipywidgets.FloatSlider(value, min=low, max=high, step=step, readout_format=f",.{decimals}f", **shared)


def choice(label: str, options: Iterable[Any] | Mapping[str, Any], value: Any = None) -> ipywidgets.Dropdown:
    """A menu of values, or of values by their wording. It starts at `value`, or else at the first."""
    pairs = list(options.items()) if isinstance(options, Mapping) else [(str(option), option) for option in options]
    values = [option for _, option in pairs]
    if not values or (value is not None and value not in values):
        raise unknown(f"value of {label!r},", value, values)
    menu = _MenuWithNone if None in values else ipywidgets.Dropdown
    return menu(options=pairs, index=values.index(value) if value in values else 0, **_look(label))


def checkbox(label: str, value: bool) -> ipywidgets.Checkbox:
    return ipywidgets.Checkbox(value, **_look(label))


def typeable(control: ipywidgets.Widget) -> ipywidgets.Widget:
    """The control as a panel shows it. A slider with an "off" position gets a box to type in, as others have."""
    if not isinstance(control, _SliderWithNone):
        return control
    box = ipywidgets.Text(control.label, continuous_update=False, layout={"width": "72px"})

    def read(_: Any) -> None:
        off, *stops = control.options
        with suppress(ValueError):
            if box.value.strip().lower() in ("", "off"):
                control.value = None
            elif box.value != control.label and math.isfinite(typed := float(box.value.replace(",", ""))):
                value = min(max(typed, stops[0][1]), stops[-1][1])
                value = round(value) if isinstance(stops[0][1], int) else value
                control.options = [off, *sorted({*stops, (f"{value:,g}", value)}, key=lambda stop: stop[1])]
                control.value = value
        box.value = control.label

    box.observe(read, "value")
    control.observe(lambda _: setattr(box, "value", control.label), "label")
    control.readout, control.layout.width = False, "364px"
    return ipywidgets.HBox([control, box])


def _step_for(low: float, high: float, value: float | None) -> float:
    """A round step, if possible one that stops at the starting value and at both ends."""
    size = (high - low) / (_OFF_STEPS if value is None else _FEWEST_STEPS)
    steps = [round_step(size / divisor) for divisor in (1, 2, 4)]
    stops = np.array([low, high, low if value is None else value])
    return next((step for step in steps if np.allclose(stops / step, np.round(stops / step), rtol=0)), steps[0])


def round_step(size: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that does not exceed `size`."""
    power = math.floor(math.log10(size))
    return max(step for digit in (0.5, 1, 2, 5) if (step := float(f"{digit}e{power}")) <= size * (1 + 1e-9))


def round_up(value: float) -> float:
    """A round number a little above `value`. An axis with such a limit seldom has to move."""
    step = round_step(value / 2) if value > 1e-12 else 1.0
    return step * max(1, math.ceil(1.02 * value / step))


def _look(label: str) -> dict[str, Any]:
    return {
        "description": label,
        "tooltip": label,
        "style": {"description_width": "215px"},
        "layout": {"width": "440px"},
    }
