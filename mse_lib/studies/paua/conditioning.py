"""Conditioning the four stocks without their data, which are not public.

The model is fitted to stand-in data: the error-free CPUE and lengths of a smooth stock. That stock, and the
evidence on status and M, are calibrated until the fit gives Table 3 and the base-case outcomes. Every sensitivity
is then fitted to the same stand-in data, as the report's were to the same real ones, and to its own row of Table 3.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import betainc

from mse_lib.conditioning.prior import Prior
from mse_lib.conditioning.solver import minimise
from mse_lib.engine.changes import autocorrelated
from mse_lib.engine.metrics import values_of
from mse_lib.engine.observations import Array
from mse_lib.engine.simulation import gather
from mse_lib.errors import unknown
from mse_lib.runtime.execution import run_tasks
from mse_lib.stocks.length import Reconstruction
from mse_lib.stocks.recruitment import Recruitment
from mse_lib.studies.fitted import Fitted
from mse_lib.studies.paua.areas import AREAS, CONSTANTS, area_of
from mse_lib.studies.paua.assessment import Assessment, moments
from mse_lib.studies.paua.operating_models import SENSITIVITIES, posterior, scenario, sensitivities_of
from mse_lib.studies.paua.procedures import RULES, STATISTICS, VARIABLES
from mse_lib.studies.paua.sampling import approximate_draws, find_mode, sample
from mse_lib.studies.published import calibration_cells

Settings = Mapping[str, float]

DATA_YEARS = range(2002, 2016)
# Few, because growth is fixed here, whereas the report's uncertainty includes that of growth.
EFFECTIVE_SAMPLE_SIZE = 5
_CPUE_SIGMA = 0.07
_KNOTS = (1986, 1996, 2005, 2011)
_CPUE_ERROR_AUTOCORRELATION = 0.3
_CALIBRATION_DRAWS = 300
_CORRECTIONS = 3
# Stand-in data are smoother than real ones, so the moments of a draw's deviations need correcting.
_PROJECTION_PRIOR = {
    "added_recruitment_mean": Prior("Added to the mean of ln recruitment", 0.0, 0.1),
    "added_recruitment_sigma": Prior("Added to recruitment σ", 0.05, 0.07),
    "added_recruitment_autocorrelation": Prior("Added to recruitment autocorrelation", 0.25, 0.15),
    "log_cpue_error_sigma": Prior("ln σ of the CPUE error", np.log(0.08), 0.4),
}
_TABLE_3 = {"ssb_2015_ssb0": "depletion", "natural_mortality": "natural_mortality"}
# A median may miss by this share of its tolerance for the price of one prior standard deviation.
_MEDIAN_ERROR, _TAIL_ERROR = 0.12, 0.3


@cache
def _targets(stock: str, sensitivity: str) -> pd.DataFrame:
    """The calibration cells of one fit: its row of Table 3 and, for a base case, its outcomes."""
    cells = pd.concat(calibration_cells(f"neubauer_2019_{name}") for name in ("table3", "outcomes"))
    return cells[(cells.stock == stock) & (cells.scenario == sensitivity)]


def _median(targets: pd.DataFrame, statistic: str) -> float:
    return float(targets.published[(targets.statistic == statistic) & (targets["quantile"] == 0.5)].iloc[0])


def _evidence_prior(targets: pd.DataFrame) -> dict[str, Prior]:
    prior = {}
    for statistic, name in _TABLE_3.items():
        words = f"evidence on {name.replace('_', ' ')}"
        prior[f"log_{name}_evidence"] = Prior(f"ln median of the {words}", np.log(_median(targets, statistic)), 0.5)
        prior[f"log_{name}_evidence_sd"] = Prior(f"ln σ of the {words}", np.log(0.15), 0.6)
    return prior


def settings_prior(stock: str) -> dict[str, Prior]:
    """What is assumed about each calibrated setting of a base case."""
    targets = _targets(stock, "base")
    cpue = _median(targets, "mean_cpue") / _median(targets, "mean_available_biomass")
    return {
        "log_stand_in_ssb0": Prior("Stand-in ln SSB0", np.log(AREAS[stock].ssb0_guess), 0.2),
        "log_stand_in_mortality": Prior("Stand-in ln M", np.log(_median(targets, "natural_mortality")), 0.05),
        **{f"stand_in_deviation_{year}": Prior(f"Stand-in ln recruitment, {year}", 0.0, 0.25) for year in _KNOTS},
        "log_stand_in_last_cpue": Prior("Stand-in ln CPUE, 2015", np.log(cpue), 0.2),
        **_evidence_prior(targets),
        **_PROJECTION_PRIOR,
    }


def _stand_in(stock: str, settings: Settings) -> Reconstruction:
    area = area_of(stock)
    knots = [settings[f"stand_in_deviation_{year}"] for year in _KNOTS]
    return area.stock(
        ssb0=np.exp(settings["log_stand_in_ssb0"]),
        natural_mortality=np.exp(settings["log_stand_in_mortality"]),
        selectivity_offset=1.0,
        recruitment=Recruitment(past_deviations=np.interp(area.history.years, _KNOTS, knots, left=0, right=0)),
    ).reconstruct(DATA_YEARS)


def _implausibility(stock: str, settings: Settings) -> Array:
    """How far the stand-in stock is from Table 3's status, the earlier assessed trend, and a feasible harvest rate."""
    past = {name: values[0] for name, values in _stand_in(stock, settings).quantities.items()}
    ssb = pd.Series(past["midseason_ssb"], area_of(stock).history.years)
    status = ssb.iloc[-1] / ssb.iloc[0] / _median(_targets(stock, "base"), "ssb_2015_ssb0")
    trend = ssb[2012] / ssb[2002] / CONSTANTS["stocks"][stock]["assessed_trend"]
    return np.array([np.log(status) / 0.1, np.log(trend) / 0.15, max(past["harvest_rate"].max() - 0.5, 0) / 0.03])


