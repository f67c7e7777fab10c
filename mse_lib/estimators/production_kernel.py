"""Maximum likelihood for the Schaefer and Fox models, compiled.

The model runs in depletion b = B/K, so nothing depends on the units of catch or index. The parameters are
u = ln(rate) and v = ln K, with rate = r for Schaefer and r / ln K for Fox. Their first and second derivatives
are carried through the years, which gives Newton's method.

In (u, v) the likelihood is a thin curved ridge beside extinction, which a straight step leaves at once. So each
step is taken in u and the depletion of the anchor, the year most sensitive to K, in which the ridge is straight.
"""

from typing import NamedTuple

import numpy as np

from mse_lib.engine.observations import Array
from mse_lib.runtime.kernels import in_slices, inner, lean_kernel

# An optimum outside these ranges is reported as not converged. K is in multiples of the largest catch.
LOWEST_RATE, HIGHEST_FOX_RATE, HIGHEST_SCHAEFER_RATE, HIGHEST_K = 1e-3, 1.5, 2.0, 1e4
# Years after the last index value say nothing about the fit, so there the stock may all but vanish.
_LOWEST_DEPLETION = 1e-6
# A fit that still wants less than this share of K is heading for extinction, and has no optimum to find.
_EXTINCT = 1e-4
_START_RATES = (0.01, 0.025, 0.05, 0.09, 0.15, 0.25, 0.4, 0.7, 1.1)


class Model(NamedTuple):
    fox: bool
    mid_year: bool
    delta: float
    initial_depletion: float


@inner
def _run(model: Model, catch: Array, needed: int, u: float, v: float, path: Array) -> bool:
    """Fill `path` (year, 6) with b and its derivatives; False if the stock dies within `needed` years."""
    rate, per_k = np.exp(u), np.exp(-v)
    b, bu, bv, buu, buv, bvv = model.initial_depletion, 0.0, 0.0, 0.0, 0.0, 0.0
    for year in range(len(catch) + 1):
        if not b > _LOWEST_DEPLETION:
            if year < needed:
                return False
            b = _LOWEST_DEPLETION
        path[year, 0], path[year, 1], path[year, 2] = b, bu, bv
        path[year, 3], path[year, 4], path[year, 5] = buu, buv, bvv
        if year == len(catch):
            break
        if model.fox:
            log_b = np.log(b)
            growth, slope, curve = -rate * b * log_b, -rate * (log_b + 1), -rate / b
        else:
            growth, slope, curve = rate * b * (1 - b), rate * (1 - 2 * b), -2 * rate
        taken, gain = catch[year] * per_k, 1 + slope
        buu = gain * buu + curve * bu * bu + 2 * slope * bu + growth
        buv = gain * buv + curve * bu * bv + slope * bv
        bvv = gain * bvv + curve * bv * bv - taken
        bu, bv, b = gain * bu + growth, gain * bv + taken, b - taken + growth
    return True


@inner
def _objective(model: Model, log_index: Array, weights: Array, path: Array, out: Array, spread: Array) -> float:
    """−ln L with q and σ concentrated out.

    Fills `out` with the gradient (2), the Gauss–Newton matrix (3) and the rest of the Hessian (3), and
    `spread` (index, 2) with each index's σ and ln(qK^δ).
    """
    for k in range(8):
        out[k] = 0.0
    total, ahead = 0.0, 1 if model.mid_year else 0
    for i in range(len(log_index)):
        w = e = ee = ju = jv = eju = ejv = juu = juv = jvv = huu = huv = hvv = ehuu = ehuv = ehvv = shift = 0.0
        for year in range(log_index.shape[1]):
            if np.isnan(log_index[i, year]):
                continue
            later, weight = year + ahead, weights[year]
            b = path[year, 0] + path[later, 0]
            residual = log_index[i, year] - model.delta * np.log(b / 2)
            if w == 0:
                shift = residual  # keeps the sums of squares precise whatever the index's units
            residual -= shift
            per_b = 1 / b
            du, dv = (path[year, 1] + path[later, 1]) * per_b, (path[year, 2] + path[later, 2]) * per_b
            duu = (path[year, 3] + path[later, 3]) * per_b - du * du
            duv = (path[year, 4] + path[later, 4]) * per_b - du * dv
            dvv = (path[year, 5] + path[later, 5]) * per_b - dv * dv
            weighted = weight * residual
            w, e, ee = w + weight, e + weighted, ee + weighted * residual
            ju, jv, eju, ejv = ju + weight * du, jv + weight * dv, eju + weighted * du, ejv + weighted * dv
            juu, juv, jvv = juu + weight * du * du, juv + weight * du * dv, jvv + weight * dv * dv
            huu, huv, hvv = huu + weight * duu, huv + weight * duv, hvv + weight * dvv
            ehuu, ehuv, ehvv = ehuu + weighted * duu, ehuv + weighted * duv, ehvv + weighted * dvv
        if w == 0:
            spread[i, 0], spread[i, 1] = 0.0, 0.0
            continue
        mean = e / w
        variance = max(ee / w - mean * mean, 0.0)
        spread[i, 0], spread[i, 1] = np.sqrt(variance), mean + shift
        variance += 1e-10  # error-free data would otherwise have an unbounded likelihood
        total += w / 2 * np.log(variance)
        scale = model.delta / variance
        out[0] -= scale * (eju - mean * ju)
        out[1] -= scale * (ejv - mean * jv)
        out[2] += scale * model.delta * (juu - ju * ju / w)
        out[3] += scale * model.delta * (juv - ju * jv / w)
        out[4] += scale * model.delta * (jvv - jv * jv / w)
        out[5] -= scale * (ehuu - mean * huu)
        out[6] -= scale * (ehuv - mean * huv)
        out[7] -= scale * (ehvv - mean * hvv)
    return total


