"""Conditioning the 2003 operating models: fitted to Table 1, and calibrated to Table 2's calibration cells.

Every target is met by running the closed loop. The finite differences of a Jacobian are parameter sets of one
stock, so a whole Jacobian costs one run.
"""

from collections.abc import Callable
from dataclasses import astuple, fields
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import least_squares

from mse_lib.engine.observations import Array
from mse_lib.runtime.execution import run_tasks
from mse_lib.studies.sbt_2003.cpue_fit import FINITE_DIFFERENCE, fit_to_cpue, history_residuals
from mse_lib.studies.sbt_2003.model import HYPOTHESES, PARAMETERS, Noise, build, prior_mean, prior_whitening
from mse_lib.studies.sbt_2003.paper import calibration_targets, cell_values, reproduce
from mse_lib.studies.sbt_2003.sample import SETTINGS, calibrate_sample

# Raised in stages, since the targets pull the fit far from where CPUE alone leaves it.
TARGET_WEIGHTS = (0.3, 1, 3, 8)
NOISE_SCENARIO = "h6M10"
# Assumed priors, as (mean, standard deviation).
NOISE_PRIORS = {
    "cpue_sigma": (0.2, 0.1),
    "cpue_autocorrelation": (0.0, 0.15),
    "recruitment_sigma": (0.4, 0.2),
    "recruitment_bias": (0.0, 0.05),
}


def condition(replicates: int = 1000, draws: int = 400, seed: int = 2003) -> xr.Dataset:
    """Fit everything, in about two minutes. `mse.save` stores the result, and `scenario(fitted=...)` uses it."""
    tasks = [partial(calibrate_scenario, name) for name in HYPOTHESES]
    calibrated = np.array([vector for _, vector in run_tasks(tasks, description="Calibrating")])
    cpue_only = [fit_to_cpue(prior_mean(name), depensation=h.depensation).vectors[0] for name, h in HYPOTHESES.items()]
    noise = calibrate_noise(calibrated[list(HYPOTHESES).index(NOISE_SCENARIO)], replicates, seed)
    sample, settings = calibrate_sample(calibrated, noise, draws, seed)
    return xr.Dataset(
        {
            "calibrated": (("scenario", "parameter"), calibrated),
            "cpue_only": (("scenario", "parameter"), np.array(cpue_only)),
            "noise": ("error", np.array(astuple(noise))),
            "sample": (("draw", "parameter"), sample),
            "sample_settings": ("setting", settings),
        },
        {
            "scenario": list(HYPOTHESES),
            "parameter": list(PARAMETERS),
            "error": [spec.name for spec in fields(Noise)],
            "setting": list(SETTINGS),
        },
        {"model": "sbt_2003", "seed": seed},
    )


def calibrate_scenario(name: str) -> Array:
    """One scenario's parameters: penalised least squares on CPUE, the priors and its hierarchy-1 cells."""
    targets, centre, whitening = calibration_targets(1, name), prior_mean(name), prior_whitening()
    # Without noise the quantiles of a statistic are one number, except those pooled over years.
    targets = targets[(targets["quantile"] == 0.5) | (targets.statistic == "tac_change")]

    def residuals(vectors: Array, weight: float) -> Array:
        scenario = build(name, vectors, depensation=HYPOTHESES[name].depensation)
        misses = (
            cell_values(scenario, targets, len(vectors)) - targets.published.to_numpy()
        ) / targets.tolerance.to_numpy()
        return np.hstack([weight * misses, history_residuals(scenario), (vectors - centre) @ whitening.T])

    # Started large, so that the stock survives the history; it must be larger where fish live longer.
    vector = centre.copy()
    vector[PARAMETERS.index("log_ssb0")] = 14 + 4 * (0.1 - HYPOTHESES[name].m10)
    for weight in TARGET_WEIGHTS:
        vector = _minimise(partial(residuals, weight=weight), vector, 1 / np.diag(whitening))
    return vector


def _minimise(residuals: Callable[[Array], Array], start: Array, scale: Array) -> Array:
    """Least squares over all but the first two parameters, which define the scenario."""

    def whole(free: Array) -> Array:
        return np.concatenate([start[:2], free])[None]

    def jacobian(free: Array) -> Array:
        found = residuals(np.vstack([whole(free), whole(free) + FINITE_DIFFERENCE * np.eye(len(start))[2:]]))
        return (found[1:] - found[0]).T / FINITE_DIFFERENCE

    fit = least_squares(
        lambda x: residuals(whole(x))[0], start[2:], jacobian, x_scale=scale[2:], ftol=3e-4, max_nfev=30
    )
    return whole(fit.x)[0]


def calibrate_noise(vector: Array, replicates: int, seed: int) -> Noise:
    """The errors that move one scenario's cells from hierarchy 1 to hierarchies 2 and 3 as far as the paper's moved."""
    exact = calibration_targets(1, NOISE_SCENARIO)
    noisy = {hierarchy: calibration_targets(hierarchy, NOISE_SCENARIO) for hierarchy in (2, 3)}
    means, sds = np.array(list(NOISE_PRIORS.values())).T

    def miss(cells: pd.DataFrame, noise: Noise, count: int) -> pd.Series:
        ours = reproduce(build(NOISE_SCENARIO, vector, noise), cells, count, seed)
        return (ours - cells.set_index(["statistic", "quantile"]).published).rename("miss")

    without_noise = miss(exact, Noise(), 1)

    def residuals(values: Array) -> Array:
        noise = Noise(**dict(zip(NOISE_PRIORS, values, strict=True)))
        found = [(values - means) / sds]
        for hierarchy, cells in noisy.items():
            misses = miss(cells, noise.at(hierarchy), replicates)
            already = [without_noise.get(key, without_noise[key[0], 0.5]) for key in misses.index]
            # A quantile of the paper's 100 replicates is uncertain by about a tenth of the 10–90% range.
            spread = cells.groupby("statistic").published.transform(np.ptp).to_numpy()
            found.append((misses - already).to_numpy() / (0.1 * spread + 0.001))
        return np.concatenate(found)

    fit = least_squares(
        lambda shifted: residuals(shifted - 1), means + 1, bounds=(means + 1 - 1.8 * sds, means + 1 + 1.8 * sds),
        diff_step=0.01, ftol=1e-3, max_nfev=10,
    )  # fmt: skip
    return Noise(**{name: float(value) for name, value in zip(NOISE_PRIORS, fit.x - 1, strict=True)})
