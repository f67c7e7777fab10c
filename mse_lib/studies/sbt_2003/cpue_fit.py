"""Fitting the 2003 operating model to the CPUE series alone, for many sets of priors at once."""

from functools import partial
from typing import Any

import numpy as np

from mse_lib.conditioning.solver import jacobian, solve
from mse_lib.engine.observations import Array
from mse_lib.engine.scenario import Scenario
from mse_lib.studies.sbt_2003.model import STOCK_PARAMETERS, build, prior_whitening

# Assumed: about the residual that the Fox model leaves in the same series.
CPUE_FIT_SIGMA = 0.13
_FREE = len(STOCK_PARAMETERS)


def history_residuals(scenario: Scenario) -> Array:
    """By parameter set: the standardised CPUE residuals, and a penalty on any past catch that it cannot supply."""
    history, truth = scenario.history, scenario.stock.history  # type: ignore[attr-defined]
    residuals = np.log(history.indices["cpue"] / scenario.index("cpue").expected(truth, history))
    shortfall = 1 - truth["catch"].sum(axis=1) / history.catch.sum()
    return np.column_stack([residuals[:, ~np.isnan(residuals[0])] / CPUE_FIT_SIGMA, 500 * shortfall])


def fit_to_cpue(
    centres: Array, spread: float = 1.0, *, jitter: Array | None = None, start: Array | None = None, **options: Any
) -> Array:
    """The posterior mode for each row of `centres`, under priors `spread` times as wide as the model's.

    CPUE says nothing of the knots of selectivity, so they stay at their centres. `jitter` (fit, CPUE value) is added
    to the standardised residuals. `options` are those of `model.build`.
    """
    centres, predict = np.atleast_2d(centres), partial(_predict, spread, options)
    knots = centres[:, _FREE:]
    targets = np.zeros((len(centres), predict(centres[:1]).shape[1]))
    targets[:, :_FREE] = centres[:, :_FREE] @ _whitening(spread).T
    targets[:, _FREE:-1] = 0 if jitter is None else -jitter

    # A stock that dies out in the history gives no slope to follow, so first find a size at which it lives.
    start = np.hstack([(centres if start is None else start)[:, :_FREE], knots])
    sizes = np.outer(np.linspace(-0.3, 1.2, 16), np.arange(start.shape[1]) == STOCK_PARAMETERS.index("log_ssb0"))
    costs = [((predict(start + size) - targets) ** 2).sum(axis=1) for size in sizes]
    start += sizes[np.argmin(costs, axis=0)]
    found = solve(predict, start[:, :_FREE], targets, np.ones(targets.shape[1]), constants=knots, tolerance=0.01)
    return np.hstack([found.parameters, knots])


def sensitivity(vectors: Array, spread: float) -> Array:
    """How the fitted `STOCK_PARAMETERS` move with their priors' centres, by (fit, parameter, centre)."""
    slopes = jacobian(partial(_predict, spread, {}), vectors[:, :_FREE], constants=vectors[:, _FREE:])
    return np.linalg.inv(slopes.transpose(0, 2, 1) @ slopes) @ (_whitening(spread).T @ _whitening(spread))


def _whitening(spread: float) -> Array:
    return prior_whitening()[:_FREE, :_FREE] / spread


def _predict(spread: float, options: dict[str, Any], vectors: Array) -> Array:
    return np.hstack([vectors[:, :_FREE] @ _whitening(spread).T, history_residuals(build("trial", vectors, **options))])
