"""The age-structured model's arithmetic, compiled: one year's step, and equilibrium at MSY."""

from typing import NamedTuple

import numpy as np
from numba import njit

from mse_lib.engine.observations import Array

# No age loses more than this share in one season, so some fish always survive.
MAX_HARVEST_RATE = 0.9
TOTALS = ("ssb", "nonspawning_biomass", "recruits", "catch", "harvest_rate")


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


@njit(cache=True, error_model="numpy")
def relative_recruits(depletion: float, steepness: float, depensation: float) -> float:
    """R/R0 at SSB/SSB0: Beverton–Holt, about halved again where SSB/SSB0 equals `depensation`."""
    if depletion <= 0:
        return 0.0
    recruits = 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion)
    if depensation > 0:
        recruits *= (1 - 0.5 ** (depletion / depensation)) / (1 - 0.5 ** (1 / depensation))
    return recruits


@njit(cache=True, error_model="numpy", nogil=True)
def step_year(
    p: AgeArrays, chosen: np.ndarray, numbers: Array, removals: Array, ssb0: Array, luck: Array
) -> tuple[Array, Array, Array, Array]:
    """Recruit, then fish and die in two seasons, and age.

    `numbers` is (replicate, age), with age 0 still empty, and `removals` (replicate, fleet). Returns next
    year's numbers; TOTALS, each fleet's catch and each abundance by (quantity, replicate); and the mid-year
    numbers and the catch in numbers by (replicate, age).
    """
    replicates, ages = numbers.shape
    fleets, abundances = len(p.fleet_season), len(p.abundance_season)
    following, mid_year = np.empty_like(numbers), np.empty_like(numbers)
    caught = np.zeros_like(numbers)
    totals = np.zeros((len(TOTALS) + fleets + abundances, replicates))
    n, pressure, rate = np.empty(ages), np.empty(ages), np.empty(fleets)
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
                    totals[len(TOTALS) + fleets + k, i] = abundance
            for a in range(ages):
                mid_year[i, a], pressure[a] = n[a], 0.0
            asked = 0.0
            for f in range(fleets):
                if p.fleet_season[f] == season:
                    available = 0.0
                    for a in range(ages):
                        available += n[a] * p.selectivity[s, f, a] * p.fleet_weight[f, a]
                    wanted = min(removals[i, f], MAX_HARVEST_RATE * available)
                    totals[len(TOTALS) + f, i] = wanted
                    rate[f] = wanted / available if wanted > 0 else 0.0
                    asked += rate[f]
                    for a in range(ages):
                        pressure[a] += rate[f] * p.selectivity[s, f, a]
            if asked > MAX_HARVEST_RATE:
                _share_out(p, s, season, n, rate, pressure, totals[len(TOTALS) :, i])
            for a in range(ages):
                caught[i, a] += n[a] * pressure[a]
                n[a] *= (1 - pressure[a]) * p.half_year_survival[s, a]

        for f in range(fleets):
            totals[3, i] += totals[len(TOTALS) + f, i]
        totals[4, i] = totals[3, i] / (ssb + immature) if totals[3, i] > 0 else 0.0
        following[i, 0] = 0.0
        for a in range(1, ages):
            following[i, a] = n[a - 1]
        following[i, ages - 1] += n[ages - 1]
    return following, totals, mid_year, caught


@njit(cache=True, error_model="numpy")
def _share_out(p: AgeArrays, s: int, season: int, n: Array, rate: Array, pressure: Array, catch: Array) -> None:
    """Where the fleets together ask too much of an age, cut their catches of it alike."""
    for a in range(len(n)):
        if pressure[a] > MAX_HARVEST_RATE:
            spared = n[a] * (1 - MAX_HARVEST_RATE / pressure[a])
            pressure[a] = MAX_HARVEST_RATE
            for f in range(len(rate)):
                if p.fleet_season[f] == season:
                    catch[f] -= spared * rate[f] * p.selectivity[s, f, a] * p.fleet_weight[f, a]


