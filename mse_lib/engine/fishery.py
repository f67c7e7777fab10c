"""The record of a real fishery."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mse_lib.engine.observations import Array, Observations, Series, Source
from mse_lib.errors import InputError, unknown


@dataclass(frozen=True, eq=False)
class Fishery:
    """The record of a real fishery: consecutive years, the catch of each, and indices with NaN for gaps.

    `lags[name]` is how many years old an index's newest value is in the year a TAC applies to; 1 if not
    given. `notes` says what a reader skipped or assumed in the file.
    """

    years: NDArray[np.int64]
    catch: Array
    indices: Mapping[str, Array]
    lags: Mapping[str, int] = field(default_factory=dict)
    name: str = "fishery"
    catch_unit: str = "t"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        years = np.array(self.years, dtype=np.int64)
        if years.ndim != 1 or len(years) == 0 or np.any(np.diff(years) != 1):
            raise InputError("A fishery's years must be consecutive and in order.")
        object.__setattr__(self, "years", years)
        object.__setattr__(self, "catch", self._by_year("catch", self.catch))
        object.__setattr__(self, "indices", {n: self._by_year(n, v) for n, v in self.indices.items()})
        self._refuse(~(np.isfinite(self.catch) & (self.catch >= 0)), "The catch must be zero or more")
        for name, values in self.indices.items():
            self._refuse((values <= 0) | np.isinf(values), f"Index {name!r} must be positive, or NaN")
        for name, lag in self.lags.items():
            if name not in self.indices:
                raise unknown("index", name, self.indices)
            if lag < 1:
                raise InputError(f"The lag of index {name!r} must be at least 1 year, not {lag}.")

    def _by_year(self, name: str, values: Array) -> Array:
        values = np.array(values, dtype=float)
        if values.shape != self.years.shape:
            raise InputError(f"{name!r} has {values.size} values for {len(self.years)} years.")
        values.flags.writeable = False
        return values

    def _refuse(self, wrong: NDArray[np.bool_], requirement: str) -> None:
        if wrong.any():
            raise InputError(f"{requirement}; in {self.years[wrong][0]} it is not.")

    @property
    def first_year(self) -> int:
        return int(self.years[0])

    @property
    def last_year(self) -> int:
        return int(self.years[-1])

    def lag(self, index: str) -> int:
        return self.lags.get(index, 1)

    def until(self, year: int) -> Fishery:
        """The record without the years after `year`."""
        kept = self.years <= year
        indices = {name: values[kept] for name, values in self.indices.items()}
        return replace(self, years=self.years[kept], catch=self.catch[kept], indices=indices)

    def observations(
        self, tac: float | None = None, first_year: int | None = None, initial_tac: float | None = None
    ) -> Observations:
        """The record as a rule sees it when setting next year's TAC, as one replicate.

        The TAC in force defaults to the last catch, and the rule's `first_year` to next year. If the
        rule took over earlier, `initial_tac` defaults to the catch of the year before it did.
        """
        year = self.last_year + 1
        first_year = year if first_year is None else first_year
        if not self.first_year < first_year <= year:
            raise InputError(f"The rule's first year must lie in {self.first_year + 1}–{year}.")
        tac = float(self.catch[-1]) if tac is None else tac
        if initial_tac is None:
            initial_tac = tac if first_year == year else float(self.catch[first_year - 1 - self.first_year])

        def source(values: Array, lag: int) -> Source:
            return Source(Series(self.first_year, values[None]).until, lag)

        indices = {name: source(values, self.lag(name)) for name, values in self.indices.items()}
        tacs = np.array([[tac], [initial_tac]], dtype=float)
        return Observations(year, first_year, tacs[0], tacs[1], source(self.catch, 1), indices)

    def to_frame(self) -> pd.DataFrame:
        """One row a year: the catch, then each index."""
        values = np.column_stack([self.catch, *self.indices.values()])
        return pd.DataFrame(values, pd.Index(self.years, name="year"), ["catch", *self.indices])

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(max_rows=10, na_rep="")
