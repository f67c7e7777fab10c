"""The age-structured model under continuous fishing (Baranov's equation), with groups such as the sexes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mse_lib.engine.changes import require
from mse_lib.engine.observations import Array
from mse_lib.runtime.kernels import lean_kernel
from mse_lib.stocks.age_kernels import AgeArrays, empty_results, equilibrium_depletion, relative_recruits

# The TAC's fleets put no more F than this on any age, which is 95% of it in a year.
MAX_F = 3.0
TOTALS = ("ssb", "biomass", "recruits", "catch", "harvest_rate")


@dataclass(frozen=True)
class Continuous:
    """Fishing and natural deaths go on together all year, and a fleet's `share` is its share of F, not of the catch.

    `groups` are the shares of the recruits that go to each sex or growth type; every schedule by age then runs
    through all ages of the first group, then of the next. Spawning is when `spawning_time` of the year has passed.
    The stock's `maturity` is its spawning output per unit of weight, which may be eggs. It tracks total `biomass`
    in place of `nonspawning_biomass`.
    """

    groups: tuple[float, ...] = (1.0,)
    spawning_time: float = 0.0

    def __post_init__(self) -> None:
        require("A group's share of the recruits", np.array(self.groups or np.nan), 0)
        require("The time of spawning", self.spawning_time, 0, 1)

    def survivors(self, mortality: Array) -> Array:
        """The numbers per recruit at equilibrium, for mortality with the groups' ages as its last axis."""
        by_group = mortality.reshape(*mortality.shape[:-1], len(self.groups), -1)
        survivors = np.exp(by_group - np.cumsum(by_group, axis=-1)) * np.array(self.groups)[:, None]
        survivors[..., -1] /= 1 - np.exp(-by_group[..., -1])
        return survivors.reshape(mortality.shape)


class Rates(NamedTuple):
    """What continuous fishing needs besides `AgeArrays`."""

    groups: Array
    spawning_time: float
    natural_mortality: Array  # (set, age)
    fixed_f: Array  # (fleet), of those outside the TAC
    abundance_time: Array  # (abundance)


def step_year(
    p: AgeArrays, c: Rates, chosen: np.ndarray, numbers: Array, removals: Array, ssb0: Array, luck: Array
) -> tuple[Array, Array, Array, Array]:
    """As the seasonal step, but the fleets take the sum of `removals` together, with F in proportion to them."""
    results = empty_results(p, numbers)
    _step_year(p, c, chosen, numbers, removals, ssb0, luck, results, tuple(np.empty((7, numbers.shape[1]))))
    return results


