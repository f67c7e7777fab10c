"""The observations a rule may see, and when it may see them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mse_lib.errors import InputError, MissingDataError

Array = NDArray[np.float64]
# The name under which a rule `needs` the mean length of the catch, and a fishery gives its lag.
MEAN_LENGTH = "mean_length"


@dataclass(frozen=True, eq=False)
class Series:
    """Yearly values, shaped (replicate, year) or (replicate, year, age). A gap is NaN.

    `values` is the record itself, and read-only. The methods give copies, which a rule may change.
    """

    first_year: int
    values: Array

    @property
    def last_year(self) -> int:
        return self.first_year + self.values.shape[1] - 1

    @property
    def years(self) -> NDArray[np.int64]:
        return np.arange(self.first_year, self.last_year + 1)

    def between(self, first: int, last: int) -> Array:
        """The values from `first` to `last` inclusive; years outside the series are gaps."""
        span = self._span(first, last)
        return span if span.base is None else span.copy()

    def _span(self, first: int, last: int) -> Array:
        start, stop = first - self.first_year, last - self.first_year + 1
        if start >= 0 and start <= stop <= self.values.shape[1]:
            return self.values[:, start:stop]
        known, offset = self.values[:, max(start, 0) : max(stop, 0)], max(-start, 0)
        padded = np.full((len(self.values), max(stop - start, 0), *self.values.shape[2:]), np.nan)
        padded[:, offset : offset + known.shape[1]] = known
        return padded

    def at(self, year: int) -> Array:
        """The values of one year, one per replicate."""
        return self.between(year, year)[:, 0]

    def last(self, count: int) -> Array:
        """The latest `count` years that have been released, gaps included."""
        return self.between(self.last_year - count + 1, self.last_year)

    def latest(self) -> Array:
        """Each replicate's most recent value that is not a gap."""
        years_back = np.argmax(~np.isnan(self.values[:, ::-1]), axis=1, keepdims=True)
        return np.take_along_axis(self.values[:, ::-1], years_back, axis=1)[:, 0]

    def until(self, year: int) -> Series:
        """A read-only view of the series as it stood with `year` as its last."""
        values = self._span(self.first_year, max(year, self.first_year - 1))
        values.flags.writeable = False
        return Series(self.first_year, values)


@dataclass(frozen=True, eq=False)
class Source:
    """A stream of data: `read(year)` gives it up to that year, and a rule sees it `lag` years late."""

    read: Callable[[int], Series]
    lag: int = 1


@dataclass(frozen=True, eq=False)
class Observations:
    """Everything a rule knows when it sets the TAC for `year`.

    `tac` is the TAC in force, one per replicate, and `initial_tac` the one in force before
    `first_year`, when the rule took over. `memory` is what the rule returned as `Advice.memory` last
    time. It is empty at the first decision; `advise` rebuilds it by replaying the earlier ones.
    `followed_index` is the one that `index()` gives, and `reference_length` is the fishery's.
    """

    year: int
    first_year: int
    tac: Array
    initial_tac: Array
    _catch: Source
    _indices: Mapping[str, Source]
    _at_age: Mapping[str, Source] = field(default_factory=dict)
    memory: Mapping[str, Any] = field(default_factory=dict)
    followed_index: str | None = None
    _mean_length: Source | None = None
    reference_length: float | None = None

    @property
    def replicates(self) -> int:
        return len(self.tac)

    @property
    def index_names(self) -> tuple[str, ...]:
        return tuple(self._indices)

    @property
    def at_age_names(self) -> tuple[str, ...]:
        return tuple(self._at_age)

    @property
    def catch(self) -> Series:
        """Reported catches up to the year before `year`."""
        return self._catch.read(self.year - self._catch.lag)

    @property
    def mean_length(self) -> Series:
        """The mean length of the catch, as far as its lag allows."""
        if self._mean_length is None:
            raise MissingDataError("There is no mean length of the catch.")
        return self._mean_length.read(self.year - self._mean_length.lag)

    def index(self, name: str | None = None) -> Series:
        """An abundance index, as far as its lag allows. Without a name, the first that has not ended.

        It may start before the catches do.
        """
        default = self.followed_index or next(iter(self._indices), "")
        return self._release(self._indices, "index", default if name is None else name)

    def at_age(self, name: str) -> Series:
        """Data by age, shaped (replicate, year, age) from age 0."""
        return self._release(self._at_age, "data at age", name)

    def as_of(self, year: int) -> Observations:
        """The data as they stood at an earlier decision. The TAC in force stays today's."""
        if year > self.year:
            raise InputError(f"A rule deciding for {self.year} cannot see the data of {year}.")
        return replace(self, year=year)

    def replicate(self, position: int) -> Observations:
        """One replicate's data alone, without the rule's memory."""
        rows = slice(position, position + 1)

        def narrow(source: Source) -> Source:
            def read(year: int) -> Series:
                series = source.read(year)
                return Series(series.first_year, series.values[rows])

            return Source(read, source.lag)

        return replace(
            self,
            tac=self.tac[rows].copy(),
            initial_tac=self.initial_tac[rows].copy(),
            memory={},
            _catch=narrow(self._catch),
            _indices={name: narrow(source) for name, source in self._indices.items()},
            _at_age={name: narrow(source) for name, source in self._at_age.items()},
            _mean_length=self._mean_length and narrow(self._mean_length),
        )

    def _release(self, sources: Mapping[str, Source], kind: str, name: str) -> Series:
        if name not in sources:
            raise MissingDataError(f"No {kind} named {name!r}; there is: {', '.join(sources) or 'none'}.")
        return sources[name].read(self.year - sources[name].lag)
