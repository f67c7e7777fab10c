"""What a conditioned model says, and how far to trust it. The tables are shaped for `plots.curves`."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from mse_lib.conditioning.scenarios import Fitted, fishery_of, opened, recent_intervals, stock_of
from mse_lib.engine.observations import Array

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
    values = {name: fit[name].to_numpy() for name in priors} | {"msy": points["msy"], "ssb_msy": points["ssb_msy"]}
    values |= {"last_depletion": last / points["ssb0"], "last_ssb_over_ssb_msy": last / points["ssb_msy"]}
    values |= {"process_sigma": fit.process_sigma.to_numpy()}
    values |= {f"sigma of {name}": fit.index_sigma.sel(series=name).to_numpy() for name in fit.series.to_numpy()}
    rows = [[*np.quantile(v, list(_LEVELS.values())), *priors.get(name, [np.nan] * 2)] for name, v in values.items()]
    return pd.DataFrame(rows, pd.Index(values, name="quantity"), [*_LEVELS, "prior_lower", "prior_upper"])


def fitted_indices(fitted: Fitted) -> dict[str, pd.DataFrame]:
    """For each index, by year: the `observed` values, and the `fitted` median with its central 95%."""
    fit = opened(fitted)
    stock, follows = stock_of(fit)
    abundance, tables = stock.history[follows], {}
    for name, observed in fishery_of(fit).indices.items():
        catchability = np.exp(np.nanmean(np.log(observed / abundance), axis=1, keepdims=True))
        tables[name] = _band(fit, "fitted", catchability * abundance).assign(observed=observed)
    return tables


def stock_history(fitted: Fitted) -> pd.DataFrame:
    """By year: the `stock` relative to its size at MSY, as a median with its central 95%."""
    fit = opened(fitted)
    stock, _ = stock_of(fit)
    return _band(fit, "stock", stock.history["ssb"] / stock.reference_points["ssb_msy"][:, None])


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


def cautions(fitted: Fitted) -> dict[str, str]:
    """What a reader should know before trusting the model, as sentences by topic; empty if nothing stands out."""
    fit = opened(fitted)
    data, found = fishery_of(fit), {}
    if vague := _vagueness(profile(fit)):
        found["confounding"] = vague
    failed = fit.attrs["draws_tried"] - fit.sizes["draw"]
    if not fit.converged:
        found["best fit"] = "The best fit did not converge, so the diagnostics are rough."
    if failed > 0.1 * fit.attrs["draws_tried"]:
        found["draws"] = (
            f"{failed} of {fit.attrs['draws_tried']} draws did not converge or could not yield the past catches. "
            "They were left out, so the uncertainty may be understated."
        )
    if abs(rho := mohns_rho(fit)) > 0.2:
        found["retrospective"] = (
            f"Estimates shift as data are added: with up to {fit.sizes['peel'] - 1} years left out, the latest stock "
            f"level comes out {abs(rho):.0%} {'higher' if rho > 0 else 'lower'} than it does with all of them."
        )
    table, stock = estimates(fit).dropna(), stock_of(fit)[0]
    peak = float(np.median(stock.history["ssb"] / stock.reference_points["ssb0"][:, None], axis=0).max())
    first_catch = data.catch[0] / data.catch.max()
    if table.prior_upper["initial_depletion"] > 1 and (first_catch > 0.3 or peak > 1.4):
        sign = f"that year's catch was already {first_catch:.0%} of the largest"
        found["start"] = (
            f"The stock is assumed to be about unfished in {data.first_year}, yet "
            f"{f'it later reaches {peak:.1f} times its unfished size' if peak > 1.4 else sign}. "
            "If it was fished before, the model needs an initial depletion."
        )
    if outside := list(table.index[(table["median"] < table.prior_lower) | (table["median"] > table.prior_upper)]):
        found["priors"] = f"The data push {' and '.join(outside)} outside the range that was assumed."
    for name, interval in recent_intervals(data).items():
        if interval == 0:
            found[f"end of {name}"] = f"Index {name!r} has no recent values, so by default it is assumed to have ended."
            if name == next(iter(data.indices)):
                found[f"end of {name}"] += " A rule that follows one index takes this first one, unless given another."
        if fit.index_autocorrelation.sel(series=name) > 0.5:
            found[f"runs in {name}"] = f"The model misses index {name!r} on the same side for years at a time."
    return found


def _vagueness(table: pd.DataFrame) -> str:
    """Whether the profile's 95% interval is open, or so wide that the prior decides."""
    name, tried = table.index.name, table.index.to_numpy()
    fine = np.linspace(tried[0], tried[-1], 2000)
    low, high = fine[np.interp(fine, tried, table.rise) <= PROFILE_THRESHOLD][[0, -1]]
    if not (high / low > 5 or low == tried[0] or high == tried[-1] if name == "r" else high - low > 0.4):
        return ""
    return (
        f"The data cannot tell {'r from K' if name == 'r' else 'steepness from SSB0'}, that is, a small productive "
        f"stock from a large unproductive one: any {name} from {low:.2g}{' or less' * int(low == tried[0])} to "
        f"{high:.2g}{' or more' * int(high == tried[-1] and name == 'r')} fits about as well. "
        f"The results lean on the range assumed for {name}."
    )


def _years(fit: xr.Dataset) -> pd.Index:
    return pd.Index(fit.year.to_numpy(), name="Year")


def _band(fit: xr.Dataset, name: str, values: Array) -> pd.DataFrame:
    quantiles = np.quantile(values, list(_LEVELS.values()), axis=0)
    return pd.DataFrame(quantiles.T, _years(fit), [f"{name} lower", name, f"{name} upper"])
