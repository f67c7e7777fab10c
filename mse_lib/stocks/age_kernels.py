"""The age-structured model's arithmetic, compiled: one year's step, and equilibrium at MSY."""

from typing import NamedTuple

import numpy as np

from mse_lib.engine.observations import Array
from mse_lib.runtime.kernels import inner, lean_kernel

# No age loses more than this share in one season, so some fish always survive.
MAX_HARVEST_RATE = 0.9
TOTALS = ("ssb", "nonspawning_biomass", "recruits", "catch", "harvest_rate")
_FIRST_FLEET = len(TOTALS)
_GOLDEN = (5**0.5 - 1) / 2
_SEARCH_STEPS = 38


class AgeArrays(NamedTuple):
    """A stock's parameters as plain arrays. "Set" is the parameter set."""

    weight: Array  # (age)
    maturity: Array  # (age)
    half_year_survival: Array  # (set, age)
    ssb_per_recruit: Array  # (set), unfished
    steepness: Array  # (set)
    depensation: Array  # (set)
    fleet_season: np.ndarray  # (fleet)
    selectivity: Array  # (set, fleet, age)
    fleet_weight: Array  # (fleet, age)
    abundance_season: np.ndarray  # (abundance)
    abundance_at_age: Array  # (set, abundance, age)


@inner
def relative_recruits(depletion: float, steepness: float, depensation: float) -> float:
    """R/R0 at SSB/SSB0: Beverton–Holt, about halved again where SSB/SSB0 equals `depensation`."""
    if depletion <= 0:
        return 0.0
    recruits = 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion)
    if depensation > 0:
        recruits *= (1 - 0.5 ** (depletion / depensation)) / (1 - 0.5 ** (1 / depensation))
    return recruits


def step_year(
    p: AgeArrays, chosen: np.ndarray, numbers: Array, removals: Array, ssb0: Array, luck: Array
) -> tuple[Array, Array, Array, Array]:
    """Recruit, then fish and die in two seasons, and age.

    `numbers` is (replicate, age), with age 0 still empty, and `removals` (replicate, fleet). Returns next
    year's numbers; TOTALS, each fleet's catch and each abundance by (quantity, replicate); and the mid-year
    numbers and the catch in numbers by (replicate, age).
    """
    results = empty_results(p, numbers)
    room = np.empty(len(p.weight)), np.empty(len(p.weight)), np.empty(len(p.fleet_season))
    _step_year(p, chosen, numbers, removals, ssb0, luck, results, room)
    return results


def empty_results(p: AgeArrays, numbers: Array) -> tuple[Array, Array, Array, Array]:
    totals = np.zeros((len(TOTALS) + len(p.fleet_season) + len(p.abundance_season), len(numbers)))
    return np.zeros(numbers.shape), totals, np.empty(numbers.shape), np.zeros(numbers.shape)


@lean_kernel
def _step_year(
    p: AgeArrays, chosen: np.ndarray, numbers: Array, removals: Array, ssb0: Array, luck: Array,
    results: tuple[Array, ...], room: tuple[Array, ...],
) -> None:  # fmt: skip
    (following, totals, mid_year, caught), (n, pressure, rate) = results, room
    replicates, ages = numbers.shape
    fleets, abundances = len(p.fleet_season), len(p.abundance_season)
    for i in range(replicates):
        s = chosen[i]
        ssb = 0.0
        for a in range(ages):
            n[a] = numbers[i, a]
            ssb += n[a] * p.weight[a] * p.maturity[a]
        relative = relative_recruits(ssb / ssb0[i], p.steepness[s], p.depensation[s])
        n[0] = ssb0[i] / p.ssb_per_recruit[s] * relative * luck[i]
        immature = 0.0
        for a in range(ages):
            immature += n[a] * p.weight[a] * (1 - p.maturity[a])
        totals[0, i], totals[1, i], totals[2, i] = ssb, immature, n[0]

        for season in range(1, 3):
            for k in range(abundances):
                if p.abundance_season[k] == season:
                    abundance = 0.0
                    for a in range(ages):
                        abundance += n[a] * p.abundance_at_age[s, k, a]
                    totals[_FIRST_FLEET + fleets + k, i] = abundance
            for a in range(ages):
                mid_year[i, a], pressure[a] = n[a], 0.0
            asked = 0.0
            for f in range(fleets):
                if p.fleet_season[f] == season:
                    available = 0.0
                    for a in range(ages):
                        available += n[a] * p.selectivity[s, f, a] * p.fleet_weight[f, a]
                    wanted = min(removals[i, f], MAX_HARVEST_RATE * available)
                    totals[_FIRST_FLEET + f, i] = wanted
                    rate[f] = wanted / available if wanted > 0 else 0.0
                    asked += rate[f]
                    for a in range(ages):
                        pressure[a] += rate[f] * p.selectivity[s, f, a]
            if asked > MAX_HARVEST_RATE:
                # Where the fleets together ask too much of an age, their catches of it are cut alike.
                for a in range(ages):
                    if pressure[a] > MAX_HARVEST_RATE:
                        spared = n[a] * (1 - MAX_HARVEST_RATE / pressure[a])
                        pressure[a] = MAX_HARVEST_RATE
                        for f in range(fleets):
                            if p.fleet_season[f] == season:
                                cut = spared * rate[f] * p.selectivity[s, f, a] * p.fleet_weight[f, a]
                                totals[_FIRST_FLEET + f, i] -= cut
            for a in range(ages):
                caught[i, a] += n[a] * pressure[a]
                n[a] *= (1 - pressure[a]) * p.half_year_survival[s, a]

        for f in range(fleets):
            totals[3, i] += totals[_FIRST_FLEET + f, i]
        totals[4, i] = totals[3, i] / (ssb + immature) if totals[3, i] > 0 else 0.0
        for a in range(1, ages):
            following[i, a] = n[a - 1]
        following[i, ages - 1] += n[ages - 1]


