"""The likelihood of a biomass model's parameters, with its yearly biomasses and catchabilities integrated out.

The residuals are those of `fitting.Problem`. Each touches at most three neighbouring years and one catchability, so
a Gauss–Newton step costs in proportion to the years, not to their cube, and thousands of fits take under a second.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mse_lib.engine.observations import Array
from mse_lib.runtime.kernels import inner, kernel

# Harvest rates are penalised above this, well before the 90% that a stock can give.
HIGH_HARVEST_RATE, PENALTY_SIGMA = 0.8, 0.02
_MOST_STEPS, _TOLERANCE = 30, 0.02


class Record(NamedTuple):
    """The `catch` by year, and the rest by observation. Those of `series` −1 are of ln(B/Bmsy), and have no q."""

    catch: Array
    series: NDArray[np.int64]
    year: NDArray[np.int64]
    time: Array
    value: Array
    variance: Array


@kernel
def integrate(record: Record, parameters: Array, paths: Array, noise: Array) -> Array:
    """ln L by Laplace's approximation, for each row of r, K, p, ln(Bmsy/K), ρ, σp and each index's σ.

    A row of `paths` is ln(B/K) by year, then each ln q. All but its first value are moved to their best fit.
    A row of `noise` moves each year's and then each observation's target by that many standard errors.
    """
    size, states = paths.shape[1], len(record.catch) + 1
    found = np.full(len(paths), -np.inf)
    # The lower triangle of the normal matrix, with the gradient as a last row; and where each row's entries begin.
    matrix, begins = np.zeros((size + 1, size + 1)), np.zeros(size + 1, np.int64)
    for i in range(2, states):
        begins[i] = i - 2
    biomass, weights = np.empty(states), np.empty(len(record.value))
    for row in range(len(paths)):
        p, x, errors, previous, reach = parameters[row], paths[row], noise[row], np.inf, 1.0
        log_weights = -(states - 1) * np.log(p[5]) - (states - 2) * np.log1p(-(p[4] ** 2)) / 2
        for i in range(len(weights)):
            weights[i] = 1 / np.sqrt(
                record.variance[i] + (p[6 + record.series[i]] ** 2 if record.series[i] >= 0 else 0)
            )
            log_weights += np.log(weights[i])
        for _ in range(_MOST_STEPS):
            for i in range(size + 1):
                for j in range(begins[i], i + 1):
                    matrix[i, j] = 0
            for i in range(states):
                biomass[i] = np.exp(x[i])
            matrix[0, 0] = 1e30  # holds the first year still
            cost, volume = _add_process(matrix, record.catch, p, x, biomass, errors)
            cost += _add_observations(matrix, record, p[3], x, biomass, weights, errors)
            promised = _factorise(matrix, begins)
            if not promised >= _TOLERANCE:
                for i in range(1, size):
                    volume += np.log(matrix[i, i])
                found[row] = log_weights + volume - cost + promised if promised >= 0 else -np.inf
                break
            # Steps that overshoot are shortened, not taken back, as the valley is curved.
            reach, previous = max(reach / 2, 0.1) if cost > previous else min(reach * 1.5, 1.0), cost
            _step(matrix, begins, x, reach)
    return found


@inner
def _add_process(matrix: Array, catch: Array, p: Array, x: Array, biomass: Array, noise: Array) -> tuple[float, float]:
    """Add each year's AR(1) innovation and penalty. Returns their cost, and ln |∂deviations / ∂x|."""
    r, capacity, shape, rho, sigma, gradient = p[0], p[1], p[2], p[4], p[5], matrix[-1]
    cost, volume, weight, later_weight = 0.0, 1.0, 1 / sigma, 1 / (sigma * np.sqrt(1 - rho**2))
    last = last_by_first = last_by_next = 0.0
    for y in range(len(catch)):
        room = -x[y] if abs(shape) < 1e-6 else (1 - np.exp(shape * x[y])) / shape
        growth, available = max(1 + r * room, 0.01), biomass[y + 1] + catch[y] / capacity
        deviation = np.log(available / growth) - x[y] + sigma**2 / 2
        by_first, by_next = r * (1 - shape * room) / growth * (growth > 0.01) - 1, biomass[y + 1] / available
        error = weight * (deviation - rho * last) - noise[y]
        slopes = -weight * rho * last_by_first, weight * (by_first - rho * last_by_next), weight * by_next
        for i in range(0 if y else 1, 3):
            gradient[y - 1 + i] += slopes[i] * error
            for j in range(0 if y else 1, i + 1):
                matrix[y - 1 + i, y - 1 + j] += slopes[i] * slopes[j]
        cost, volume = cost + error**2 / 2, volume * by_next
        if 1 - by_next > HIGH_HARVEST_RATE:
            error, slope = np.log((1 - by_next) / HIGH_HARVEST_RATE) / PENALTY_SIGMA, -by_next / PENALTY_SIGMA
            gradient[y + 1] += slope * error
            matrix[y + 1, y + 1] += slope**2
            cost += error**2 / 2
        last, last_by_first, last_by_next, weight = deviation, by_first, by_next, later_weight
    return cost, np.log(volume)


@inner
def _add_observations(
    matrix: Array, record: Record, log_at_msy: float, x: Array, biomass: Array, weights: Array, noise: Array
) -> float:
    cost, gradient = 0.0, matrix[-1]
    for i in range(len(weights)):
        y, q, weight, indexed = record.year[i], len(biomass) + record.series[i], weights[i], record.series[i] >= 0
        later = record.time[i] * biomass[y + 1]
        seen = (1 - record.time[i]) * biomass[y] + later
        error = (
            weight * (np.log(seen) + (x[q] if indexed else -log_at_msy) - record.value[i]) - noise[len(biomass) - 1 + i]
        )
        by_next = weight * later / seen
        by_first = weight - by_next
        gradient[y] += by_first * error
        gradient[y + 1] += by_next * error
        matrix[y, y] += by_first**2
        matrix[y + 1, y] += by_first * by_next
        matrix[y + 1, y + 1] += by_next**2
        if indexed:
            gradient[q] += weight * error
            matrix[q, y] += weight * by_first
            matrix[q, y + 1] += weight * by_next
            matrix[q, q] += weight**2
        cost += error**2 / 2
    return cost


@inner
def _factorise(matrix: Array, begins: NDArray[np.int64]) -> float:
    """Cholesky's factor in place, with its diagonal inverted. Returns the fall in cost that a full step promises."""
    for i in range(len(matrix)):
        left = matrix[i, i]
        for j in range(begins[i], i):
            entry = matrix[i, j]
            for k in range(max(begins[i], begins[j]), j):
                entry -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = entry * matrix[j, j]
            left -= matrix[i, j] ** 2
        matrix[i, i] = 1 / np.sqrt(left)
    return -left / 2


@inner
def _step(matrix: Array, begins: NDArray[np.int64], x: Array, reach: float) -> None:
    step, longest = matrix[-1], 1.0
    for i in range(len(x) - 1, 0, -1):
        step[i] *= matrix[i, i]
        longest = max(longest, abs(step[i]))
        for j in range(begins[i], i):
            step[j] -= matrix[i, j] * step[i]
    for i in range(1, len(x)):
        x[i] -= step[i] * reach / longest
