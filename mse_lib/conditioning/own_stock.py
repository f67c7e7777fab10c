"""`condition`: from a fishery's catches and indices to equally likely parameter sets, with their diagnostics."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import asdict, replace
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import Akima1DInterpolator

from mse_lib.conditioning import posterior
from mse_lib.conditioning.assumptions import Assumptions, Range, given_variances, quantiles
from mse_lib.conditioning.diagnostics import ConditioningWarning, estimates
from mse_lib.conditioning.fitting import Fits, Problem
from mse_lib.conditioning.judgement import cautions, verdict
from mse_lib.conditioning.models import AgeModel, LifeHistory
from mse_lib.conditioning.prior import Prior
from mse_lib.conditioning.stored import Fitted, fishery_of, opened, to_dataset
from mse_lib.engine.changes import require
from mse_lib.engine.draws import Draws
from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import Array
from mse_lib.errors import InputError
from mse_lib.estimators.inputs import FEWEST_POINTS

# The work grows with the cube of the years.
MOST_YEARS = 200
MOST_DRAWS = 5000
_PEELS = 5


def condition(
    data: Fishery,
    model: str = "pella",
    *,
    life_history: LifeHistory | Mapping[str, Any] | None = None,
    initial_depletion: float | None = None,
    initial_depletion_cv: float | None = None,
    r_range: Range | None = None,
    ssb0_range: Range | None = None,
    process_sigma: float | None = None,
    index_timing: str = "mid",
    draws: int = 200,
    seed: int = 1,
    shape: float | None = None,
    process_sigma_range: Range | None = None,
    index_sigma_ranges: Mapping[str, Range] | None = None,
    status_ranges: Mapping[int, Range] | None = None,
    tac: float | None = None,
) -> xr.Dataset:
    """Fit a production model with process error, or the age-structured one if there is a `life_history`.

    "pella" has an uncertain `shape` unless one is given (JABBA's m − 1); "fox" is shape 0 and "schaefer" 1. The stock's
    start, MSY and last status have wide priors from assessed stocks with similar records; with a known shape and an
    `initial_depletion` (CV 0.1 unless given), none of them is used. Ranges are the central 95% of log-normal priors;
    `status_ranges` are of B/Bmsy by year, and with an uncertain shape `r_range` is of F_MSY, as for Fox. An index's σ
    adds to any CVs in the `data`.
    Where an index is newer than the last catch, the `tac` in force (by default that catch) is assumed to be taken.

    The result holds the data, the `draws` and the diagnostics; `mse.save` stores it, `verdict` judges it and
    `scenario` projects it. Each of its `cautions` is also a `ConditioningWarning`.
    """
    if not isinstance(data, Fishery):
        raise InputError(f"Conditioning needs a Fishery, as `read_fishery` gives, not {type(data).__name__}.")
    if not isinstance(life_history, LifeHistory | None):
        try:
            life_history = LifeHistory(**life_history)
        except TypeError as error:
            raise InputError(f"The life history cannot be used: {error}.") from error
    assumed = Assumptions(
        model, life_history, index_timing, initial_depletion, initial_depletion_cv, r_range, ssb0_range, process_sigma,
        shape, process_sigma_range, index_sigma_ranges, status_ranges,
    )  # fmt: skip
    last_catch_year, catch = data.last_year, data.catch[-1] if tac is None else tac
    require("tac", catch, 0)
    data = _without_empty_indices(data.with_assumed_catch(catch))
    fit = _fit(data, assumed, draws, seed).assign_attrs(last_catch_year=last_catch_year)
    fit["status_without"] = "series", [_status_without(name, data, assumed, seed) for name in data.indices]
    for caution in cautions(fit).values():
        warnings.warn(caution, ConditioningWarning, stacklevel=2)
    if not (judged := verdict(fit)).usable:
        warnings.warn(str(judged), ConditioningWarning, stacklevel=2)
    return fit


def restarted(fitted: Fitted, initial_depletion: float) -> xr.Dataset:
    """The same model fitted to the same data from another start, and without any `status_ranges`."""
    fit = opened(fitted)
    life, ranges = json.loads(fit.attrs["life_history"]), json.loads(fit.attrs["priors"])
    # Layout 1 kept only the priors that the arguments led to.
    fixed = None if life or np.ptp(fit.process_sigma.to_numpy()) else float(fit.process_sigma[0])
    given = {"model": "fox" if life else fit.attrs["model"], "index_timing": fit.attrs["index_timing"]}
    given |= {"r_range": ranges.get("r"), "ssb0_range": ranges.get("ssb0"), "process_sigma": fixed}
    given = json.loads(fit.attrs.get("arguments", "{}")) or given
    assumed = Assumptions(**given | {"life_history": life and LifeHistory(**life)})
    assumed = replace(assumed, initial_depletion=initial_depletion, initial_depletion_cv=0.1, status_ranges=None)
    return _fit(fishery_of(fit), assumed, int(fit.attrs["draws_tried"]), int(fit.attrs["seed"]))


def _fit(data: Fishery, assumed: Assumptions, draws: int, seed: int) -> xr.Dataset:
    _require_enough_data(data, draws, seed)
    priors, record, life = assumed.priors(data), assumed.record(data), assumed.life_history
    scale, luck = float(data.catch.max()), Draws(seed, range(draws))
    if life is None:
        found = posterior.of_biomass(record, priors, luck)
    else:
        found = posterior.of_ages(
            AgeModel(record.catch, life, assumed.index_timing, data.first_year), record, priors, luck
        )

    p = found.parameters | {"ssb0": found.parameters["ssb0"] * scale, "process_sigma": found.sigmas[:, 0]}
    # Future values are as precise as the last five.
    given = [given_variances(data, name)[values > 0][-5:].mean() for name, values in data.indices.items()]
    variables: dict[str, tuple] = {"process_autocorrelation": ((), _autocorrelation(p["deviations"]))}
    variables |= {key: (("draw", "year")[: values.ndim], values) for key, values in p.items()}
    variables |= {
        "index_sigma": (("draw", "series"), np.sqrt(found.sigmas[:, 1:] ** 2 + given)),
        "index_autocorrelation": ("series", [_autocorrelation(each) for each in found.index_errors.swapaxes(0, 1)]),
        "index_time": ("series", [assumed.time_of(data, name) for name in data.indices]),
    }
    arguments = asdict(assumed) | {"status_ranges": {str(y): v for y, v in (assumed.status_ranges or {}).items()}}
    settings = {"life_history": arguments.pop("life_history"), "priors": _ranges(priors, assumed, scale)}
    settings["arguments"] = arguments
    return to_dataset(data).assign(variables | _diagnose(found.problem, found.best, scale)).assign_attrs(
        {name: json.dumps(value, default=lambda v: np.asarray(v).tolist()) for name, value in settings.items()},
        model=assumed.model if life is None else "age-structured",
        index_timing=assumed.index_timing, seed=int(seed), draws_tried=int(draws),
    )  # fmt: skip


def _status_without(name: str, data: Fishery, assumed: Assumptions, seed: int) -> float:
    """The median last B/Bmsy without one index; NaN unless others overlap it and go on as long."""
    others = _without([name], data)
    spans = [data.years[values > 0] for values in others.indices.values() if (values > 0).sum() >= FEWEST_POINTS]
    covered = [any(span[0] <= year <= span[-1] for span in spans) for year in data.years[data.indices[name] > 0]]
    if assumed.life_history is not None or sum(covered) < FEWEST_POINTS or not any(covered[-2:]):
        return np.nan
    assumed = replace(
        assumed, index_sigma_ranges={n: ends for n, ends in (assumed.index_sigma_ranges or {}).items() if n != name}
    )
    try:
        return float(estimates(_fit(others, assumed, 50, seed)).loc["last_ssb_over_ssb_msy", "median"])
    except InputError:  # The others cannot be fitted alone.
        return np.nan


def _without_empty_indices(data: Fishery) -> Fishery:
    empty = [name for name, values in data.indices.items() if np.isnan(values).all()]
    for name in empty:
        warnings.warn(f"Index {name!r} has no value in a year of catch, so it is left out.", ConditioningWarning, 3)
    return _without(empty, data)


def _without(names: list[str], data: Fishery) -> Fishery:
    by_index = ("indices", "lags", "index_cvs", "index_times", "without_catch")
    kept: dict[str, Any] = {key: {n: v for n, v in getattr(data, key).items() if n not in names} for key in by_index}
    return replace(data, **kept)


def _require_enough_data(data: Fishery, draws: int, seed: int) -> None:
    for name, value, low, high in (("draws", draws, 2, MOST_DRAWS), ("seed", seed, 0, 2**63 - 1)):
        if not isinstance(value, Integral) or not low <= value <= high:
            raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
    if len(data.years) > MOST_YEARS:
        raise InputError(f"{data.name}: {len(data.years)} years are more than the {MOST_YEARS} that can be fitted.")
    if not data.catch.any():
        raise InputError(f"{data.name}: every catch is zero, so nothing gives the stock a scale.")
    points = {name: int(np.sum(~np.isnan(values))) for name, values in data.indices.items()}
    if max(points.values(), default=0) < FEWEST_POINTS:
        counts = ", ".join(f"{name!r} has {count}" for name, count in points.items()) or "there is none"
        raise InputError(f"{data.name}: a fit needs an index with {FEWEST_POINTS} values in years of catch; {counts}.")


def _ranges(priors: dict[str, Prior], assumed: Assumptions, scale: float) -> dict[str, Any]:
    """The central 95% of the priors of what `estimates` shows, in its units."""
    ends = {name: quantiles(prior)[::2] for name, prior in priors.items() if prior.sd and "sigma" not in name}
    ends |= {name: ends[name] * scale for name in ("ssb0", "msy") if name in ends}
    if assumed.life_history is not None:
        return ends | {"steepness": assumed.life_history.steepness_range}
    if assumed.known_shape is not None:
        return {"r": ends.pop("f_msy") * (1 + assumed.known_shape)} | ends
    del ends["process_autocorrelation"]
    return ends | {"shape": ends["shape"] - 1}


def _autocorrelation(errors: Array) -> float:
    """Between neighbouring years, pooled over the draws, and kept within 0–0.8."""
    centred = errors - np.nanmean(errors, axis=1, keepdims=True)
    pairs = centred[:, 1:] * centred[:, :-1]
    if np.sum(~np.isnan(pairs[0])) < FEWEST_POINTS:
        return 0.0
    return float(np.clip(np.nanmean(pairs) / np.nanmean(centred**2), 0, 0.8))


def _diagnose(problem: Problem, best: Fits, scale: float) -> dict[str, tuple]:
    model, own = problem.model, slice(-problem.index_count)
    residuals, years = problem.index_errors(best.parameters)[0], np.arange(len(model.catch))
    # A peel must leave enough of some index to fit.
    informed = np.flatnonzero(np.cumsum(~np.isnan(residuals), axis=1).max(axis=0) >= FEWEST_POINTS)[0]
    peels = np.arange(min(_PEELS, years[-1] - informed) + 1)
    peeled = problem.retrospective(best, peels[-1]).parameters
    hindcast = np.full_like(residuals, np.nan)
    hindcast[:, -peels[1:]] = problem.index_errors(peeled)[peels[1:], :, -peels[1:]].T
    depletion = np.where(years > years[-1] - peels[:, None], np.nan, model.past(peeled[:, own]).depletion)

    # The prior on size is kept just strong enough to stop a flat likelihood from running off.
    ridge = problem.ridge(best, model.to_normal_scale(model.grid), size_weight=0.25)[0]
    likelihood = np.nan_to_num(problem.refit(ridge, best.sigmas, ridge[:, :2]).log_likelihood, nan=-np.inf)
    sizes = model.parameters(ridge[:, own])["ssb0"] * scale
    coarse = np.log([model.grid, 3 + np.minimum(likelihood.max() - likelihood, 1000), sizes])
    steps = len(model.grid) - 1
    fine = np.exp(Akima1DInterpolator(range(steps + 1), coarse, 1, method="makima")(np.arange(4 * steps + 1) / 4))
    return {
        "converged": ((), int(best.converged[0])),
        "residuals": (("series", "year"), residuals),
        "hindcast": (("series", "year"), hindcast),
        "best_deviations": ("year", model.past(best.parameters[:, own]).deviations[0]),
        "productivity": ("productivity", fine[0]),
        "profile": ("productivity", fine[1] - fine[1].min()),
        "profile_ssb0": ("productivity", fine[2]),
        "retrospective": (("peel", "year"), depletion),
    }
