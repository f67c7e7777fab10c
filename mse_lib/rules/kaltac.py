"""Kaltac: steer a Kalman filter's estimate of the stock along a line to its target (Polacheck et al. 2003, A10)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mse_lib.engine.decision import Advice, Status
from mse_lib.engine.observations import Array, Observations, Series
from mse_lib.engine.parameters import CheckedRule, control
from mse_lib.errors import InputError
from mse_lib.estimators.kalman import KalmanFit, fit_kalman
from mse_lib.rules.cpue import age_group
from mse_lib.rules.trends import current

# The filter counts fish in millions, as the paper's does; `variance_ratio` is tied to that.
_FISH_PER_UNIT = 1e6
_RECRUITMENT_YEARS = 5
# Only catches give the filter a scale. If none took this share of the adults, the stock's size is anyone's guess.
_LEAST_HARVEST = 0.05


@dataclass(frozen=True)
class Kaltac(CheckedRule):
    """Set the catch X of year t that puts next year's adults on a line from the present stock to the target:

        A[t−1] = s A[t−2] + R[t−2] − C[t−2]
        A[t]   = s A[t−1] + R̄ − TAC[t−1]
        X      = s A[t] + R̄ − line(t+1) A[ref] d[ref] / d[t−2]

    R and A come from `fit_kalman`, and R̄ is the mean of the last five R. d is the weight of fish of `spawning_age`
    and over per adult in the catch, so A d stands for spawning biomass. The line runs from A d / (A d)[ref] in year
    t−2 to 1 in the rule's `horizon`th year, but is never shorter than `shortest_horizon`. The reference is
    `reference_year`, or else the first with CPUE. The catch's latest mean weight converts between numbers and TACs.

    For `no_cut_years` (startfixyrs) the TAC is at least the one at takeover. The TAC stays where CPUE has ended, or
    the fit gives no positive reference level. It also stays where the fit fails or the catches leave no mark on it,
    unless `use_any_fit`, as in the paper. `variance_ratio` is in (million fish per unit of CPUE)², so CPUE in a unit
    that makes its values k times larger needs a ratio k² times smaller.
    """

    catchability_ratio: float = control(1.0, label="Recruit q / adult q", explore=(0.1, 2), allowed=(1e-6, np.inf))
    variance_ratio: float = control(1.0, label="Process / observation variance", explore=(0.1, 4))
    no_cut_years: int = control(0, label="Years without a cut (startfixyrs)", explore=(0, 10))
    horizon: int = control(20, label="Years to reach the target", explore=(10, 50), allowed=(1, np.inf))
    shortest_horizon: int = control(3, label="Shortest line to the target (years)", allowed=(1, np.inf))
    reference_year: int | None = control(None, label="Year of the target stock")
    natural_mortality: float = control(0.2, label="Assumed adult M (per year)", explore=(0.05, 0.4), allowed=(0, 5))
    recruit_age: int = control(5, label="Age of recruits")
    spawning_age: int = control(10, label="Youngest age in the spawning proxy")
    cpue_at_age: str = "cpue_at_age"
    cpue_biomass_at_age: str = "cpue_biomass_at_age"
    catch_at_age: str = "catch_at_age"
    use_any_fit: bool = False

    step_labels: ClassVar = {
        "q": "catchability (CPUE per million fish)",
        "adults": "adults (million fish)",
        "recruits": "recruits (million fish)",
        "ssb_ratio": "spawning proxy / its target",
        "aim": "next year's aim / the target",
    }

    @property
    def needs(self) -> tuple[str, ...]:
        return self.cpue_at_age, self.cpue_biomass_at_age, self.catch_at_age

    def __call__(self, data: Observations) -> Advice:
        by_age, catch_by_age = data.at_age(self.cpue_at_age), data.at_age(self.catch_at_age)
        catch = Series(catch_by_age.first_year, catch_by_age.values.sum(axis=2) / _FISH_PER_UNIT)
        adult_cpue = Series(by_age.first_year, age_group(by_age.values, self.recruit_age + 1))
        first, reference, last = self._years(adult_cpue)
        fit = fit_kalman(
            by_age.between(first, last)[..., self.recruit_age],
            adult_cpue.between(first, last),
            np.nan_to_num(catch.between(first - 1, last - 1)),
            natural_mortality=self.natural_mortality,
            catchability_ratio=self.catchability_ratio,
            variance_ratio=self.variance_ratio,
        )
        # Whatever a failed fit or an empty sample makes of these steps is set aside below.
        with np.errstate(all="ignore"):
            proxy = self._spawning_weight_per_adult(data)
            then, now = proxy.at(reference), proxy.until(last).latest()
            target = fit.adults[:, reference - first] * then / now
            ratio = fit.adults[:, -1] / target
            years_left = max(data.first_year + self.horizon - 1 - last, self.shortest_horizon)
            aim = ratio + (1 - ratio) * min((data.year + 1 - last) / years_left, 1)
            weight = _mean_weight(data.catch, catch)
            surplus = self._unfished_next_year(fit, catch, data.tac / weight, last, data.year) - aim * target
            wanted = np.maximum(surplus, 0) * weight
        usable, ended = (target > 0) & np.isfinite(target) & np.isfinite(wanted), np.isnan(current(adult_cpue))
        marked = (catch.between(first, last) > _LEAST_HARVEST * fit.adults).any(axis=1)
        tac = np.where(usable & ~ended & (self.use_any_fit | (fit.converged & marked)), wanted, data.tac)
        if data.year < data.first_year + self.no_cut_years:
            tac = np.maximum(tac, data.initial_tac)
        return Advice(
            tac,
            {"q": fit.q, "adults": fit.adults[:, -1], "recruits": fit.recruits[:, -1], "ssb_ratio": ratio, "aim": aim},
            np.select(
                [ended, ~fit.converged, ~(usable & marked)],
                [Status.FALLBACK, Status.NOT_CONVERGED, Status.IMPLAUSIBLE],
                Status.FITTED,
            ),
        )

    def _spawning_weight_per_adult(self, data: Observations) -> Series:
        """d by year, with a gap where no adults were caught. The two CPUE series give the weights at age."""
        catch = data.at_age(self.catch_at_age)
        biomass, numbers = (
            np.nansum(data.at_age(name).values, axis=1, keepdims=True)
            for name in (self.cpue_biomass_at_age, self.cpue_at_age)
        )
        spawners = age_group(catch.values * np.where(numbers > 0, biomass / numbers, 0), self.spawning_age)
        return Series(catch.first_year, spawners / age_group(catch.values, self.recruit_age + 1))

    def _years(self, cpue: Series) -> tuple[int, int, int]:
        """The first year with CPUE, the reference year, and the last year with CPUE."""
        observed = cpue.years[~np.isnan(cpue.values).all(axis=0)].tolist()
        if not observed:
            raise InputError(f"Kaltac: {self.cpue_at_age!r} has no values yet.")
        reference = observed[0] if self.reference_year is None else self.reference_year
        if reference not in observed:
            raise InputError(
                f"Kaltac: there is no CPUE for the reference year {reference}; it spans {observed[0]}–{observed[-1]}."
            )
        return observed[0], reference, observed[-1]

    def _unfished_next_year(self, fit: KalmanFit, catch: Series, tac: Array, last: int, year: int) -> Array:
        """The adults of the year after `year`, if nothing were caught in it. Catches not yet counted are the `tac`."""
        survival, mean_recruits = np.exp(-self.natural_mortality), fit.recruits[:, -_RECRUITMENT_YEARS:].mean(axis=1)
        adults, recruits = fit.adults[:, -1], fit.recruits[:, -1]
        for past in range(last, year):
            adults = survival * adults + recruits - (catch.at(past) if past <= catch.last_year else tac)
            recruits = mean_recruits
        return survival * adults + recruits


def _mean_weight(weight: Series, numbers: Series) -> Array:
    """Catch in weight over catch in numbers, in the latest year that had a catch."""
    counted = np.where(numbers.values > 0, numbers.values, np.nan)
    return Series(numbers.first_year, weight.between(numbers.first_year, numbers.last_year) / counted).latest()