@inner
def _per_recruit(p: AgeArrays, s: int, rates: Array, available: Array) -> float:
    """SSB per recruit at these harvest rates; fills `available` with each fleet's biomass per recruit."""
    ages = len(p.weight)
    fleets = len(available)
    for f in range(fleets):
        available[f] = 0.0
    n, ssb = 1.0, 0.0
    for a in range(ages):
        first, second = 0.0, 0.0
        for f in range(fleets):
            if p.fleet_season[f] == 1:
                first += rates[s, f] * p.selectivity[s, f, a]
            else:
                second += rates[s, f] * p.selectivity[s, f, a]
        to_mid_year = (1 - min(first, MAX_HARVEST_RATE)) * p.half_year_survival[s, a]
        survival = to_mid_year * (1 - min(second, MAX_HARVEST_RATE)) * p.half_year_survival[s, a]
        if a == ages - 1:
            n /= 1 - survival
        ssb += n * p.weight[a] * p.maturity[a]
        for f in range(fleets):
            pressure, present = (first, n) if p.fleet_season[f] == 1 else (second, n * to_mid_year)
            cut = MAX_HARVEST_RATE / pressure if pressure > MAX_HARVEST_RATE else 1.0
            available[f] += present * cut * p.selectivity[s, f, a] * p.fleet_weight[f, a]
        n *= survival
    return ssb


@inner
def _equilibrium(
    p: AgeArrays, s: int, shares: Array, total_rate: float, rates: Array, available: Array
) -> tuple[float, float]:
    """Yield and SSB per unit of SSB0, where the harvest rates sum to `total_rate` and catches keep their shares."""
    fleets, before = len(available), 0.0
    for f in range(fleets):
        before += rates[s, f]
    for f in range(fleets):
        rates[s, f] *= total_rate / before
    ssb, catch = 0.0, 0.0
    for _ in range(200):
        ssb = _per_recruit(p, s, rates, available)
        catch, needed, moved = 0.0, 0.0, 0.0
        for f in range(fleets):
            catch += rates[s, f] * available[f]
            needed += shares[s, f] / available[f]
        for f in range(fleets):
            better = total_rate * shares[s, f] / available[f] / needed
            moved += abs(better - rates[s, f])
            rates[s, f] = better
        if moved < 1e-11:
            break
    depletion = equilibrium_depletion(ssb / p.ssb_per_recruit[s], p.steepness[s], p.depensation[s])
    return depletion * catch / ssb, depletion


@inner
def equilibrium_depletion(spawning_ratio: float, steepness: float, depensation: float) -> float:
    """The largest SSB/SSB0 that replaces itself when a recruit yields `spawning_ratio` of its unfished SSB."""
    depletion = max((4 * steepness * spawning_ratio - 1 + steepness) / (5 * steepness - 1), 0.0)
    if depensation > 0:
        for _ in range(2000):
            previous, depletion = (
                depletion,
                spawning_ratio * relative_recruits(depletion, steepness, depensation),
            )
            if abs(depletion - previous) < 1e-13:
                break
    # A collapsed stock only nears zero, and the search for MSY must not follow what is left of it.
    return depletion if depletion > 1e-9 else 0.0


def msy_per_ssb0(p: AgeArrays, shares: Array) -> tuple[Array, Array]:
    """MSY and SSB at MSY, per unit of SSB0, by parameter set."""
    msy, ssb = np.empty((2, len(shares)))
    _search_for_msy(p, shares, shares.copy(), np.empty(shares.shape[1]), msy, ssb)
    return msy, ssb


@lean_kernel
def _search_for_msy(p: AgeArrays, shares: Array, rates: Array, available: Array, msy: Array, ssb: Array) -> None:
    """A golden-section search over the harvest rate. It calls `_equilibrium` from one place, to compile faster."""
    for s in range(len(msy)):
        low, high = 0.0, MAX_HARVEST_RATE
        left, right = high - _GOLDEN * high, _GOLDEN * high
        at_left = at_right = 0.0
        for step in range(_SEARCH_STEPS + 1):
            leftwards = step == 0 or (step > 1 and at_left >= at_right)
            if step == _SEARCH_STEPS:
                left = right = (low + high) / 2
            elif step > 1 and leftwards:
                high, right, at_right = right, left, at_left
                left = high - _GOLDEN * (high - low)
            elif step > 1:
                low, left, at_left = left, right, at_right
                right = low + _GOLDEN * (high - low)
            msy[s], ssb[s] = _equilibrium(p, s, shares, left if leftwards else right, rates, available)
            at_left, at_right = (msy[s], at_right) if leftwards else (at_left, msy[s])
