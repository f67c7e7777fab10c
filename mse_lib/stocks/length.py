"""A stock counted by length, after the pāua assessment model of Breen, Kim and Andrew (2003)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mse_lib.engine.changes import Change, Parameter, Years, column, combined, require
from mse_lib.engine.draws import Draws
from mse_lib.engine.observations import MEAN_LENGTH, Array
from mse_lib.engine.stock import Population, Truth
from mse_lib.errors import InputError
from mse_lib.stocks.catch_lengths import CatchLengths
from mse_lib.stocks.length_biology import LengthBiology
from mse_lib.stocks.length_kernels import QUANTITIES, advance, run_history
from mse_lib.stocks.recruitment import Recruitment

_PARAMETERS = (
    "ssb0", "natural_mortality", "steepness", "selectivity_offset", "selectivity_width", "catchability",
    "hyperstability",
)  # fmt: skip


class Reconstruction(NamedTuple):
    """A stock's history: its `quantities` by (parameter set, year), and the `numbers` at length it leaves."""

    unfished_recruits: Array
    numbers: Array
    quantities: dict[str, Array]
    length_shares: Array  # of the catch, by (parameter set, sampled year, class)


class _State(NamedTuple):
    numbers: Array
    midseason_ssb: Array
    cpue: Array


@dataclass(frozen=True, eq=False)
class LengthStructuredStock:
    """Numbers at length, unfished in `first_year`, with Beverton–Holt recruits from last mid-season's SSB.

    Each year recruits enter, the catch is taken as a harvest rate, and the rest die at `natural_mortality` and grow.
    Half are selected `selectivity_offset` above the minimum harvest size, which is the legal size or the voluntary
    one that `minimum_sizes` gives from a year on. The TAC governs the commercial catch alone. In the projection
    `recreational_catch` and `other_catch` come on top, and all are cut alike at `max_harvest_rate`.

    Besides `ssb` and `catch` it reports `midseason_ssb` and `available_biomass`, both after half the catch;
    `cpue` = `catchability` × available biomass^`hyperstability`, without error; and `offset_cpue`, the mean of
    this year's and last year's. The `*_changes` apply to the projection only. With `catch_lengths`, which
    `with_mean_length` sets, it also reports the `mean_length` of the catch.
    """

    biology: LengthBiology
    first_year: int
    past_catch: Array
    ssb0: Parameter
    natural_mortality: Parameter
    steepness: Parameter = 0.75
    recruitment: Recruitment = field(default_factory=Recruitment)
    selectivity_offset: Parameter = 0.0
    selectivity_width: Parameter = 5.0
    minimum_sizes: Mapping[int, float] = field(default_factory=dict)
    past_noncommercial_catch: Array | float = 0.0
    recreational_catch: float = 0.0
    other_catch: float = 0.0
    catchability: Parameter = 1.0
    hyperstability: Parameter = 1.0
    max_harvest_rate: float = 0.8
    mortality_changes: Mapping[str, Change] = field(default_factory=dict)
    catchability_changes: Mapping[str, Change] = field(default_factory=dict)
    recreational_changes: Mapping[str, Change] = field(default_factory=dict)
    catch_lengths: CatchLengths | None = None

    def __post_init__(self) -> None:
        for name in ("past_catch", "past_noncommercial_catch", "recreational_catch", "other_catch", "hyperstability"):
            require(name, getattr(self, name), 0)
        for name in ("ssb0", "natural_mortality", "selectivity_width", "catchability"):
            require(name, getattr(self, name), 1e-30)
        require("steepness", self.steepness, 0.2, 1)
        require("max_harvest_rate", self.max_harvest_rate, 0, 1)
        years = len(self.past_catch)
        if np.size(self.past_noncommercial_catch) not in (1, years) or self._deviations.shape[1] != years:
            raise InputError(f"Past non-commercial catches and recruitment deviations must cover all {years} years.")
        if len(self._sizes - {1}) > 1:
            raise InputError(f"The parameters have {sorted(self._sizes)} values; each needs one, or one per set.")

    @cached_property
    def _deviations(self) -> Array:
        given = self.recruitment.past_deviations
        return np.zeros((1, len(self.past_catch))) if given is None else np.atleast_2d(given)

    @cached_property
    def _sizes(self) -> set[int]:
        return {np.size(getattr(self, name)) for name in _PARAMETERS} | {len(self._deviations)}

    def _by_set(self, value: Parameter) -> Array:
        return np.full(max(self._sizes), np.ravel(value), dtype=float)

    def _vulnerabilities(self, years: Years) -> tuple[Array, Years]:
        """Vulnerability by (period of one minimum size, parameter set, class), and each year's period."""
        starts = sorted(self.minimum_sizes)
        sizes = [self.biology.legal_size, *(self.minimum_sizes[year] for year in starts)]
        offset, width = self._by_set(self.selectivity_offset), self.selectivity_width
        curves = np.stack([self.biology.vulnerability(size + offset, width) for size in sizes])
        return curves, np.searchsorted(starts, years, "right")

    @cached_property
    def _constants(self) -> tuple[Array, Array, Array, Array, float]:
        biology = self.biology
        mature_weight = biology.weight * biology.maturity
        return biology.weight, mature_weight, biology.entry, biology.growth, float(self.max_harvest_rate)

    def reconstruct(self, sampled_years: Sequence[int] = ()) -> Reconstruction:
        """Run the history, keeping the length composition of the catch in the `sampled_years`."""
        years = self.first_year + np.arange(len(self.past_catch))
        slots = np.full(len(years), len(sampled_years))
        if not set(sampled_years) <= set(years.tolist()):
            raise InputError(f"Lengths can be sampled only in {years[0]}–{years[-1]}.")
        slots[np.array(sampled_years, dtype=int) - self.first_year] = np.arange(len(sampled_years))
        luck = np.exp(self._deviations.T, out=np.empty((len(years), max(self._sizes))))
        commercial = np.asarray(self.past_catch, dtype=float)
        wanted = commercial + self.past_noncommercial_catch
        curves, periods = self._vulnerabilities(years)
        unfished_recruits, numbers, results, vulnerable = run_history(
            self._by_set(self.ssb0), self._by_set(self.steepness), np.exp(-self._by_set(self.natural_mortality)),
            luck, wanted, curves, periods, *self._constants, slots,
        )  # fmt: skip
        quantities = _named(results.T, commercial, wanted)
        cpue = column(self.catchability) * quantities["available_biomass"] ** column(self.hyperstability)
        quantities |= {"cpue": cpue, "offset_cpue": (cpue + np.hstack([cpue[:, :1], cpue[:, :-1]])) / 2}
        sampled = vulnerable[: len(sampled_years)].swapaxes(0, 1)
        shares = sampled / np.maximum(sampled.sum(axis=2, keepdims=True), 1e-300)
        return Reconstruction(unfished_recruits, numbers, quantities, shares)

    @cached_property
    def _past(self) -> Reconstruction:
        if not self.catch_lengths:
            return self.reconstruct()
        past = self.reconstruct(range(self.first_year, self.first_year + len(self.past_catch)))
        past.quantities[MEAN_LENGTH] = self.catch_lengths.mean(past.length_shares)
        return past

    def start(self, draws: Draws, years: Years) -> Population:
        past, chosen = self._past, draws.choose(max(self._sizes))
        ssb0, steepness, mortality, catchability, power = (
            self._by_set(value)[chosen]
            for value in (self.ssb0, self.steepness, self.natural_mortality, self.catchability, self.hyperstability)
        )

        def changed(level: Parameter, changes: Mapping[str, Change]) -> Array:
            """By (year, replicate)."""
            values = column(level) * np.exp(combined(changes.values(), years, chosen))
            return np.broadcast_to(values, (len(chosen), len(years))).T.copy()

        recruitment = (past.unfished_recruits[chosen, None] * self.recruitment.luck(draws, chosen, years)).T.copy()
        survival = np.exp(-changed(mortality, self.mortality_changes))
        yearly_catchability = changed(catchability, self.catchability_changes)
        noncommercial = self.other_catch + changed(self.recreational_catch, self.recreational_changes)
        curves, periods = self._vulnerabilities(years)
        vulnerabilities = np.ascontiguousarray(curves[:, chosen])

        def step(state: _State, year: int, removals: Array) -> tuple[_State, Truth]:
            now = year - years[0]
            wanted, results = removals + noncommercial[now], np.empty((len(chosen), len(QUANTITIES)))
            vulnerable = np.empty_like(state.numbers)
            numbers = advance(
                state.numbers, state.midseason_ssb / ssb0, recruitment[now], steepness, survival[now], wanted,
                vulnerabilities[periods[now]], *self._constants, results, vulnerable,
            )  # fmt: skip
            truth = _named(results.T, removals, wanted)
            cpue = yearly_catchability[now] * truth["available_biomass"] ** power
            truth |= {"cpue": cpue, "offset_cpue": (cpue + state.cpue) / 2}
            if self.catch_lengths:
                truth[MEAN_LENGTH] = self.catch_lengths.mean(vulnerable)
            return _State(numbers, truth["midseason_ssb"], cpue), truth

        history = past.quantities
        state = _State(past.numbers[chosen], history["midseason_ssb"][chosen, -1], history["cpue"][chosen, -1])
        return Population(chosen, state, history, {"ssb0": self._by_set(self.ssb0)}, step)


def _named(results: Array, commercial: Array, wanted: Array) -> dict[str, Array]:
    """The kernel's quantities by name, with the removals split as they were wanted."""
    quantities = dict(zip(QUANTITIES, results, strict=True))
    taken = quantities.pop("removals") / np.maximum(wanted, 1e-300)
    return quantities | {"catch": taken * commercial, "noncommercial_catch": taken * (wanted - commercial)}