@inner
def _newton_step(d: Array, anchor: Array, rate_is_free: bool) -> tuple[float, float]:
    """The step in (u, v), with the Hessian that −ln L has as a function of u and the anchor's depletion."""
    pull = d[1] / anchor[2] if anchor[2] > 0 else 0.0
    uu, uv, vv = d[2] + d[5] - pull * anchor[3], d[3] + d[6] - pull * anchor[4], d[4] + d[7] - pull * anchor[5]
    if not (vv > 0 and (not rate_is_free or uu * vv > uv * uv)):
        uu, uv, vv = d[2], d[3], d[4]
    uu, vv = uu * (1 + 1e-13) + 1e-12, vv * (1 + 1e-13) + 1e-12
    if not rate_is_free:
        return 0.0, -d[1] / vv
    determinant = uu * vv - uv * uv
    return (uv * d[1] - vv * d[0]) / determinant, (uv * d[0] - uu * d[1]) / determinant


@inner
def _aim(
    model: Model, catch: Array, needed: int, u: float, v: float, year: int, target: float, slack: float, path: Array
) -> float:
    """From a guess `v`, the v at which depletion in `year` is about `target`; NaN if the stock keeps dying."""
    nudge = 0.0
    for attempt in range(10):
        if not _run(model, catch, needed, u, v, path):
            nudge = 4 * nudge + slack
            v += nudge
            continue
        miss = target - path[year, 0]
        if abs(miss) <= slack * abs(path[year, 2]) or attempt >= 5 or not path[year, 2] > 0:
            return v
        v += min(max(miss / path[year, 2], -0.3), 0.3)
    return np.nan


@inner
def _descend(
    model: Model, catch: Array, log_index: Array, weights: Array, u: float, v: float, rate_is_free: bool,
    path: Array, spread: Array, room: Array,
) -> tuple[float, float, float, bool]:  # fmt: skip
    """The nearest optimum as (−ln L, u, v, converged). `path` and `spread` are left at that point."""
    needed = 1
    for i in range(len(log_index)):
        for year in range(log_index.shape[1] - 1, -1, -1):
            if not np.isnan(log_index[i, year]):
                needed = max(needed, year + (2 if model.mid_year else 1))
                break
    lowest_u, highest_u = np.log(LOWEST_RATE), np.log(HIGHEST_FOX_RATE if model.fox else HIGHEST_SCHAEFER_RATE)
    largest = 1e-300
    for year in range(len(catch)):
        largest = max(largest, catch[year])
    highest_v = np.log(HIGHEST_K * largest)
    nudge = 1e-4
    while not _run(model, catch, needed, u, v, path) and nudge < 1e3:
        v, nudge = v + nudge, 3 * nudge
    d, anchor = room[0], room[1]
    value = _objective(model, log_index, weights, path, d, spread)
    for _ in range(100):
        year = 0
        for other in range(needed):
            if path[other, 2] * path[year, 0] > path[year, 2] * path[other, 0]:
                year = other
        for k in range(6):
            anchor[k] = path[year, k]
        du, dv = _newton_step(d, anchor, rate_is_free)
        if (u <= lowest_u and du < 0) or (u >= highest_u and du > 0):
            du, dv = _newton_step(d, anchor, False)
        promised = abs(du * d[0] + dv * d[1])  # twice the fall in −ln L that a full step promises
        inside = lowest_u < u < highest_u and v < highest_v and d[4] > 1e-9
        if not promised > (1e-11 if rate_is_free else 1e-2) or (v >= highest_v and dv > 0):
            return value, u, v, inside and promised <= 1e-11
        change = anchor[1] * du + anchor[2] * dv
        if anchor[0] < _EXTINCT and change < 0:
            break
        bend = (anchor[3] * du * du + 2 * anchor[4] * du * dv + anchor[5] * dv * dv) / 2 / max(anchor[2], 1e-300)
        length = 1 / max(1.0, 2 * abs(du), abs(dv), -change / anchor[0] / 0.6)
        slack = 0.2 * np.sqrt(min(promised, 1.0) / (d[4] + 1e-9))  # in v: costs little of what is promised
        attempt, next_u, next_v = np.inf, u, v
        for _ in range(12):
            if not lowest_u <= u + length * du <= highest_u:
                length = ((highest_u if du > 0 else lowest_u) - u) / du * (1 + 1e-12)
            next_u = min(max(u + length * du, lowest_u), highest_u)
            guess = v + length * dv - min(max(length**2 * bend, -0.3), 0.3)
            next_v = _aim(model, catch, needed, next_u, guess, year, anchor[0] + length * change, length * slack, path)
            attempt = np.inf if np.isnan(next_v) else _objective(model, log_index, weights, path, d, spread)
            if attempt < value or promised < 1e-8:
                break
            length /= 3
        if not attempt < value + 1e-8 * (promised < 1e-8):
            # No step helps: the best fit is against extinction, or as sharp as rounding allows.
            _run(model, catch, needed, u, v, path)
            return _objective(model, log_index, weights, path, d, spread), u, v, inside and promised < 1e-6
        u, v, value = next_u, next_v, attempt
    return value, u, v, False


