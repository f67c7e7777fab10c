"""Polacheck et al. (2003): every version of CSIRO's eleven rule families, and the scenarios with data at age."""

import tomllib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse_lib.engine.decision import Rule
from mse_lib.engine.draws import Draws
from mse_lib.engine.error_models import AgeSample
from mse_lib.engine.metrics import FAILED_FITS, Statistic, relative_change
from mse_lib.engine.observations import Array
from mse_lib.engine.parameters import parameters_of
from mse_lib.engine.scenario import Scenario
from mse_lib.errors import InputError, unknown
from mse_lib.files import DATA
from mse_lib.rules.composite import Composite
from mse_lib.rules.cpue import CpueAgeTrend, CpueTrend, MeanCpue
from mse_lib.rules.fixed import ConstantCatch, SteadyChange
from mse_lib.rules.fox import Fox
from mse_lib.rules.kaltac import Kaltac
from mse_lib.rules.limits import Limited
from mse_lib.rules.stinky import Stinky
from mse_lib.stocks.age import AgeStructuredStock
from mse_lib.studies import sbt, sbt_2003
from mse_lib.studies.fitted import Fitted

MAX_CHANGE = 0.2
TARGET_YEAR = 1980
# Assumed: the fish aged each year, in the longline catch and again in the whole catch.
SAMPLE_SIZE = 500
LONGLINE_AGES = tomllib.loads((DATA / "parameters" / "csiro_2003.toml").read_text(encoding="utf-8"))["longline_ages"]


@dataclass(frozen=True, eq=False)
class SharedPastSample(AgeSample):
    """Data at age whose `past`, by (year, age), is the same in every scenario and replicate, as real data are."""

    past: Array | None = None

    def observe(self, truth: Array, total: Array | None, draws: Draws, year: int) -> Array:
        position = year - sbt.FIRST_YEAR
        if self.past is None or position >= len(self.past):
            return super().observe(truth, total, draws, year)
        known = np.broadcast_to(self.past[position], truth.shape)
        return AgeSample.observe(replace(self, sample_size=None), known, total, draws, year)


def scenario(name: str, hierarchy: int | None = None, **options: Any) -> Scenario:
    """A scenario of `sbt_2003.scenario`, with the same `options`, and data at age that are exact at hierarchy 1."""
    plain = sbt_2003.scenario(name, hierarchy, **options)
    return with_age_data(plain, None if hierarchy == 1 else SAMPLE_SIZE, options.get("fitted"))


def scenarios(hierarchy: int = 3, **options: Any) -> list[Scenario]:
    """All the scenarios of a hierarchy, with data at age. Every rule of the 2003 papers runs on them."""
    sample_size, fit = None if hierarchy == 1 else SAMPLE_SIZE, sbt_2003.load_fitted(options.get("fitted"))
    return [with_age_data(plain, sample_size, fit) for plain in sbt_2003.scenarios(hierarchy, **options)]


def with_age_data(plain: Scenario, sample_size: float | None = SAMPLE_SIZE, fitted: Fitted = None) -> Scenario:
    """A tuna scenario with `cpue_at_age`, `cpue_biomass_at_age` and `catch_at_age`, all as late as CPUE.

    CPUE at age is the year's index, real or simulated, split by a sample of the fish that longlines catch. To 2001,
    the ages are those of the April conditioning `fitted`. A stock that was fitted to no ages has its own past instead.
    """
    stock, follows = plain.stock, plain.index("cpue").follows
    if not (
        isinstance(stock, AgeStructuredStock) and follows in stock.abundances and len(stock.weight) == len(sbt.AGES)
    ):
        raise InputError(f"Scenario {plain.name!r} is not an age-structured tuna model, so it has no ages to sample.")
    available: Array | dict[int, Array] = stock.abundances[follows].at_age
    longline, caught, fit = None, None, sbt_2003.load_fitted(fitted)
    if stock.fleets[0].earlier_selectivity and "fitted_catch_at_age" in fit:
        longline = fit["fitted_longline_at_age"].to_numpy() * (sbt.AGES >= sbt.YOUNGEST_CPUE_AGE)
        caught = fit["fitted_catch_at_age"].to_numpy()
    else:
        available = _matched_to_real_ages(stock, stock.abundances[follows].at_age)
    cpue = SharedPastSample(
        "cpue_at_age", "numbers_at_age", sbt.CPUE_LAG, sample_size, "cpue", None, available, longline
    )
    biomass = replace(cpue, name="cpue_biomass_at_age", weight_at_age=sbt.weight_at_age("longline", season=2))
    catch = SharedPastSample("catch_at_age", "catch_at_age", sbt.CPUE_LAG, sample_size, past=caught)
    return plain.replace(age_samples=(cpue, biomass, catch))


