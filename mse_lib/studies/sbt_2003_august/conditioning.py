"""Conditioning the August 2003 operating models: fits to that paper's Table 1, with priors from the April models.

The paper has no table of results, so nothing here is calibrated to it.
"""

from itertools import product

import numpy as np
import xarray as xr

from mse_lib.engine.draws import Draws
from mse_lib.errors import InputError
from mse_lib.studies import sbt, sbt_2003
from mse_lib.studies.fitted import Fitted, conditioning_of
from mse_lib.studies.sbt_2003.catalogue import in_order
from mse_lib.studies.sbt_2003.cpue_fit import fit_to_cpue
from mse_lib.studies.sbt_2003.sample import PRIOR_SPREAD, between

HISTORY = sbt.history("august")
# Each stock's steepness and natural mortality at age 10.
STOCKS = {f"H{h}M{m:02}": (h / 100, m / 100) for h, m in product((30, 55, 80), (5, 10, 15))}
# A hypothesis that changes how the past is read needs its own fit.
STRUCTURES: dict[str, dict] = {"reference": {}, "depensation": {"depensation": True}}


def condition(april: Fitted = None, draws: int = 200) -> xr.Dataset:
    """Fit every stock under every structure, and refit `draws` of the `april` conditioning's parameter sample.

    It takes about five seconds. `mse.save` stores the result, and `scenario(fitted=...)` uses it.
    """
    earlier = sbt_2003.load_fitted(april)
    if not 1 <= draws <= earlier.sizes["draw"]:
        raise InputError(f"draws must be from 1 to the April sample's {earlier.sizes['draw']}, not {draws}.")
    centres = between(earlier["calibrated"].to_numpy(), *np.array(list(STOCKS.values())).T)
    fits = [fit_to_cpue(centres, PRIOR_SPREAD, history=HISTORY, **options) for options in STRUCTURES.values()]
    # Each draw keeps its own perturbation of the CPUE values, without which the refit would narrow the sample.
    observed = HISTORY.years[~np.isnan(HISTORY.indices["cpue"])]
    jitter = Draws(int(earlier.attrs["seed"]), range(draws)).normal("past CPUE", observed)
    sample = fit_to_cpue(earlier["sample"].to_numpy()[:draws], PRIOR_SPREAD, jitter=jitter, history=HISTORY)
    return xr.Dataset(
        {
            "fits": (("structure", "stock", "parameter"), np.array(fits)),
            "sample": (("draw", "parameter"), sample),
            "noise": earlier["noise"],
        },
        {"structure": list(STRUCTURES), "stock": list(STOCKS), "parameter": earlier.parameter.to_numpy()},
        {"model": "sbt_2003_august"},
    )


def load_fitted(fitted: Fitted = None) -> xr.Dataset:
    """A conditioning: the one given, the one in a file, or else the one shipped."""
    return in_order(conditioning_of("sbt_2003_august", fitted))
