"""Standard robustness trials: each changes one thing about the future of any scenario.

The sizes are assumptions of this project. The `TRIALS` all start from the same stock; the `START_TRIALS` refit it.
"""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mse_lib.conditioning.diagnostics import ConditioningWarning
from mse_lib.conditioning.own_stock import restarted
from mse_lib.conditioning.stored import Fitted, opened, stock_of
from mse_lib.engine.changes import Step, Trend
from mse_lib.engine.draws import Draws
from mse_lib.engine.error_models import Index
from mse_lib.engine.scenario import Scenario
from mse_lib.errors import InputError, unknown


@dataclass(frozen=True)
class Trial:
    """What goes wrong, in words, and the function that makes it go wrong in a scenario."""

    description: str
    apply: Callable[[Scenario], Scenario]


def _with_indices(scenario: Scenario, changes: Callable[[Index], dict[str, Any]]) -> Scenario:
    return scenario.replace(indices=tuple(replace(index, **changes(index)) for index in scenario.indices))


def _less_productive(scenario: Scenario, factor: float, years: int | None = None) -> Scenario:
    first = scenario.history.last_year + 1
    change = {f"× {factor:g} from {first}": Step(first, np.log(factor), last_year=years and first + years - 1)}
    stock: Any = scenario.stock
    if hasattr(stock, "recruitment"):
        changes = {**stock.recruitment.changes, **change}
        return scenario.with_stock(recruitment=replace(stock.recruitment, changes=changes))
    if hasattr(stock, "productivity_changes"):
        return scenario.with_stock(productivity_changes={**stock.productivity_changes, **change})
    raise InputError(
        f"The stock of scenario {scenario.name!r} has neither `recruitment` nor `productivity_changes` to lower; "
        "name the other trials."
    )


def _creeping(scenario: Scenario) -> Scenario:
    creep = {"creep of the trial": Trend(scenario.history.last_year, 0.02)}
    return _with_indices(scenario, lambda index: {"catchability_changes": {**index.catchability_changes, **creep}})


def _hyperstable(scenario: Scenario) -> Scenario:
    history = scenario.history
    truth = scenario.stock.start(Draws(0, range(1)), scenario.years[len(history.years) :]).history

    def flatten(index: Index) -> dict[str, Any]:
        # The catchability is set so that the index goes on from where it stands, without a jump.
        flatter = replace(index, power=index.power / 2, catchability=1.0)
        catchability = index.expected(truth, history)[:, -1] / flatter.expected(truth, history)[:, -1]
        return {"power": flatter.power, "catchability": catchability}

    return _with_indices(scenario, flatten)


def _noisy(scenario: Scenario) -> Scenario:
    return _with_indices(scenario, lambda index: {"sigma": np.maximum(2 * index.sigma, 0.2)})


def _late(scenario: Scenario) -> Scenario:
    def later(index: Index) -> Index:
        return replace(index, lag=(index.lag or scenario.history.lag(index.name)) + 1)

    return scenario.replace(
        indices=tuple(map(later, scenario.indices)),
        mean_length=scenario.mean_length and later(scenario.mean_length),
        age_samples=tuple(replace(sample, lag=sample.lag + 1) for sample in scenario.age_samples),
    )


def _unreported(scenario: Scenario) -> Scenario:
    usual = scenario.implementation
    return scenario.replace(implementation=replace(usual, unreported=(1 + usual.unreported) * 1.2 - 1))


def _erratic(scenario: Scenario) -> Scenario:
    usual = scenario.implementation
    return scenario.replace(implementation=replace(usual, bias=usual.bias * 1.1, sigma=max(usual.sigma, 0.2)))


TRIALS = {
    "poor years": Trial(
        "Recruitment (in a biomass model, surplus production) is halved for the first five years.",
        lambda scenario: _less_productive(scenario, 0.5, 5),
    ),
    "lower productivity": Trial(
        "Recruitment (in a biomass model, surplus production) is 25% lower for good.",
        lambda scenario: _less_productive(scenario, 0.75),
    ),
    "catchability creep": Trial("Fish get 2% easier to catch each year, so every index flatters the stock.", _creeping),
    "hyperstable index": Trial("Every index shows only about half of any change in the stock.", _hyperstable),
    "noisy index": Trial("Every index has twice the error, and at least 20%.", _noisy),
    "late data": Trial("Every index, and any ages or lengths, arrive a year later.", _late),
    "unreported catch": Trial("A further 20% is caught and never reported.", _unreported),
    "implementation error": Trial("Catches run 10% over the TAC on average, and vary by 20% about that.", _erratic),
}


def robustness_trials(scenarios: Scenario | Iterable[Scenario], names: Iterable[str] | None = None) -> list[Scenario]:
    """The `TRIALS`, or those `names`, applied to any scenario; the scenario itself is not among them.

    Each is named after its trial. For a list of scenarios the names are "<scenario>, <trial>".
    """
    names = list(TRIALS) if names is None else [names] if isinstance(names, str) else list(names)
    for name in set(names) - set(TRIALS):
        raise unknown("trial", name, TRIALS)
    if isinstance(scenarios, Scenario):
        return [TRIALS[name].apply(scenarios).replace(name=name) for name in names]
    return [TRIALS[name].apply(each).replace(name=f"{each.name}, {name}") for each in scenarios for name in names]


START_TRIALS = {
    "lower start": "The model is refitted with the first year's stock at half its estimated share of the unfished.",
    "higher start": "The model is refitted with the first year's stock at twice that share, and at most unfished.",
}


def start_trials(fitted: Fitted, reference: Scenario) -> list[Scenario]:
    """The `START_TRIALS` of the `reference` scenario of a conditioned model. An unfished start has no higher one."""
    fit, trials = opened(fitted), []
    if {index.name for index in reference.indices} - {
        *fit.series.to_numpy()
    } or reference.history.last_year != fit.year[-1]:
        raise InputError(f"Scenario {reference.name!r} was not made from this model, so its start cannot be varied.")
    first = float(fit.initial_depletion.median())
    starts = [max(first / 2, 0.01), min(2 * first, 1)] if first < 0.8 else [first / 2]
    for name, start in zip(START_TRIALS, starts, strict=False):
        try:
            other = restarted(fit, start)
        except InputError as error:
            warnings.warn(f"The trial {name!r} is left out. {error}", ConditioningWarning, stacklevel=2)
            continue
        stock: Any = stock_of(other)[0]
        if reference.mean_length:
            stock = replace(stock, catch_lengths=reference.stock.catch_lengths)  # type: ignore[attr-defined]
        indices = tuple(replace(i, sigma=other.index_sigma.sel(series=i.name).to_numpy()) for i in reference.indices)
        trials.append(reference.replace(name=name, stock=stock, indices=indices))
    return trials
