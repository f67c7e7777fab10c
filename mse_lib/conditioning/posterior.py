"""Equally likely draws of each model, and the best fit that its diagnostics describe."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mse_lib.conditioning.biomass_kernel import Record, integrate
from mse_lib.conditioning.fitting import Fits, Problem
from mse_lib.conditioning.models import AgeModel, BiomassModel
from mse_lib.conditioning.particles import sample
from mse_lib.conditioning.prior import Prior
from mse_lib.conditioning.surface import Surface
from mse_lib.engine.draws import Draws
from mse_lib.engine.observations import Array
from mse_lib.errors import InputError
from mse_lib.runtime.kernels import in_slices
from mse_lib.stocks.age_kernels import MAX_HARVEST_RATE
from mse_lib.stocks.biomass import log_depletion_at_msy

_FEWEST_PARTICLES, _LIKELY_PEAK = 800, 1.2


class Posterior(NamedTuple):
    """By draw: the model's `parameters`, the `sigmas` and the `index_errors`. `best` is a fit to the `problem`."""

    parameters: dict[str, Array]
    sigmas: Array
    index_errors: Array
    problem: Problem
    best: Fits


def of_biomass(record: Record, priors: dict[str, Prior], draws: Draws) -> Posterior:
    """Sample the parameters with the past integrated out, and then a past for each."""
    each, years = tuple(priors.values()), len(record.catch)
    crowd = Draws(draws.seed, range(max(len(draws), _FEWEST_PARTICLES)))
    noise = crowd.normal("conditioning", np.arange(years + len(record.value)))

    def model_at(log_shape: Array) -> BiomassModel:
        return BiomassModel(record.catch, np.expm1(log_shape), "msy" in priors)

    def log_likelihood(values: Array, paths: Array, noise: Array = 0 * noise) -> Array:
        model, found = model_at(values[:, 3]), np.empty(len(values))
        shapes = model.shape, log_depletion_at_msy(model.shape)
        parameters = np.column_stack([*model.rate_and_capacity(values), *shapes, values[:, 4], np.exp(values[:, 5:])])
        # The search starts from the last path, moved to the new start.
        change = values[:, 2:3] - paths[:, :1]
        paths[:, : years + 1] += change
        paths[:, years + 1 :] -= change

        def work(rows: slice) -> None:
            found[rows] = integrate(record, parameters[rows], paths[rows], noise[rows])

        in_slices(work, len(values), 200)
        return found

    values, paths = sample(log_likelihood, each, np.zeros((len(crowd), years + len(each) - 5)), crowd)
    converged = np.isfinite(log_likelihood(values, paths, noise))
    x, states = np.hstack([values[:, :2], paths]), slice(years + 3)
    past = model_at(values[:, 3]).past(x[:, states])
    usable = np.flatnonzero(converged & (past.harvest_rate.max(axis=1) < MAX_HARVEST_RATE))
    _require_enough(len(usable), len(crowd))
    # Thinned evenly along the last status, so that even a few draws have its range; and failures in proportion.
    ranked = usable[np.argsort((np.log(past.depletion[:, -1:]) - past.log_at_msy)[usable, 0])]
    count = max(2, round(len(draws) * len(usable) / len(crowd)))
    # With little to hold it, a past can wander far above K. The priors from experience count that against it.
    weights = np.minimum(_LIKELY_PEAK / past.depletion[ranked].max(axis=1), 1) ** (2 * ("msy" in priors))
    kept = ranked[np.searchsorted(weights.cumsum(), (np.arange(count) + 0.5) / count * weights.sum())]
    kept = kept[np.argsort(draws.uniform("order of draws", 0)[:count, 0])]

    typical, model = np.median(values[kept], axis=0), model_at(values[kept, 3])
    problem = Problem(model_at(typical[3]), each[:3], each[5:], record, typical[4])
    parameters = model.parameters(x[kept, states])
    if priors["process_autocorrelation"].sd:
        parameters["process_autocorrelation"] = values[kept, 4]
    best = problem.best_fit(np.median(x[kept], axis=0), np.exp(typical[5:]))
    errors = replace(problem, model=model).index_errors(x[kept])
    return Posterior(parameters, np.exp(values[kept, 5:]), errors, problem, best)


def of_ages(model: AgeModel, record: Record, priors: dict[str, Prior], draws: Draws) -> Posterior:
    """Draw steepness and size from their likelihood surface, and the rest by refitting."""
    each = tuple(priors.values())
    problem, (steepness, size, start, _) = Problem(model, each[:4], each[4:], record), each[:4]
    guesses = [model.first_guess(steepness.mean + z * steepness.sd, start.mean) for z in (-2, -1, 0, 1, 2)]
    best = problem.best_fit(np.pad(guesses, [(0, 0), (0, problem.index_count)]), problem.typical_sigmas)
    pairs = Surface.of(problem, best).sample(np.array([(p.mean, p.sd) for p in (steepness, size)]), draws)
    found, sigmas = problem.draw(*pairs, draws)
    x = found.parameters[:, : -problem.index_count]
    kept = found.converged & (model.past(x).harvest_rate.max(axis=1) < MAX_HARVEST_RATE)
    _require_enough(int(kept.sum()), len(draws))
    return Posterior(
        model.parameters(x[kept]), sigmas[kept], problem.index_errors(found.parameters[kept]), problem, best
    )


def _require_enough(usable: int, tried: int) -> None:
    if usable < max(2, tried / 4):
        raise InputError(
            f"The model cannot be fitted to these data; {usable} of {tried} draws converged. "
            "Check the catches and indices, or try another model, initial depletion or prior."
        )