@lean_kernel
def _fit(
    model: Model, catches: Array, log_indices: Array, weights: Array, optimum: Array, value: Array, depletion: Array,
    spreads: Array, converged: np.ndarray, path: Array, room: Array,
) -> None:  # fmt: skip
    """Move each `optimum` from its warm start. Without one that converges, find the best K at a ladder of rates, and
    descend from each dip in that profile.
    """
    rungs, profile, best_v = len(_START_RATES), room[2], room[3]
    for i in range(len(catches)):
        catch, log_index, spread = catches[i], log_indices[i], spreads[i]
        found = (np.inf, optimum[i, 0], optimum[i, 1], False)
        if not np.isnan(found[1]):
            found = _descend(model, catch, log_index, weights, found[1], found[2], True, path, spread, room)
        if not found[3]:
            total = 0.0
            for year in range(len(catch)):
                total += catch[year]
            v = np.log(max(total, 1e-300) / model.initial_depletion) + 0.5
            profile[0] = profile[rungs + 1] = np.inf
            for rung in range(rungs):
                # K falls as the rate rises, so the last rung's K starts this one on the safe side of extinction.
                u = np.log(_START_RATES[rung])
                found = _descend(model, catch, log_index, weights, u, v, False, path, spread, room)
                profile[rung + 1], best_v[rung], v = found[0], found[2], min(v, found[2])
            best = (np.inf, np.log(_START_RATES[0]), best_v[0], False)
            for rung in range(rungs):
                if profile[rung + 1] <= min(profile[rung], profile[rung + 2]):
                    u = np.log(_START_RATES[rung])
                    found = _descend(model, catch, log_index, weights, u, best_v[rung], True, path, spread, room)
                    if found[0] < best[0]:
                        best = found
            found = _descend(model, catch, log_index, weights, best[1], best[2], True, path, spread, room)
        value[i], optimum[i, 0], optimum[i, 1], converged[i] = found
        for year in range(len(path)):
            depletion[i, year] = path[year, 0]


def fit_batch(
    model: Model, catch: Array, log_index: Array, weights: Array, start: Array
) -> tuple[Array, Array, Array, Array, np.ndarray]:
    """Fit each replicate: `catch` is (replicate, year), `log_index` (replicate, index, year).

    `start` is (replicate, 2), NaN for none. Returns (u, v), −ln L, depletion by year, each index's
    (σ, ln qK^δ), and whether the fit converged.
    """
    replicates, indices, years = log_index.shape
    results = (
        np.array(start, float, order="C"), np.empty(replicates), np.empty((replicates, years + 1)),
        np.empty((replicates, indices, 2)), np.empty(replicates, np.bool_),
    )  # fmt: skip

    def fit(part: slice) -> None:
        path, room = np.empty((years + 1, 6)), np.empty((4, len(_START_RATES) + 2))
        _fit(model, catch[part], log_index[part], weights, *(result[part] for result in results), path, room)

    in_slices(fit, replicates, fewest=64)
    return results
