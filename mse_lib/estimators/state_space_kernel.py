"""The state-space Fox fit, compiled: Newton's method in time linear in the number of years.

With z = ln(B/K), F = r / ln K and u = (largest catch) / K, and catches c as shares of the largest,

    z[y+1] = z[y] + ln G[y] + ε[y],    G = 1 − F z − u c exp(−z),    ln I[y] = a + δ z[y] + η[y].

G is linear in F and u, so the likelihood's ridge of constant MSY is straight. Each z meets only its neighbours,
so the Hessian is tridiagonal, with a border for (F, u, a...). A point is the vector (F, u, a..., z...).

The passes through the years serve eight searches at once, one in each lane. Between passes each lane decides for itself
whether to shorten its step, take another, or stop and make way for the next search.
"""

from typing import NamedTuple

import numpy as np

from mse_lib.engine.observations import Array
from mse_lib.runtime.kernels import in_slices, inner, lean_kernel
from mse_lib.runtime.lanes import LANES, exp, if_less, load, log, spread, store, zero_lanes

RATE_BOUNDS = (1e-3, 1.5)  # F
PRESSURE_BOUNDS = (1e-4, 2.0)  # u
# Below this G, ln G continues as a straight line, so that no trial point is undefined.
LEAST_GROWTH = 0.02
NOT_REACHED, INTERIOR, AT_BOUND = 0, 1, 2

_MOST_STEPS = 200
_SEARCHING, _IDLE = -1, -2
_GAP = 1e300
# The rows of `_Room.status`: the search's number, its outcome and steps so far, the value at its point, the decrease
# that its step promises, the share of that step on trial, whether to use the exact Hessian, and whether the trial is
# accepted; then the value, the least G and the least pivot at the trial.
_JOB, _OUTCOME, _STEPS, _VALUE, _PROMISED, _LENGTH, _EXACT, _ACCEPTED, _REACHED, _GROWTH, _PIVOT = range(11)
# (F, u, last z) of the searches made without a warm start.
_COLD_STARTS = ((0.1, 0.1, -1.5), (0.5, 0.5, -1.5), (0.05, 0.01, 0.0))


class Model(NamedTuple):
    process_weight: float  # 1 / σ²
    index_weights: Array
    powers: Array
    first_state: float


class _Room(NamedTuple):
    """The searches under way. Each array has a last axis for the lane."""

    catch: Array  # (year)
    log_index: Array  # (index, year)
    point: Array  # (parameter and year)
    step: Array
    trial: Array
    proposal: Array  # (parameter): the step in the parameters from the trial
    band: Array  # (2, year): 1 / D and L of the Hessian's L D Lᵀ
    border: Array  # (parameter + 1, year): L⁻¹ × its border, and last × the gradient in z
    corner: Array  # (parameter + 1, parameter + 1): with the states eliminated, its corner and last the gradient
    status: Array


@inner
def _evaluate(model: Model, room: _Room) -> None:
    """The process errors at the trial. For `_eliminate_states`, leaves c exp(−z), 1 / G and ε in the border's rows."""
    size, years = len(room.proposal), len(room.catch)
    trial, taken_at, inverse_at, error_at = room.trial, room.border[0], room.border[1], room.border[size]
    rate, pressure, total, least = load(trial, 0), load(trial, 1), spread(0), spread(np.inf)
    for y in range(years - 1):
        store(taken_at, y, load(room.catch, y) * exp(0 - load(trial, size + y)))
    for y in range(years - 1):
        z = load(trial, size + y)
        growth = 1 - rate * z - pressure * load(taken_at, y)
        kept = if_less(growth, LEAST_GROWTH, LEAST_GROWTH, growth)
        error = load(trial, size + y + 1) - z - log(kept) - (growth - kept) * (1 / LEAST_GROWTH)
        store(inverse_at, y, 1 / kept)
        store(error_at, y, error)
        total, least = total + error * error, if_less(growth, least, growth, least)
    for rows in (taken_at, inverse_at, error_at):
        store(rows, years - 1, spread(0))
    store(room.status, _REACHED, total * model.process_weight / 2)
    store(room.status, _GROWTH, least)


