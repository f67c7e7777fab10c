"""What produced a result: the parameters and the versions of the software."""

import hashlib
import platform
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import numpy as np

from mse_lib import __version__


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "pandas", "xarray")}
    return {"mse-workbench": __version__, "python": platform.python_version(), **libraries}


def describe(value: Any) -> Any:
    """A rule's or scenario's parameters as plain JSON data. A large array stands as its shape and checksum."""
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, np.ndarray | np.generic):
        if value.size == 1:
            return describe(value.item())
        checksum = hashlib.blake2b(np.ascontiguousarray(value).tobytes(), digest_size=6).hexdigest()
        return f"array {value.shape}, checksum {checksum}"
    if is_dataclass(value):
        return {"type": type(value).__name__} | {f.name: describe(getattr(value, f.name)) for f in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, partial):
        return {"function": describe(value.func)} | describe(value.keywords)
    return getattr(value, "__qualname__", type(value).__name__)
