"""The record of a real fishery."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mse_lib.engine.observations import MEAN_LENGTH, Array, Observations, Series, Source
from mse_lib.errors import InputError, unknown

_CATCH_RATE = re.compile(r"[cl]pue|catch.?rate|per.?unit|commercial", re.IGNORECASE)
_SURVEY = re.compile(r"survey|research|independent", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Fishery:
    """The record of a real fishery: consecutive years, the catch of each, and indices with NaN for gaps.

    `lags[name]` is how many years old an index's newest value is in the year a TAC applies to; 1 if not
    given. `notes` says what a reader skipped or assumed in the file, and `columns` pairs each of the file's
    columns with the role it was given. `index_cvs[name]` is each value's CV, NaN where unknown, and
    `index_times[name]` the share of the year that has passed when the index is taken. `without_catch[name][year]`
    is a value from before the first catch or after the last. `mean_length` is that of the catch, and
    `reference_length` what it would be at F = M.
    """

    years: NDArray[np.int64]
    catch: Array
    indices: Mapping[str, Array]
    lags: Mapping[str, int] = field(default_factory=dict)
    name: str = "fishery"
    catch_unit: str = "t"
    notes: tuple[str, ...] = ()
    columns: tuple[tuple[str, str], ...] = ()
    index_cvs: Mapping[str, Array] = field(default_factory=dict)
    index_times: Mapping[str, float] = field(default_factory=dict)
    without_catch: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    mean_length: Array | None = None
    reference_length: float | None = None

    def __post_init__(self) -> None:
        years = np.array(self.years, dtype=np.int64)
        if years.ndim != 1 or len(years) == 0 or np.any(np.diff(years) != 1):
            raise InputError("A fishery's years must be consecutive and in order.")
        object.__setattr__(self, "years", years)
        object.__setattr__(self, "catch", self._by_year("catch", self.catch))
        object.__setattr__(self, "indices", {n: self._by_year(n, v) for n, v in self.indices.items()})
        object.__setattr__(self, "index_cvs", {n: self._by_year(n, v) for n, v in self.index_cvs.items()})
        if self.mean_length is not None:
            object.__setattr__(self, "mean_length", self._by_year(MEAN_LENGTH, self.mean_length))
        self._refuse(~(np.isfinite(self.catch) & (self.catch >= 0)), "The catch must be zero or more")
        for kind, series in (("Index", self._series), ("The CV of index", self.index_cvs)):
            for name, values in series.items():
                self._refuse((values <= 0) | np.isinf(values), f"{kind} {name!r} must be positive, or NaN")
        for name in {*self.lags, *self.index_cvs, *self.index_times, *self.without_catch} - {*self._series}:
            raise unknown("index", name, self.indices)
        for name in self._series:
            if self.lag(name) < 1:
                raise InputError(f"The lag of index {name!r} must be at least 1 year, not {self.lag(name)}.")
            if not 0 <= self.index_times.get(name, 0) <= 1:
                raise InputError(f"The time of year of index {name!r} must be from 0 to 1.")
            for year, value in self.without_catch.get(name, {}).items():
                if year in years or not 0 < value < np.inf:
                    raise InputError(f"Index {name!r} in {year}, if that year has no catch, must be positive.")

    @property
    def _series(self) -> dict[str, Array]:
        return {**self.indices} | ({} if self.mean_length is None else {MEAN_LENGTH: self.mean_length})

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

    @property
    def newest_year(self) -> int:
        """The last year with any data. This year's survey is often in before its catch."""
        return max([self.last_year, *(year for values in self.without_catch.values() for year in values)])

    def observed(self, name: str) -> dict[int, float]:
        """All the values of an index by year, in order, with those of years without a catch."""
        values = dict(zip(self.years.tolist(), self._series[name].tolist(), strict=True))
        values |= self.without_catch.get(name, {})
        return {year: values[year] for year in sorted(values) if not np.isnan(values[year])}

    def is_catch_rate(self, name: str) -> bool:
        """Whether an index needs the fishery to be open: its name says so, and no closed year has a value."""
        named = _CATCH_RATE.search(name) and not _SURVEY.search(name)
        return bool(named) and bool(np.isnan(self.indices[name][self.catch == 0]).all())

    def interval(self, name: str) -> int:
        """The usual years between an index's values: the commonest of the last five steps, or the shorter."""
        steps = np.diff(list(self.observed(name)))[-5:]
        return int(np.bincount(steps).argmax()) if len(steps) else 1

    def has_ended(self, name: str) -> bool:
        """Whether an index is overdue by two of its intervals, and three years. A closure excuses a catch rate."""
        due = np.arange(max(self.observed(name), default=self.first_year - 4) + 1, self.last_year + 2 - self.lag(name))
        closed = np.isin(due, self.years[self.catch == 0]).sum() if self.is_catch_rate(name) else 0
        return bool(len(due) - closed >= max(2 * self.interval(name), 3))

    def followed_index(self, among: Iterable[str] | None = None) -> str | None:
        """The index that a rule follows unless told: the first that has not ended, nor been halted by a closure."""

        def staleness(name: str) -> tuple[int, bool]:
            if name not in self.indices:
                return -self.last_year, False
            newest = max(self.observed(name), default=0) if self.has_ended(name) else self.last_year
            return -newest, self.is_catch_rate(name) and self.catch[-1] == 0

        return min(self.indices if among is None else among, key=staleness, default=None)

    def until(self, year: int) -> Fishery:
        """The record without the years after `year`."""
        return self._over(self.years[self.years <= year], self.catch[self.years <= year], year)

    def with_assumed_catch(self, catch: float, year: int | None = None) -> Fishery:
        """The record carried on to `year`, by default its newest, with `catch` in each year whose own is not known."""
        years = np.arange(self.first_year, (self.newest_year if year is None else max(year, self.last_year)) + 1)
        return self._over(years, np.append(self.catch, [catch] * (len(years) - len(self.years))), self.newest_year)

    def _over(self, years: NDArray[np.int64], catch: Array, newest: int) -> Fishery:
        observed = self._observed
        values = {name: np.array([found.get(y, np.nan) for y in years]) for name, found in observed.items()}
        rest = {n: {y: v for y, v in f.items() if y <= newest and y not in years} for n, f in observed.items()}
        cvs = {n: np.append(v, np.full(len(years), np.nan))[: len(years)] for n, v in self.index_cvs.items()}
        lengths = None if self.mean_length is None else values.pop(MEAN_LENGTH)
        changes = {"index_cvs": cvs, "without_catch": {name: found for name, found in rest.items() if found}}
        return replace(self, years=years, catch=catch, indices=values, mean_length=lengths, **changes)  # type: ignore[arg-type]

    @property
    def _observed(self) -> dict[str, dict[int, float]]:
        return {name: self.observed(name) for name in self._series}

    def before_catches(self, name: str) -> Array:
        """An index's values from its first year up to that of the first catch; usually none."""
        early = self.without_catch.get(name, {})
        return np.array(
            [early.get(year, np.nan) for year in range(min(early, default=self.first_year), self.first_year)]
        )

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

        def source(name: str, values: Array) -> Source:
            whole = np.append(self.before_catches(name), values)
            return Source(Series(year - len(whole), whole[None]).until, self.lag(name))

        catch = Source(Series(self.first_year, self.catch[None]).until)
        indices = {name: source(name, values) for name, values in self.indices.items()}
        lengths = None if self.mean_length is None else source(MEAN_LENGTH, self.mean_length)
        now, then = np.array([[tac], [initial_tac]], dtype=float)
        return Observations(
            year, first_year, now, then, catch, indices,
            followed_index=self.followed_index(), _mean_length=lengths, reference_length=self.reference_length,
        )  # fmt: skip

    def to_frame(self) -> pd.DataFrame:
        """One row a year: the catch, each index, and any mean length."""
        years = sorted({*self.years.tolist(), *(year for values in self.without_catch.values() for year in values)})
        columns = [pd.Series(self.catch, self.years), *(pd.Series(v, dtype=float) for v in self._observed.values())]
        values = np.column_stack([column.reindex(years) for column in columns])
        return pd.DataFrame(values, pd.Index(years, name="year"), ["catch", *self._series])

    def what_was_read(self) -> pd.DataFrame:
        """Each column of the file, and the role that it was given."""
        own = [("catch", f"catch ({self.catch_unit})"), *((name, "index") for name in self.indices)]
        return pd.DataFrame(self.columns or own, columns=["column", "read as"])

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(max_rows=10, na_rep="")
