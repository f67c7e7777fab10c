"""`condition`: from a fishery's catches and indices to equally likely parameter sets, with their diagnostics."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from mse_lib.conditioning.diagnostics import ConditioningWarning, cautions
from mse_lib.conditioning.fitting import Fits, Problem
from mse_lib.conditioning.models import SHAPES, LifeHistory, Model, normal_prior, require_range
from mse_lib.conditioning.scenarios import LAYOUT, model_for
from mse_lib.conditioning.surface import Surface
from mse_lib.engine.changes import require
from mse_lib.engine.draws import Draws
from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import Array
from mse_lib.errors import InputError, unknown
from mse_lib.estimators.inputs import FEWEST_POINTS
from mse_lib.estimators.production import INDEX_TIMINGS

# The work grows with the cube of the years.
MOST_YEARS = 200
MOST_DRAWS = 5000
_PEELS = 5


def condition(
    data: Fishery,
    model: str = "fox",
    *,
    life_history: LifeHistory | Mapping[str, Any] | None = None,
    initial_depletion: float = 1.0,
    initial_depletion_cv: float = 0.1,
    r_range: tuple[float, float] | None = None,
    ssb0_range: tuple[float, float] | None = None,
    process_sigma: float | None = None,
    index_timing: str = "mid",
    draws: int = 200,
    seed: int = 1,
) -> xr.Dataset:
    """Fit a "fox" or "schaefer" model with process error, or the age-structured one if there is a `life_history`.

    The ranges are the central 95% of log-normal priors: by default r 0.025–0.5 (Schaefer 0.05–1), and the unfished
    biomass 1–100 times the largest catch. `process_sigma` is estimated unless given. The result holds the data, the
    `draws` and the diagnostics; `mse.save` stores it and `scenario` projects it. Each of its `cautions` is also a
    `ConditioningWarning`.
    """
    _require_usable(data, model, index_timing, draws, seed)
    if not isinstance(life_history, LifeHistory | None):
        try:
            life_history = LifeHistory(**life_history)
        except TypeError as error:
            raise InputError(f"The life history cannot be used: {error}.") from error
    require("initial_depletion", initial_depletion, 0.01, 1.5)
    require("initial_depletion_cv", initial_depletion_cv, 0.001, 1)
    if process_sigma is not None:
        require("process_sigma", process_sigma, 0.001, 1)
    if life_history is not None and not (r_range is None and process_sigma is None):
        raise InputError("The age-structured model takes its steepness_range and recruitment_sigma from life_history.")
    settings = {
        "model": model if life_history is None else "age-structured",
        "life_history": json.dumps(life_history and asdict(life_history), default=float),
        "index_timing": index_timing,
    }
    scale = float(data.catch.max())
    fitted = model_for(settings, data.catch / scale, data.first_year)

    ssb0_range = (scale, 100 * scale) if ssb0_range is None else ssb0_range
    require_range("ssb0_range", ssb0_range, scale / 100, scale * 1e5)
    if life_history is None:
        productivity = (0.025 * (1 + SHAPES[model]), 0.5 * (1 + SHAPES[model])) if r_range is None else r_range
        require_range("r_range", productivity, *fitted.grid[[0, -1]])
    else:
        productivity, process_sigma = life_history.steepness_range, life_history.recruitment_sigma
    priors = [
        normal_prior(fitted.to_normal_scale(np.array(productivity))),
        normal_prior(np.log(np.array(ssb0_range) / scale)),
        (np.log(initial_depletion), initial_depletion_cv),
    ]
    ranges = {fitted.productivity: productivity, "ssb0": ssb0_range, "initial_depletion": _ends(*priors[2])}
    if life_history is not None:
        priors.append((np.log(life_history.natural_mortality), life_history.mortality_cv))
        ranges["natural_mortality"] = _ends(*priors[3])

    log_indices = np.log(list(data.indices.values()))
    problem = Problem(fitted, np.array(priors), log_indices - np.nanmean(log_indices, 1, keepdims=True), process_sigma)
    best = problem.best_fit()
    surface = Surface.of(problem, best)
    variables = _record(data) | _draw(problem, surface, Draws(seed, range(draws)), scale, data.name)
    fit = xr.Dataset(
        variables | _diagnose(problem, best, surface, scale),
        {"year": data.years, "series": list(data.indices), "productivity": _profile_values(fitted)},
        settings | {"layout": LAYOUT, "name": data.name, "catch_unit": data.catch_unit, "seed": int(seed)},
    )
    fit.attrs |= {"priors": json.dumps(ranges, default=float), "draws_tried": int(draws)}
    for caution in cautions(fit).values():
        warnings.warn(caution, ConditioningWarning, stacklevel=2)
    return fit


def _require_usable(data: Fishery, model: str, index_timing: str, draws: int, seed: int) -> None:
    if not isinstance(data, Fishery):
        raise InputError(f"Conditioning needs a Fishery, as `read_fishery` gives, not {type(data).__name__}.")
    if model not in SHAPES:
        raise unknown("model", model, SHAPES)
    if index_timing not in INDEX_TIMINGS:
        raise unknown("index timing", index_timing, INDEX_TIMINGS)
    for name, value, low, high in (("draws", draws, 2, MOST_DRAWS), ("seed", seed, 0, 2**63 - 1)):
        if not isinstance(value, Integral) or not low <= value <= high:
            raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
    if len(data.years) > MOST_YEARS:
        raise InputError(f"{data.name}: {len(data.years)} years are more than the {MOST_YEARS} that can be fitted.")
    if not data.catch.any():
        raise InputError(f"{data.name}: every catch is zero, so nothing gives the stock a scale.")
    points = {name: int(np.sum(~np.isnan(values))) for name, values in data.indices.items()}
    if max(points.values(), default=0) < FEWEST_POINTS or min(points.values()) == 0:
        counts = ", ".join(f"{name!r} has {count}" for name, count in points.items()) or "there is none"
        raise InputError(f"{data.name}: a fit needs an index with {FEWEST_POINTS} values, and none empty; {counts}.")


def _ends(log_median: float, sigma: float) -> tuple[float, float]:
    return np.exp(log_median - 1.96 * sigma), np.exp(log_median + 1.96 * sigma)


def _profile_values(model: Model) -> Array:
    """Four to each step of the grid."""
    steps = len(model.grid) - 1
    return np.exp(np.interp(np.arange(4 * steps + 1) / 4, range(steps + 1), np.log(model.grid)))


def _record(data: Fishery) -> dict[str, tuple]:
    return {
        "catch": ("year", data.catch),
        "observed": (("series", "year"), list(data.indices.values())),
        "lag": ("series", [data.lag(name) for name in data.indices]),
    }


def _draw(problem: Problem, surface: Surface, draws: Draws, scale: float, name: str) -> dict[str, tuple]:
    """The draws that converged and can have yielded every past catch."""
    found, sigmas = problem.draw(*surface.sample(problem.priors[:2], draws), draws)
    x, model = found.parameters[:, : -len(problem.log_indices)], problem.model
    kept = found.converged & (model.past(x).harvest_rate.max(axis=1) < 0.9)
    if kept.sum() < max(2, len(draws) / 4):
        raise InputError(
            f"{name}: the model cannot be fitted to these data; {kept.sum()} of {len(draws)} draws converged. "
            "Check the catches and indices, or try another model, initial depletion or prior."
        )
    p = model.parameters(x[kept])
    p |= {"ssb0": p["ssb0"] * scale, "process_sigma": sigmas[kept, 0]}
    variables: dict[str, tuple] = {key: (("draw", "year")[: values.ndim], values) for key, values in p.items()}
    index_errors = problem.log_indices - np.log(model.past(x[kept]).abundance)[:, None]
    return variables | {
        "index_sigma": (("draw", "series"), sigmas[kept, 1:]),
        "index_autocorrelation": ("series", [_autocorrelation(errors) for errors in index_errors.swapaxes(0, 1)]),
        "process_autocorrelation": ((), _autocorrelation(p["deviations"])),
    }


def _autocorrelation(errors: Array) -> float:
    """Between neighbouring years, pooled over the draws, and kept within 0–0.8."""
    centred = errors - np.nanmean(errors, axis=1, keepdims=True)
    pairs = centred[:, 1:] * centred[:, :-1]
    if np.sum(~np.isnan(pairs[0])) < FEWEST_POINTS:
        return 0.0
    return float(np.clip(np.nanmean(pairs) / np.nanmean(centred**2), 0, 0.8))


def _diagnose(problem: Problem, best: Fits, surface: Surface, scale: float) -> dict[str, tuple]:
    model = problem.model
    count, years = len(problem.log_indices), len(model.catch)
    past = model.past(best.parameters[:, :-count])
    rise, log_ssb0 = surface.profile(model.to_normal_scale(_profile_values(model)))
    # A peel must leave enough of some index to fit.
    informed = np.flatnonzero(np.cumsum(~np.isnan(problem.log_indices), axis=1).max(axis=0) >= FEWEST_POINTS)[0]
    peels = min(_PEELS, years - 1 - int(informed))
    peeled = model.past(problem.retrospective(best, peels).parameters[:, :-count]).depletion
    peeled[np.arange(years) >= years - np.arange(peels + 1)[:, None]] = np.nan
    residuals = problem.log_indices - best.parameters[0, -count:, None] - np.log(past.abundance)
    return {
        "converged": ((), int(best.converged[0])),
        "residuals": (("series", "year"), residuals),
        "best_deviations": ("year", past.deviations[0]),
        "profile": ("productivity", rise),
        "profile_ssb0": ("productivity", np.exp(log_ssb0) * scale),
        "retrospective": (("peel", "year"), peeled),
    }
