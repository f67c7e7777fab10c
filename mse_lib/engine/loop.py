"""The closed loop: observe, decide, implement, and step the stock, year by year over all replicates."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from mse_lib.engine.decision import Advice, InvalidTacError, Rule, Status, consult
from mse_lib.engine.error_models import AgeSample
from mse_lib.engine.observations import MEAN_LENGTH, Array, Observations, Series, Source
from mse_lib.engine.scenario import Future
from mse_lib.engine.stock import Truth
from mse_lib.errors import RuleError

# A larger TAC is only ever cut down to what can be caught; the cap keeps its products finite.
_LARGEST_TAC = 1e100


def project(future: Future, rule: Rule, name: str = "rule") -> dict[str, Array]:
    """Run one rule through one future. Each result is shaped (replicate, projected year)."""
    scenario, record = future.scenario, DataRecord(future)
    state, tac = future.population.state, record.initial_tac
    memory: Mapping[str, Any] = {}
    years = range(scenario.history.last_year + 1, scenario.last_year + 1)
    results: dict[str, Array] = defaultdict(lambda: np.full((len(years), len(tac)), np.nan))

    for step, year in enumerate(years):
        if year < scenario.first_managed_year:
            advice = Advice(np.full(len(tac), scenario.fixed_tacs[step]), status=Status.NO_DECISION)
        else:
            advice = decide(rule, record.observations(year, tac, memory), name, future)
        tac, memory = advice.tac, advice.memory
        removals = np.minimum(tac, _LARGEST_TAC) * future.removals_per_tac[:, step]
        state, truth = future.population.step(state, year, removals)
        observed = record.add(year, truth)

        tracked = {"tac": tac, "advised_tac": advice.advised_tac, "status": advice.status}
        tracked |= {f"estimate_{key}": value for key, value in advice.estimates.items()}
        tracked |= {key: value for key, value in truth.items() if value.ndim == 1}
        for key, value in (tracked | observed).items():
            results[key][step] = value
    return {key: values.T for key, values in results.items()}


def past(future: Future) -> dict[str, Array]:
    """The history under `project`'s names, shaped (replicate or 1, year). Past TACs are the reported catches."""
    history, population = future.scenario.history, future.population
    tac = np.append(history.catch[:-1], _last_tac(future))[None]
    results = {"tac": tac, "reported_catch": history.catch[None]}
    for key, values in population.history.items():
        if values.ndim == 2:
            results[key] = values if len(values) == 1 else values[population.chosen]
    return results | {_variable(future, name): survey.past for name, survey in future.surveys.items()}


def _variable(future: Future, name: str) -> str:
    return f"observed_{name}" if name == MEAN_LENGTH and future.scenario.mean_length else f"index_{name}"


def _last_tac(future: Future) -> float:
    scenario = future.scenario
    return float(scenario.history.catch[-1] if scenario.initial_tac is None else scenario.initial_tac)


class DataRecord:
    """The data collected in one projection. A rule gets read-only views, cut off at each lag."""

    def __init__(self, future: Future) -> None:
        scenario = future.scenario
        self._future, self._first_year = future, scenario.history.first_year
        self.initial_tac = np.full(len(future.draws), _last_tac(future))
        self._tac_at_takeover = np.full(len(future.draws), (_last_tac(future), *scenario.fixed_tacs)[-1])
        self._catch = self._series(scenario.history.catch[None])
        self._indices = {name: self._series(survey.past, name) for name, survey in future.surveys.items()}
        self._followed = scenario.index().name if scenario.indices else None
        self._true_at_age: list[Truth] = []
        self._samples: dict[str, tuple[Series, int]] = {}

    def _series(self, known: Array, name: str = "") -> Series:
        early = self._future.scenario.history.before_catches(name)
        values = np.full((len(self._future.draws), len(early) + len(self._future.scenario.years)), np.nan)
        values[:, : len(early)], values[:, len(early) : len(early) + known.shape[1]] = early, known
        return Series(self._first_year - len(early), values)

    def add(self, year: int, truth: Truth) -> dict[str, Array]:
        """Observe a year, and return what was observed."""
        scenario, position = self._future.scenario, year - self._first_year
        observed = {"reported_catch": truth["catch"] / (1 + scenario.implementation.unreported)}
        self._catch.values[:, position] = observed["reported_catch"]
        for name, survey in self._future.surveys.items():
            series, values = self._indices[name], survey.observe(truth[survey.follows], position, truth["catch"])
            observed[_variable(self._future, name)] = series.values[:, year - series.first_year] = values
        self._true_at_age.append({sample.follows: truth[sample.follows] for sample in scenario.age_samples})
        return observed

    def observations(self, year: int, tac: Array, memory: Mapping[str, Any]) -> Observations:
        scenario, surveys = self._future.scenario, self._future.surveys
        indices = {name: Source(series.until, surveys[name].lag) for name, series in self._indices.items()}
        at_age = {s.name: Source(partial(self._sample_until, s), s.lag) for s in scenario.age_samples}
        lengths = indices.pop(MEAN_LENGTH) if scenario.mean_length else None
        return Observations(
            year, scenario.first_managed_year, tac, self._tac_at_takeover, Source(self._catch.until), indices, at_age,
            memory, self._followed, lengths, scenario.history.reference_length,
        )  # fmt: skip

    def _sample_until(self, sample: AgeSample, last_year: int) -> Series:
        """Age the fish only when a rule asks: it costs more than the rest of the loop."""
        population, known = self._future.population, len(self._future.scenario.history.years)
        history = population.history[sample.follows]
        if sample.name not in self._samples:
            values = np.empty((*self._catch.values.shape, history.shape[2]))
            self._samples[sample.name] = Series(self._first_year, values), 0
        series, done = self._samples[sample.name]
        for position in range(done, last_year - self._first_year + 1):
            in_history, year = position < known, self._first_year + position
            truth = (
                history[population.chosen, position]
                if in_history
                else self._true_at_age[position - known][sample.follows]
            )
            truth = sample.available(truth, population.chosen, year)
            total = None if sample.scaled_to is None else self._indices[sample.scaled_to].at(year)
            series.values[:, position] = sample.observe(truth, total, self._future.draws, year)
            self._samples[sample.name] = series, position + 1
        return series.until(last_year)


def decide(rule: Rule, data: Observations, name: str, future: Future) -> Advice:
    """Consult the rule. If it fails, say in which scenario, year and replicate."""
    try:
        return consult(rule, data)
    except (Exception, SystemExit) as error:
        if isinstance(error, InvalidTacError):
            position, cause = error.position, str(error)
        else:
            position, cause = _blame(rule, data, error)
        raise RuleError(
            f"Rule {name!r} failed in scenario {future.scenario.name!r}, year {data.year}, "
            f"replicate {future.draws.replicates[position]}: {cause}"
        ) from error


def _blame(rule: Rule, data: Observations, error: BaseException) -> tuple[int, str]:
    """Find the first replicate whose data alone make the rule raise."""
    cause = f"{type(error).__name__}: {error}"
    for position in range(data.replicates):
        try:
            rule(data.replicate(position))
        except (Exception, SystemExit):
            return position, cause
    return 0, f"{cause} (It works on each replicate alone. A rule gets all at once: use np.where, not if.)"