def _assessment(stock: str, sensitivity: str, settings: Settings) -> Assessment:
    area, smooth = area_of(stock), _stand_in(stock, settings)
    cpue = pd.Series(smooth.quantities["cpue"][0], area.history.years)[DATA_YEARS]
    changes = dict(SENSITIVITIES[sensitivity])
    return Assessment(
        replace(area, mortality_prior=changes.pop("mortality_prior", area.mortality_prior)),
        cpue / cpue.iloc[-1] * np.exp(settings["log_stand_in_last_cpue"]),
        pd.DataFrame(EFFECTIVE_SAMPLE_SIZE * smooth.length_shares[0], DATA_YEARS, area.biology.lengths),
        _CPUE_SIGMA,
        evidence={
            name: (np.exp(settings[f"log_{name}_evidence"]), np.exp(settings[f"log_{name}_evidence_sd"]))
            for name in _TABLE_3.values()
        },
        **changes,
    )


def stand_in_assessment(stock: str, sensitivity: str = "base", fitted: Fitted = None) -> Assessment:
    """The stand-in data and calibrated evidence that a stored fit was made to."""
    return _assessment(stock, sensitivity, posterior(stock, sensitivity, fitted).settings.to_series().to_dict())


def _for_projection(draws: xr.Dataset, settings: Settings) -> xr.Dataset:
    """Correct the recruitment moments. Stand-in CPUE has no error, so each draw gets simulated residuals instead."""
    noise = np.random.default_rng(0).standard_normal((draws.sizes["draw"], len(DATA_YEARS)))
    errors = np.exp(settings["log_cpue_error_sigma"]) * autocorrelated(noise, np.array([[_CPUE_ERROR_AUTOCORRELATION]]))
    draws = draws.assign({name: ("draw", values) for name, values in moments("cpue_error", errors).items()})
    limits = {"mean": (None, None), "sigma": (0, None), "autocorrelation": (-0.95, 0.95)}
    for moment, (low, high) in limits.items():
        name = f"recruitment_{moment}"
        draws[name] = (draws[name] + settings[f"added_{name}"]).clip(low, high)
    return draws


def _misses(stock: str, targets: pd.DataFrame, draws: xr.Dataset, replicates: int) -> Array:
    """How far the draws, and the closed loop run on them, are from each target."""
    values = {statistic: draws[name].to_numpy() for statistic, name in _TABLE_3.items()}
    if not set(targets.statistic) <= set(values):
        run = gather([scenario(stock, fitted=draws)], {"proposed": RULES[stock]}, replicates, 0, VARIABLES)
        values |= {statistic.name: values_of(statistic, run).ravel() for statistic in STATISTICS}
    levels = targets["quantile"].to_numpy()
    ours = [_smooth_quantile(values[name], level) for name, level in zip(targets.statistic, levels, strict=True)]
    errors = targets.tolerance * np.where(levels == 0.5, _MEDIAN_ERROR, _TAIL_ERROR)
    # Counts and plateaus move in steps, which a fit should not chase.
    errors *= np.where(targets.statistic.isin(["tacc_changes", "min_catch"]), 2, 1)
    return ((ours - targets.published) / errors).to_numpy()


def _smooth_quantile(values: Array, level: float) -> float:
    """Harrell and Davis's estimator, which has usable derivatives."""
    count = len(values)
    weights = np.diff(betainc(level * (count + 1), (1 - level) * (count + 1), np.linspace(0, 1, count + 1)))
    return float(weights @ np.sort(values))


