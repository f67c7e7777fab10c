"""Observation and implementation error: how the truth reaches a rule, and its TAC the stock."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mse_lib.engine.changes import Change, Parameter, Years, autocorrelated, column, combined, require
from mse_lib.engine.draws import Draws
from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import MEAN_LENGTH, Array
from mse_lib.engine.stock import Population
from mse_lib.errors import InputError, unknown

# Keeps the index of a collapsed stock positive, so that rules can take its logarithm.
SCARCEST = 1e-12


@dataclass(frozen=True, eq=False)
class Survey:
    """An index with its errors drawn: the values of the past, and what turns abundance into later ones."""

    follows: str
    lag: int
    past: Array  # (replicate, year of history)
    multiplier: Array  # (replicate, year of history or projection); NaN in a gap
    power: Array
    needs_catch: bool = False

    def observe(self, abundance: Array, position: int, catch: Array | float = 1.0) -> Array:
        values = np.maximum(abundance, SCARCEST) ** self.power * self.multiplier[:, position]
        return np.where(np.greater(catch, 0), values, np.nan) if self.needs_catch else values


@dataclass(frozen=True, eq=False)
class Index:
    """An abundance index: I = q · exp(changes) · A^power · exp(ε), with ε an AR(1) series.

    A is the stock's true quantity named by `follows`. A `power` below 1 is hyperstability. The real values
    in the scenario's history are used as they are, and fix q unless `catchability` is given. Values are
    simulated from the year after the last real one, or from `first_simulated`, except in `gaps`. The `lag`
    defaults to the history's. An index that `needs_catch`, as CPUE does, has no value in a year without fishing.
    """

    name: str
    follows: str
    sigma: Parameter = 0.0
    autocorrelation: Parameter = 0.0
    power: Parameter = 1.0
    catchability: Parameter | None = None
    catchability_changes: Mapping[str, Change] = field(default_factory=dict)
    lag: int | None = None
    first_simulated: int | None = None
    gaps: tuple[int, ...] = ()
    needs_catch: bool = False

    def __post_init__(self) -> None:
        require(f"The sigma of index {self.name!r}", self.sigma, 0)
        require(f"The autocorrelation of index {self.name!r}", self.autocorrelation, -1, 1)
        require(f"The power of index {self.name!r}", self.power, 0)
        require(f"The lag of index {self.name!r}", 1 if self.lag is None else self.lag, 1)

    def expected(self, true_history: Mapping[str, Array], history: Fishery) -> Array:
        """The index without error over the history, by (parameter set, year)."""
        return np.exp(self._log_catchability(true_history, history) + self._log_shape(true_history, history))

    def start(self, population: Population, history: Fishery, draws: Draws, years: Years) -> Survey:
        """Draw the errors for `years`, which run from the start of the history to the end of the projection."""
        chosen, known = population.chosen, len(history.years)
        real = self._real(history)
        first = self._first_simulated(history)
        simulated = years >= first
        log_q = column(self._log_catchability(population.history, history), chosen)
        noise = autocorrelated(
            draws.normal(f"index {self.name}", years[simulated]), column(self.autocorrelation, chosen)
        )
        changes = combined(self.catchability_changes.values(), years[simulated], chosen)
        multiplier = np.full((len(draws), len(years)), np.nan)
        multiplier[:, simulated] = np.exp(log_q + changes + column(self.sigma, chosen) * noise)
        multiplier[:, np.isin(years, self.gaps)] = np.nan

        power = column(self.power, chosen)[:, 0]
        past = np.tile(real, (len(draws), 1))
        survey = Survey(self.follows, self.lag or history.lag(self.name), past, multiplier, power, self.needs_catch)
        for position in np.flatnonzero(simulated[:known]).tolist():
            abundance = population.history[self.follows][chosen, position]
            past[:, position] = survey.observe(abundance, position, history.catch[position])
        return survey

    def _real(self, history: Fishery) -> Array:
        if self.name == MEAN_LENGTH and history.mean_length is not None:
            return history.mean_length
        return history.indices.get(self.name, np.full(len(history.years), np.nan))

    def _first_simulated(self, history: Fishery) -> int:
        if self.first_simulated is not None:
            return self.first_simulated
        observed = history.years[~np.isnan(self._real(history))]
        return int(observed[-1]) + 1 if len(observed) else history.first_year

    def _log_shape(self, true_history: Mapping[str, Array], history: Fishery) -> Array:
        if self.follows not in true_history:
            raise unknown(f"quantity for index {self.name!r} to follow,", self.follows, true_history)
        log_abundance = np.log(np.maximum(true_history[self.follows], SCARCEST))
        return column(self.power) * log_abundance + combined(self.catchability_changes.values(), history.years)

    def _log_catchability(self, true_history: Mapping[str, Array], history: Fishery) -> Array:
        residuals = np.log(self._real(history)) - self._log_shape(true_history, history)
        if self.catchability is not None:
            return np.log(column(self.catchability))
        observed = ~np.isnan(self._real(history))
        return residuals[:, observed].mean(axis=1, keepdims=True) if observed.any() else np.zeros((1, 1))


@dataclass(frozen=True, eq=False)
class AgeSample:
    """Data at age: the true quantity `follows`, with the error of ageing `sample_size` fish a year.

    The ages add up to the true total, or to that year's value of the index `scaled_to`. With
    `weight_at_age`, the numbers are turned into biomass. Samples of the same quantity share their errors, as
    they are the same fish. No real values are needed: the past is simulated too. A gear's `selectivity`, by
    ([parameter set,] age), multiplies the truth before it is sampled; one that changes is given by first year.
    """

    name: str
    follows: str
    lag: int = 1
    sample_size: float | None = None
    scaled_to: str | None = None
    weight_at_age: Array | None = None
    selectivity: Array | Mapping[int, Array] | None = None

    def __post_init__(self) -> None:
        require(f"The lag of {self.name!r}", self.lag, 1)
        if self.sample_size is not None:
            require(f"The sample size of {self.name!r}", self.sample_size, 1)

    def available(self, truth: Array, chosen: NDArray[np.int64], year: int) -> Array:
        """The part of the truth, by (replicate, age), that the gear sees."""
        given = self.selectivity
        if isinstance(given, Mapping):
            given = given[max((first for first in given if first <= year), default=min(given))]
        selectivity = np.atleast_2d(1.0 if given is None else given)
        return truth * (selectivity if len(selectivity) == 1 else selectivity[chosen])

    def observe(self, truth: Array, total: Array | None, draws: Draws, year: int) -> Array:
        """One year's values by (replicate, age)."""
        true_total = truth.sum(axis=1, keepdims=True)
        shares = truth / np.maximum(true_total, SCARCEST)
        if self.sample_size is not None:
            # The square root of a count has variance 1/4, which gives multinomial error that stays positive.
            noise = draws.normal(f"ages {self.follows}", year, truth.shape[1])[:, 0]
            counts = (shares > 0) * (np.sqrt(self.sample_size * shares) + noise / 2) ** 2
            shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), SCARCEST)
        values = shares * (true_total if total is None else total[:, None])
        return values if self.weight_at_age is None else values * self.weight_at_age


@dataclass(frozen=True)
class Implementation:
    """From TAC to removals.

    The fleet aims to report `bias` × TAC, with log-normal error `sigma` of mean 1, and takes a further
    share `unreported` of that which no rule ever sees.
    """

    bias: float = 1.0
    sigma: float = 0.0
    unreported: float = 0.0

    def __post_init__(self) -> None:
        for name in ("bias", "sigma", "unreported"):
            require(f"The implementation's {name}", getattr(self, name), 0)

    def removals_per_tac(self, draws: Draws, years: Years) -> Array:
        """The removals attempted for each unit of TAC, by (replicate, year)."""
        mean = np.full((len(draws), len(years)), self.bias * (1 + self.unreported))
        if self.sigma == 0:
            return mean
        return mean * np.exp(self.sigma * draws.normal("implementation", years) - self.sigma**2 / 2)


def distinct_names(kind: str, names: list[str]) -> None:
    repeated = {name for name in names if names.count(name) > 1}
    if repeated:
        raise InputError(f"Two {kind} are named {min(repeated)!r}; each needs its own name.")