@lean_kernel
def _step_year(
    p: AgeArrays, c: Rates, chosen: np.ndarray, numbers: Array, removals: Array, ssb0: Array, luck: Array,
    results: tuple[Array, ...], room: tuple[Array, ...],
) -> None:  # fmt: skip
    following, totals, mid_year, caught = results
    n, z, survival, mean_numbers, other_z, selected, selected_weight = room
    replicates, cells = numbers.shape
    fleets, ages = len(c.fixed_f), cells // len(c.groups)
    for i in range(replicates):
        s, wanted = chosen[i], 0.0
        for f in range(fleets):
            wanted += removals[i, f]
        for a in range(cells):
            n[a], other_z[a], selected[a], selected_weight[a] = numbers[i, a], c.natural_mortality[s, a], 0.0, 0.0
        for f in range(fleets):
            share = removals[i, f] / wanted if wanted > 0 else 0.0
            for a in range(cells):
                other_z[a] += c.fixed_f[f] * p.selectivity[s, f, a]
                selected[a] += share * p.selectivity[s, f, a]
                selected_weight[a] += share * p.selectivity[s, f, a] * p.fleet_weight[f, a]
        most = 1e-300
        for a in range(cells):
            most = max(most, selected[a])

        # Newton's method for the total F. Recruits are found with it, as late spawners feel the year's fishing.
        effort = ssb = recruits = 0.0
        for attempt in range(60):
            if attempt == 0 or c.spawning_time > 0:
                ssb = 0.0
                for a in range(cells):
                    alive = np.exp(-(other_z[a] + effort * selected[a]) * c.spawning_time) if c.spawning_time else 1.0
                    ssb += n[a] * alive * p.weight[a] * p.maturity[a]
                relative = relative_recruits(ssb / ssb0[i], p.steepness[s], p.depensation[s])
                recruits = ssb0[i] / p.ssb_per_recruit[s] * relative * luck[i]
                for g in range(len(c.groups)):
                    n[g * ages] = recruits * c.groups[g]
            exposed = slope = 0.0
            for a in range(cells):
                z[a] = other_z[a] + effort * selected[a]
                survival[a] = np.exp(-z[a])
                mean_alive = (1 - survival[a]) / z[a]
                exposed += n[a] * selected_weight[a] * mean_alive
                slope += n[a] * selected_weight[a] * selected[a] * (survival[a] - mean_alive) / z[a]
            lacking = wanted - effort * exposed
            if abs(lacking) <= 1e-11 * wanted or (effort == MAX_F / most and lacking > 0) or attempt == 59:
                break
            effort = min(max(effort + lacking / max(exposed + effort * slope, 1e-300), effort / 2), MAX_F / most)

        biomass = 0.0
        for a in range(cells):
            biomass += n[a] * p.weight[a]
            mid_year[i, a] = n[a] * np.sqrt(survival[a])
            following[i, a + 1 if (a + 1) % ages else a] += n[a] * survival[a]
            mean_numbers[a] = n[a] * (1 - survival[a]) / z[a]
            caught[i, a] = mean_numbers[a] * effort * selected[a]
        for f in range(fleets):
            available = 0.0
            for a in range(cells):
                available += mean_numbers[a] * p.selectivity[s, f, a] * p.fleet_weight[f, a]
            directed = effort * (removals[i, f] / wanted) * available if wanted > 0 else 0.0
            totals[3, i] += directed
            totals[len(TOTALS) + f, i] = directed + c.fixed_f[f] * available
        totals[0, i], totals[1, i], totals[2, i] = ssb, biomass, recruits
        totals[4, i] = totals[3, i] / biomass if totals[3, i] > 0 else 0.0
        for k, time in enumerate(c.abundance_time):
            abundance = 0.0
            for a in range(cells):
                present = mid_year[i, a] if time == 0.5 else n[a] * np.exp(-z[a] * time)
                abundance += present * p.abundance_at_age[s, k, a]
            totals[len(TOTALS) + fleets + k, i] = abundance


def equilibrium(p: AgeArrays, c: Rates, s: int, f: Array) -> tuple[Array, Array]:
    """SSB by case, and catch by (case, fleet), per unit of SSB0, for set `s` under F by (case, fleet)."""
    z = c.natural_mortality[s] + f @ p.selectivity[s]
    numbers = Continuous(tuple(c.groups)).survivors(z)
    per_recruit = numbers * np.exp(-z * c.spawning_time) @ (p.weight * p.maturity)
    ratios = per_recruit / p.ssb_per_recruit[s]
    depletion = np.array([equilibrium_depletion(ratio, p.steepness[s], p.depensation[s]) for ratio in ratios])
    catch = f * (numbers * -np.expm1(-z) / z @ (p.selectivity[s] * p.fleet_weight).T)
    return depletion, catch * (depletion / per_recruit)[:, None]


def msy_per_ssb0(p: AgeArrays, c: Rates, shares: Array) -> tuple[Array, Array]:
    """The largest yield of the fleets under the TAC, and its SSB, by set: found on ever finer grids of F."""

    def best(s: int) -> tuple[float, float]:
        efforts = np.linspace(0, MAX_F / (shares[s] @ p.selectivity[s]).max(), 301)
        for _ in range(5):
            depletion, catch = equilibrium(p, c, s, efforts[:, None] * shares[s] + c.fixed_f)
            top = int(np.argmax(yields := catch @ (shares[s] > 0)))
            efforts = np.linspace(efforts[max(top - 1, 0)], efforts[min(top + 1, len(efforts) - 1)], 41)
        return yields[top], depletion[top]

    # Sets often differ only in size and state, which do not matter here.
    traits = np.column_stack([c.natural_mortality, p.selectivity.reshape(len(shares), -1), shares])
    traits = np.column_stack([traits, p.steepness, p.depensation])
    _, distinct, kind = np.unique(traits, axis=0, return_index=True, return_inverse=True)
    msy, ssb = np.array([best(s) for s in distinct])[kind.ravel()].T
    return msy, ssb
