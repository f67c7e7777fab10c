"""The 2010 study's scenarios and rule, from a stored or fresh conditioning."""

import xarray as xr

from mse_lib.engine.scenario import Scenario
from mse_lib.errors import unknown
from mse_lib.rules.limits import Limited
from mse_lib.studies.fitted import Fitted, conditioning_of
from mse_lib.studies.sbt_2010.model import CELL_PARAMETERS, build
from mse_lib.studies.sbt_2010.paper import build_rule
from mse_lib.studies.sbt_2010.trials import REFERENCE, TRIALS


def scenario(name: str = REFERENCE, *, index_steps: bool = True, fitted: Fitted = None) -> Scenario:
    """The reference set, or another of `TRIALS`. Each replicate draws a cell of the weighted grid.

    `index_steps=False` switches off the calibrated steps in the simulated indices.
    """
    fit = load_fitted(fitted)
    values = settings(name, fitted=fit)
    cells = fit.cells.sel(trial=name, parameter=list(CELL_PARAMETERS)).to_numpy().astype(float)
    return build(name, values, cells, fit.aerial.to_numpy(), index_steps)


def scenarios(*, fitted: Fitted = None) -> list[Scenario]:
    """The reference set and the 22 robustness trials."""
    fit = load_fitted(fitted)
    return [scenario(name, fitted=fit) for name in TRIALS]


def rule(
    x_high: float = 0.57, x_low: float = 0.28, max_change: float = 5000, lag: int = 0, *, fitted: Fitted = None
) -> Limited:
    """The paper's whole procedure, in tonnes, with the calibrated values of the σ's that it does not print."""
    return build_rule(settings(fitted=fitted), x_high, x_low, max_change, lag)


def settings(name: str = REFERENCE, *, fitted: Fitted = None) -> dict[str, float]:
    """A trial's calibrated values of `model.PRIORS`."""
    by_trial = load_fitted(fitted)["settings"].to_pandas()
    if name not in by_trial.index:
        raise unknown("trial", name, by_trial.index)
    return by_trial.loc[name].to_dict()


def load_fitted(fitted: Fitted = None) -> xr.Dataset:
    """A conditioning: the one given, the one in a file, or else the one shipped."""
    return conditioning_of("sbt_2010", fitted)
