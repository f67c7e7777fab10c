"""From a conditioned model to a scenario, and the statistics that suit any stock."""

import json
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mse_lib.conditioning.models import SHAPES, AgeModel, BiomassModel, LifeHistory, Model
from mse_lib.engine.error_models import Implementation, Index
from mse_lib.engine.fishery import Fishery
from mse_lib.engine.metrics import MEAN_CATCH, TAC_VARIABILITY, Statistic, managed
from mse_lib.engine.observations import Array
from mse_lib.engine.scenario import Scenario
from mse_lib.errors import InputError, unknown
from mse_lib.formats.netcdf import load
from mse_lib.stocks.age import AgeStructuredStock
from mse_lib.stocks.biomass import BiomassStock

LAYOUT = "own_fishery 1"
Fitted = xr.Dataset | str | Path
# An index goes on being collected as often as it was in this many last years.
_RECENT_YEARS = 10


def opened(fitted: Fitted) -> xr.Dataset:
    fit = load(fitted) if isinstance(fitted, str | Path) else fitted
    if not isinstance(fit, xr.Dataset) or fit.attrs.get("layout") != LAYOUT:
        where = f"{fitted}: this" if isinstance(fitted, str | Path) else "This"
        raise InputError(f"{where} is not a model that `condition` made.")
    return fit


def model_for(settings: Mapping[Any, Any], catch: Array, first_year: int) -> Model:
    life_history = json.loads(settings["life_history"])
    if life_history is None:
        return BiomassModel(catch, SHAPES[settings["model"]], settings["index_timing"])
    return AgeModel(catch, LifeHistory(**life_history), settings["index_timing"], first_year)


def fishery_of(fitted: Fitted) -> Fishery:
    """The data that a model was conditioned on."""
    fit = opened(fitted)
    names = fit.series.to_numpy().tolist()
    indices, lags = (dict(zip(names, fit[key].to_numpy().tolist(), strict=True)) for key in ("observed", "lag"))
    return Fishery(fit.year.to_numpy(), fit.catch.to_numpy(), indices, lags, fit.attrs["name"], fit.attrs["catch_unit"])


def stock_of(fit: xr.Dataset) -> tuple[BiomassStock | AgeStructuredStock, str]:
    """The stock, and the name of the quantity that its indices follow."""
    model = model_for(fit.attrs, fit.catch.to_numpy(), int(fit.year[0]))
    return model.stock({str(name): values.to_numpy() for name, values in fit.data_vars.items()}), model.follows


def recent_intervals(data: Fishery) -> dict[str, int]:
    """The years between each index's values of late; 0 for one that has ended. One index always goes on."""
    intervals = {}
    for name, values in data.indices.items():
        seen = ~np.isnan(values[: len(values) + 1 - data.lag(name)])
        recent = seen[np.argmax(seen) :][-_RECENT_YEARS:]
        intervals[name] = round(len(recent) / recent.sum()) if recent.any() else 0
    return intervals if any(intervals.values()) else intervals | {next(iter(intervals)): 1}


def scenario(
    fitted: Fitted,
    years: int = 20,
    *,
    tac: float | None = None,
    implementation: Implementation | None = None,
    index_intervals: Mapping[str, int] | None = None,
    name: str = "reference",
) -> Scenario:
    """Project a conditioned model, or a saved one, for `years`. The `tac` in force defaults to the last catch.

    `index_intervals` gives the years between an index's future values, or 0 for none. By default each goes on as
    often as in the last ten years. Gaps in the history stay gaps.
    """
    fit = opened(fitted)
    data, (stock, follows) = fishery_of(fit), stock_of(fit)
    if not isinstance(years, Integral) or not 1 <= years <= 500:
        raise InputError(f"The years to project must be a whole number from 1 to 500, not {years!r}.")
    intervals = recent_intervals(data) | dict(index_intervals or {})
    last_year, indices = data.last_year + years, []
    for series, interval in intervals.items():
        if series not in data.indices:
            raise unknown("index", series, data.indices)
        if not isinstance(interval, Integral) or interval < 0:
            raise InputError(f"The interval of index {series!r} must be a whole number of years, not {interval!r}.")
        latest, own = int(data.years[~np.isnan(data.indices[series])][-1]), fit.sel(series=series)
        first = max(latest + 1, data.last_year + 2 - data.lag(series))
        gaps = tuple(year for year in range(first, last_year + 1) if not interval or (year - latest) % interval)
        errors = own.index_sigma.to_numpy(), float(own.index_autocorrelation)
        indices.append(Index(series, follows, *errors, first_simulated=first, gaps=gaps))
    return Scenario(name, stock, data, tuple(indices), last_year, (), implementation or Implementation(), tac)


def on_target(level: float = 1.0) -> Statistic:
    """Whether the stock ends above `level` × its size at MSY."""
    size = "its size at MSY" if level == 1 else f"{level:g} × its size at MSY"
    return Statistic(
        "on_target", f"P(stock ends above {size})", lambda run: run.ssb.isel(year=-1) > level * run.ssb_msy
    )


def below_limit(level: float = 0.4) -> Statistic:
    """The share of managed years in which the stock is below `level` × its size at MSY."""
    return Statistic(
        "below_limit",
        f"P(a year is below {level:g} × the size at MSY)",
        lambda run: (managed(run, "ssb") < level * run.ssb_msy).mean("year"),
        higher_is_better=False,
    )


FINAL_STATUS = Statistic("final_status", "Final stock / size at MSY", lambda run: run.ssb.isel(year=-1) / run.ssb_msy)


def statistics(target_level: float = 1.0, limit_level: float = 0.4) -> tuple[Statistic, ...]:
    """Status, risk, catch and stability, with the target and the limit as multiples of the stock's size at MSY."""
    return on_target(target_level), below_limit(limit_level), FINAL_STATUS, MEAN_CATCH, TAC_VARIABILITY
