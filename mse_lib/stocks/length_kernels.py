"""The yearly update of a length-structured stock. Rows are parameter sets or replicates, columns length classes."""

import numpy as np

from mse_lib.engine.observations import Array
from mse_lib.runtime.kernels import inner, kernel

QUANTITIES = ("ssb", "midseason_ssb", "available_biomass", "harvest_rate", "removals", "recruits")
_MIDSEASON_SSB = 1


@kernel
def advance(
    numbers: Array,
    last_depletion: Array,
    recruitment_scale: Array,
    steepness: Array,
    survival: Array,
    wanted: Array,
    vulnerability: Array,
    weight: Array,
    mature_weight: Array,
    entry: Array,
    growth: Array,
    max_harvest_rate: float,
    results: Array,
    vulnerable: Array,
) -> Array:
    """Recruit, fish, die and grow: return next year's numbers before its recruits.

    Fills `results` (row, `QUANTITIES`) and `vulnerable`, the numbers at length that the fishery meets.
    """
    rows, classes = numbers.shape
    survivors = np.empty((rows, classes))
    for row in range(rows):
        h, depletion = steepness[row], last_depletion[row]
        recruits = recruitment_scale[row] * 4 * h * depletion / max(1 - h + (5 * h - 1) * depletion, 1e-300)
        ssb = available = available_ssb = twice_available = 0.0
        for k in range(classes):
            present = numbers[row, k] + recruits * entry[k]
            exposed = present * vulnerability[row, k]
            survivors[row, k], vulnerable[row, k] = present, exposed
            ssb += present * mature_weight[k]
            available += exposed * weight[k]
            available_ssb += exposed * mature_weight[k]
            twice_available += exposed * vulnerability[row, k] * weight[k]
        rate = min(wanted[row] / max(available, 1e-300), max_harvest_rate)
        for k in range(classes):
            survivors[row, k] = (survivors[row, k] - rate * vulnerable[row, k]) * survival[row]
        results[row, 0] = ssb
        results[row, _MIDSEASON_SSB] = ssb - 0.5 * rate * available_ssb
        results[row, 2] = available - 0.5 * rate * twice_available
        results[row, 3] = rate
        results[row, 4] = wanted[row] if rate < max_harvest_rate else rate * available
        results[row, 5] = recruits
    return _grown(survivors, growth)


@inner
def _grown(numbers: Array, growth: Array) -> Array:
    """numbers @ growth. BLAS would round a row differently according to how many rows come with it."""
    rows, classes = numbers.shape
    # With the rows innermost the loop vectorises, and the many zeros of `growth` can be skipped.
    before, after = np.ascontiguousarray(numbers.T), np.zeros((classes, rows))
    for to in range(classes):
        for k in range(classes):
            share = growth[k, to]
            if share != 0:
                for row in range(rows):
                    after[to, row] += share * before[k, row]
    return np.ascontiguousarray(after.T)


@inner
def unfished_per_recruit(survival: Array, entry: Array, growth: Array) -> Array:
    """Solve N = s·N·G + entry for each survival s. Nothing shrinks, so each class follows from the smaller ones."""
    numbers = np.empty((len(survival), len(entry)))
    for row in range(len(survival)):
        arrivals = entry.copy()
        for k in range(len(entry)):
            numbers[row, k] = arrivals[k] / (1 - survival[row] * growth[k, k])
            leaving = numbers[row, k] * survival[row]
            for larger in range(len(entry)):
                arrivals[larger] += leaving * growth[k, larger]
    return numbers


@kernel
def run_history(
    ssb0: Array,
    steepness: Array,
    survival: Array,
    luck: Array,
    removals: Array,
    vulnerabilities: Array,
    periods: np.ndarray,
    weight: Array,
    mature_weight: Array,
    entry: Array,
    growth: Array,
    max_harvest_rate: float,
    slots: np.ndarray,
) -> tuple[Array, Array, Array, Array]:
    """From the unfished state through `removals`: R0, the last numbers, `QUANTITIES` and the vulnerable numbers.

    `luck` is by (year, row), and year y has `vulnerabilities[periods[y]]`. Its vulnerable numbers go to position
    `slots[y]`; the last position takes the years that nobody asked for.
    """
    rows = len(ssb0)
    per_recruit = unfished_per_recruit(survival, entry, growth)
    unfished_recruits = ssb0 / (per_recruit @ mature_weight)
    numbers = (per_recruit - entry) * unfished_recruits.reshape(rows, 1)
    results = np.empty((len(removals), rows, len(QUANTITIES)))
    vulnerable = np.empty((slots.max() + 1, rows, len(entry)))
    depletion = np.ones(rows)
    for year in range(len(removals)):
        numbers = advance(
            numbers, depletion, unfished_recruits * luck[year], steepness, survival, np.full(rows, removals[year]),
            vulnerabilities[periods[year]], weight, mature_weight, entry, growth, max_harvest_rate,
            results[year], vulnerable[slots[year]],
        )  # fmt: skip
        depletion = results[year, :, _MIDSEASON_SSB] / ssb0
    return unfished_recruits, numbers, results, vulnerable
