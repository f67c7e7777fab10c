"""The August 2003 paper's five candidates, and the statistics we judge them by."""

from dataclasses import replace

import numpy as np
import xarray as xr

from mse_lib.engine.metrics import Statistic
from mse_lib.rules.butterworth_mori import ButterworthMori
from mse_lib.studies import sbt_2003
from mse_lib.studies.csiro_2003 import LOWEST_SSB

_BASE = ButterworthMori("fox", gamma=0.6, carryover=0.7, decay=0.046, r_ramp=(0.4, 1.0))
_VARIANT_1 = replace(_BASE, delta=0.75, r_ramp=(1.0, 1.5))
RULES = {
    "C_Base": replace(_BASE, catch_multiplier=0.7),
    "Base": _BASE,
    "LC_Base": replace(_BASE, catch_multiplier=1.3),
    "Base_Var1": _VARIANT_1,
    "Base_Var2": replace(_VARIANT_1, initial_carryover=0.95, carryover_years=10),
}


def _early_changes(run: xr.Dataset) -> xr.DataArray:
    """The first ten changes of TAC, as shares of the TAC in 2001."""
    return run.tac.sel(year=slice(2001, 2011)).diff("year") / run.tac.sel(year=2001, drop=True)


def _reversals(run: xr.Dataset) -> xr.DataArray:
    changes = _early_changes(run).transpose(..., "year")
    signs = np.sign(changes.to_numpy())
    # A year without change keeps the direction of the last change.
    for year in range(1, signs.shape[-1]):
        signs[..., year] = np.where(signs[..., year] == 0, signs[..., year - 1], signs[..., year])
    return changes.isel(year=0, drop=True).copy(data=(signs[..., 1:] * signs[..., :-1] < 0).mean(axis=-1))


def _undone_change(run: xr.Dataset) -> xr.DataArray:
    changes = _early_changes(run)
    return (abs(changes).sum("year") - abs(changes.sum("year"))) / 2


def _against_stock(run: xr.Dataset) -> xr.DataArray:
    tac, ssb = (run[name].sel(year=slice(2001, 2021)).diff("year") for name in ("tac", "ssb"))
    return (tac * ssb < 0).mean("year")


def _lowest_tac(run: xr.Dataset) -> xr.DataArray:
    return run.tac.sel(year=slice(2002, 2021)).min("year") / run.tac.sel(year=2001, drop=True)


_APRIL = {statistic.name: statistic for statistic in sbt_2003.STATISTICS}
# The paper counts eleven statistics of catch and biomass without listing them; this choice is ours.
STATISTICS = (
    *(_APRIL[name] for name in ("mean_catch_5y", "mean_catch_20y", "catch_2021_msy", "aav")),
    Statistic("lowest_tac_2001", "Lowest TAC / TAC 2001", _lowest_tac),
    *(_APRIL[name] for name in ("ssb_2007_2002", "ssb_2022_2002", "ssb_2020_1980", "ssb_2022_bmsy")),
    LOWEST_SSB,
    _APRIL["nonspawning_2022_2002"],
)
# Ours too: the paper describes the A statistic, and asks for one with magnitude, but defines neither.
A_STATISTIC = Statistic("a_statistic", "P(TAC reverses direction), 2003–11", _reversals, False)
A_MAGNITUDE = Statistic("a_magnitude", "Change undone by 2011 / TAC 2001", _undone_change, False)
OCCURRENCES = (A_STATISTIC, Statistic("against_stock", "P(TAC and SSB move opposite ways)", _against_stock, False))
