"""The two-state Kalman filter and its likelihood, compiled.

The states are carried in units of the index (multiplied by q). For a given q the filter's gains are known, its
innovations are linear in the starting states, and σ² has a closed form. So the four-parameter likelihood
reduces exactly to a search along ln q.
"""

from typing import NamedTuple

import numpy as np

from mse_lib.engine.observations import Array
from mse_lib.runtime.kernels import in_slices, inner, lean_kernel

# The range searched for q × mean catch / mean adult index, which is about the share of adults caught in a year.
LOWEST_HARVEST, HIGHEST_HARVEST = 1e-4, 1e2
_RUNGS = 25
_TOLERANCE = 1e-6


class Model(NamedTuple):
    survival: float
    catchability_ratio: float
    variance_ratio: float


@inner
def _filter(model: Model, index: Array, catch: Array, q: float, path: Array, squares: Array) -> tuple[float, int]:
    """Filter `index` (year, 2), where `catch` is that of the year before each. Returns Σ ln F and the count of values.

    Each state has three terms: the part due to the data, and the parts due to one unit of R0 and of A0. They go
    into `path` (year, state, term), and the innovations' weighted cross-products into `squares` (term, term).
    """
    s, noise = model.survival, model.variance_ratio * q * q
    r0, r1, r2, a0, a1, a2 = 0.0, 1.0, 0.0, 0.0, 0.0, 1.0
    rr = ra = aa = s00 = s01 = s02 = s11 = s12 = s22 = log_variances = 0.0
    variances, count = 1.0, 0
    for year in range(len(index)):
        a0, a1, a2 = s * a0 + r0 - q * catch[year], s * a1 + r1, s * a2 + r2
        rr, ra, aa = rr + noise, rr + s * ra, rr + 2 * s * ra + s * s * aa + noise
        # The two errors are independent, so the values can be taken one at a time, and either may be a gap.
        for state in range(2):
            if np.isnan(index[year, state]):
                continue
            zr, za = (model.catchability_ratio, 0.0) if state == 0 else (0.0, 1.0)
            with_r, with_a = zr * rr + za * ra, zr * ra + za * aa
            variance = zr * with_r + za * with_a + 1
            weight = 1 / variance
            v0, v1, v2 = index[year, state] - zr * r0 - za * a0, -zr * r1 - za * a1, -zr * r2 - za * a2
            gain_r, gain_a = with_r * weight, with_a * weight
            r0, r1, r2 = r0 + gain_r * v0, r1 + gain_r * v1, r2 + gain_r * v2
            a0, a1, a2 = a0 + gain_a * v0, a1 + gain_a * v1, a2 + gain_a * v2
            rr, ra, aa = rr - gain_r * with_r, ra - gain_r * with_a, aa - gain_a * with_a
            s00, s01, s02 = s00 + weight * v0 * v0, s01 + weight * v0 * v1, s02 + weight * v0 * v2
            s11, s12, s22 = s11 + weight * v1 * v1, s12 + weight * v1 * v2, s22 + weight * v2 * v2
            variances, count = variances * variance, count + 1
            if variances > 1e100:
                log_variances, variances = log_variances + np.log(variances), 1.0
        path[year, 0, 0], path[year, 0, 1], path[year, 0, 2] = r0, r1, r2
        path[year, 1, 0], path[year, 1, 1], path[year, 1, 2] = a0, a1, a2
    squares[0, 0], squares[0, 1], squares[0, 2] = s00, s01, s02
    squares[1, 1], squares[1, 2], squares[2, 2] = s11, s12, s22
    return log_variances + np.log(variances), count


@inner
def _best_start(s: Array) -> tuple[float, float, float]:
    """The least sum of squares over starting states that are not negative, and those states."""
    determinant = s[1, 1] * s[2, 2] - s[1, 2] ** 2
    recruits = (s[1, 2] * s[0, 2] - s[2, 2] * s[0, 1]) / determinant
    adults = (s[1, 2] * s[0, 1] - s[1, 1] * s[0, 2]) / determinant
    if not (determinant > 0 and recruits >= 0 and adults >= 0):
        recruits, adults = max(-s[0, 1] / s[1, 1], 0.0), max(-s[0, 2] / s[2, 2], 0.0)
        recruits, adults = (0.0, adults) if adults * s[0, 2] < recruits * s[0, 1] else (recruits, 0.0)
    return s[0, 0] + recruits * s[0, 1] + adults * s[0, 2], recruits, adults


