"""An age-structured stock fished by several fleets, in two half-year seasons or continuously.

Any parameter may have a leading axis with one value per parameter set (a grid cell, or a posterior draw).
Weights are in the unit of the catch.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from mse_lib.engine.changes import Parameter, Step, Years, column, combined, require
from mse_lib.engine.draws import Draws
from mse_lib.engine.observations import MEAN_LENGTH, Array
from mse_lib.engine.stock import Population, Truth
from mse_lib.errors import InputError
from mse_lib.stocks import continuous as baranov
from mse_lib.stocks.age_kernels import TOTALS, AgeArrays, msy_per_ssb0, step_year
from mse_lib.stocks.catch_lengths import CatchLengths
from mse_lib.stocks.continuous import Continuous
from mse_lib.stocks.recruitment import Recruitment


@dataclass(frozen=True, eq=False)
class Fleet:
    """A fleet that takes `past_catch` in the history and `share` of later removals, at the start of its season.

    Each `earlier_selectivity` was in force up to and including its year; `selectivity` holds after the last.
    Under continuous fishing, a fleet with a `fixed_f` always fishes at that F, outside the TAC and the stock's `catch`.
    """

    name: str
    selectivity: Array  # by age, at most 1
    weight: Array  # by age
    past_catch: Array  # by year
    share: Parameter = 1.0
    season: int = 1
    earlier_selectivity: Mapping[int, Array] = field(default_factory=dict)
    fixed_f: float = 0.0

    def __post_init__(self) -> None:
        for selectivity in self.selectivities:
            require(f"The selectivity of fleet {self.name!r}", selectivity, 0, 1)
        for name in ("weight", "past_catch", "share", "fixed_f"):
            require(f"The {name} of fleet {self.name!r}", getattr(self, name), 0)
        if self.season not in (1, 2):
            raise InputError(f"The season of fleet {self.name!r} must be 1 or 2, not {self.season!r}.")
        if self.fixed_f and np.any(self.share):
            raise InputError(f"Fleet {self.name!r} has a fixed F, so its share must be 0.")

    @property
    def selectivities(self) -> tuple[Array, ...]:
        return *self.earlier_selectivity.values(), self.selectivity

    def selectivity_in(self, year: int) -> Array:
        ends = [last for last in self.earlier_selectivity if last >= year]
        return self.earlier_selectivity[min(ends)] if ends else self.selectivity


@dataclass(frozen=True, eq=False)
class Abundance:
    """What an index can follow: numbers at the start of a season, times `at_age`, summed over ages.

    Under continuous fishing, `time` may give the share of the year that has passed instead.
    """

    at_age: Array
    season: int = 1
    time: float | None = None


@dataclass(frozen=True, eq=False)
class Assessed:
    """A history taken from an assessment: its `quantities` by year, and by parameter set the `numbers` it leaves.

    `scale`, by (parameter set, year), is the size of that set's stock over the assessment's. The catches are known.
    """

    numbers: Array
    quantities: Truth
    scale: Array

    def history(self) -> dict[str, Array]:
        powers = {name: 0 if name.startswith("catch") else 1 for name in self.quantities} | {"harvest_rate": -1}
        return {name: (v.T[..., None] * self.scale.T ** powers[name]).T for name, v in self.quantities.items()}


@dataclass(frozen=True, eq=False)
class AgeStructuredStock:
    """Ages from 0 to a plus group, unfished in `first_year`, with Beverton–Holt recruitment.

    `depensation` is the SSB/SSB0 at which recruitment is halved again. `capacity_change` scales SSB0 and R0
    alike; the reference points are those in force at the end of the history, with the fleets' shares of the
    catch fixed. The strength of the `uncertain_cohorts` youngest cohorts is drawn anew in each replicate.
    For a stock that was fished before `first_year`, `initial_numbers` by age replace the unfished ones.
    A history that was `assessed` is taken as it is, whatever the parameters. `ssb_unit` is set if SSB is no weight.

    It tracks `ssb`, `nonspawning_biomass`, `recruits`, `catch`, `harvest_rate` (catch over total biomass),
    `catch_<fleet>` and the `abundances`; and, for age samples, `numbers_at_age` at mid-year and `catch_at_age`.
    With `catch_lengths`, which `with_mean_length` sets, it also tracks the `mean_length` of the catch.
    """

    first_year: int
    weight: Array
    maturity: Array
    natural_mortality: Array
    ssb0: Parameter
    steepness: Parameter
    fleets: tuple[Fleet, ...]
    abundances: Mapping[str, Abundance] = field(default_factory=dict)
    recruitment: Recruitment = field(default_factory=Recruitment)
    depensation: Parameter = 0.0
    capacity_change: Step | None = None
    uncertain_cohorts: int = 0
    set_weights: Array | None = None
    initial_numbers: Array | None = None
    catch_lengths: CatchLengths | None = None
    continuous: Continuous | None = None
    assessed: Assessed | None = None
    ssb_unit: str | None = None

    def __post_init__(self) -> None:
        require("Steepness", self.steepness, 0.2001, 1)
        require("SSB0", self.ssb0, 1e-12)
        require("Natural mortality", self.natural_mortality, 1e-6)
        require("Maturity", self.maturity, 0, np.inf if self.continuous else 1)
        require("Weight at age", self.weight, 0)
        require("Depensation", self.depensation, 0, 1)
        require("The number of uncertain cohorts", self.uncertain_cohorts, 0, self._ages - 2)
        if self.continuous and len(self.weight) % len(self.continuous.groups):
            raise InputError("Every group must have the same number of ages.")
        if not self.continuous and (
            any(f.fixed_f for f in self.fleets) or any(a.time for a in self.abundances.values())
        ):
            raise InputError("A fixed F, or an abundance's time of year, needs continuous fishing.")
        by_age = [self.maturity, self.natural_mortality, *(a.at_age for a in self.abundances.values())]
        by_age += [values for fleet in self.fleets for values in (*fleet.selectivities, fleet.weight)]
        if any(np.shape(values)[-1:] != (len(self.weight),) for values in by_age):
            raise InputError(f"Every schedule by age must have {len(self.weight)} ages, as the weights do.")
        if np.any(self.maturity[:: self._ages]) or not np.any(self.maturity * self.weight):
            raise InputError("Maturity must be zero at age 0, and above zero at some later age.")
        if not self.fleets or not np.all(sum(column(fleet.share) for fleet in self.fleets) > 0):
            raise InputError("A stock needs at least one fleet with a share of the catch.")

    def start(self, draws: Draws, years: Years) -> Population:
        chosen = draws.choose(self.set_count, self.set_weights)
        young = self.uncertain_cohorts
        luck = self.recruitment.luck(draws, chosen, years, earlier=young)
        numbers = self._past[0][chosen]
        numbers.reshape(len(chosen), -1, self._ages)[..., 1 : young + 1] *= luck[:, None, :young][..., ::-1]
        luck_by_year = np.ascontiguousarray(luck[:, young:].T)
        ssb0_by_year = np.ascontiguousarray(self._capacity(years)[chosen].T)
        shares = self._shares[chosen]

        def step(state: Array, year: int, removals: Array) -> tuple[Array, Truth]:
            position = year - years[0]
            by_fleet = removals[:, None] * shares
            state, truth = self._step(
                self._arrays, chosen, state, by_fleet, ssb0_by_year[position], luck_by_year[position]
            )
            # The fleets' catches can add up to a rounding error more than was asked for.
            np.minimum(truth["catch"], removals, out=truth["catch"])
            return state, truth

        return Population(chosen, numbers, self.history, self.reference_points, step)

    @cached_property
    def set_count(self) -> int:
        """How many parameter sets there are."""
        single = [self.ssb0, self.steepness, self.depensation, *(fleet.share for fleet in self.fleets)]
        single += [self.recruitment.sigma, self.recruitment.autocorrelation]
        single += [self.capacity_change.size] if self.capacity_change else []
        rows = [self.natural_mortality, *(a.at_age for a in self.abundances.values())]
        rows += [values for fleet in self.fleets for values in (*fleet.selectivities, fleet.past_catch)]
        rows += [values for values in (self.recruitment.past_deviations, self.initial_numbers) if values is not None]
        rows += [self.assessed.numbers] if self.assessed else []
        counts = {np.size(value) for value in single} | {len(np.atleast_2d(values)) for values in rows}
        if len(counts - {1}) > 1:
            raise InputError(f"The stock's parameters disagree on the number of sets: {sorted(counts - {1})}.")
        return max(counts)

    @property
    def past_years(self) -> Years:
        return self.first_year + np.arange(np.shape(self.fleets[0].past_catch)[-1])

    @property
    def history(self) -> Truth:
        """The true quantities of the past, by (parameter set, year)."""
        return self._past[1]

    @cached_property
    def reference_points(self) -> Mapping[str, Array]:
        """`ssb0`, `ssb_msy` and `msy`, by parameter set."""
        ssb0 = self._capacity(self.past_years)[:, -1]
        if self.continuous:
            msy, ssb_msy = baranov.msy_per_ssb0(self._arrays, self._rates, self._shares)
        else:
            msy, ssb_msy = msy_per_ssb0(self._arrays, self._shares)
        return {"ssb0": ssb0, "ssb_msy": ssb_msy * ssb0, "msy": msy * ssb0}

    def equilibrium(self, f: Array) -> tuple[Array, Array]:
        """SSB by case, and catch by (case, fleet), of the first parameter set under continuous F by (case, fleet)."""
        depletion, catch = baranov.equilibrium(self._arrays, self._rates, 0, f)
        return depletion * np.ravel(self.ssb0)[0], catch * np.ravel(self.ssb0)[0]

    def replay(self, f: Array, luck: Array) -> Truth:
        """The first set's true quantities by year, from the history on, under continuous F by (year, fleet)."""
        first, numbers, truths = np.zeros(1, np.int64), self._past[0][:1], []
        given = np.zeros((1, len(self.fleets))), self._by_set(column(self.ssb0), 1)[0]
        for fixed_f, strength in zip(np.array(f, dtype=float, order="C"), luck, strict=True):
            rates = self._rates._replace(fixed_f=fixed_f)
            numbers, truth = self._step(self._arrays, first, numbers, *given, np.array([strength]), rates)
            truths.append(truth)
        return {name: np.concatenate([truth[name] for truth in truths]) for name in truths[0]}

    def _step(
        self, arrays: AgeArrays, chosen: NDArray[np.int64], numbers: Array, removals: Array, ssb0: Array, luck: Array,
        rates: baranov.Rates | None = None,
    ) -> tuple[Array, Truth]:  # fmt: skip
        given = chosen, numbers, removals, ssb0, luck
        numbers, totals, mid_year, caught = (
            baranov.step_year(arrays, rates or self._rates, *given) if self.continuous else step_year(arrays, *given)
        )
        names: tuple[str, ...] = baranov.TOTALS if self.continuous else TOTALS
        names += (*(f"catch_{fleet.name}" for fleet in self.fleets), *self.abundances)
        truth = dict(zip(names, totals, strict=True), numbers_at_age=mid_year, catch_at_age=caught)
        if self.catch_lengths:
            truth[MEAN_LENGTH] = self.catch_lengths.mean(self.measured(truth))
        return numbers, truth

    @staticmethod
    def measured(truth: Truth) -> Array:
        """The fish whose lengths are measured, by age: the catch or, in a year without one, the stock."""
        return np.where(truth["catch"][..., None] > 0, truth["catch_at_age"], truth["numbers_at_age"])

    @cached_property
    def _past(self) -> tuple[Array, Truth]:
        """The numbers at age at the end of the history, and the history."""
        if self.assessed:
            past = {
                name: np.broadcast_to(v, (self.set_count, *v.shape[1:])) for name, v in self.assessed.history().items()
            }
            if self.catch_lengths:
                past[MEAN_LENGTH] = self.catch_lengths.mean(self.measured(past))
            return self._by_set(self.assessed.numbers, len(self.weight)), past
        years, sets = self.past_years, np.arange(self.set_count, dtype=np.int64)
        deviations = self.recruitment.past_deviations
        luck = self._by_set(np.exp(0.0 if deviations is None else deviations), len(years)).T.copy()
        ssb0 = self._capacity(years).T.copy()
        catches = np.stack([self._by_set(fleet.past_catch, len(years)).T for fleet in self.fleets], axis=-1).copy()
        numbers = column(self.ssb0) / column(self._arrays.ssb_per_recruit) * self._unfished_survivors
        if self.initial_numbers is not None:
            numbers = self._by_set(self.initial_numbers, len(self.weight))
        truths = []
        for position, year in enumerate(years.tolist()):
            if position == 0 or any(year - 1 in fleet.earlier_selectivity for fleet in self.fleets):
                in_force = [self._by_set(fleet.selectivity_in(year), len(self.weight)) for fleet in self.fleets]
                arrays = self._arrays._replace(selectivity=np.stack(in_force, axis=1))
            step = partial(self._step, arrays, sets, numbers, ssb0=ssb0[position], luck=luck[position])
            numbers, truth = self._take_each(step, catches[position]) if self.continuous else step(catches[position])
            truths.append(truth)
        return numbers, {name: np.stack([truth[name] for truth in truths], axis=1) for name in truths[0]}

    def _take_each(self, step: Callable[[Array], tuple[Array, Truth]], catches: Array) -> tuple[Array, Truth]:
        """A year of continuous fishing, with the shares of F adjusted until each fleet has its share of `catches`."""
        shares = catches = catches * [not fleet.fixed_f for fleet in self.fleets]
        for _ in range(20):
            numbers, truth = step(shares)
            taken = np.column_stack([truth[f"catch_{fleet.name}"] for fleet in self.fleets])
            shares = shares * np.divide(catches, taken, out=np.ones_like(taken), where=taken > 0)
            shares *= column(catches.sum(axis=1) / np.maximum(shares.sum(axis=1), 1e-300))
        return numbers, truth

    def _capacity(self, years: Years) -> Array:
        change = combined([self.capacity_change] if self.capacity_change else [], years)
        return self._by_set(column(self.ssb0) * np.exp(change), len(years))

    def _by_set(self, values: Parameter, length: int) -> Array:
        return np.array(np.broadcast_to(values, (self.set_count, length)), dtype=float, order="C")

    @cached_property
    def _shares(self) -> Array:
        shares = np.hstack([self._by_set(column(fleet.share), 1) for fleet in self.fleets])
        return shares / shares.sum(axis=1, keepdims=True)

    @property
    def _ages(self) -> int:
        return len(self.weight) // len((self.continuous or Continuous()).groups)

    @cached_property
    def _unfished_survivors(self) -> Array:
        return (self.continuous or Continuous()).survivors(self._by_set(self.natural_mortality, len(self.weight)))

    @cached_property
    def _rates(self) -> baranov.Rates:
        if not self.continuous:
            raise InputError("Only a stock under continuous fishing has an F.")
        times = [(a.season - 1) / 2 if a.time is None else a.time for a in self.abundances.values()]
        return baranov.Rates(
            np.array(self.continuous.groups, dtype=float),
            float(self.continuous.spawning_time),
            self._by_set(self.natural_mortality, len(self.weight)),
            np.array([fleet.fixed_f for fleet in self.fleets], dtype=float),
            np.array(times, dtype=float),
        )

    @cached_property
    def _arrays(self) -> AgeArrays:
        ages, abundances = len(self.weight), list(self.abundances.values())

        def by_set_and_age(schedules: list[Array]) -> Array:
            stacked = np.reshape([self._by_set(values, ages) for values in schedules], (-1, self.set_count, ages))
            return stacked.transpose(1, 0, 2).copy()

        spawners = self._unfished_survivors
        if self.continuous:
            spawners = spawners * np.exp(-self.natural_mortality * self.continuous.spawning_time)
        return AgeArrays(
            weight=np.array(self.weight, dtype=float),
            maturity=np.array(self.maturity, dtype=float),
            half_year_survival=np.exp(-self._by_set(self.natural_mortality, ages) / 2),
            ssb_per_recruit=(spawners * self.weight * self.maturity).sum(axis=1),
            steepness=self._by_set(column(self.steepness), 1).ravel(),
            depensation=self._by_set(column(self.depensation), 1).ravel(),
            fleet_season=np.array([fleet.season for fleet in self.fleets], dtype=np.int64),
            selectivity=by_set_and_age([fleet.selectivity for fleet in self.fleets]),
            fleet_weight=np.array([fleet.weight for fleet in self.fleets], dtype=float),
            abundance_season=np.array([abundance.season for abundance in abundances], dtype=np.int64),
            abundance_at_age=by_set_and_age([abundance.at_age for abundance in abundances]),
        )
