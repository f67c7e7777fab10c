"""A conditioned model as a dataset: how its fishery is written, and how that and its stock are read back."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

from mse_lib.conditioning.models import AgeModel, BiomassModel, LifeHistory, Model
from mse_lib.engine.fishery import Fishery
from mse_lib.errors import InputError
from mse_lib.formats.netcdf import load
from mse_lib.stocks.age import AgeStructuredStock
from mse_lib.stocks.biomass import BiomassStock

# Release 0.1.0 wrote the first, which lacks the `shape`, `index_time`, `hindcast`, `arguments` and `further_data`.
FIRST_LAYOUT, LAYOUT = "own_fishery 1", "own_fishery 2"
Fitted = xr.Dataset | str | Path
_FURTHER_DATA = ("lags", "index_cvs", "index_times", "without_catch", "mean_length", "reference_length")


def opened(fitted: Fitted) -> xr.Dataset:
    fit = load(fitted) if isinstance(fitted, str | Path) else fitted
    if not isinstance(fit, xr.Dataset) or fit.attrs.get("layout") not in (FIRST_LAYOUT, LAYOUT):
        where = f"{fitted}: this" if isinstance(fitted, str | Path) else "This"
        raise InputError(f"{where} is not a model that `condition` made.")
    return fit


def to_dataset(data: Fishery) -> xr.Dataset:
    further = {name: getattr(data, name) for name in _FURTHER_DATA}
    text = json.dumps(further, default=lambda v: np.asarray(v).tolist())
    return xr.Dataset(
        {
            "catch": ("year", data.catch),
            "observed": (("series", "year"), list(data.indices.values())),
            "lag": ("series", [data.lag(name) for name in data.indices]),
        },
        {"year": data.years, "series": list(data.indices)},
        {"layout": LAYOUT, "name": data.name, "catch_unit": data.catch_unit, "further_data": text},
    )


def fishery_of(fitted: Fitted) -> Fishery:
    """The data that a model was conditioned on. Its `notes` say if a catch was assumed, or values were not fitted."""
    fit = opened(fitted)
    names, years = fit.series.to_numpy().tolist(), fit.year.to_numpy()
    indices, lags = (dict(zip(names, fit[key].to_numpy().tolist(), strict=True)) for key in ("observed", "lag"))
    further = json.loads(fit.attrs.get("further_data", "{}"))
    early = {name: {int(y): v for y, v in found.items()} for name, found in further.get("without_catch", {}).items()}
    notes = [
        f"The values of {name!r} before {years[0]} have no catch, so the model is not fitted to them; rules see them."
        for name in early
    ]
    if (known := fit.attrs.get("last_catch_year", years[-1])) < years[-1]:
        notes.append(
            f"The newest index value is from {years[-1]}, but the last catch from {known}. To use it, a catch of "
            f"{float(fit.catch[-1]):,.6g} {fit.attrs['catch_unit']} is assumed in each year since."
        )
    further |= {"lags": further.get("lags", {}) | lags, "without_catch": early, "notes": tuple(notes)}
    return Fishery(
        years, fit.catch.to_numpy(), indices, name=fit.attrs["name"], catch_unit=fit.attrs["catch_unit"], **further
    )


def life_history_of(fit: xr.Dataset) -> LifeHistory | None:
    life = json.loads(fit.attrs["life_history"])
    return life and LifeHistory(**life)


def stock_of(fit: xr.Dataset) -> tuple[BiomassStock | AgeStructuredStock, dict[str, str]]:
    """The stock, and the name of the quantity that each index follows."""
    p = {str(name): values.to_numpy() for name, values in fit.data_vars.items()}
    timing, names = fit.attrs["index_timing"], fit.series.to_numpy().tolist()
    times = tuple(p.get("index_time", np.full(len(names), 0.5 * (timing == "mid"))).tolist())
    model: Model = BiomassModel(p["catch"], p.get("shape", float(fit.attrs["model"] == "schaefer")))
    if life := life_history_of(fit):
        model = AgeModel(p["catch"], life, timing, int(fit.year[0]))
    return model.stock(p, times), dict(zip(names, map(model.follows, times), strict=True))


def intervals_of(fit: xr.Dataset) -> dict[str, int]:
    """The intervals that a fit of the first layout was projected with, and still is: by its last ten years' values."""
    if fit.attrs["layout"] != FIRST_LAYOUT:
        return {}
    data, intervals = fishery_of(fit), {}
    for name, values in data.indices.items():
        seen = ~np.isnan(values[: len(values) + 1 - data.lag(name)])
        recent = seen[np.argmax(seen) :][-10:]
        intervals[name] = round(len(recent) / recent.sum()) if recent.any() else 0
    return intervals if any(intervals.values()) else intervals | {next(iter(intervals)): 1}