@inner
def _eliminate_states(model: Model, room: _Room) -> None:
    """Form the gradient and Hessian in (F, u, z) year by year, eliminating each state but the first, which is fixed.

    Both are divided by the process weight. The Hessian is Gauss–Newton's unless it is to be exact.
    """
    size, years = len(room.proposal), len(room.catch)
    trial, border, corner = room.trial, room.border, room.corner
    rate, pressure, exact, least = load(trial, 0), load(trial, 1), load(room.status, _EXACT), spread(np.inf)
    ff = fu = uu = fg = ug = gg = carried = carried_f = carried_u = carried_g = spread(0)
    for y in range(years):
        z, taken, inverse, error = load(trial, size + y), load(border[0], y), load(border[1], y), load(border[size], y)
        by_f, by_u, bend = inverse * z, inverse * taken, inverse * (rate - pressure * taken)
        by_z, curved = bend - (1.0 if y < years - 1 else 0.0), error * exact
        pivot = 1 + by_z * by_z + curved * (bend * bend + pressure * by_u)
        with_f = carried_f + by_z * by_f + curved * (bend * by_f + inverse)
        with_u = carried_u + by_z * by_u * (1 + curved)
        slope = by_z * error
        for j in range(size - 2):
            seen, power = load(room.log_index[j], y), model.powers[j]
            weight = if_less(seen, _GAP, model.index_weights[j] * power, 0)
            pivot, slope = pivot + weight * power, slope + weight * (load(trial, 2 + j) + power * z - seen)
        pivot, slope, per_pivot = pivot - carried, slope + carried_g, spread(0)
        if y > 0:
            per_pivot, least = 1 / pivot, if_less(pivot, least, pivot, least)
        below, scaled_f, scaled_u = by_z * per_pivot, with_f * per_pivot, with_u * per_pivot
        ff += (1 + curved) * by_f * by_f - scaled_f * with_f
        fu += (1 + curved) * by_f * by_u - scaled_f * with_u
        uu += (1 + curved) * by_u * by_u - scaled_u * with_u
        fg, ug = fg + (error * by_f - scaled_f * slope), ug + (error * by_u - scaled_u * slope)
        gg += slope * per_pivot * slope
        carried, carried_g = by_z * below, error - below * slope
        carried_f, carried_u = by_f - below * with_f, by_u - below * with_u
        store(room.band[0], y, per_pivot)
        store(room.band[1], y, below)
        store(border[0], y, with_f)
        store(border[1], y, with_u)
        store(border[size], y, slope)
    for a, b, value in ((0, 0, ff), (0, 1, fu), (1, 1, uu), (0, size, fg), (1, size, ug), (size, size, gg)):
        store(corner[a], b, value)
    store(room.status, _PIVOT, least)


@inner
def _add_index(model: Model, room: _Room, j: int) -> None:
    """Add an index's errors to the value, and its a to the border and the corner."""
    size, years, own = len(room.proposal), len(room.catch), 2 + j
    border, corner, level, power = room.border, room.corner, load(room.trial, own), model.powers[j]
    weights = squares = slope = carried = aa = fa = ua = spread(0)
    for y in range(years):
        seen = load(room.log_index[j], y)
        weight = if_less(seen, _GAP, model.index_weights[j], 0)
        error = level + power * load(room.trial, size + y) - seen
        with_a = weight * power - carried
        store(border[own], y, with_a)
        scaled, carried = with_a * load(room.band[0], y), with_a * load(room.band[1], y)
        weights, squares, aa = weights + weight, squares + weight * error * error, aa + scaled * with_a
        fa, ua = fa - scaled * load(border[0], y), ua - scaled * load(border[1], y)
        slope += weight * error - scaled * load(border[size], y)
    aa = if_less(0, weights, weights - aa, 1)  # An index without values must not make the Hessian singular.
    for a, b, value in ((0, own, fa), (1, own, ua), (own, own, aa), (own, size, slope)):
        store(corner[a], b, value)
    for other in range(2, own):
        total = spread(0)
        for y in range(years):
            total -= load(border[other], y) * load(room.band[0], y) * load(border[own], y)
        store(corner[other], own, total)
    store(room.status, _REACHED, load(room.status, _REACHED) + squares * model.process_weight / 2)


@inner
def _propose(weight: float, corner: Array, point: Array, step: Array) -> float:
    """One lane's step in the parameters. Returns the decrease promised; −1 if the Hessian is not positive definite."""
    last = len(step)
    promised = corner[last, last] / 2
    # Eliminate the catchabilities, which leaves F and u.
    for k in range(last - 1, 1, -1):
        if corner[k, k] <= 0:
            return -1.0
        promised += corner[k, last] * corner[k, last] / corner[k, k] / 2
        for a in range(k):
            factor = corner[a, k] / corner[k, k]
            corner[a, last] -= factor * corner[k, last]
            for b in range(a, k):
                corner[a, b] -= factor * corner[b, k]
    slope = (weight * corner[0, last], weight * corner[1, last])
    step[0], step[1], gain = _bounded_step(
        weight * corner[0, 0], weight * corner[0, 1], weight * corner[1, 1], slope, point
    )
    for k in range(2, last):
        total = corner[k, last]
        for a in range(k):
            total += corner[a, k] * step[a]
        step[k] = -total / corner[k, k]
    return -1.0 if gain < 0 else weight * promised + gain


