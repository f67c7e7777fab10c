"""Table 2: the sensitivities, each a fit of its own, and the scenarios, which change the base case's future."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from mse_lib.engine.changes import Step, Trend
from mse_lib.engine.error_models import Index
from mse_lib.engine.scenario import Scenario
from mse_lib.errors import InputError, unknown
from mse_lib.stocks.recruitment import Recruitment
from mse_lib.studies.fitted import Fitted, conditioning_of
from mse_lib.studies.paua.areas import CONSTANTS, Area, area_of

SENSITIVITIES: dict[str, dict[str, Any]] = {
    "base": {},
    "hyperstable_0.5": {"hyperstability": 0.5},
    "hyperstable_0.8": {"hyperstability": 0.8},
    "steepness_0.6": {"steepness": 0.6},
    "m_prior_0.14": {"mortality_prior": (0.14, 0.2)},
}
_PROJECTED_YEARS = CONSTANTS["last_projected_year"] - CONSTANTS["last_assessed_year"]
_STOCK_PARAMETERS = (
    "ssb0", "natural_mortality", "selectivity_offset", "selectivity_width", "steepness", "hyperstability",
    "catchability",
)  # fmt: skip
_MOMENTS = tuple(f"{a}_{b}" for a in ("recruitment", "cpue_error") for b in ("mean", "sigma", "autocorrelation"))


def _trend(changes: str, percent: float, base: Scenario) -> Scenario:
    return base.with_stock(**{changes: {"trend": Trend(base.history.last_year, percent / 100)}})


def _recreational_times(multiplier: float, base: Scenario) -> Scenario:
    return base.with_stock(recreational_changes={"multiplier": Step(base.history.last_year + 1, np.log(multiplier))})


def _recruitment_times(multiplier: float, base: Scenario) -> Scenario:
    usual = base.stock.recruitment  # type: ignore[attr-defined]
    changes = {**usual.changes, "multiplier": Step(base.history.last_year + 1, np.log(multiplier))}
    return base.with_stock(recruitment=replace(usual, changes=changes))


def _cpue_error_times(multiplier: float, base: Scenario) -> Scenario:
    return base.with_index(sigma=multiplier * base.index().sigma)


# Each applies from the first projected year to the last. A trend is in percent a year, compounded.
SCENARIOS: dict[str, Callable[[Scenario], Scenario]] = {
    "base": lambda base: base,
    **{f"recreational_trend_{r:g}": partial(_trend, "recreational_changes", r) for r in (2, 5)},
    **{f"recreational_x{m:g}": partial(_recreational_times, m) for m in (0.5, 0.8, 1.2, 1.5, 2)},
    **{f"recruitment_x{m:g}": partial(_recruitment_times, m) for m in (0.6, 0.8)},
    **{f"m_trend_{r:g}": partial(_trend, "mortality_changes", r) for r in (0.5, 1, 1.5)},
    "cpue_error_x1.5": partial(_cpue_error_times, 1.5),
    **{f"q_trend_{r:g}": partial(_trend, "catchability_changes", r) for r in (0.5, 1, 1.5)},
}
_WORDS = {
    "base": "Base case",
    "recreational_trend_": "Recreational catch +{}% a year",
    "recreational_x": "Recreational catch × {}",
    "recruitment_x": "Recruitment × {}",
    "m_trend_": "Natural mortality +{}% a year",
    "cpue_error_x": "CPUE error × {}",
    "q_trend_": "Catchability +{}% a year",
    "hyperstable_": "Hyperstable CPUE, β = {}",
    "steepness_": "Steepness {}",
    "m_prior_": "Wider M prior, mean {}",
}
# Each scenario and sensitivity in words, for menus and figures.
LABELS = {
    name: words.format(name.removeprefix(stem))
    for name in (*SCENARIOS, *SENSITIVITIES)
    for stem, words in _WORDS.items()
    if name.startswith(stem)
}


def sensitivities_of(stock: str | Area) -> list[str]:
    """The M prior is a sensitivity only where the base case has an informative prior to replace."""
    uniform = area_of(stock).mortality_prior is None
    return [name for name, changes in SENSITIVITIES.items() if not (uniform and "mortality_prior" in changes)]


def load_fitted(fitted: Fitted = None) -> xr.Dataset:
    """The fits that come with the project, or those of a file or Dataset from `condition` or `sample`."""
    return conditioning_of("paua", fitted)


def posterior(stock: str | Area, sensitivity: str = "base", fitted: Fitted = None) -> xr.Dataset:
    """The draws of one stock under one sensitivity. A single fit, from `sample`, counts as a base case."""
    fits, name = load_fitted(fitted), area_of(stock).history.name
    if "stock" in fits.dims:
        if name not in fits.stock:
            raise unknown("fitted stock", name, fits.stock.to_numpy())
        fits = fits.sel(stock=name, drop=True)
    if "sensitivity" not in fits.dims:
        available = ["base"]
    else:
        available = fits.sensitivity[fits.ssb0.notnull().all("draw")].to_numpy().tolist()
    if sensitivity not in available:
        raise unknown(f"sensitivity of {name},", sensitivity, available)
    return fits.sel(sensitivity=sensitivity, drop=True) if "sensitivity" in fits.dims else fits


def _base_case(area: Area, draws: xr.Dataset) -> Scenario:
    history = area.history
    if not np.isin(draws.year, history.years).all():
        raise InputError(f"The fit has recruitment in years outside the history of {history.name}.")
    value = {name: draws[name].to_numpy().astype(float) for name in (*_STOCK_PARAMETERS, *_MOMENTS)}
    deviations = np.zeros((draws.sizes["draw"], len(history.years)))
    deviations[:, draws.year.to_numpy() - history.first_year] = draws.deviations.transpose("draw", "year")
    sigma = value["recruitment_sigma"]
    # `Recruitment` subtracts σ²/2, which the mean of the past deviations already includes.
    level = Step(history.last_year + 1, value["recruitment_mean"] + sigma**2 / 2)
    recruitment = Recruitment(sigma, value["recruitment_autocorrelation"], deviations, changes={"past mean": level})
    stock = area.stock(recruitment=recruitment, **{name: value[name] for name in _STOCK_PARAMETERS})
    index = Index(
        "cpue",
        "offset_cpue",
        value["cpue_error_sigma"],
        value["cpue_error_autocorrelation"],
        catchability=np.exp(value["cpue_error_mean"]),
    )
    last_year = history.last_year + _PROJECTED_YEARS
    return Scenario("base", stock, history, (index,), last_year, fixed_tacs=(area.agreed_catch,))


def scenario(stock: str | Area, name: str = "base", sensitivity: str = "base", fitted: Fitted = None) -> Scenario:
    """One stock's operating model: a name from `SCENARIOS`, under one of the `SENSITIVITIES`.

    As in the report's tables, `name` may also be a sensitivity. The rule sees the offset-year CPUE as "cpue".
    """
    if name in SENSITIVITIES and sensitivity == "base":
        name, sensitivity = "base", name
    if name not in SCENARIOS:
        raise unknown("scenario", name, SCENARIOS)
    label = ", ".join(part for part in (sensitivity, name) if part != "base") or "base"
    return SCENARIOS[name](_base_case(area_of(stock), posterior(stock, sensitivity, fitted))).replace(name=label)


def scenarios(stock: str | Area, names: Iterable[str] | None = None, fitted: Fitted = None) -> list[Scenario]:
    """The named scenarios and sensitivities of a stock; by default every row of Table 2 that it has a fit for."""
    fits = load_fitted(fitted)
    if names is None:
        own = [name for name in sensitivities_of(stock) if name in fits.coords.get("sensitivity", ())]
        names = dict.fromkeys([*SCENARIOS, *own])
    return [scenario(stock, name, fitted=fits) for name in names]
