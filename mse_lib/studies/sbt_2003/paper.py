"""The April 2003 paper's rules and statistics, and its Table 2."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from mse_lib.engine.metrics import Statistic, relative_change, values_of
from mse_lib.engine.observations import Array
from mse_lib.engine.scenario import Scenario
from mse_lib.engine.simulation import gather
from mse_lib.rules.butterworth_mori import ButterworthMori
from mse_lib.studies.published import calibration_cells

TABLE = "butterworth_mori_2003a_table2"
TABLE_RULE = "fox06"

RULES = {
    "schae1": ButterworthMori("schaefer", 1.0),
    "schae08": ButterworthMori("schaefer", 0.8),
    "schae06": ButterworthMori("schaefer", 0.6),
    "fox1": ButterworthMori("fox", 1.0),
    "fox08": ButterworthMori("fox", 0.8),
    "fox06": ButterworthMori("fox", 0.6),
    "fox04": ButterworthMori("fox", 0.4),
}
LOW_R_RULES = {f"fox06 p={power}": ButterworthMori("fox", 0.6, low_r_power=power) for power in (3, 4)}

_TAC_YEARS = slice(2002, 2021)


def _mean_catch(last_year: int) -> Callable[[xr.Dataset], xr.DataArray]:
    return lambda run: run.catch.sel(year=slice(2002, last_year)).mean("year")


def _ratio(name: str, year: int, base: int) -> Callable[[xr.Dataset], xr.DataArray]:
    return lambda run: run[name].sel(year=year, drop=True) / run[name].sel(year=base, drop=True)


def _tac_change(run: xr.Dataset) -> xr.DataArray:
    return relative_change(run.tac.sel(year=_TAC_YEARS))


def _surface_share(run: xr.Dataset) -> xr.DataArray:
    total = run.catch.sel(year=_TAC_YEARS).sum("year")
    return run.catch_surface.sel(year=_TAC_YEARS).sum("year") / total.where(total > 0, 1)


STATISTICS: tuple[Statistic, ...] = (
    Statistic("tac_change", "Yearly TAC change d[i] (fraction)", _tac_change),
    Statistic("mean_catch_5y", "Mean catch 2002–06 ({unit})", _mean_catch(2006)),
    Statistic("mean_catch_20y", "Mean catch 2002–21 ({unit})", _mean_catch(2021)),
    Statistic("surface_share", "Surface fleet's share of the catch", _surface_share),
    Statistic("ssb_2007_2002", "SSB 2007 / SSB 2002", _ratio("ssb", 2007, 2002)),
    Statistic("ssb_2022_2002", "SSB 2022 / SSB 2002", _ratio("ssb", 2022, 2002)),
    Statistic("ssb_2020_1980", "SSB 2020 / SSB 1980", _ratio("ssb", 2020, 1980)),
    Statistic("nonspawning_2022_2002", "Non-spawning biomass 2022 / 2002", _ratio("nonspawning_biomass", 2022, 2002)),
    Statistic("aav", "Mean absolute TAC change (AAV)", lambda run: abs(_tac_change(run)).mean("year"), False),
    Statistic("ssb_2022_bmsy", "SSB 2022 / SSB at MSY", lambda run: run.ssb.sel(year=2022) / run.ssb_msy),
    Statistic("catch_2021_msy", "Catch 2021 / MSY", lambda run: run.catch.sel(year=2021) / run.msy),
)


def as_table_2(summary: pd.DataFrame, hierarchy: int) -> pd.DataFrame:
    """One rule's `performance`, with a row per cell as in the published table."""
    quantiles = summary.rename(columns={"lower": 0.1, "median": 0.5, "upper": 0.9})
    cells = quantiles.melt(["scenario", "statistic"], [0.1, 0.5, 0.9], "quantile", "reproduced")
    return cells.astype({"quantile": float}).assign(hierarchy=hierarchy)


def calibration_targets(hierarchy: int, scenario: str) -> pd.DataFrame:
    cells = calibration_cells(TABLE)
    return cells[(cells.hierarchy == hierarchy) & (cells.scenario == scenario)].reset_index(drop=True)


def cell_values(scenario: Scenario, cells: pd.DataFrame, sets: int) -> Array:
    """Table 2's `cells` for each parameter set of a scenario without noise, by (set, cell)."""
    values = _simulated(scenario, sets, 0)
    return np.column_stack([np.quantile(values[name], level, axis=1) for name, level in _keys(cells)])


def reproduce(scenario: Scenario, cells: pd.DataFrame, replicates: int, seed: int) -> pd.Series:
    """Table 2's `cells` over the replicates of a scenario, by (statistic, quantile)."""
    values = _simulated(scenario, replicates, seed)
    return pd.Series([np.quantile(values[name], level) for name, level in _keys(cells)], _keys(cells))


def _keys(cells: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(cells[["statistic", "quantile"]])


def _simulated(scenario: Scenario, replicates: int, seed: int) -> dict[str, Array]:
    run = gather([scenario], {TABLE_RULE: RULES[TABLE_RULE]}, replicates, seed)
    return {statistic.name: values_of(statistic, run)[0, 0] for statistic in STATISTICS}
