"""Our stock as a Stock Synthesis report describes it: in the forecast, and at the reference points."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from mse_lib.engine.draws import Draws
from mse_lib.engine.observations import Array
from mse_lib.formats.stock_synthesis import BYCATCH, CATCH, Report, ReportFleet
from mse_lib.stocks.age import AgeStructuredStock, Assessed, Fleet
from mse_lib.stocks.continuous import Continuous

STATES = 200
# Fecundity is body weight where the first parameter is 1 and the second has this value.
_AS_WEIGHT = (
    ("eggs/kg_inter", "eggs/kg_slope", 0),
    ("eggs_scalar", "eggs_exp_wt", 1),
    ("eggs_slope_wt", "eggs_inter", 0),
)


def ratio(above: Array, below: Array, otherwise: float = 1.0) -> Array:
    return np.divide(above, below, out=np.full(np.shape(above), otherwise, float), where=below > 0)


class Model:
    """The schedules of one year of a report, and the `stock` that has them. Our F is the report's times `peaks`."""

    def __init__(self, report: Report, year: int) -> None:
        self.report, self.year, ages = report, year, len(report.ages)
        self.r0 = report.answer("recr_virgin")
        unfished = report.numbers(report.years[0] - 2).reshape(-1, ages)
        # Recruits that settle in the next year are counted from age 1; until then nothing happens to them.
        settled = int(not unfished[:, 0].any())
        self.present = np.resize(np.arange(ages) >= settled, unfished.size)
        self.mortality = np.maximum(report.natural_mortality(year) * self.present, 1e-6)
        self.continuous = Continuous(tuple(unfished[:, settled] / self.r0), report.spawning_time)
        self.weight = np.maximum(report.biology("wt_beg") * self.present, 1e-12)
        self.fecundity = self._fecundity(unfished.ravel()) * np.resize(np.arange(ages) > 0, unfished.size)
        spawners = self.continuous.survivors(self.mortality) * np.exp(-self.mortality * report.spawning_time)
        self.ssb_per_recruit = float(spawners @ self.fecundity)
        self.selectivity, self.catch_weight = np.swapaxes([self._deaths(f) for f in report.fishing_fleets], 0, 1)
        self.peaks = np.maximum(self.selectivity.max(axis=1), 1)

    def _fecundity(self, unfished: Array) -> Array:
        report = self.report
        fecundity = report.selex("Fecund", None, self.year)
        if self.year > report.years[-1] and not report.selex("Fecund", None, report.forecast_years[-1]).any():
            # With empirical weights some versions leave these rows unset. The check shows if the mean will do.
            first, last = report.find(r"COMBINED.*From: (\d+ - \d+)", "0 - 0").split(" - ")
            fecundity = report.selex("Fecund", None, np.arange(int(first), int(last) + 1)).mean(axis=0)
        # A model of one sex may count only the females' share as spawners.
        alive = unfished * np.exp(-report.natural_mortality(report.years[0]) * report.spawning_time)
        counted = report.answer("ssb_virgin") / (alive @ report.selex("Fecund", None, report.years[0]))
        females = report.parameter("fracfemale", 0.5)
        return fecundity * (
            females if report.morphs.sex.max() == 1 and abs(counted - females) < abs(counted - 1) else 1
        )

    def _deaths(self, fleet: ReportFleet) -> tuple[Array, Array]:
        """The selectivity and the weight of the fish that a fleet kills, whether landed or discarded."""
        dead, dead_weight, met, met_weight, selected, weight = (
            self.report.selex(factor, fleet, self.year)
            for factor in ("dead_nums", "dead*wt", "sel_nums", "sel*wt", "Asel2", "bodywt")
        )
        if self.year > self.report.years[-1]:
            return dead * self.present, ratio(dead_weight, dead, 0)
        # Only the forecast's discards are in the report, so other years borrow their share.
        dying = ratio(dead, met)
        return selected * dying * self.present, weight * ratio(ratio(dead_weight, met_weight), dying)

    def stock(self, r0: float, ssb0: float, f: Array, fixed: NDArray[np.bool_]) -> AgeStructuredStock:
        """The stock, with the fleets in the proportions of the report's `f`, except those whose F is `fixed`.

        Its curve, R = αS / (β + S), has the report's steepness at `r0` and `ssb0`. If this year's biology is not that
        of `ssb0`, the same curve has another SSB0 and steepness.
        """
        report, f, h = self.report, f * self.peaks, self.report.parameter("sr_bh_steep")
        alpha, beta = 4 * h * r0 / (5 * h - 1), ssb0 * (1 - h) / (5 * h - 1)
        ssb0 = alpha * self.ssb_per_recruit - beta
        steepness = (beta + ssb0) / (5 * beta + ssb0)
        catches, selectivities = report.by_fleet("dead(b)", report.years).T, self.selectivity / self.peaks[:, None]
        fleets = tuple(
            Fleet(
                fleet.name,
                selectivities[k],
                self.catch_weight[k],
                catches[k],
                f[k] * ~fixed[k],
                fixed_f=f[k] * fixed[k],
            )
            for k, fleet in enumerate(report.fishing_fleets)
        )
        biology = self.weight, self.fecundity / self.weight, self.mortality
        return AgeStructuredStock(int(report.years[0]), *biology, ssb0, steepness, fleets, continuous=self.continuous)


def is_bycatch(report: Report) -> NDArray[np.bool_]:
    return np.array([fleet.kind == BYCATCH for fleet in report.fishing_fleets])


def regime(report: Report) -> float:
    """The factor on the recruitment curve that holds in the last year and all through the forecast, or else 1."""
    rows = report.recruitment.loc[[report.years[-1], *report.forecast_years]]
    factors = (rows.with_regime / rows.exp_recr).to_numpy()
    return float(factors[0]) if np.allclose(factors, factors[0], rtol=1e-4) else 1.0