@inner
def _bounded_step(ff: float, fu: float, uu: float, slope: tuple, point: Array) -> tuple[float, float, float]:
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
def _decide(weight: float, s: Array, corner: Array, trial: Array, proposal: Array) -> int:
    """Judge one lane's trial, set its status `s` for the next, and return its outcome so far."""
    s[_ACCEPTED] = False
    if s[_LENGTH] > 0:
        if not s[_REACHED] <= s[_VALUE] - 0.1 * s[_LENGTH] * s[_PROMISED] and 0.4 * s[_LENGTH] > 1e-6:
            s[_LENGTH] *= 0.4
            return _SEARCHING
        s[_LENGTH], s[_STEPS] = 0, s[_STEPS] + 1
        if not s[_REACHED] < s[_VALUE]:
            return NOT_REACHED
    s[_ACCEPTED], s[_VALUE] = True, s[_REACHED]
    if s[_STEPS] == _MOST_STEPS:
        return NOT_REACHED
    exact = s[_EXACT] > 0
    promised = s[_PROMISED] = _propose(weight, corner, trial, proposal) if s[_PIVOT] > 0 else -1.0
    if not promised >= 0:
        s[_EXACT] = False
        return _SEARCHING if exact else NOT_REACHED
    # Far from the minimum Gauss–Newton's steps are the safer; near it, Newton's converge quadratically.
    s[_LENGTH], s[_EXACT] = 1, promised < 5.0
    if promised >= (1e-6 if exact else 1e-11):
        return _SEARCHING
    s[_VALUE] -= promised
    return AT_BOUND if s[_GROWTH] < LEAST_GROWTH / 0.999 else INTERIOR


@inner
def _move(room: _Room) -> None:
    """Where the trial is accepted, go there and complete the proposed step in z. Then set the next trial."""
    size, years = len(room.proposal), len(room.catch)
    accepted, length, later = load(room.status, _ACCEPTED), load(room.status, _LENGTH), spread(0)
    for k in range(size + years - 1, -1, -1):
        if k < size:
            later = load(room.proposal, k)
        else:
            slope = load(room.border[size], k - size)
            for a in range(size):
                slope += load(room.border[a], k - size) * load(room.proposal, a)
            later = 0 - slope * load(room.band[0], k - size) - load(room.band[1], k - size) * later
        point = if_less(0, accepted, load(room.trial, k), load(room.point, k))
        step = if_less(0, accepted, later, load(room.step, k))
        store(room.point, k, point)
        store(room.step, k, step)
        store(room.trial, k, if_less(0, length, point + length * step, point))


@inner
def _begin(model: Model, room: _Room, lane: int, catch: Array, log_index: Array, point: Array) -> None:
    """Put a search into a lane, with the best a's for its first z."""
    size = len(room.proposal)
    for j in range(size - 2):
        total = count = 0.0
        for y in range(len(catch)):
            seen = abs(log_index[j, y]) < _GAP
            room.log_index[j, y, lane] = log_index[j, y] if seen else _GAP
            if seen:
                total, count = total + (log_index[j, y] - model.powers[j] * point[size + y]), count + 1
        point[2 + j] = total / max(count, 1.0)
    for y in range(len(catch)):
        room.catch[y, lane] = catch[y]
    for k in range(len(point)):
        room.trial[k, lane] = point[k]
    for row in range(len(room.status)):
        room.status[row, lane] = 0


@lean_kernel
def _descend(
    model: Model, room: _Room, catch: Array, log_index: Array, rows: np.ndarray, points: Array, values: Array,
    outcomes: np.ndarray,
) -> None:  # fmt: skip
    """Move each of `points` to a minimum for its row of the data."""
    status, begun, finished = room.status, 0, 0
    for lane in range(LANES):
        status[_OUTCOME, lane] = _IDLE
    while finished < len(points):
        for lane in range(LANES):
            if status[_OUTCOME, lane] == _IDLE and begun < len(points):
                _begin(model, room, lane, catch[rows[begun]], log_index[rows[begun]], points[begun])
                status[_JOB, lane], status[_OUTCOME, lane], begun = begun, _SEARCHING, begun + 1
        _evaluate(model, room)
        _eliminate_states(model, room)
        for j in range(len(model.powers)):
            _add_index(model, room, j)
        for lane in range(LANES):
            if status[_OUTCOME, lane] == _SEARCHING:
                status[_OUTCOME, lane] = _decide(
                    model.process_weight, status[:, lane], room.corner[:, :, lane], room.trial[:, lane],
                    room.proposal[:, lane],
                )  # fmt: skip
        _move(room)
        for lane in range(LANES):
            if status[_OUTCOME, lane] >= 0:
                job, finished = int(status[_JOB, lane]), finished + 1
                values[job], outcomes[job] = status[_VALUE, lane], status[_OUTCOME, lane]
                status[_OUTCOME, lane] = _IDLE
                for k in range(points.shape[1]):
                    points[job, k] = room.trial[k, lane]


