"""The yearly update of a length-structured stock. Rows are parameter sets or replicates, columns length classes."""

import numpy as np

from mse_lib.engine.observations import Array
from mse_lib.runtime.kernels import lean_kernel

QUANTITIES = ("ssb", "midseason_ssb", "available_biomass", "harvest_rate", "removals", "recruits")
_MIDSEASON_SSB = 1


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
    following = np.empty_like(numbers)
    _fish(
        numbers, last_depletion, recruitment_scale, steepness, survival, wanted, vulnerability, weight, mature_weight,
        entry, max_harvest_rate, results, vulnerable, following,
    )  # fmt: skip
    _grow(following, growth, np.empty((2, len(entry), min(len(numbers), 64))))
    return following


@lean_kernel
def _fish(
    numbers: Array, last_depletion: Array, recruitment_scale: Array, steepness: Array, survival: Array, wanted: Array,
    vulnerability: Array, weight: Array, mature_weight: Array, entry: Array, max_harvest_rate: float, results: Array,
    vulnerable: Array, survivors: Array,
) -> None:  # fmt: skip
    rows, classes = numbers.shape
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


@lean_kernel
def _grow(numbers: Array, growth: Array, room: Array) -> None:
    """numbers @ growth, in place. BLAS would round a row differently according to how many rows come with it."""
    before, after = room[0], room[1]
    for first in range(0, len(numbers), before.shape[1]):
        block = numbers[first : first + before.shape[1]]
        for k in range(len(growth)):
            for row in range(len(block)):
                before[k, row], after[k, row] = block[row, k], 0.0
        # With the rows innermost the loop vectorises, and the many zeros of `growth` can be skipped.
        for to in range(len(growth)):
            for k in range(to + 1):
                share = growth[k, to]
                if share != 0:
                    for row in range(len(block)):
                        after[to, row] += share * before[k, row]
        for k in range(len(growth)):
            for row in range(len(block)):
                block[row, k] = after[k, row]


@lean_kernel
def _unfished_per_recruit(survival: Array, growth: Array, numbers: Array) -> None:
    """Solve N = s·N·G + entry for each survival s, where `numbers` comes holding the entry: smallest class first."""
    for row in range(len(survival)):
        for k in range(len(growth)):
            numbers[row, k] /= 1 - survival[row] * growth[k, k]
            leaving, larger, shares = numbers[row, k] * survival[row], numbers[row, k + 1 :], growth[k, k + 1 :]
            for step in range(len(larger)):
                larger[step] += leaving * shares[step]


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
    per_recruit = np.tile(entry, (rows, 1))
    _unfished_per_recruit(survival, growth, per_recruit)
    unfished_recruits = ssb0 / (per_recruit * mature_weight).sum(axis=1)
    numbers = (per_recruit - entry) * unfished_recruits[:, None]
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