@inner
def _profile(
    model: Model, index: Array, catch: Array, log_q: float, path: Array, squares: Array
) -> tuple[float, float]:
    """−ln L at the best R0, A0 and σ² for this q, and that σ²."""
    log_variances, count = _filter(model, index, catch, np.exp(log_q), path, squares)
    # Error-free data would otherwise have an unbounded likelihood.
    variance = max(_best_start(squares)[0], 1e-13 * squares[0, 0]) / count
    return (count * (np.log(2 * np.pi * variance) + 1) + log_variances) / 2, variance


@inner
def _search(
    model: Model, index: Array, catch: Array, rungs: Array, values: Array, path: Array, squares: Array
) -> tuple[float, bool]:
    """The best ln q, and whether it is inside its range: a ladder of values, then a golden section in each dip."""
    if not np.isfinite(rungs[0]):
        return 0.0, False
    for rung in range(_RUNGS):
        values[rung] = _profile(model, index, catch, rungs[rung], path, squares)[0]
    end = 0 if values[0] < values[-1] else _RUNGS - 1
    best, best_value, inside = rungs[end], values[end], False
    golden = (np.sqrt(5.0) - 1) / 2
    for rung in range(1, _RUNGS - 1):
        if not values[rung - 1] > values[rung] <= values[rung + 1]:
            continue
        far, other, here, value = rungs[rung - 1], rungs[rung + 1], rungs[rung], values[rung]
        while abs(far - other) > _TOLERANCE:
            if abs(far - here) < abs(other - here):
                far, other = other, far
            trial = here + (1 - golden) * (far - here)
            attempt = _profile(model, index, catch, trial, path, squares)[0]
            if attempt < value:
                other, here, value = here, trial, attempt
            else:
                far = trial
        if value < best_value:
            best, best_value, inside = here, value, True
    return best, inside


@lean_kernel
def _fit(
    model: Model, index: Array, catch: Array, rungs: Array, estimates: Array, states: Array, inside: np.ndarray,
    values: Array, path: Array, squares: Array,
) -> None:  # fmt: skip
    for i in range(len(catch)):
        log_q, inside[i] = _search(model, index[i], catch[i], rungs[i], values, path, squares)
        value, variance = _profile(model, index[i], catch[i], log_q, path, squares)
        _, recruits, adults = _best_start(squares)
        q = np.exp(log_q)
        estimates[i, 0], estimates[i, 1], estimates[i, 4] = q, np.sqrt(variance), value
        estimates[i, 2], estimates[i, 3] = recruits / q, adults / q
        for year in range(len(path)):
            for state in range(2):
                terms = path[year, state]
                states[i, year, state] = (terms[0] + recruits * terms[1] + adults * terms[2]) / q


def fit_batch(model: Model, index: Array, catch: Array) -> tuple[Array, Array, np.ndarray]:
    """Fit each replicate: `index` is (replicate, year, 2) and `catch` (replicate, year).

    Returns (q, σ, R0, A0, −ln L) by replicate, the filtered states shaped as `index`, and whether q is off its bounds.
    """
    replicates, years = catch.shape
    results = np.empty((replicates, 5)), np.empty_like(index), np.empty(replicates, np.bool_)
    seen = ~np.isnan(index[..., 1])
    with np.errstate(all="ignore"):
        log_scale = np.log(np.where(seen, index[..., 1], 0).sum(axis=1) / seen.sum(axis=1) / catch.mean(axis=1))
    rungs = log_scale[:, None] + np.linspace(np.log(LOWEST_HARVEST), np.log(HIGHEST_HARVEST), _RUNGS)

    def fit(part: slice) -> None:
        room = np.empty(_RUNGS), np.empty((years, 2, 3)), np.empty((3, 3))
        _fit(model, index[part], catch[part], rungs[part], *(result[part] for result in results), *room)

    in_slices(fit, replicates, fewest=16)
    return results
