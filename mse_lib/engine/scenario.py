"""A scenario, or operating model: a stock, how it is observed, and how TACs are implemented."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mse_lib.engine.changes import Years, require
from mse_lib.engine.draws import Draws
from mse_lib.engine.error_models import AgeSample, Implementation, Index, Survey, distinct_names
from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import Array
from mse_lib.engine.stock import Population, Stock
from mse_lib.errors import InputError, unknown


@dataclass(frozen=True, eq=False)
class Scenario:
    """One hypothesis about the truth, projected from the end of `history` to `last_year`.

    The first projected years take `fixed_tacs`, if any, and then the rule takes over. The TAC in force
    before the projection is `initial_tac`, or else the last catch. Rules see the catches of `history`,
    which need not be all that the stock lost.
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

    def __post_init__(self) -> None:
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
        return [index.name for index in self.indices] + [sample.name for sample in self.age_samples]

    def index(self, name: str | None = None) -> Index:
        """The index of that name, or the first."""
        for index in self.indices:
            if name in (None, index.name):
                return index
        raise unknown("index", name, [index.name for index in self.indices])

    def replace(self, **changes: Any) -> Scenario:
        """A copy with other values for some fields."""
        return replace(self, **changes)

    def with_index(self, name: str | None = None, **changes: Any) -> Scenario:
        """A copy in which one index, by default the first, has other values for some fields."""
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
        surveys = {index.name: index.start(population, self.history, draws, years) for index in self.indices}
        return Future(self, draws, population, surveys, self.implementation.removals_per_tac(draws, years[known:]))


@dataclass(frozen=True, eq=False)
class Future:
    """Some replicates of a scenario with all their luck drawn. Every rule meets the same one."""

    scenario: Scenario
    draws: Draws
    population: Population
    surveys: Mapping[str, Survey]
    removals_per_tac: Array
