"""Finished parts of a sweep, filed under a fingerprint of all the parameters, data and code behind them."""

import hashlib
import inspect
import json
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from mse_lib.files import write_text
from mse_lib.runtime.provenance import versions

FORMAT_VERSION = 1
_INSTALLED = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "platstdlib", "purelib", "platlib")]
# What Python files under a class besides its author's code; some of it differs between processes.
_CLASS_BOOKKEEPING = {
    "__dataclass_fields__",
    "__dataclass_params__",
    "__dict__",
    "__weakref__",
    "__slotnames__",
    "__annotations__",
    "__doc__",
    "__firstlineno__",
    "__repr__",
    "_abc_impl",
}


class Checkpoint:
    """The place in `folder` for the table that `task` gives."""

    def __init__(self, folder: Path, task: Any) -> None:
        self.path = folder / f"{fingerprint(task)}.json"

    def read(self) -> pd.DataFrame | None:
        """The stored table, or None if it is absent or damaged and must be computed."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads(self.path.read_text(encoding="utf-8"))
            if stored["format_version"] == FORMAT_VERSION:
                return pd.DataFrame(stored["table"])
        return None

    def write(self, table: pd.DataFrame) -> None:
        write_text(self.path, json.dumps({"format_version": FORMAT_VERSION, "table": table.to_dict("list")}))


def fingerprint(value: Any) -> str:
    """A hash that is the same in every process for the same parameters, data and code, and differs otherwise."""
    digest = hashlib.blake2b(_library().encode(), digest_size=16)
    for part in _parts(value, []):
        digest.update(len(part).to_bytes(8, "little") + part)
    return digest.hexdigest()


@cache
def _library() -> str:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return json.dumps(versions()) + hashlib.blake2b(sources).hexdigest()


def _parts(value: Any, parents: list[int]) -> Iterator[bytes]:
    if id(value) in parents:
        yield f"cycle {parents.index(id(value))}".encode()
    elif value is None or isinstance(value, str | bytes | int | float | complex | range | Path):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        yield f"{value.dtype} {value.shape}".encode() + value.tobytes()
    else:
        contents = _contents(value)
        yield f"{type(value).__qualname__} {len(contents)}".encode()
        for item in contents:
            yield from _parts(item, [*parents, id(value)])


def _contents(value: Any) -> list[Any]:
    """What an object's behaviour depends on."""
    if isinstance(value, Mapping):
        return [item for pair in value.items() for item in pair]
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property | cached_property | staticmethod | classmethod):
        return [getattr(value, name, None) for name in ("fget", "func", "__func__")]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, ModuleType | FunctionType | type):
        return _code_contents(value)
    if hasattr(value, "py_func"):  # compiled by numba
        return [value.py_func]
    if is_dataclass(value):
        return [type(value), *(getattr(value, field.name) for field in fields(value))]
    if not _is_installed(type(value)) and hasattr(value, "__dict__"):
        return [type(value), vars(value)]
    return [cloudpickle.dumps(value)]


def _code_contents(value: ModuleType | FunctionType | type) -> list[Any]:
    """Installed code is known by its name and version, and a user's by what it says and refers to."""
    installed = _is_installed(value)
    package = sys.modules.get(_module_name(value).partition(".")[0])
    name = [_module_name(value), getattr(value, "__qualname__", ""), str(getattr(package, "__version__", ""))]
    if isinstance(value, FunctionType):
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        used = {} if installed else {n: value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__}
        return [name, value.__code__, value.__defaults__, value.__kwdefaults__, closure, used]
    if installed:
        return name
    members = {key: item for key, item in vars(value).items() if key not in _CLASS_BOOKKEEPING}
    if isinstance(value, ModuleType):
        return [name, {key: item for key, item in members.items() if not key.startswith("__")}]
    return [name, value.__bases__, members]


def _names(code: CodeType) -> list[str]:
    return [
        *code.co_names,
        *(name for inner in code.co_consts if inspect.iscode(inner) for name in _names(inner)),
    ]


def _module_name(value: Any) -> str:
    return value.__name__ if isinstance(value, ModuleType) else value.__module__ or ""


def _is_installed(value: Any) -> bool:
    name = _module_name(value)
    if name.partition(".")[0] in {"mse_lib", *sys.stdlib_module_names} - {"__main__"}:
        return True
    file = getattr(sys.modules.get(name), "__file__", None)
    return name != "__main__" and file is not None and any(Path(file).resolve().is_relative_to(f) for f in _INSTALLED)
