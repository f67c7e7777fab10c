"""Conditioning the 2003 operating models: fitted to real data, and calibrated to Table 2's calibration cells.

Every target is met by running the closed loop. The finite differences of a Jacobian are parameter sets of one
stock, so a whole Jacobian costs one run.
"""

from dataclasses import astuple, fields
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import least_squares

from mse_lib.conditioning.solver import minimise
from mse_lib.engine.observations import Array
from mse_lib.engine.scenario import Scenario
from mse_lib.runtime.execution import run_tasks
from mse_lib.studies import sbt
from mse_lib.studies.sbt_2003.compositions import Composition, catch_by_fleet, read_compositions
from mse_lib.studies.sbt_2003.cpue_fit import fit_to_cpue, history_residuals
from mse_lib.studies.sbt_2003.model import (
    DEVIATION_AUTOCORRELATION,
    HISTORY,
    HYPOTHESES,
    PARAMETERS,
    UNSEEN_COHORTS,
    Noise,
    build,
    prior_mean,
    prior_whitening,
)
from mse_lib.studies.sbt_2003.paper import calibration_targets, cell_values, reproduce
from mse_lib.studies.sbt_2003.sample import SETTINGS, calibrate_sample

# Raised in stages, since the targets pull the fit far from where the real data leave it.
TARGET_WEIGHTS = (1, 3, 8)
# An assumed prior: while it was fished so hard, SSB did not rise much beyond this multiple of an earlier low.
LARGEST_RISE, RISE_SIGMA = 1.5, 0.02
NOISE_SCENARIO = "h6M10"
# Assumed priors, as (mean, standard deviation).
NOISE_PRIORS = {
    "cpue_sigma": (0.2, 0.1),
    "cpue_autocorrelation": (0.0, 0.15),
    "recruitment_sigma": (0.4, 0.2),
    "recruitment_bias": (0.0, 0.05),
}


def condition(
    replicates: int = 1000, draws: int = 400, seed: int = 2003, reference_data: str | Path | None = None
) -> xr.Dataset:
    """Fit everything, in about two minutes. `mse.save` stores the result, and `scenario(fitted=...)` uses it.

    It needs the real compositions of the catch, which `read_compositions` finds from `reference_data`.
    """
    compositions = read_compositions(reference_data)
    tasks = [partial(fit_and_calibrate, name, compositions) for name in HYPOTHESES]
    fits = dict(run_tasks(tasks, description="Calibrating"))
    data_only, calibrated = np.stack([fits[position] for position in range(len(tasks))], axis=1)
    cpue_only = [fit_to_cpue(prior_mean(name), depensation=h.depensation)[0] for name, h in HYPOTHESES.items()]
    noise = calibrate_noise(calibrated[list(HYPOTHESES).index(NOISE_SCENARIO)], replicates, seed)
    sample, settings = calibrate_sample(calibrated, noise, draws, seed)
    return xr.Dataset(
        {
            "calibrated": (("scenario", "parameter"), calibrated),
            "cpue_only": (("scenario", "parameter"), np.array(cpue_only)),
            "data_only": (("scenario", "parameter"), data_only),
            "noise": ("error", np.array(astuple(noise))),
            "sample": (("draw", "parameter"), sample),
            "sample_settings": ("setting", settings),
            **shared_past(data_only),
        },
        {
            "scenario": list(HYPOTHESES),
            "parameter": list(PARAMETERS),
            "error": [spec.name for spec in fields(Noise)],
            "setting": list(SETTINGS),
            "year": HISTORY.years,
            "age": sbt.AGES,
        },
        {"model": "sbt_2003", "seed": seed},
    )


def calibrate_scenario(name: str, reference_data: str | Path | None = None) -> Array:
    """One scenario's calibrated parameters."""
    return fit_and_calibrate(name, read_compositions(reference_data))[1]


def fit_and_calibrate(name: str, compositions: dict[str, Composition]) -> tuple[Array, Array]:
    """One scenario's parameters, by least squares on its priors and the real data; and then on its cells as well."""
    targets, centre, whitening = calibration_targets(1, name), prior_mean(name), prior_whitening()
    last_seen = PARAMETERS.index(f"deviation_{HISTORY.last_year - UNSEEN_COHORTS}")
    years_on = np.arange(1, UNSEEN_COHORTS + 1)
    # The first two parameters define the scenario.
    free = np.delete(np.arange(len(centre)), [0, 1, *(last_seen + years_on)])

    def whole(values: Array) -> Array:
        vectors = np.tile(centre, (len(values), 1))
        vectors[:, free] = values
        vectors[:, last_seen + years_on] = vectors[:, [last_seen]] * DEVIATION_AUTOCORRELATION**years_on
        return vectors

    def residuals(values: Array, weight: float) -> Array:
        vectors = whole(values)
        scenario = build(name, vectors, depensation=HYPOTHESES[name].depensation)
        caught = catch_by_fleet(scenario)
        excess = np.log(past_rise(scenario) / LARGEST_RISE).clip(min=0)[:, None]
        found = [(vectors - centre) @ whitening.T, excess / RISE_SIGMA, history_residuals(scenario)]
        found += [composition.residuals(caught) for composition in compositions.values()]
        if weight:
            misses = cell_values(scenario, targets, len(vectors)) - targets.published.to_numpy()
            found.append(weight * misses / targets.tolerance.to_numpy())
        return np.hstack(found)

    # Started large, so that the stock survives the history; it must be larger where fish live longer.
    start = centre.copy()
    start[PARAMETERS.index("log_ssb0")] = 14 + 4 * (0.1 - HYPOTHESES[name].m10)
    stages, options = [start[free]], {"x_scale": 1 / np.diag(whitening)[free], "ftol": 3e-4, "max_nfev": 30}
    for weight in (0, *TARGET_WEIGHTS):
        stages.append(minimise(partial(residuals, weight=weight), stages[-1], 1e-4, **options).x)
    return whole(stages[1][None])[0], whole(stages[-1][None])[0]


def past_rise(scenario: Scenario) -> Array:
    """The largest ratio of a past SSB to an earlier one, by parameter set."""
    ssb = scenario.stock.history["ssb"]  # type: ignore[attr-defined]
    return (ssb / np.minimum.accumulate(ssb, axis=1)).max(axis=1)


def shared_past(data_only: Array) -> dict[str, tuple]:
    """What rules are shown of the past at age in every scenario: the mean of the fits to the real data alone."""
    caught = [
        catch_by_fleet(build(name, vector, depensation=hypothesis.depensation))
        for (name, hypothesis), vector in zip(HYPOTHESES.items(), data_only, strict=True)
    ]
    mean = {fleet: np.mean([by_fleet[fleet][0] for by_fleet in caught], axis=0) for fleet in sbt.FLEETS}
    label = {"description": "Numbers of fish: fitted to the CCSBT's compositions of the catch, not observed"}
    return {
        "fitted_catch_at_age": (("year", "age"), sum(mean.values()), label),
        "fitted_longline_at_age": (("year", "age"), mean["longline"], label),
    }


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
