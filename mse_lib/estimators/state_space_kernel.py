"""The state-space Fox fit, compiled: Newton's method in time linear in the number of years.

With z = ln(B/K), F = r / ln K and u = (largest catch) / K, and catches c as shares of the largest,

    z[y+1] = z[y] + ln G[y] + ε[y],    G = 1 − F z − u c exp(−z),    ln I[y] = a + δ z[y] + η[y].

G is linear in F and u, so the likelihood's ridge of constant MSY is straight. Each z meets only its neighbours,
so the Hessian is tridiagonal, with a border for (F, u, a...). A point is the vector (F, u, a..., z...).
"""

from typing import NamedTuple

import numpy as np

from mse_lib.engine.observations import Array
from mse_lib.runtime.kernels import in_slices, inner, kernel

RATE_BOUNDS = (1e-3, 1.5)  # F
PRESSURE_BOUNDS = (1e-4, 2.0)  # u
# Below this G, ln G continues as a straight line, so that no trial point is undefined.
LEAST_GROWTH = 0.02
NOT_REACHED, INTERIOR, AT_BOUND = 0, 1, 2

_MOST_STEPS = 200
# (F, u, last z) of the searches made without a warm start.
_COLD_STARTS = ((0.1, 0.1, -1.5), (0.5, 0.5, -1.5), (0.05, 0.01, 0.0))


class Model(NamedTuple):
    process_weight: float  # 1 / σ²
    index_weights: Array
    powers: Array
    first_state: float


class _Problem(NamedTuple):
    """One replicate's data, with weight 0 in a gap, and room to work in."""

    catch: Array  # (year)
    log_index: Array  # (index, year)
    weights: Array  # (index, year)
    terms: Array  # (3, year): c exp(−z), 1 / G and ε at the point last evaluated
    band: Array  # (2, year): the Hessian's diagonal and the one below it
    border: Array  # (parameter + 1, year): its border, and last the gradient in z
    corner: Array  # (parameter, parameter + 1): its corner, and last the gradient in the parameters


@inner
def _evaluate(model: Model, p: _Problem, point: Array) -> float:
    """Half the weighted sum of squares."""
    indices, years = p.log_index.shape
    z = point[2 + indices :]
    total = 0.0
    for y in range(years - 1):
        taken = p.catch[y] * np.exp(-z[y])
        growth = 1 - point[0] * z[y] - point[1] * taken
        kept = max(growth, LEAST_GROWTH)
        error = z[y + 1] - z[y] - np.log(kept) - (growth - kept) / LEAST_GROWTH
        p.terms[0, y], p.terms[1, y], p.terms[2, y] = taken, 1 / kept, error
        total += error * error
    total *= model.process_weight
    for j in range(indices):
        level, power = point[2 + j], model.powers[j]
        for y in range(years):
            total += p.weights[j, y] * (level + power * z[y] - p.log_index[j, y]) ** 2
    return total / 2


@inner
def _differentiate(model: Model, p: _Problem, point: Array, exact: bool) -> None:
    """Fill in the gradient and Hessian at the point last evaluated; Gauss–Newton's unless `exact`."""
    indices, years = p.log_index.shape
    last, w, rate, pressure = 2 + indices, model.process_weight, point[0], point[1]
    z, band, border, corner = point[last:], p.band, p.border, p.corner
    ff = fu = uu = slope_f = slope_u = 0.0
    from_before = (0.0, 0.0, 0.0)  # ε and its slopes in F and u, in the year before
    for y in range(years - 1):
        taken, inverse, error = p.terms[0, y], p.terms[1, y], p.terms[2, y]
        by_f, by_u, bend = inverse * z[y], inverse * taken, inverse * (rate - pressure * taken)
        by_z, curved = bend - 1, error if exact else 0.0
        band[0, y] = w * (1 + by_z * by_z + curved * (bend * bend + pressure * by_u))
        band[1, y] = w * by_z
        border[0, y] = w * (from_before[1] + by_z * by_f + curved * (bend * by_f + inverse))
        border[1, y] = w * (from_before[2] + by_z * by_u + curved * (bend - 1) * by_u)
        border[last, y] = w * (from_before[0] + by_z * error)
        ff += (1 + curved) * by_f * by_f
        fu += (1 + curved) * by_f * by_u
        uu += (1 + curved) * by_u * by_u
        slope_f += error * by_f
        slope_u += error * by_u
        from_before = (error, by_f, by_u)
    y = years - 1
    band[0, y], band[1, y] = w, 0.0
    border[last, y], border[0, y], border[1, y] = w * from_before[0], w * from_before[1], w * from_before[2]
    corner[:] = 0.0
    corner[0, 0], corner[0, 1], corner[1, 1] = w * ff, w * fu, w * uu
    corner[0, last], corner[1, last] = w * slope_f, w * slope_u
    for j in range(indices):
        level, power, total, slope = point[2 + j], model.powers[j], 0.0, 0.0
        for y in range(years):
            weight = p.weights[j, y]
            pull = weight * (level + power * z[y] - p.log_index[j, y])
            band[0, y] += weight * power * power
            border[2 + j, y] = weight * power
            border[last, y] += pull * power
            total += weight
            slope += pull
        corner[2 + j, 2 + j], corner[2 + j, last] = total if total > 0 else 1.0, slope


