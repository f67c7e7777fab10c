"""Many weighted least-squares problems at once, on one model that works on a batch of parameter vectors.

The best fit, each point of a grid, each retrospective and each draw differ only in targets and weights.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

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


def jacobian(predict: Predict, parameters: Array) -> Array:
    """Forward differences, by (problem, prediction, parameter)."""
    size = parameters.shape[1]
    nudges = np.vstack([np.zeros(size), _STEP * np.eye(size)])
    parts = np.array_split(parameters, min(len(parameters), 1 + parameters.size * size // _VALUES_AT_ONCE))
    nudged = np.concatenate([predict((part[:, None] + nudges).reshape(-1, size)) for part in parts])
    nudged = nudged.reshape(len(parameters), size + 1, -1)
    return (nudged[:, 1:] - nudged[:, :1]).transpose(0, 2, 1) / _STEP


def solve(predict: Predict, start: Array, targets: Array, weights: Array, iterations: int = 60) -> Solution:
    """Minimise Σ (weights · (predict(x) − targets))² for each row, by Levenberg's damped Gauss–Newton method."""
    count = max(len(np.atleast_2d(values)) for values in (start, targets, weights))
    x, targets, weights = (np.array(np.broadcast_to(v, (count, v.shape[-1]))) for v in (start, targets, weights))

    def residuals_at(points: Array, rows: NDArray[np.int64]) -> Array:
        return weights[rows] * (predict(points) - targets[rows])

    active = np.arange(count)
    residuals, damping, converged = residuals_at(x, active), np.ones(count), np.zeros(count, bool)
    for _ in range(iterations):
        slopes = weights[active, :, None] * jacobian(predict, x[active])
        transposed = slopes.transpose(0, 2, 1)
        normal, identity = transposed @ slopes, np.eye(x.shape[1])
        gradient = transposed @ residuals[active, :, None]
        promised = (gradient * np.linalg.solve(normal + _RIDGE * identity, gradient)).sum(axis=(1, 2)) / 2
        done = (promised < _TOLERANCE) | (damping[active] > 1e7)
        # A search that no step helps has still arrived if little was left to gain.
        converged[active] = promised < np.where(done, 200 * _TOLERANCE, 50 * _TOLERANCE)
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