def _search(model: Model, catch: Array, log_index: Array, rows: np.ndarray, points: Array) -> tuple[Array, np.ndarray]:
    """`_descend` on all threads: the values reached, and the outcomes."""
    size, years = 2 + log_index.shape[1], catch.shape[1]
    values, outcomes = np.empty(len(rows)), np.empty(len(rows), np.int64)
    relative = model._replace(index_weights=model.index_weights / model.process_weight)

    def descend(part: slice) -> None:
        point, step, trial = zero_lanes(3, size + years)
        room = _Room(
            zero_lanes(years), zero_lanes(size - 2, years), point, step, trial, zero_lanes(size),
            zero_lanes(2, years), zero_lanes(size + 1, years), zero_lanes(size + 1, size + 1), zero_lanes(_PIVOT + 1),
        )  # fmt: skip
        _descend(relative, room, catch, log_index, rows[part], points[part], values[part], outcomes[part])

    in_slices(descend, len(rows), fewest=128)
    low, high = np.transpose([RATE_BOUNDS, PRESSURE_BOUNDS])
    inside = ((low * 1.000001 < points[:, :2]) & (points[:, :2] < high * 0.999999)).all(axis=1)
    return values, np.where((outcomes == INTERIOR) & ~inside, AT_BOUND, outcomes)


def _grown(points: Array, z: Array, catch: Array, least: float) -> Array:
    with np.errstate(all="ignore"):
        return z + np.log(np.fmax(1 - points[:, 0] * z - points[:, 1] * catch * np.exp(-z), least))


def fit_batch(model: Model, catch: Array, log_index: Array, start: Array) -> tuple[Array, Array, Array, np.ndarray]:
    """Fit each replicate of `catch` (replicate, year) and `log_index` (replicate, index, year).

    Returns the optima (F, K, z...), with z to the year after the last catch; each index's a; half the weighted
    sum of squares; and the outcome. `start` holds earlier optima, or has no columns.
    """
    replicates, indices, years = log_index.shape
    size, largest = 2 + indices, np.maximum(catch.max(axis=1), 1e-300)
    catch, best = catch / largest[:, None], np.empty((replicates, size + years))
    value, outcome = np.full(replicates, np.inf), np.full(replicates, NOT_REACHED)
    if known := min(max(start.shape[1] - 2, 0), years):
        best[:, 0], best[:, 1] = np.clip(start[:, 0], *RATE_BOUNDS), np.clip(largest / start[:, 1], *PRESSURE_BOUNDS)
        best[:, size], best[:, size + 1 : size + known] = model.first_state, start[:, 3 : 2 + known]
        for y in range(known, years):
            best[:, size + y] = _grown(best, best[:, size + y - 1], catch[:, y - 1], 0.7)
        value, outcome = _search(model, catch, log_index, np.arange(replicates), best)

    if len(rows := np.flatnonzero(outcome != INTERIOR)):
        cold = np.empty((len(_COLD_STARTS), len(rows), size + years))
        for points, (rate, pressure, last_state) in zip(cold, _COLD_STARTS, strict=True):
            points[:, :2] = rate, pressure
            points[:, size:] = model.first_state + (last_state - model.first_state) * np.arange(years) / years
        results = _search(model, catch, log_index, np.tile(rows, len(cold)), cold.reshape(-1, size + years))
        for points, found, how in zip(cold, *(result.reshape(len(cold), -1) for result in results), strict=True):
            better = ~(found > value[rows] - 1e-7)
            best[rows[better]], value[rows[better]], outcome[rows[better]] = points[better], found[better], how[better]

    following = _grown(best, best[:, -1], catch[:, -1], LEAST_GROWTH)
    optimum = np.column_stack([best[:, 0], largest / best[:, 1], best[:, size:], following])
    return optimum, best[:, 2:size], value, outcome
