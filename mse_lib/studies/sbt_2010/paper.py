"""The 2010 paper's rule and statistics, and the layout of its tables."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from mse_lib.engine.metrics import Statistic
from mse_lib.rules.limits import Limited
from mse_lib.rules.sakai_kurota import SakaiKurota
from mse_lib.studies.sbt_2010.model import Settings
from mse_lib.studies.sbt_2010.trials import CONSTANTS

TABLE_1, TABLE_2 = "sakai_kurota_2010_table1", "sakai_kurota_2010_table2"
# All that the statistics need of a run.
VARIABLES = ("ssb", "reported_catch")
CATCH_YEARS = slice(2009, 2039)

# Each probability's year, and the multiple of SSB0, or of SSB in 2009, that SSB must then exceed.
THRESHOLDS = {
    "p_2035_20pct_ssb0": (2035, 0.2, "SSB0"),
    "p_2040_20pct_ssb0": (2040, 0.2, "SSB0"),
    "p_2022_10pct_ssb0": (2022, 0.1, "SSB0"),
    "p_2022_double_2009": (2022, 2, "SSB 2009"),
    "p_2025_10pct_ssb0": (2025, 0.1, "SSB0"),
    "p_2025_double_2009": (2025, 2, "SSB 2009"),
}


def build_rule(settings: Settings, x_high: float, x_low: float, max_change: float = 5000, lag: int = 0) -> Limited:
    rule = SakaiKurota(
        x_high,
        x_low,
        lowest_msy=10_000,
        highest_msy=100_000,
        process_sigma=float(np.exp(settings["log_process_sigma"])),
        index_sigma=(CONSTANTS["cpue"]["sigma"], float(np.exp(settings["log_aerial_sigma"]))),
        index=("cpue", "aerial"),
    )
    return Limited(rule, max_change_amount=max_change, min_change_amount=100, interval=3, lag=lag)


def over_threshold(run: xr.Dataset, name: str) -> xr.DataArray:
    """SSB as a multiple of the threshold of one of `THRESHOLDS`."""
    year, level, base = THRESHOLDS[name]
    reference = run.ssb0 if base == "SSB0" else run.ssb.sel(year=2009, drop=True)
    return run.ssb.sel(year=year, drop=True) / (level * reference)


def _probability(name: str) -> Statistic:
    year, level, base = THRESHOLDS[name]
    return Statistic(name, f"P(SSB {year} > {level:g} {base})", lambda run: over_threshold(run, name) > 1)


def _of_median_catch(summary: str) -> Callable[[xr.Dataset], xr.DataArray]:
    return lambda run: getattr(run.reported_catch.sel(year=CATCH_YEARS).median("replicate", skipna=False), summary)(
        "year"
    )


PROBABILITIES = {name: _probability(name) for name in THRESHOLDS}
STATISTICS = (
    *PROBABILITIES.values(),
    Statistic("min_median_catch", "Lowest yearly median catch ({unit})", _of_median_catch("min")),
    Statistic("max_median_catch", "Highest yearly median catch ({unit})", _of_median_catch("max")),
    Statistic("mean_median_catch", "Mean yearly median catch ({unit})", _of_median_catch("mean")),
)


def as_cells(summary: pd.DataFrame, keys: pd.DataFrame) -> pd.DataFrame:
    """A `sweep`'s table with a row per cell as in the published ones. `keys` has their columns, by rule name."""
    cells = summary.rename(columns={"scenario": "trial", "mean": "reproduced"})
    return cells[["rule", "trial", "statistic", "reproduced"]].join(keys, on="rule").drop(columns="rule")