def forecast_stock(model: Model) -> AgeStructuredStock:
    """The stock of the forecast, with the assessment's history."""
    report, bycatch = model.report, is_bycatch(model.report)
    rates = report.by_fleet("f", report.series.index)
    f = np.where(bycatch, rates[-1], rates[rates[:, ~bycatch].any(axis=1)][-1])
    stock = model.stock(regime(report) * model.r0, report.answer("ssb_virgin"), f, bycatch)

    past, catches = report.series.loc[report.years], report.by_fleet("dead(b)", report.years)
    recruits = report.recruitment.pred_recr.loc[report.years]
    catch, directed = catches[:, ~bycatch].sum(axis=1), [f for f in report.fleets if f.kind == CATCH]
    quantities = {"ssb": past.spawnbio, "biomass": past.bio_all, "recruits": recruits, "catch": catch}
    quantities |= {f"catch_{fleet.name}": values for fleet, values in zip(stock.fleets, catches.T, strict=True)}
    quantities |= {"numbers_at_age": report.numbers(report.years, "M"), "catch_at_age": report.catch_at_age(directed)}
    quantities["harvest_rate"] = catch / past.bio_all
    history = {name: np.asarray(values, dtype=float) for name, values in quantities.items()}
    if broken := [name for name, values in history.items() if not (np.isfinite(values) & (values >= 0)).all()]:
        raise report.refusal(f"its history of {broken[0].replace('_', ' ')} has gaps, or numbers that cannot be")
    assessed = Assessed(report.numbers(report.forecast_years[:1]), history, np.ones((1, len(past))))
    return replace(stock, assessed=assessed, ssb_unit=None if _spawns_by_weight(model) else "eggs")


def _spawns_by_weight(model: Model) -> bool:
    """The report has no unit for it. With empirical weights, only the size of the numbers can tell."""
    report = model.report
    stated = any((report.parameter(one), report.parameter(other)) == (1, value) for one, other, value in _AS_WEIGHT)
    per_weight = float((model.fecundity / model.weight)[model.weight > 1e-12].max())
    return (stated or report.empirical_weights) and 0.2 < per_weight < 1.5


def benchmark_stock(report: Report, forecast: AgeStructuredStock) -> AgeStructuredStock:
    """The stock of the report's reference points."""
    model, year = Model(report, report.benchmark_year), report.benchmark_year
    rows = np.array([[report.selex(k, fleet, year).max() for k in ("F", "Asel2")] for fleet in report.fishing_fleets])
    f, ahead = ratio(rows[:, 0], rows[:, 1], 0), report.by_fleet("f", report.forecast_years[-1:])[0]
    if not f.sum() > 0:  # 3.24 does not give them
        f = np.array([fleet.share + fleet.fixed_f for fleet in forecast.fleets])
    fixed = is_bycatch(report) & np.isclose(f, ahead, rtol=1e-3) & report.version.startswith("3.30")
    # Stock Synthesis keeps R0 and steepness, and lets SSB0 follow the biology, unless it says otherwise.
    r0, ssb0 = report.answer("r0_for_srr_bench"), report.answer("ssb_for_srr_bench")
    if not ssb0 > 0:
        r0, ssb0 = report.answer("recr_unfished"), report.answer("recr_unfished") * model.ssb_per_recruit
    return model.stock(r0, ssb0, f, fixed)


def with_uncertain_state(stock: AgeStructuredStock, report: Report, ssb_cv: float) -> AgeStructuredStock:
    """`STATES` parameter sets, log-normal in present SSB, in SSB0 and in each cohort, with the report's CVs."""
    assert stock.assessed is not None
    year, ages, numbers = int(report.forecast_years[0]), len(report.ages), stock.assessed.numbers
    virgin_cv, depletion_cv = report.cv("ssb_virgin"), report.cv(f"bratio_{report.present_year}")
    if ssb_cv != report.cv(f"ssb_{report.present_year}"):  # The user's own.
        virgin_cv, depletion_cv = min(virgin_cv, ssb_cv), 0.0
    # The error of their ratio gives the correlation of SSB and SSB0. Without it, the smaller error is all shared.
    shared = min(ssb_cv, virgin_cv) ** 2
    if depletion_cv and report.find(r"B_ratio_denominator:.*(Virgin)"):
        shared = (ssb_cv**2 + virgin_cv**2 - depletion_cv**2) / 2
    correlation = np.clip(shared / max(ssb_cv * virgin_cv, 1e-300), -1, 1)
    # Evenly spread sequences, so that a few replicates already cover the range.
    first, second = ndtri((0.5 + np.arange(STATES) * np.array([[0.6180339887], [0.4142135624]])) % 1)
    now, unfished = ssb_cv * first, virgin_cv * (correlation * first + np.sqrt(1 - correlation**2) * second)

    cohort_cv = np.array([report.cv(f"recr_{year - age}") for age in range(ages)])
    own = np.sqrt(np.maximum(np.minimum(cohort_cv, 2) ** 2 - ssb_cv**2, 0)) * (np.arange(ages) < ages - 1)
    noise = Draws(0, range(STATES)).normal("cohorts", np.arange(ages))
    drawn = numbers * np.tile(np.exp(own * noise - own**2 / 2), numbers.size // ages)
    fecundity = stock.weight * stock.maturity
    drawn *= (np.exp(now) * (numbers @ fecundity) / (drawn @ fecundity))[:, None]
    scale = np.exp(np.linspace(unfished, now, len(report.years) + 1, axis=1)[:, :-1])
    return replace(
        stock, ssb0=stock.ssb0 * np.exp(unfished), assessed=replace(stock.assessed, numbers=drawn, scale=scale)
    )