@inner
def _newton_step(p: _Problem, point: Array, step: Array) -> float:
    """Fill `step`, and return the decrease it promises; −1 if the Hessian is not positive definite."""
    band, border, corner = p.band, p.border, p.corner
    last, years = len(corner), len(p.catch)
    # Eliminate the states, of which the first is fixed. The band becomes 1/D and L of L D Lᵀ.
    band[0, 0] = band[1, 0] = 0.0
    pivot = band[0, 1]
    for y in range(1, years):
        if pivot <= 0:
            return -1.0
        below, band[0, y] = band[1, y], 1 / pivot
        band[1, y] = below * band[0, y]
        if y + 1 < years:
            pivot = band[0, y + 1] - below * band[1, y]
            for a in range(last + 1):
                border[a, y + 1] -= band[1, y] * border[a, y]
    promised = 0.0
    for a in range(last + 1):
        for b in range(a, last + 1):
            total = 0.0
            for y in range(years):
                total += border[a, y] * band[0, y] * border[b, y]
            if a < last:
                corner[a, b] -= total
            else:
                promised = total / 2
    # Eliminate the catchabilities, which leaves F and u.
    for k in range(last - 1, 1, -1):
        if corner[k, k] <= 0:
            return -1.0
        promised += corner[k, last] ** 2 / corner[k, k] / 2
        for a in range(k):
            factor = corner[a, k] / corner[k, k]
            corner[a, last] -= factor * corner[k, last]
            for b in range(a, k):
                corner[a, b] -= factor * corner[b, k]
    step[0], step[1], gain = _bounded_step(corner[0, 0], corner[0, 1], corner[1, 1], corner[:, last], point)
    if gain < 0:
        return -1.0
    for k in range(2, last):
        total = corner[k, last]
        for a in range(k):
            total += corner[a, k] * step[a]
        step[k] = -total / corner[k, k]
    for a in range(last):
        for y in range(years):
            border[last, y] += border[a, y] * step[a]
    later = 0.0
    for y in range(years - 1, -1, -1):
        later = -border[last, y] * band[0, y] - band[1, y] * later
        step[last + y] = later
    return promised + gain


@inner
def _bounded_step(ff: float, fu: float, uu: float, slope: Array, point: Array) -> tuple[float, float, float]:
    """Minimise a quadratic in (F, u) within their bounds: the step and its gain, which is −1 if it is not convex."""
    ff, uu = ff * (1 + 1e-12) + 1e-12, uu * (1 + 1e-12) + 1e-12
    determinant = ff * uu - fu * fu
    if not (ff > 0 and determinant > 0):
        return 0.0, 0.0, -1.0
    f_low, f_high = RATE_BOUNDS[0] - point[0], RATE_BOUNDS[1] - point[0]
    u_low, u_high = PRESSURE_BOUNDS[0] - point[1], PRESSURE_BOUNDS[1] - point[1]
    f, u = (fu * slope[1] - uu * slope[0]) / determinant, (fu * slope[0] - ff * slope[1]) / determinant
    if f_low <= f <= f_high and u_low <= u <= u_high:
        return f, u, max(-(slope[0] * f + slope[1] * u) / 2, 0.0)
    best = (0.0, 0.0, 0.0)
    for edge in range(4):
        if edge < 2:
            f = f_high if edge else f_low
            u = min(max(-(slope[1] + fu * f) / uu, u_low), u_high)
        else:
            u = u_high if edge == 3 else u_low
            f = min(max(-(slope[0] + fu * u) / ff, f_low), f_high)
        gain = -(slope[0] * f + slope[1] * u + (ff * f * f + uu * u * u) / 2 + fu * f * u)
        if gain > best[2]:
            best = (f, u, gain)
    return best


