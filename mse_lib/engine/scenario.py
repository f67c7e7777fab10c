"""A scenario, or operating model: a stock, how it is observed, and how TACs are implemented."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from mse_lib.engine.changes import Years, require
from mse_lib.engine.draws import Draws
from mse_lib.engine.error_models import AgeSample, Implementation, Index, Survey, distinct_names
from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import MEAN_LENGTH, Array
from mse_lib.engine.stock import Population, Stock
from mse_lib.errors import InputError, unknown

MOST_YEARS = 10_000


@dataclass(frozen=True, eq=False)
class Scenario:
    """One hypothesis about the truth, projected from the end of `history` to `last_year`.

    The first projected years take `fixed_tacs`, if any, and then the rule takes over. The TAC in force
    before the projection is `initial_tac`, or else the last catch. Rules see the catches of `history`,
    which need not be all that the stock lost. `mean_length` observes the mean length of the catch as an index
    would, under that name, but is no index of abundance.
    """

    name: str
    stock: Stock = field(repr=False)
    history: Fishery = field(repr=False)
    indices: tuple[Index, ...] = field(repr=False)
    last_year: int
    age_samples: tuple[AgeSample, ...] = field(default=(), repr=False)
    implementation: Implementation = field(default_factory=Implementation)
    initial_tac: float | None = None
    fixed_tacs: tuple[float, ...] = ()
    mean_length: Index | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.last_year, Integral) or self.last_year > self.history.last_year + MOST_YEARS:
            raise InputError(
                f"Scenario {self.name!r} must end in a whole year, at most {MOST_YEARS:,} after its history, "
                f"not {self.last_year!r}."
            )
        if self.mean_length is not None and self.mean_length.name != MEAN_LENGTH:
            raise InputError(f"A scenario's mean length must be named {MEAN_LENGTH!r}.")
        distinct_names("series of a scenario", self.data_names)
        require("A TAC", np.array([*self.fixed_tacs, self.initial_tac or 0.0]), 0)
        if self.last_year < self.first_managed_year:
            raise InputError(
                f"Scenario {self.name!r} would end in {self.last_year}, "
                f"before a rule takes over in {self.first_managed_year}."
            )

    @property
    def first_managed_year(self) -> int:
        return self.history.last_year + 1 + len(self.fixed_tacs)

    @property
    def years(self) -> Years:
        """The years of the history and the projection."""
        return np.arange(self.history.first_year, self.last_year + 1)

    @property
    def data_names(self) -> list[str]:
        return [index.name for index in self._yearly] + [sample.name for sample in self.age_samples]

    @property
    def _yearly(self) -> tuple[Index, ...]:
        return (*self.indices, *([self.mean_length] if self.mean_length else []))

    def index(self, name: str | None = None) -> Index:
        """The index of that name, or the one that rules follow: the first that has not ended."""
        name = self.history.followed_index(index.name for index in self.indices) if name is None else name
        for index in self.indices:
            if name == index.name:
                return index
        raise unknown("index", name, [index.name for index in self.indices])

    def replace(self, **changes: Any) -> Scenario:
        """A copy with other values for some fields."""
        return replace(self, **changes)

    def with_index(self, name: str | None = None, **changes: Any) -> Scenario:
        """A copy in which one index, by default the followed one, has other values for some fields."""
        old = self.index(name)
        return replace(self, indices=tuple(replace(i, **changes) if i is old else i for i in self.indices))

    def with_stock(self, **changes: Any) -> Scenario:
        """A copy in which the stock has other values for some fields."""
        return replace(self, stock=replace(self.stock, **changes))  # type: ignore[type-var]

    def start(self, draws: Draws) -> Future:
        """Draw everything that does not depend on the rule."""
        years, known = self.years, len(self.history.years)
        population = self.stock.start(draws, years[known:])
        if population.history["ssb"].shape[1] != known:
            raise InputError(f"In scenario {self.name!r} the stock and the history cover different years.")
        surveys = {index.name: index.start(population, self.history, draws, years) for index in self._yearly}
        return Future(self, draws, population, surveys, self.implementation.removals_per_tac(draws, years[known:]))


@dataclass(frozen=True, eq=False)
class Future:
    """Some replicates of a scenario with all their luck drawn. Every rule meets the same one."""

    scenario: Scenario
    draws: Draws
    population: Population
    surveys: Mapping[str, Survey]
    removals_per_tac: Array
