"""The way from the data to a TAC, in words and numbers for people."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from mse_lib.engine.decision import Rule
from mse_lib.engine.observations import Observations
from mse_lib.rules.composite import Composite


def number(value: float, digits: int = 4) -> str:
    """A number for people: about `digits` significant figures, with thousands separators and no exponent."""
    if not math.isfinite(value):
        return "none"
    if value and not 1e-9 < abs(value) < 1e15:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value) or 1)), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def data_steps(data: Observations, indices: tuple[str, ...], last_catch: int) -> list[tuple[str, str, float]]:
    """The newest catch and index values that the rule can see. Catches after `last_catch` are assumed."""
    catch = data.catch
    kind = "latest" if catch.last_year <= last_catch else "assumed"
    steps = []
    for name, series in [(f"{kind} catch ({{unit}})", catch), *((f"latest {n}", data.index(n)) for n in indices)]:
        for position in np.flatnonzero(~np.isnan(series.values[0]))[-1:]:
            steps.append(("data", f"{name}, {series.years[position]}", float(series.values[0, position])))
    return [*steps, ("data", "TAC in force ({unit})", float(data.tac[0]))]


def rule_steps(rule: Rule, estimates: Mapping[str, float]) -> list[tuple[str, str, float]]:
    labels = {name: _label(rule, name) for name in estimates}
    return [("rule", label, estimates[name]) for name, label in labels.items() if label]


def as_table(steps: list[tuple[str, str, float]], unit: str) -> pd.DataFrame:
    rows = [(stage, step.replace("{unit}", unit), value) for stage, step, value in steps]
    return pd.DataFrame(rows, columns=["stage", "step", "value"])


def _label(rule: Rule, estimate: str) -> str | None:
    """What the rule's `step_labels` call an estimate; None there keeps it from people."""
    if estimate in (labels := getattr(rule, "step_labels", {})):
        return labels[estimate]
    if isinstance(rule, Composite):
        part, _, name = estimate.partition("_")
        label = "TAC ({unit})" if name == "tac" else _label(getattr(rule, part), name)
        return label and f"{part} rule: {label}"
    inner = getattr(rule, "rule", None)
    return _label(inner, estimate) if callable(inner) else estimate.replace("_", " ")
