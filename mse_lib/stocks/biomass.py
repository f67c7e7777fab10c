"""A stock that is one pool of biomass, with Pella–Tomlinson surplus production and process error.

    B[y+1] = (B[y] + g(B[y])) exp(η[y]) − C[y],    g(B) = (r/p) B (1 − (B/K)^p)

The shape p = 1 is Schaefer's model, and p = 0 is Fox's, g(B) = r B ln(K/B). Between −1 and 0, B_MSY is a smaller
share of K than Fox's 37%. Any parameter may have one value per parameter set.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mse_lib.engine.changes import Change, Parameter, Years, autocorrelated, column, combined, require
from mse_lib.engine.draws import Draws
from mse_lib.engine.observations import Array
from mse_lib.engine.stock import Population, Truth
from mse_lib.errors import InputError

# Some fish always escape the fleet, and some outlive an overshoot of K, so the biomass stays positive.
MAX_HARVEST_RATE = 0.9
_LEAST_SURVIVAL = 0.01


def grown(depletion: Array, r: Array, shape: Parameter) -> Array:
    """(B + g(B)) / K, where `depletion` is B / K."""
    log_depletion = np.log(np.maximum(depletion, 1e-300))
    return depletion * np.maximum(
        1 - r * _over_shape(np.expm1(shape * log_depletion), shape, log_depletion), _LEAST_SURVIVAL
    )


def log_depletion_at_msy(shape: Parameter) -> Array:
    """ln(B_MSY / K)."""
    return -_over_shape(np.log1p(shape), shape, 1.0)


def _over_shape(value: Array, shape: Parameter, at_zero: Parameter) -> Array:
    return np.where(shape == 0, at_zero, value / np.where(shape == 0, 1, shape))


def biomass_at(time: float) -> str:
    """The name of the biomass when that share of the year has passed."""
    return {0.0: "ssb", 0.5: "mid_year_biomass"}.get(time, f"biomass_at_{time:g}")


@dataclass(frozen=True, eq=False)
class BiomassStock:
    """A pool that starts at `initial_depletion` × K and has lost `past_catch`, one value a year.

    η is `past_deviations` in the history, by (parameter set, year). Later exp(η) is log-normal AR(1) of mean 1, with
    stationary `process_sigma`. `productivity_changes` scale r in the projection. Reference points are those
    without process error or such changes. Unlike `fit_production`'s, Fox's r here has no unit of catch: it is F_MSY.

    It tracks `ssb` (the whole pool), `mid_year_biomass` (the mean of the year's first and last), `catch` and
    `harvest_rate` (catch over `ssb`); and `biomass_at` each of the `times`, on the line from first to last.
    """

    r: Parameter
    K: Parameter
    past_catch: Array
    shape: Parameter = 1.0
    initial_depletion: Parameter = 1.0
    process_sigma: Parameter = 0.0
    process_autocorrelation: Parameter = 0.0
    past_deviations: Array | None = None
    productivity_changes: Mapping[str, Change] = field(default_factory=dict)
    times: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        require("r", self.r, 1e-9)
        require("K", self.K, 1e-100)
        require("The past catch", self.past_catch, 0)
        require("The shape", self.shape, -0.9, 10)
        require("A time of year", np.array(self.times), 0, 1)
        require("The initial depletion", self.initial_depletion, 1e-6)
        require("The process sigma", self.process_sigma, 0)
        require("The process autocorrelation", self.process_autocorrelation, -1, 1)
        if np.ndim(self.past_catch) != 1 or len(self.past_catch) == 0:
            raise InputError("The past catch must be one value a year, for at least one year.")
        if self.past_deviations is not None:
            require("A past deviation", self.past_deviations, -50, 50)
            if np.shape(self.past_deviations)[-1:] != (len(self.past_catch),):
                raise InputError(f"The past deviations must cover the {len(self.past_catch)} years of the past catch.")

    def start(self, draws: Draws, years: Years) -> Population:
        chosen = draws.choose(self.set_count)
        sigma, rho = column(self.process_sigma, chosen), column(self.process_autocorrelation, chosen)
        luck = np.exp(sigma * autocorrelated(draws.normal("process", years), rho) - sigma**2 / 2)
        r = column(self.r, chosen) * np.exp(combined(self.productivity_changes.values(), years, chosen))
        capacity, shape = column(self.K, chosen)[:, 0], column(self.shape, chosen)[:, 0]

        def step(biomass: Array, year: int, removals: Array) -> tuple[Array, Truth]:
            return self._step(biomass, r[:, year - years[0]], capacity, shape, luck[:, year - years[0]], removals)

        return Population(chosen, self.next_biomass[chosen], self.history, self.reference_points, step)

    @cached_property
    def set_count(self) -> int:
        """How many parameter sets there are."""
        single = (self.r, self.K, self.shape, self.initial_depletion, self.process_sigma, self.process_autocorrelation)
        counts = {np.size(value) for value in single}
        counts |= set() if self.past_deviations is None else {len(np.atleast_2d(self.past_deviations))}
        if len(counts - {1}) > 1:
            raise InputError(f"The stock's parameters disagree on the number of sets: {sorted(counts - {1})}.")
        return max(counts)

    @property
    def history(self) -> Truth:
        """The true quantities of the past, by (parameter set, year)."""
        return self._past[1]

    @property
    def next_biomass(self) -> Array:
        """The biomass at the start of the first projected year, by parameter set."""
        return self._past[0]

    @cached_property
    def reference_points(self) -> Mapping[str, Array]:
        """`ssb0`, `ssb_msy` and `msy`, by parameter set."""
        capacity, shape = self._by_set(self.K), self._by_set(self.shape)
        at_msy = capacity * np.exp(log_depletion_at_msy(shape))
        return {"ssb0": capacity, "ssb_msy": at_msy, "msy": at_msy * self._by_set(self.r) / (1 + shape)}

    def _step(
        self, biomass: Array, r: Array, capacity: Array, shape: Array, luck: Array, removals: Array
    ) -> tuple[Array, Truth]:
        available = capacity * grown(biomass / capacity, r, shape) * luck
        catch = np.minimum(removals, MAX_HARVEST_RATE * available)
        following = available - catch
        truth = {"ssb": biomass, "mid_year_biomass": (biomass + following) / 2, "catch": catch}
        truth = {biomass_at(time): (1 - time) * biomass + time * following for time in self.times} | truth
        return following, truth | {"harvest_rate": catch / np.maximum(biomass, 1e-300)}

    @cached_property
    def _past(self) -> tuple[Array, Truth]:
        r, capacity, shape = map(self._by_set, (self.r, self.K, self.shape))
        deviations = np.zeros(len(self.past_catch)) if self.past_deviations is None else self.past_deviations
        biomass, truths = capacity * self._by_set(self.initial_depletion), []
        for luck, catch in zip(np.exp(np.atleast_2d(deviations)).T, self.past_catch, strict=True):
            biomass, truth = self._step(biomass, r, capacity, shape, luck, catch)
            truths.append(truth)
        return biomass, {name: np.stack([truth[name] for truth in truths], axis=1) for name in truths[0]}

    def _by_set(self, value: Parameter) -> Array:
        return np.broadcast_to(column(value)[:, 0], self.set_count)
