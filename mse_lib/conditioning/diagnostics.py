"""What a conditioned model says, and how far to trust it. The tables are shaped for `plots.curves`."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from mse_lib.conditioning.stored import FIRST_LAYOUT, Fitted, fishery_of, opened, stock_of
from mse_lib.engine.observations import Array
from mse_lib.stocks.age import AgeStructuredStock
from mse_lib.stocks.biomass import BiomassStock

# Half the 95% point of χ² with one degree of freedom.
PROFILE_THRESHOLD = 1.92
_LEVELS = {"lower": 0.025, "median": 0.5, "upper": 0.975}


class ConditioningWarning(UserWarning):
    """A model was fitted, but something about it deserves a look."""


def estimates(fitted: Fitted) -> pd.DataFrame:
    """Each quantity's median and central 95% over the draws, beside the 95% of its prior if it has one."""
    fit = opened(fitted)
    stock, _ = stock_of(fit)
    priors, points, last = json.loads(fit.attrs["priors"]), stock.reference_points, stock.history["ssb"][:, -1]
    names = ["r", "steepness", "ssb0", "initial_depletion", "natural_mortality", *["shape"] * ("shape" in priors)]
    values = {name: fit[name].to_numpy() for name in names if name in fit}
    values |= {"msy": points["msy"], "ssb_msy": points["ssb_msy"], "f_msy": points["msy"] / points["ssb_msy"]}
    values |= {"last_depletion": last / points["ssb0"], "last_ssb_over_ssb_msy": last / points["ssb_msy"]}
    values |= {"last_f_over_f_msy": _fishing(stock)[:, -1], "process_sigma": fit.process_sigma.to_numpy()}
    values |= {f"sigma of {name}": fit.index_sigma.sel(series=name).to_numpy() for name in fit.series.to_numpy()}
    rows = [[*_quantiles(fit, v), *priors.get(name, [np.nan] * 2)] for name, v in values.items()]
    return pd.DataFrame(rows, pd.Index(values, name="quantity"), [*_LEVELS, "prior_lower", "prior_upper"])


def fitted_indices(fitted: Fitted) -> dict[str, pd.DataFrame]:
    """For each index, by year: the `observed` values, and the `fitted` median with its central 95%."""
    fit = opened(fitted)
    stock, follows = stock_of(fit)
    tables = {}
    for name, observed in fishery_of(fit).indices.items():
        abundance = stock.history[follows[name]]
        catchability = np.exp(np.nanmean(np.log(observed / abundance), axis=1, keepdims=True))
        tables[name] = _band(fit, "fitted", catchability * abundance).assign(observed=observed)
    return tables


def stock_history(fitted: Fitted) -> pd.DataFrame:
    """By year: the `stock` relative to its size at MSY, as a median with its central 95%."""
    fit = opened(fitted)
    stock, _ = stock_of(fit)
    return _band(fit, "stock", stock.history["ssb"] / stock.reference_points["ssb_msy"][:, None])


def fishing_history(fitted: Fitted) -> pd.DataFrame:
    """By year: `fishing`, F/Fmsy, as a median with its central 95%. F is the catch over that year's first SSB."""
    fit = opened(fitted)
    return _band(fit, "fishing", _fishing(stock_of(fit)[0]))


def residuals(fitted: Fitted) -> pd.DataFrame:
    """ln(observed / fitted) at the best fit, by year, with a column for each index."""
    fit = opened(fitted)
    return pd.DataFrame(fit.residuals.to_numpy().T, _years(fit), fit.series.to_numpy())


def profile(fitted: Fitted) -> pd.DataFrame:
    """By r (or steepness): the `rise` of −ln L over its least, and the `ssb0` that then fits best."""
    fit = opened(fitted)
    values = pd.Index(fit.productivity.to_numpy(), name="r" if "r" in fit else "steepness")
    return pd.DataFrame({"rise": fit.profile.to_numpy(), "ssb0": fit.profile_ssb0.to_numpy()}, values)


def retrospective(fitted: Fitted) -> pd.DataFrame:
    """The best fit's SSB / SSB0 by year, with a column for each last year of data."""
    fit = opened(fitted)
    ends = [f"data to {int(fit.year[-1]) - peel}" for peel in range(fit.sizes["peel"])]
    return pd.DataFrame(fit.retrospective.to_numpy().T, _years(fit), ends)


def mohns_rho(fitted: Fitted) -> float:
    """The mean share by which a shorter series puts its last depletion above what all the data say."""
    biomass = opened(fitted).retrospective.to_numpy()
    peels = np.arange(1, len(biomass))
    return float(np.mean(biomass[peels, -1 - peels] / biomass[0, -1 - peels] - 1)) if len(peels) else float("nan")


def runs_test(fitted: Fitted) -> pd.DataFrame:
    """For each index: how many `runs` of one sign its residuals make, and the `p_value` of so few by chance.

    It is Wald and Wolfowitz's one-sided test, in its normal approximation. An index has `passed` unless p < 0.05.
    """
    rows = {}
    for name, errors in residuals(fitted).items():
        above = errors.dropna().to_numpy() > 0
        count, runs = len(above), 1 + int(np.sum(above[1:] != above[:-1]))
        changes = 2 * above.sum() * (~above).sum() / count
        variance = changes * (changes - 1) / max(count - 1, 1)
        p_value = float(ndtr((runs - 1 - changes) / np.sqrt(variance))) if variance > 0 else np.nan
        rows[name] = count, runs, changes + 1, p_value, not p_value < 0.05
    return pd.DataFrame.from_dict(rows, "index", columns=["count", "runs", "expected_runs", "p_value", "passed"])


def hindcast(fitted: Fitted) -> pd.DataFrame:
    """For each index: the `mase` of its `predictions`, each of one of the last five years from the years before it.

    That is their mean absolute log error over that of guessing the previous value: under 1, the model has skill.
    It is NaN where there is nothing to predict, and for a fit stored by release 0.1.0.
    """
    fit, rows = opened(fitted), {}
    for name, observed in fishery_of(fit).indices.items():
        errors = fit.hindcast.sel(series=name).to_numpy() if "hindcast" in fit else np.nan * observed
        pairs = pd.DataFrame(
            {"model": errors, "naive": pd.Series(np.log(observed)).dropna().diff()}, range(len(errors))
        )
        means = pairs.dropna().abs().mean()
        rows[name] = len(pairs.dropna()), means.model / means.naive if means.naive > 0 else np.nan
    return pd.DataFrame.from_dict(rows, "index", columns=["predictions", "mase"])


def _fishing(stock: BiomassStock | AgeStructuredStock) -> Array:
    points = stock.reference_points
    return stock.history["catch"] / stock.history["ssb"] * (points["ssb_msy"] / points["msy"])[:, None]


def _quantiles(fit: xr.Dataset, values: Array) -> Array:
    # Each draw stands at the middle of its share. The first layout's ranges stay as they were reported.
    method: Any = "linear" if fit.attrs["layout"] == FIRST_LAYOUT else "hazen"
    return np.quantile(values, list(_LEVELS.values()), axis=0, method=method)


def _years(fit: xr.Dataset) -> pd.Index:
    return pd.Index(fit.year.to_numpy(), name="Year")


def _band(fit: xr.Dataset, name: str, values: Array) -> pd.DataFrame:
    return pd.DataFrame(_quantiles(fit, values).T, _years(fit), [f"{name} lower", name, f"{name} upper"])
