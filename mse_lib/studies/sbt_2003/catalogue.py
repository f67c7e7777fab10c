"""The named scenarios of the 2003 papers, from a stored or fresh conditioning."""

import xarray as xr

from mse_lib.engine.scenario import Scenario
from mse_lib.errors import InputError, unknown
from mse_lib.studies.fitted import Fitted, conditioning_of
from mse_lib.studies.sbt_2003.model import HYPOTHESES, PARAMETERS, SAMPLE_NAME, STOCK_PARAMETERS, Noise, build

SCENARIO_NAMES = tuple(HYPOTHESES)


def scenario(
    name: str,
    hierarchy: int | None = None,
    *,
    last_year: int = 2022,
    cpue_step: bool = True,
    calibrated: bool = True,
    fitted: Fitted = None,
) -> Scenario:
    """One of `SCENARIO_NAMES`, such as "h6M10" (steepness 0.6, M of 0.10 at age 10), or "hestmcmc".

    Hierarchy 1 is deterministic, 2 adds CPUE error, and 3 (the default) recruitment variation. Hierarchy 4 adds
    parameter uncertainty, and is "hestmcmc" alone. `cpue_step=False` switches off the calibrated step and drift in
    simulated CPUE. `calibrated=False` gives the fit to CPUE alone.
    """
    if name not in (*SCENARIO_NAMES, SAMPLE_NAME):
        raise unknown("scenario", name, (*SCENARIO_NAMES, SAMPLE_NAME))
    allowed = (4,) if name == SAMPLE_NAME else (1, 2, 3)
    hierarchy = allowed[-1] if hierarchy is None else hierarchy
    if hierarchy not in allowed:
        raise unknown(f"hierarchy for {name},", hierarchy, allowed)
    fit = load_fitted(fitted)
    if name == SAMPLE_NAME:
        if not calibrated:
            raise InputError(f"{SAMPLE_NAME} has no uncalibrated version.")
        vectors, depensation = fit["sample"], False
    else:
        vectors = fit["calibrated" if calibrated else "cpue_only"].sel(scenario=name)
        depensation = HYPOTHESES[name].depensation
    errors = noise(fit).at(hierarchy)
    return build(name, vectors.to_numpy(), errors, depensation=depensation, last_year=last_year, cpue_step=cpue_step)


def scenarios(
    hierarchy: int = 3, *, last_year: int = 2022, cpue_step: bool = True, calibrated: bool = True, fitted: Fitted = None
) -> list[Scenario]:
    """All the scenarios of a hierarchy: eight, or at hierarchy 4 one."""
    fit = load_fitted(fitted)
    return [
        scenario(name, hierarchy, last_year=last_year, cpue_step=cpue_step, calibrated=calibrated, fitted=fit)
        for name in ((SAMPLE_NAME,) if hierarchy == 4 else SCENARIO_NAMES)
    ]


def noise(fitted: Fitted = None) -> Noise:
    """The calibrated errors of a projection."""
    return Noise(**load_fitted(fitted)["noise"].to_series().to_dict())


def load_fitted(fitted: Fitted = None) -> xr.Dataset:
    """A conditioning: the one given, the one in a file, or else the one shipped."""
    return in_order(conditioning_of("sbt_2003", fitted))


def in_order(fit: xr.Dataset) -> xr.Dataset:
    """With the parameters as `build` takes them. Release 0.1.0 had no knots, past drift or shift of recruitment."""
    if PARAMETERS[-1] in fit.parameter:
        return fit.sel(parameter=list(PARAMETERS))
    released = [name for name in STOCK_PARAMETERS if name not in ("past_drift", "future_recruitment")]
    return fit.sel(parameter=released).reindex(parameter=list(STOCK_PARAMETERS), fill_value=0.0)
