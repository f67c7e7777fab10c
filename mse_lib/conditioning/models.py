"""The two operating models as the fit sees them: from a vector of parameters to a history, and to a stock.

Catches here are in multiples of the largest one, so that no step of a fit depends on their unit.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import expit, logit

from mse_lib.engine.changes import Parameter, column, require
from mse_lib.engine.observations import Array
from mse_lib.errors import InputError
from mse_lib.stocks.age import Abundance, AgeStructuredStock, Fleet
from mse_lib.stocks.age_kernels import MAX_HARVEST_RATE
from mse_lib.stocks.biomass import BiomassStock, biomass_at, grown, log_depletion_at_msy
from mse_lib.stocks.recruitment import Recruitment

Parameters = Mapping[str, Array]


class Past(NamedTuple):
    """What parameter vectors imply. `priors` is by (vector, prior), on the scale where each is normal."""

    priors: Array
    log_at_msy: Array  # ln(SSB at MSY / SSB0), a column
    deviations: Array  # the rest are by (vector, year)
    harvest_rate: Array  # of the fish available
    early: Array  # an index follows a blend of these two
    late: Array
    depletion: Array


def require_range(name: str, ends: tuple[float, float], low: float, high: float) -> None:
    if not (np.shape(ends) == (2,) and np.asarray(ends).dtype.kind in "iuf" and low <= ends[0] < ends[1] <= high):
        raise InputError(f"{name} must be two rising numbers between {low:g} and {high:g}, not {ends!r}.")


@dataclass(frozen=True)
class LifeHistory:
    """What the age-structured model needs besides catches and indices. Rates are per year.

    Length follows von Bertalanffy's curve with `growth_rate` k, and weight is length to the `weight_exponent`. Half
    the fish are mature at `age_at_maturity`, and half are caught by the gear at `age_at_capture` (by default the
    same); 95% are, `ogive_width` years later. `natural_mortality` and `steepness_range` (95%) are priors.
    `asymptotic_length` gives the simulated mean length of the catch its unit; it does not affect the fit.
    """

    natural_mortality: float
    growth_rate: float
    age_at_maturity: float
    age_at_capture: float | None = None
    age_at_zero_length: float = 0.0
    weight_exponent: float = 3.0
    ogive_width: float = 1.0
    mortality_cv: float = 0.2
    steepness_range: tuple[float, float] = (0.4, 0.95)
    recruitment_sigma: float = 0.4
    asymptotic_length: float | None = None

    def __post_init__(self) -> None:
        for name, low, high in (
            ("natural_mortality", 0.01, 2), ("growth_rate", 0.01, 3), ("age_at_maturity", 0.5, 50),
            ("age_at_zero_length", -10, 0.9), ("weight_exponent", 1, 5), ("ogive_width", 0.01, 20),
            ("mortality_cv", 0.001, 1), ("recruitment_sigma", 0.01, 1.5),
        ):  # fmt: skip
            require(f"The life history's {name}", getattr(self, name), low, high)
        require("The life history's age_at_capture", self.age_at_capture or 0, 0, 50)
        if self.asymptotic_length is not None:
            require("The life history's asymptotic_length", self.asymptotic_length, 1e-9)
        require_range("The life history's steepness_range", self.steepness_range, 0.22, 0.99)

    @property
    def ages(self) -> Array:
        """From 0 to a plus group in which growth and both ogives have all but ended."""
        ogives_end = max(self.age_at_maturity, self.age_at_capture or 0) + 2 * self.ogive_width
        return np.arange(math.ceil(max(min(3.5 / self.growth_rate, 60), ogives_end, 3)) + 1.0)

    def length(self, into_year: float = 0.0) -> Array:
        """Length at age, as a share of the largest."""
        return 1 - np.exp(-self.growth_rate * np.maximum(self.ages + into_year - self.age_at_zero_length, 0))

    def weight(self, into_year: float = 0.0) -> Array:
        """Weight at age, as a share of the largest."""
        return self.length(into_year) ** self.weight_exponent

    @property
    def maturity(self) -> Array:
        return self._ogive(self.age_at_maturity) * (self.ages > 0)

    @property
    def selectivity(self) -> Array:
        return self._ogive(self.age_at_maturity if self.age_at_capture is None else self.age_at_capture)

    def _ogive(self, middle: float) -> Array:
        return expit(np.log(19) * (self.ages - middle) / self.ogive_width)


@dataclass(frozen=True, eq=False)
class BiomassModel:
    """The vector is ln F_MSY, ln K (or ln MSY, if `by_msy`), and ln(B/K) at the start of each year and of the next.

    Fitting the biomasses, not the deviations behind them, means that no trial value can make the stock die out.
    The `shape` is one for all vectors, or one for each.
    """

    catch: Array
    shape: Parameter = 0.0
    by_msy: bool = False
    averages_luck: ClassVar[bool] = False

    @property
    def grid(self) -> Array:
        """Of r."""
        return np.geomspace(0.005, 0.8, 17) * (1 + self.shape)

    def to_normal_scale(self, r: Array) -> Array:
        return np.log(r / (1 + self.shape))

    def lateness(self, times: Array) -> Array:
        return times

    def follows(self, time: float) -> str:
        return biomass_at(time)

    def rate_and_capacity(self, x: Array) -> tuple[Array, Array]:
        """r and K."""
        log_capacity = x[:, 1] - self.by_msy * (x[:, 0] + log_depletion_at_msy(self.shape))
        return np.exp(x[:, 0]) * (1 + self.shape), np.exp(log_capacity)

    def past(self, x: Array) -> Past:
        (r, capacity), shape, depletion = self.rate_and_capacity(x), column(self.shape), np.exp(x[:, 2:])
        first, last, taken = depletion[:, :-1], depletion[:, 1:], self.catch / capacity[:, None]
        available = last + taken
        deviations = np.log(available / grown(first, r[:, None], shape))
        return Past(x[:, :3], log_depletion_at_msy(shape), deviations, taken / available, first, last, first)

    def parameters(self, x: Array) -> dict[str, Array]:
        r, capacity = self.rate_and_capacity(x)
        found = {"r": r, "ssb0": capacity, "initial_depletion": np.exp(x[:, 2]), "shape": self.shape + 0 * r}
        return found | {"deviations": self.past(x).deviations}

    def stock(self, p: Parameters, times: tuple[float, ...] = ()) -> BiomassStock:
        process = p["process_sigma"], p["process_autocorrelation"], p["deviations"]
        return BiomassStock(p["r"], p["ssb0"], self.catch, self.shape, p["initial_depletion"], *process, times=times)


@dataclass(frozen=True, eq=False)
class AgeModel:
    """The vector is steepness (on a logit scale), ln SSB0, F/M before the first year, ln M, and each year's deviation.

    The stock starts in equilibrium with that F, and one fleet takes the catch at mid-year.
    """

    catch: Array
    life: LifeHistory
    index_timing: str
    first_year: int
    # A stock is a sum of cohorts, so a fit that smooths their luck away must keep its mean, not its median.
    averages_luck: ClassVar[bool] = True

    @property
    def grid(self) -> Array:
        return np.array([0.22, 0.26, 0.32, 0.4, 0.5, 0.6, 0.7, 0.8, 0.88, 0.95, 0.99])

    @staticmethod
    def to_normal_scale(steepness: Array) -> Array:
        return logit((steepness - 0.2) / 0.8)

    def lateness(self, times: Array) -> Array:
        """An index sees the stock at the start of the year or at its middle, whichever is nearer."""
        return (times >= 0.25).astype(float)

    def follows(self, time: float) -> str:
        timing = "mid" if time >= 0.25 else "start"
        return "available_biomass" if timing == self.index_timing else f"available_biomass_at_{timing}"

    def first_guess(self, logit_steepness: float, log_depletion: float) -> Array:
        capacity = np.log(max(self.catch.sum(), 10)) + 1 - log_depletion
        return np.array([logit_steepness, capacity, 0, np.log(self.life.natural_mortality), *0 * self.catch])

    def past(self, x: Array) -> Past:
        """The history of `stock`, without the data at age that would make a fit several times slower."""
        p, life = self.parameters(x), self.life
        selectivity, fecundity, h = life.selectivity, self._fecundity, p["steepness"]
        at_start, at_mid_year = selectivity * life.weight(), selectivity * life.weight(0.5)
        survival = np.exp(-p["natural_mortality"] / 2)
        unfished = _survivors(p["natural_mortality"][:, None] * np.ones(len(fecundity))) @ fecundity
        luck, taken = np.exp(p["deviations"].T) / unfished, self.catch[:, None] / p["ssb0"]
        # By (age, vector), as a share of SSB0.
        numbers = np.ascontiguousarray(self._initial_numbers(p).T) / p["ssb0"]
        depletion, early, late, harvest_rate = np.empty((4, len(self.catch), len(x)))
        for year in range(len(self.catch)):
            depletion[year] = fecundity @ numbers
            numbers[0] = 4 * h * depletion[year] / (1 - h + (5 * h - 1) * depletion[year]) * luck[year]
            early[year], late[year] = at_start @ numbers, at_mid_year @ numbers * survival
            harvest_rate[year] = taken[year] / np.maximum(late[year], 1e-12)
            numbers *= survival**2 - selectivity[:, None] * (harvest_rate[year].clip(0, MAX_HARVEST_RATE) * survival**2)
            numbers[-2] += numbers[-1]
            numbers[1:] = numbers[:-1]
        priors = np.column_stack([x[:, :2], np.log(p["initial_depletion"]), x[:, 3]])
        at_msy = np.interp(h, self.grid, self._log_at_msy)[:, None]
        return Past(priors, at_msy, p["deviations"], harvest_rate.T, early.T, late.T, depletion.T)

    def parameters(self, x: Array) -> dict[str, Array]:
        mortality = np.exp(x[:, 3])
        p = {
            "steepness": 0.2002 + 0.7998 * expit(x[:, 0]),
            "ssb0": np.exp(x[:, 1]),
            "natural_mortality": mortality,
            # A little below zero is a stock that happened to start above its unfished size.
            "initial_fishing_mortality": mortality * np.maximum(x[:, 2], -0.9),
            "deviations": x[:, 4:],
        }
        return p | {"initial_depletion": self._initial_numbers(p) @ self._fecundity / p["ssb0"]}

    def stock(self, p: Parameters, times: tuple[float, ...] = (0.0, 0.5)) -> AgeStructuredStock:
        life = self.life
        seen = Abundance(life.selectivity * life.weight()), Abundance(life.selectivity * life.weight(0.5), season=2)
        return AgeStructuredStock(
            self.first_year,
            life.weight(),
            life.maturity,
            p["natural_mortality"][:, None] * np.ones(len(life.ages)),
            p["ssb0"],
            p["steepness"],
            (Fleet("fleet", life.selectivity, life.weight(0.5), self.catch, season=2),),
            {self.follows(time): seen[time >= 0.25] for time in times},
            Recruitment(life.recruitment_sigma, p.get("process_autocorrelation", 0.0), p["deviations"]),
            initial_numbers=self._initial_numbers(p),
        )

    @cached_property
    def _log_at_msy(self) -> Array:
        """Along the grid, at the expected natural mortality: close enough for a prior on status."""
        x = np.array([self.first_guess(steepness, 0) for steepness in self.to_normal_scale(self.grid)])
        points = self.stock(self.parameters(x)).reference_points
        return np.log(points["ssb_msy"] / points["ssb0"])

    @property
    def _fecundity(self) -> Array:
        return self.life.weight() * self.life.maturity

    def _initial_numbers(self, p: Parameters) -> Array:
        natural, h = p["natural_mortality"][:, None] * np.ones(len(self.life.ages)), p["steepness"]
        fished = _survivors(natural + p["initial_fishing_mortality"][:, None] * self.life.selectivity)
        per_recruit = fished @ self._fecundity
        spawning_ratio = per_recruit / (_survivors(natural) @ self._fecundity)
        depletion = np.maximum((4 * h * spawning_ratio - 1 + h) / (5 * h - 1), 1e-6)
        return fished * (depletion * p["ssb0"] / per_recruit)[:, None]


def _survivors(mortality: Array) -> Array:
    survivors = np.exp(mortality - np.cumsum(mortality, axis=1))
    survivors[:, -1] /= 1 - np.exp(-mortality[:, -1])
    return survivors


Model = BiomassModel | AgeModel
