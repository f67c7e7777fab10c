"""The two-state Kalman filter and its likelihood, compiled.

The states are carried in units of the index (multiplied by q). For a given q the filter's gains are known, its
innovations are linear in the starting states, and σ² has a closed form. So the four-parameter likelihood
reduces exactly to a search along ln q, in which the filter tries eight values at a time, one in each lane.
"""

from typing import NamedTuple

import numpy as np

from mse_lib.engine.observations import Array
from mse_lib.runtime.kernels import in_slices, inner, lean_kernel
from mse_lib.runtime.lanes import LANES, exp, load, log, spread, store, zero_lanes

# The range searched for q × mean catch / mean adult index, which is about the share of adults caught in a year.
LOWEST_HARVEST, HIGHEST_HARVEST = 1e-4, 1e2
_RUNGS = 25
_GAP = np.log(HIGHEST_HARVEST / LOWEST_HARVEST) / (_RUNGS - 1)
_TOLERANCE = 1e-6


class Model(NamedTuple):
    survival: float
    catchability_ratio: float
    variance_ratio: float


@inner
def _filter(model: Model, index: Array, catch: Array, log_q: Array, path: Array, sums: Array) -> int:
    """Filter `index` (year, 2), where `catch` is that of the year before each. Returns the count of values.

    Each state has three terms: the part due to the data, and the parts due to one unit of R0 and of A0. They go
    into `path` (year, state and term). `sums` gets the innovations' six weighted cross-products, and Σ ln F.
    """
    q, zero, one, count = exp(load(log_q, 0)), spread(0), spread(1), 0
    s, noise = model.survival, model.variance_ratio * q * q
    r0, r1, r2, a0, a1, a2 = zero, one, zero, zero, zero, one
    rr = ra = aa = s00 = s01 = s02 = s11 = s12 = s22 = log_variances = zero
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
            log_variances, count = log_variances + log(variance), count + 1
        for k, term in enumerate((r0, r1, r2, a0, a1, a2)):
            store(path[year], k, term)
    for k, total in enumerate((s00, s01, s02, s11, s12, s22, log_variances)):
        store(sums, k, total)
    return count


@inner
def _best_start(sums: Array, lane: int, count: int) -> tuple[float, float, float, float]:
    """−ln L at the best σ² and the best starting states that are not negative; and those three."""
    s = sums[:, lane]
    s00, s01, s02, s11, s12, s22 = s[0], s[1], s[2], s[3], s[4], s[5]
    determinant = s11 * s22 - s12 * s12
    recruits, adults = (s12 * s02 - s22 * s01) / determinant, (s12 * s01 - s11 * s02) / determinant
    if not (determinant > 0 and recruits >= 0 and adults >= 0):
        recruits, adults = max(-s01 / s11, 0.0), max(-s02 / s22, 0.0)
        recruits, adults = (0.0, adults) if adults * s02 < recruits * s01 else (recruits, 0.0)
    # Error-free data would otherwise have an unbounded likelihood.
    variance = max(s00 + recruits * s01 + adults * s02, 1e-13 * s00) / count
    return (count * (np.log(2 * np.pi * variance) + 1) + s[6]) / 2, variance, recruits, adults


@inner
def _profile(model: Model, index: Array, catch: Array, first: float, gap: float, values: Array, room: tuple) -> int:
    """Fill `values` with −ln L at ln q = `first`, `first` + `gap` and so on. Returns the count of index values."""
    log_q, path, sums = room
    count = 0
    for start in range(0, len(values), LANES):
        for lane in range(LANES):
            log_q[0, lane] = first + (start + lane) * gap
        count = _filter(model, index, catch, log_q, path, sums)
        for lane in range(min(LANES, len(values) - start)):
            values[start + lane] = _best_start(sums, lane, count)[0]
    return count


@lean_kernel
def _fit(
    model: Model, index: Array, catch: Array, lowest: Array, estimates: Array, states: Array, inside: np.ndarray,
    rungs: Array, values: Array, room: tuple,
) -> None:  # fmt: skip
    """Search a ladder of values of ln q from `lowest`, and then ever finer ones in each dip."""
    _, path, sums = room
    for i in range(len(catch)):
        best, inside[i] = 0.0, False
        if np.isfinite(lowest[i]):
            _profile(model, index[i], catch[i], lowest[i], _GAP, rungs, room)
            end = 0 if rungs[0] < rungs[-1] else _RUNGS - 1
            best, least = lowest[i] + end * _GAP, rungs[end]
            for rung in range(1, _RUNGS - 1):
                here, value, gap = lowest[i] + rung * _GAP, rungs[rung], _GAP
                while rungs[rung - 1] > rungs[rung] <= rungs[rung + 1] and gap > _TOLERANCE:
                    gap *= 2 / (LANES + 1)
                    first = here - (LANES - 1) / 2 * gap
                    _profile(model, index[i], catch[i], first, gap, values, room)
                    for lane in range(LANES):
                        if values[lane] < value:
                            here, value = first + lane * gap, values[lane]
                if gap < _GAP and value < least:
                    best, least, inside[i] = here, value, True
        count = _profile(model, index[i], catch[i], best, 0.0, values[:1], room)
        value, variance, recruits, adults = _best_start(sums, 0, count)
        q = np.exp(best)
        estimates[i, 0], estimates[i, 1], estimates[i, 4] = q, np.sqrt(variance), value
        estimates[i, 2], estimates[i, 3] = recruits / q, adults / q
        for year in range(len(path)):
            for state in range(2):
                terms = path[year, 3 * state :, 0]
                states[i, year, state] = (terms[0] + recruits * terms[1] + adults * terms[2]) / q


def fit_batch(model: Model, index: Array, catch: Array) -> tuple[Array, Array, np.ndarray]:
    """Fit each replicate: `index` is (replicate, year, 2) and `catch` (replicate, year).

    Returns (q, σ, R0, A0, −ln L) by replicate, the filtered states shaped as `index`, and whether q is off its bounds.
    """
    replicates, years = catch.shape
    results = np.empty((replicates, 5)), np.empty_like(index), np.empty(replicates, np.bool_)
    seen = ~np.isnan(index[..., 1])
    with np.errstate(all="ignore"):
        scale = np.where(seen, index[..., 1], 0).sum(axis=1) / seen.sum(axis=1) / catch.mean(axis=1)
        arrays = index, catch, np.log(LOWEST_HARVEST * scale), *results

    def fit(part: slice) -> None:
        room = zero_lanes(1), zero_lanes(years, 6), zero_lanes(7)
        _fit(model, *(array[part] for array in arrays), np.empty(_RUNGS), np.empty(LANES), room)

    in_slices(fit, replicates, fewest=32)
    return results