def _matched_to_real_ages(stock: AgeStructuredStock, selectivity: Array) -> dict[int, Array]:
    """The selectivity from each period on, rescaled by age group to give the real longline catch's mean composition.

    A model that was fitted to no data at age may otherwise put half of that catch among the oldest fish.
    """
    youngest, selectivity = LONGLINE_AGES["youngest_ages"], np.atleast_2d(selectivity)
    group = np.searchsorted(youngest, sbt.AGES, "right") - 1
    matched = {}
    for (first, last), real in zip(LONGLINE_AGES["periods"], LONGLINE_AGES["shares"], strict=True):
        numbers = stock.history["numbers_at_age"][:, (stock.past_years >= first) & (stock.past_years <= last)]
        caught = np.add.reduceat(numbers * selectivity[:, None], youngest, axis=2)
        scale = np.ones((len(caught), 1, len(youngest)))
        for _ in range(10):
            shares = caught * scale / (caught * scale).sum(axis=2, keepdims=True)
            scale *= real / shares.mean(axis=1, keepdims=True)
        matched[first] = selectivity * scale[:, 0, group] * (group >= 0)
    return matched


def _limited(rule: Rule, **limits: Any) -> Limited:
    return Limited(rule, max_change=MAX_CHANGE, **limits)


def _stinky(
    opening_tac: float | None,
    first_rebuild_year: int,
    last_rebuild_year: int,
    max_change: float = MAX_CHANGE,
    end_target: float = 1.25,
    final_tac: float | None = None,
) -> Limited:
    phases = first_rebuild_year, last_rebuild_year
    rule = Stinky(opening_tac, *phases, end_target, TARGET_YEAR, 2021, final_tac, at_age="cpue_biomass_at_age")
    return Limited(rule, max_change)


def _kaltac(**parameters: Any) -> Limited:
    return _limited(Kaltac(reference_year=TARGET_YEAR, use_any_fit=True, **parameters))