@inner
def _descend(model: Model, p: _Problem, point: Array, work: Array) -> tuple[float, int]:
    """Move `point` to a minimum, and return the value there and the outcome."""
    indices, years = p.log_index.shape
    step, trial = work[0], work[1]
    for j in range(indices):
        total = weight = 0.0
        for y in range(years):
            total += p.weights[j, y] * (p.log_index[j, y] - model.powers[j] * point[2 + indices + y])
            weight += p.weights[j, y]
        point[2 + j] = total / weight if weight > 0 else 0.0
    value, promised = _evaluate(model, p, point), np.inf
    for _ in range(_MOST_STEPS):
        # Far from the minimum Gauss–Newton's steps are the safer; near it, Newton's converge quadratically.
        exact = promised < 5.0
        for _attempt in range(2):
            _differentiate(model, p, point, exact)
            promised = _newton_step(p, point, step)
            if promised >= 0 or not exact:
                break
            exact = False
        if not promised >= 0:
            break
        if promised < (1e-6 if exact else 1e-11):
            for k in range(len(point)):
                point[k] += step[k]
            return value - promised, AT_BOUND if _at_bound(p, point) else INTERIOR
        length, reached = 1.0, np.inf
        while length > 1e-6:
            for k in range(len(point)):
                trial[k] = point[k] + length * step[k]
            reached = _evaluate(model, p, trial)
            if reached <= value - 0.1 * length * promised:
                break
            length *= 0.4
        if not reached < value:
            break
        value = reached
        for k in range(len(point)):
            point[k] = trial[k]
    return value, NOT_REACHED


@inner
def _at_bound(p: _Problem, point: Array) -> bool:
    for value, (low, high) in ((point[0], RATE_BOUNDS), (point[1], PRESSURE_BOUNDS)):
        if not low * 1.000001 < value < high * 0.999999:
            return True
    for y in range(len(p.catch) - 1):  # noqa: SIM110 (numba compiles no generators)
        if p.terms[1, y] > 0.999 / LEAST_GROWTH:
            return True
    return False


@inner
def _grown(z: float, catch: float, rate: float, pressure: float, least: float) -> float:
    return z + np.log(max(1 - rate * z - pressure * catch * np.exp(-z), least))


@inner
def _fit(
    model: Model, catch: Array, log_index: Array, start: Array, optimum: Array, levels: Array
) -> tuple[float, int]:
    indices, years = log_index.shape
    size, largest = 2 + indices, max(catch.max(), 1e-300)
    rows, points = np.empty((3 * indices + 9, years)), np.empty((4, size + years))
    p = _Problem(
        rows[0], rows[1 : size - 1], rows[size - 1 : 2 * indices + 1], rows[-5:-2], rows[-2:],
        rows[2 * indices + 1 : -5], np.empty((size, size + 1)),
    )  # fmt: skip
    for y in range(years):
        p.catch[y] = catch[y] / largest
    for j in range(indices):
        for y in range(years):
            seen = np.isfinite(log_index[j, y])
            p.log_index[j, y], p.weights[j, y] = (log_index[j, y], model.index_weights[j]) if seen else (0.0, 0.0)

    best, other, value, outcome = points[2], points[3], np.inf, NOT_REACHED
    if len(start) > 2:
        best[0] = min(max(start[0], RATE_BOUNDS[0]), RATE_BOUNDS[1])
        best[1] = min(max(largest / start[1], PRESSURE_BOUNDS[0]), PRESSURE_BOUNDS[1])
        best[size] = model.first_state
        for y in range(1, years):
            known = 2 + y < len(start)
            best[size + y] = (
                start[2 + y] if known else _grown(best[size + y - 1], p.catch[y - 1], best[0], best[1], 0.7)
            )
        value, outcome = _descend(model, p, best, points)
    if outcome != INTERIOR:
        for rate, pressure, last_state in _COLD_STARTS:
            other[0], other[1] = rate, pressure
            for y in range(years):
                other[size + y] = model.first_state + (last_state - model.first_state) * y / years
            found, how = _descend(model, p, other, points)
            if not found > value - 1e-7:
                best, other, value, outcome = other, best, found, how

    optimum[0], optimum[1] = best[0], largest / best[1]
    for y in range(years):
        optimum[2 + y] = best[size + y]
    optimum[-1] = _grown(best[-1], p.catch[-1], best[0], best[1], LEAST_GROWTH)
    for j in range(indices):
        levels[j] = best[2 + j]
    return value, outcome


@kernel
def _fit_all(
    model: Model,
    catch: Array,
    log_index: Array,
    start: Array,
    optimum: Array,
    levels: Array,
    value: Array,
    outcome: np.ndarray,
) -> None:
    for i in range(len(catch)):
        value[i], outcome[i] = _fit(model, catch[i], log_index[i], start[i], optimum[i], levels[i])


def fit_batch(model: Model, catch: Array, log_index: Array, start: Array) -> tuple[Array, Array, Array, np.ndarray]:
    """Fit each replicate of `catch` (replicate, year) and `log_index` (replicate, index, year).

    Returns the optima (F, K, z...), with z to the year after the last catch; each index's a; half the weighted
    sum of squares; and the outcome. `start` holds earlier optima, or has no columns.
    """
    replicates, indices, years = log_index.shape
    optimum, levels = np.empty((replicates, years + 3)), np.empty((replicates, indices))
    value, outcome = np.empty(replicates), np.empty(replicates, np.int64)
    arrays = catch, log_index, start, optimum, levels, value, outcome
    in_slices(lambda part: _fit_all(model, *(array[part] for array in arrays)), replicates, fewest=64)
    return optimum, levels, value, outcome
