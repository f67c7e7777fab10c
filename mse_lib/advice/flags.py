"""Reasons not to take a rule's TAC as it stands."""

from collections.abc import Iterator

from mse_lib.advice.steps import number
from mse_lib.engine.decision import Rule, Status
from mse_lib.engine.fishery import Fishery
from mse_lib.estimators.inputs import FEWEST_POINTS

# A TAC is far outside the history beyond these multiples of the largest catch, and of those of the last five years.
_OVER_LARGEST, _BEYOND_RECENT = 1.5, 3

OF_STATUS = {
    Status.NOT_CONVERGED: "The rule's model did not converge on these data; the TAC is the rule's answer to that.",
    Status.IMPLAUSIBLE: (
        "The rule's model is implausible: these data do not determine the stock's size, or put it outside what the "
        "rule accepts. Do not use its estimates; the TAC is the rule's fallback. A longer index, knowledge of the "
        "first year's depletion, or a rule that fits no model would help."
    ),
    Status.FALLBACK: "There are too few data for the rule's formula; the TAC is its fallback.",
}


def of_tac(data: Fishery, rule: Rule, tac: float, in_force: float) -> Iterator[str]:
    """A closure, or a TAC that the fishery's history knows nothing of."""
    recent, unit = data.catch[-5:], data.catch_unit
    if tac == 0 and _setting(rule, "reopening_tac"):
        yield "The fishery is closed. It reopens once the rule would not cut the TAC given for reopening."
    elif tac == 0:
        yield (
            f"The fishery {'is' if in_force else 'stays'} closed. A TAC of zero can never rise under a rule or a limit "
            "that is relative to it. To let it reopen, give `Limited` a reopening_tac (--reopening-tac)."
        )
    elif tac > _OVER_LARGEST * data.catch.max():
        yield f"The TAC is far outside the history of catches, whose largest is {number(data.catch.max())} {unit}."
    elif recent.any() and not recent.min() / _BEYOND_RECENT <= tac <= recent.max() * _BEYOND_RECENT:
        span = f"{number(recent.min())} to {number(recent.max())} {unit}"
        yield f"The TAC is far outside the recent history of catches, which run from {span}."


def of_indices(data: Fishery, indices: tuple[str, ...]) -> Iterator[str]:
    """The `indices` that a TAC rests on, if none has anything new to say."""
    halted = [name for name in indices if data.is_catch_rate(name) and data.catch[-1] == 0]
    if all(data.has_ended(name) or name in halted for name in indices):
        for name in indices:
            why = "a closed fishery yields no catch rate" if name in halted else "it has ended"
            last = max(data.observed(name), default=data.first_year - 1)
            yield f"Index {name!r} has no value after {last}, as {why}. The rule has not seen the stock since."


def of_unit(data: Fishery, rule: Rule) -> Iterator[str]:
    """Three published formulas hold only for catches in tonnes."""
    in_tonnes = data.catch_unit.lower() in ("t", "mt", "tonne", "tonnes", "tons", "metric tons")
    if _setting(rule, "assumes_tonnes") and not in_tonnes:
        yield f"This rule's formula takes catches to be in tonnes, not {data.catch_unit}. Set its tonnes_per_unit."


def too_short(data: Fishery, indices: tuple[str, ...]) -> dict[str, str]:
    """A note on each index that a production model leaves out."""
    counts = {name: sum(year in data.years for year in data.observed(name)) for name in indices}
    return {
        name: f"Index {name!r} has {count} values; a fit uses it once it has {FEWEST_POINTS}."
        for name, count in counts.items()
        if count < FEWEST_POINTS
    }


def _setting(rule: Rule, name: str) -> bool:
    """Whether the rule, or one inside it, has this attribute set."""
    inner = [getattr(rule, part, None) for part in ("rule", "first", "second")]
    return bool(getattr(rule, name, None)) or any(_setting(part, name) for part in inner if callable(part))
