"""Finding a study's conditioned models."""

from functools import cache
from pathlib import Path

import xarray as xr

from mse_lib.errors import InputError
from mse_lib.files import DATA
from mse_lib.formats.netcdf import load

# A conditioning, the file of one, or nothing for the one that is shipped.
Fitted = xr.Dataset | str | Path | None


def conditioning_of(study: str, fitted: Fitted) -> xr.Dataset:
    """The conditioning that `fitted` stands for. Its attribute "model" must name the study."""
    fit = fitted if isinstance(fitted, xr.Dataset) else load(fitted) if fitted else _shipped(study).copy(deep=True)
    if fit.attrs.get("model") != study:
        where = "The dataset" if isinstance(fitted, xr.Dataset) else fitted
        raise InputError(f"{where} is not a conditioning of this study, as `{study}.condition` makes.")
    return fit


@cache
def _shipped(study: str) -> xr.Dataset:
    return load(DATA / "fitted" / f"{study}.nc")
