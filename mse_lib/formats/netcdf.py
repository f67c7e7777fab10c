"""Runs and fitted models on disk: netCDF files that carry a format version."""

from pathlib import Path
from urllib.parse import quote, unquote

import xarray as xr

from mse_lib.errors import InputError
from mse_lib.files import atomic

FORMAT_VERSION = 1
_VERSION_ATTRIBUTE = "mse_format_version"


def save(run: xr.Dataset, path: str | Path) -> None:
    """Write a run, or a fitted model, to a netCDF file. An earlier file stays whole if this fails."""
    if not isinstance(run, xr.Dataset):
        raise InputError(f"Only a run or a fitted model (an xarray Dataset) can be saved, not {type(run).__name__}.")
    # Variables are named after users' indices, which may hold characters that netCDF forbids.
    stored = run.rename_vars({name: quote(str(name), safe="") for name in run.data_vars}).drop_encoding()
    stored = stored.assign_attrs({_VERSION_ATTRIBUTE: FORMAT_VERSION})
    numeric = [name for name, values in stored.data_vars.items() if values.ndim and values.dtype.kind in "fi"]
    try:
        with atomic(path) as temporary:
            stored.to_netcdf(
                temporary, engine="h5netcdf", encoding={n: {"zlib": True, "complevel": 1} for n in numeric}
            )
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error}).") from error


def load(path: str | Path) -> xr.Dataset:
    """Read what `save` wrote, into memory."""
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such file.")
    classic = False
    try:
        with Path(path).open("rb") as file:
            classic = file.read(3) == b"CDF"
        # Other tools convert to netCDF-3, and SciPy reads that.
        stored = xr.load_dataset(path, engine="scipy" if classic else "h5netcdf")
    except PermissionError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    except (OSError, ValueError, KeyError, RuntimeError, TypeError, IndexError) as error:
        if classic:
            raise InputError(f"{path}: this netCDF-3 file is damaged, or of a kind that cannot be read.") from error
        raise InputError(f"{path}: this is not a netCDF file, or it is damaged.") from error
    version = stored.attrs.pop(_VERSION_ATTRIBUTE, None)
    if version is None:
        raise InputError(
            f"{path}: this netCDF{'-3' * classic} file was not written by `save`; it has no format version."
        )
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path}: its format version is {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade mse-workbench."
        )
    return stored.rename_vars({name: unquote(str(name)) for name in stored.data_vars})
