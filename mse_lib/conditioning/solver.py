"""Least squares for every calibration: `minimise` for one problem, and `solve` for many at once.

A model works on a batch of parameter vectors, one a row, so that a whole Jacobian costs one call.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult, least_squares

from mse_lib.engine.observations import Array

Predict = Callable[[Array], Array]

_STEP = 1e-6
# Done when a full step would lower −ln L by less than this.
_TOLERANCE = 1e-3
# Keeps a parameter that no residual depends on where it is.
_RIDGE = 1e-6
_VALUES_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class Solution:
    """By problem: the `parameters`, the weighted `residuals`, and whether the search `converged`."""

    parameters: Array
    residuals: Array
    converged: NDArray[np.bool_]

    @property
    def cost(self) -> Array:
        return (self.residuals**2).sum(axis=1) / 2


def jacobian(predict: Predict, parameters: Array, step: float = _STEP, constants: Array | None = None) -> Array:
    """Forward differences, by (problem, prediction, parameter). Each problem's `constants` follow its parameters."""
    size = parameters.shape[1]
    points = parameters if constants is None else np.hstack([parameters, constants])
    nudges = step * np.eye(size + 1, points.shape[1], -1)
    parts = np.array_split(points, min(len(points), 1 + parameters.size * size // _VALUES_AT_ONCE))
    nudged = np.concatenate([predict((part[:, None] + nudges).reshape(-1, points.shape[1])) for part in parts])
    nudged = nudged.reshape(len(points), size + 1, -1)
    return (nudged[:, 1:] - nudged[:, :1]).transpose(0, 2, 1) / step


def minimise(residuals: Predict, start: Array, step: float = _STEP, **options: Any) -> OptimizeResult:
    """SciPy's `least_squares`, with its `options`, for `residuals` that take a batch."""
    return least_squares(
        lambda x: residuals(x[None])[0], start, lambda x: jacobian(residuals, x[None], step)[0], **options
    )


def solve(
    predict: Predict,
    start: Array,
    targets: Array,
    weights: Array,
    iterations: int = 60,
    *,
    constants: Array | None = None,
    difference: float = _STEP,
    tolerance: float = _TOLERANCE,
) -> Solution:
    """Minimise Σ (weights · (predict(x) − targets))² for each row, by Levenberg's damped Gauss–Newton method.

    The problems may also differ in `constants`, a row each, which `predict` finds after the parameters.
    """
    given = (start, targets, weights, np.empty(0) if constants is None else constants)
    count = max(len(np.atleast_2d(values)) for values in given)
    x, targets, weights, fixed = (np.array(np.broadcast_to(v, (count, v.shape[-1]))) for v in given)

    def residuals_at(points: Array, rows: NDArray[np.int64]) -> Array:
        return weights[rows] * (predict(np.hstack([points, fixed[rows]])) - targets[rows])

    active = np.arange(count)
    residuals, damping, converged = residuals_at(x, active), np.ones(count), np.zeros(count, bool)
    for _ in range(iterations):
        slopes = weights[active, :, None] * jacobian(predict, x[active], difference, fixed[active])
        transposed = slopes.transpose(0, 2, 1)
        normal, identity = transposed @ slopes, np.eye(x.shape[1])
        gradient = transposed @ residuals[active, :, None]
        promised = (gradient * np.linalg.solve(normal + _RIDGE * identity, gradient)).sum(axis=(1, 2)) / 2
        done = (promised < tolerance) | (damping[active] > 1e7)
        # A search that no step helps has still arrived if little was left to gain.
        converged[active] = promised < np.where(done, 200 * tolerance, 50 * tolerance)
        active, slopes, transposed, normal, gradient = (
            v[~done] for v in (active, slopes, transposed, normal, gradient)
        )
        if len(active) == 0:
            break

        damped = normal + (damping[active, None, None] + _RIDGE) * identity
        step = -np.linalg.solve(damped, gradient)
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
        straight = x[active] + step[..., 0]
        at_straight = residuals_at(straight, active)
        # The valley of r and K is thin and curved, so also try a step corrected for the bend.
        bend = (at_straight - residuals[active])[..., None] - slopes @ step
        bent = straight - np.linalg.solve(damped, transposed @ bend)[..., 0].clip(-1, 1)
        improved = np.zeros(len(active), bool)
        for points, found in ((straight, at_straight), (bent, residuals_at(bent, active))):
            better = (found**2).sum(axis=1) < (residuals[active] ** 2).sum(axis=1)
            x[active[better]], residuals[active[better]] = points[better], found[better]
            improved |= better
        damping[active] = np.where(improved, damping[active] / 5, np.maximum(10 * damping[active], 1))
    return Solution(x, residuals, converged)