def _calibrate(
    misses: Callable[[Settings], Array], priors: Mapping[str, Prior], start: Settings, rounds: int
) -> dict[str, float]:
    centre, spread = np.array([(prior.mean, prior.sd) for prior in priors.values()]).T

    def settings(standard: Array) -> dict[str, float]:
        return dict(start) | dict(zip(priors, centre + spread * standard, strict=True))

    def residuals(batch: Array) -> Array:
        return np.array([np.append(misses(settings(standard)), standard) for standard in batch])

    first = np.clip((np.array([start[name] for name in priors]) - centre) / spread, -3.9, 3.9)
    # A long step, because a rule's plateaus make the outcomes rough over short ones.
    return settings(minimise(residuals, first, 0.08, bounds=(-4, 4), ftol=0.01, max_nfev=rounds).x)


def _fit(stock: str, sensitivity: str, start: Settings, draws: int, steps: int, seed: int) -> xr.Dataset:
    """Calibrate on approximate draws, corrected by how a short MCMC differs from them; then run the long MCMC."""
    settings, targets = dict(start), _targets(stock, sensitivity)
    mode = find_mode(_assessment(stock, sensitivity, settings))

    @cache
    def approximate_fit(items: tuple[tuple[str, float], ...]) -> xr.Dataset:
        assessment = _assessment(stock, sensitivity, dict(items))
        return assessment.describe(approximate_draws(assessment, find_mode(assessment, mode), _CALIBRATION_DRAWS, seed))

    def approximate_misses(trial: Settings) -> Array:
        fit = approximate_fit(tuple(item for item in trial.items() if item[0] not in _PROJECTION_PRIOR))
        return _misses(stock, targets, _for_projection(fit, trial), _CALIBRATION_DRAWS)

    def objective(trial: Settings, bias: Array) -> Array:
        return np.append(approximate_misses(trial) + bias, _implausibility(stock, trial) * (sensitivity == "base"))

    def mcmc(count: int, length: int) -> xr.Dataset:
        return _for_projection(sample(_assessment(stock, sensitivity, settings), count, length, seed), settings)

    # A sensitivity without a row in Table 3 keeps the base case's evidence.
    if len(targets):
        prior = settings_prior(stock) if sensitivity == "base" else _evidence_prior(targets)
        for _ in range(_CORRECTIONS):
            bias = _misses(stock, targets, mcmc(steps, steps // 5), steps) - approximate_misses(settings)
            settings = _calibrate(partial(objective, bias=bias), prior, settings, 3)
    fit = mcmc(draws, steps)
    if not fit.converged:
        fit = mcmc(draws, 2 * steps)
    return fit.assign(settings=xr.DataArray(list(settings.values()), {"setting": list(settings)}))


def _condition_stock(stock: str, sensitivities: list[str], draws: int, steps: int, seed: int) -> xr.Dataset:
    centres = {name: prior.mean for name, prior in settings_prior(stock).items()}
    start = _calibrate(partial(_implausibility, stock), settings_prior(stock), centres, 30)
    fits = {"base": _fit(stock, "base", start, draws, steps, seed)}
    settings = fits["base"].settings.to_series().to_dict()
    for name in sensitivities_of(stock)[1:]:
        if name in sensitivities:
            fits[name] = _fit(stock, name, settings, draws, steps, seed)
    # As numbers, so that a missing sensitivity can be NaN. Single precision halves the file.
    return xr.concat(
        [fit.astype("float32") for fit in fits.values()], pd.Index(list(fits), name="sensitivity", dtype=object)
    )


def condition(
    stocks: Iterable[str] = tuple(AREAS),
    sensitivities: Iterable[str] = tuple(SENSITIVITIES),
    draws: int = 600,
    steps: int = 2000,
    seed: int = 1,
    client: Any = None,
) -> xr.Dataset:
    """Calibrate and sample the base case of each stock, and its `sensitivities`: fits by (stock, sensitivity).

    A chain that has not converged after `steps` is run once more, twice as long.
    """
    stocks, sensitivities = [area_of(stock).history.name for stock in stocks], list(sensitivities)
    for name in set(sensitivities) - set(SENSITIVITIES):
        raise unknown("sensitivity", name, SENSITIVITIES)
    tasks = [partial(_condition_stock, stock, sensitivities, draws, steps, seed) for stock in stocks]
    fits = dict(run_tasks(tasks, client, description="Conditioning"))
    order = [name for name in SENSITIVITIES if name == "base" or name in sensitivities]
    by_stock = [fits[position].reindex(sensitivity=order) for position in range(len(stocks))]
    return xr.concat(by_stock, pd.Index(stocks, name="stock", dtype=object)).assign_attrs(seed=seed)