# The appendices' tables, by version number.
_VERSIONS: dict[str, dict[int, Rule]] = {
    "Const": {v: ConstantCatch(tac) for v, tac in enumerate((None, 0, 5000, 10000, 15000, 20000), 1)},
    "Incr": {
        1: _limited(SteadyChange(0.075)),
        2: _limited(SteadyChange(0.075, hold_years=5)),
        3: _limited(SteadyChange(0.10)),
        8: _limited(SteadyChange(0.15, hold_years=5)),
        15: _limited(SteadyChange(0.05, compound=True)),
        20: _limited(SteadyChange(0.10, compound=True, hold_years=5)),
    },
    # Without the limit, under which versions 2 and 4 would only repeat 6 and 8.
    "Decr": {
        1: Limited(SteadyChange(-0.1)),
        2: Limited(SteadyChange(-0.2)),
        3: Limited(SteadyChange(-0.1), interval=5),
        4: Limited(SteadyChange(-0.2), interval=5),
        5: Limited(SteadyChange(-0.1, compound=True)),
        6: Limited(SteadyChange(-0.2, compound=True)),
        7: Limited(SteadyChange(-0.1, compound=True), interval=5),
        8: Limited(SteadyChange(-0.2, compound=True), interval=5),
    },
    "MeanCPUE": {
        first + offset: _limited(MeanCpue(age, window), min_change=min_change)
        for first, window, min_change in ((1, 5, 0.05), (4, 5, 0.1), (7, 10, 0.1))
        for offset, age in enumerate((0, 8, 12))
    },
    "CPUE": {v: _limited(CpueTrend(gain=gain)) for v, gain in {4: 0.75, 5: 1.0, 7: 2.5, 8: 5.0, 9: 10.0}.items()},
    "CPUE_age": {
        4: _limited(CpueAgeTrend(0.225, 0.05, 0.225)),
        5: _limited(CpueAgeTrend(0.8, 0.1, 0.1)),
        7: _limited(CpueAgeTrend(0.1, 0.1, 0.8)),
        9: _limited(CpueAgeTrend(0.9, 0.1, 0.1)),
        11: _limited(CpueAgeTrend(0.1, 0.1, 0.9)),
        13: _limited(CpueAgeTrend(1.0, 0.125, 0.125)),
        15: _limited(CpueAgeTrend(0.125, 0.125, 1.0)),
    },
    "Stinky": {
        1: _stinky(None, 2000, 2025),
        2: _stinky(None, 2000, 2014),
        3: _stinky(None, 2000, 2000, end_target=1.05),
        4: _stinky(None, 2000, 2000),
        5: _stinky(8000, 2008, 2025),
        6: _stinky(8000, 2008, 2014),
        7: _stinky(8000, 2004, 2014),
        8: _stinky(8000, 2004, 2014, max_change=10),
        9: _stinky(12000, 2008, 2025),
        10: _stinky(12000, 2008, 2014),
        11: _stinky(12000, 2004, 2014),
        12: _stinky(12000, 2004, 2014, max_change=10),
        13: _stinky(16000, 2008, 2025),
        14: _stinky(16000, 2008, 2014),
        15: _stinky(16000, 2004, 2014),
        16: _stinky(16000, 2004, 2014, max_change=10),
        17: _stinky(13000, 2004, 2015, max_change=1e6, end_target=1.5, final_tac=1e6),
    },
    "Fox": {
        1: _limited(Fox(0.9, 1.2)),
        4: _limited(Fox(0.7, 1.2)),
        7: _limited(Fox(0.9, 0.9)),
        10: _limited(Fox(0.7, 0.9)),
    },
    "Fox_var": {1: _limited(Fox(1.0, 0.5, 1.5)), 3: _limited(Fox(1.0, 0.8, 1.5)), 5: _limited(Fox(1.0, 0.7, 2.0))},
    "Kaltac": {
        1: _kaltac(),
        2: _kaltac(catchability_ratio=0.5),
        3: _kaltac(catchability_ratio=2.0),
        4: _kaltac(variance_ratio=0.5),
        5: _kaltac(variance_ratio=2.0),
        6: _kaltac(no_cut_years=5),
        7: _kaltac(no_cut_years=10),
        8: _kaltac(catchability_ratio=0.1),
    },
    "Comp_FC": {
        v: _limited(Composite(Fox(0.9, 0.9), CpueTrend(gain=1.0), weight))
        for v, weight in enumerate((0.05, 0.10, 0.15, 0.25, 0.50, 0.75), 1)
    },
}
FAMILIES = {
    family: {f"{family} v{number}": rule for number, rule in table.items()} for family, table in _VERSIONS.items()
}
RULES = {name: rule for rules in FAMILIES.values() for name, rule in rules.items()}


def versions(family: str) -> pd.DataFrame:
    """A family's versions, by the parameters in which they differ. A parameter that is not set is blank."""
    if family not in FAMILIES:
        raise unknown("family", family, FAMILIES)
    values = pd.DataFrame({name: parameters_of(rule) for name, rule in FAMILIES[family].items()}, dtype=object).T
    return values.loc[:, values.map(repr).nunique() > 1].apply(lambda column: column.where(column.notna(), ""))


def _lowest_ssb(run: xr.Dataset) -> xr.DataArray:
    return run.ssb.sel(year=slice(2002, 2022)).min("year") / run.ssb.sel(year=2002, drop=True)


def _catch_variability(run: xr.Dataset) -> xr.DataArray:
    """The paper's results divide each change by the later catch, so the years are taken backwards."""
    return abs(relative_change(run.catch.sel(year=slice(2021, 2002, -1)))).mean("year")


_APRIL = {statistic.name: statistic for statistic in sbt_2003.STATISTICS}
LOWEST_SSB = Statistic("lowest_ssb_2002", "Lowest SSB 2002–22 / SSB 2002", _lowest_ssb)
STATISTICS = (
    _APRIL["mean_catch_5y"],
    _APRIL["mean_catch_20y"],
    Statistic("catch_variability", "Mean yearly change in catch / the later catch", _catch_variability, False),
    _APRIL["ssb_2020_1980"],
    _APRIL["ssb_2022_2002"],
    LOWEST_SSB,
    FAILED_FITS,
)