@njit(cache=True, error_model="numpy")
def _per_recruit(p: AgeArrays, s: int, rates: Array, available: Array) -> float:
    """SSB per recruit at these harvest rates; fills `available` with each fleet's biomass per recruit."""
    ages = len(p.weight)
    available[:] = 0.0
    n, ssb = 1.0, 0.0
    for a in range(ages):
        first, second = 0.0, 0.0
        for f in range(len(rates)):
            if p.fleet_season[f] == 1:
                first += rates[f] * p.selectivity[s, f, a]
            else:
                second += rates[f] * p.selectivity[s, f, a]
        to_mid_year = (1 - min(first, MAX_HARVEST_RATE)) * p.half_year_survival[s, a]
        survival = to_mid_year * (1 - min(second, MAX_HARVEST_RATE)) * p.half_year_survival[s, a]
        if a == ages - 1:
            n /= 1 - survival
        ssb += n * p.weight[a] * p.maturity[a]
        for f in range(len(rates)):
            pressure, present = (first, n) if p.fleet_season[f] == 1 else (second, n * to_mid_year)
            cut = MAX_HARVEST_RATE / pressure if pressure > MAX_HARVEST_RATE else 1.0
            available[f] += present * cut * p.selectivity[s, f, a] * p.fleet_weight[f, a]
        n *= survival
    return ssb


@njit(cache=True, error_model="numpy")
def _equilibrium(p: AgeArrays, s: int, shares: Array, total_rate: float, rates: Array) -> tuple[float, float]:
    """Yield and SSB per unit of SSB0, where the harvest rates sum to `total_rate` and catches keep their shares."""
    available = np.empty(len(rates))
    rates *= total_rate / rates.sum()
    ssb, catch = 0.0, 0.0
    for _ in range(200):
        ssb = _per_recruit(p, s, rates, available)
        catch, needed, moved = 0.0, 0.0, 0.0
        for f in range(len(rates)):
            catch += rates[f] * available[f]
            needed += shares[f] / available[f]
        for f in range(len(rates)):
            better = total_rate * shares[f] / available[f] / needed
            moved += abs(better - rates[f])
            rates[f] = better
        if moved < 1e-11:
            break
    depletion = _equilibrium_depletion(ssb / p.ssb_per_recruit[s], p.steepness[s], p.depensation[s])
    return depletion * catch / ssb, depletion


@njit(cache=True, error_model="numpy")
def _equilibrium_depletion(spawning_ratio: float, steepness: float, depensation: float) -> float:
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


@njit(cache=True, error_model="numpy", nogil=True)
def msy_per_ssb0(p: AgeArrays, shares: Array) -> tuple[Array, Array]:
    """MSY and SSB at MSY, per unit of SSB0, by parameter set: a golden-section search over the harvest rate."""
    sets = len(p.steepness)
    msy, ssb = np.empty(sets), np.empty(sets)
    golden = (np.sqrt(5.0) - 1) / 2
    for s in range(sets):
        rates = shares[s].copy()
        low, high = 0.0, MAX_HARVEST_RATE
        left, right = high - golden * high, golden * high
        at_left, at_right = (
            _equilibrium(p, s, shares[s], left, rates)[0],
            _equilibrium(p, s, shares[s], right, rates)[0],
        )
        for _ in range(36):
            if at_left >= at_right:
                high, right, at_right = right, left, at_left
                left = high - golden * (high - low)
                at_left = _equilibrium(p, s, shares[s], left, rates)[0]
            else:
                low, left, at_left = left, right, at_right
                right = low + golden * (high - low)
                at_right = _equilibrium(p, s, shares[s], right, rates)[0]
        msy[s], ssb[s] = _equilibrium(p, s, shares[s], (low + high) / 2, rates)
    return msy, ssb
