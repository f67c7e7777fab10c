"""A hash of all that an object's behaviour depends on: its values, its code, and whatever that code refers to."""

import copyreg
import dis
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cache, cached_property, partial
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_INSTALLED = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "platstdlib", "purelib", "platlib")]
# What Python files under a class besides its author's code; some of it differs between processes.
_BOOKKEEPING = {
    *("__dataclass_fields__", "__dataclass_params__", "__dict__", "__weakref__", "__slotnames__", "__annotations__"),
    *("__doc__", "__firstlineno__", "__module__", "__repr__", "_abc_impl"),
}
# Code that uses these names depends on things that cannot be seen from here.
_OPAQUE = {
    *("eval", "exec", "globals", "__import__", "import_module", "environ", "getenv"),
    *("open", "read_text", "read_bytes", "read_csv", "read_excel", "read_fishery", "load", "loadtxt", "genfromtxt"),
}


def fingerprint(value: Any, portable: bool = False) -> str | None:
    """The same in every process for the same values and code, and different otherwise; None if that cannot be told.

    A `portable` one knows installed code by its name alone, so that it outlasts an upgrade or a move.
    """
    digest = hashlib.blake2b(digest_size=16)
    try:
        for part in _Walk(portable).parts(value, []):
            digest.update(len(part).to_bytes(8, "little") + part)
    except Exception:  # Any object may refuse to be taken apart, in any way.
        return None
    return digest.hexdigest()


def is_installed(value: Any) -> bool:
    """Whether a module, class or function comes from a package, and not from the user's own files."""
    name = _module_name(value)
    return _is_installed(
        name, getattr(value if isinstance(value, ModuleType) else sys.modules.get(name), "__file__", None)
    )


@cache
def _is_installed(name: str, file: str | None) -> bool:
    if name == "__main__" or name.partition(".")[0] == "mse_lib":
        return name != "__main__"
    if file is None:
        return name.partition(".")[0] in sys.stdlib_module_names
    return any(Path(file).resolve().is_relative_to(folder) for folder in _INSTALLED)


def _module_name(value: Any) -> str:
    if isinstance(value, FunctionType):  # `functools.wraps` gives it another's `__module__`
        return value.__globals__.get("__name__", "")
    return value.__name__ if isinstance(value, ModuleType) else value.__module__ or ""


@dataclass
class _Walk:
    portable: bool
    definitions: list[Any] = field(default_factory=list)

    def parts(self, value: Any, parents: list[int]) -> Iterator[bytes]:
        if id(value) in parents:
            yield f"cycle {parents.index(id(value))}".encode()
        elif value is None or value is ... or type(value) in (str, bytes, bool, int, float, complex, range):
            yield repr(value).encode()
        elif type(value) is np.ndarray and value.dtype != object:
            yield f"{value.dtype} {value.shape}".encode() + value.tobytes()
        else:
            contents = self._contents(value)
            yield f"{type(value).__qualname__} {len(contents)}".encode()
            for item in contents:
                yield from self.parts(item, [*parents, id(value)])

    def _contents(self, value: Any) -> list[Any]:
        if isinstance(value, ModuleType | FunctionType | type):
            return self._definition(value)
        own = [] if is_installed(type(value)) else [type(value), getattr(value, "__dict__", None)]
        if isinstance(value, Mapping):
            return [*own, *(item for pair in value.items() for item in pair), getattr(value, "default_factory", None)]
        if isinstance(value, list | tuple):
            return [*own, *value]
        if isinstance(value, set | frozenset):
            return [*own, *sorted(value, key=repr)]
        if isinstance(value, partial):
            return [*own, value.func, value.args, value.keywords]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property | cached_property | staticmethod | classmethod):
            return [getattr(value, name, None) for name in ("fget", "func", "__func__")]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if hasattr(value, "py_func"):  # compiled by numba
            return [value.py_func]
        if hasattr(value, "cache_info"):  # under `functools.cache`
            return [value.__wrapped__]
        if is_dataclass(value):
            return [*own, type(value), *(getattr(value, spec.name) for spec in fields(value))]
        return self._as_pickled(value)

    def _as_pickled(self, value: Any) -> list[Any]:
        reduce = copyreg.dispatch_table.get(type(value))
        pieces = reduce(value) if reduce else value.__reduce_ex__(4)
        if not isinstance(pieces, str):
            return [list(piece) if isinstance(piece, Iterator) else piece for piece in pieces]
        # It would be pickled as a bare name, which says what it does only if a package defines it.
        homes = (module for module in list(sys.modules.values()) if vars(module).get(pieces) is value)
        if not any(is_installed(module) for module in homes):
            raise TypeError(pieces)
        return [pieces]

    def _definition(self, value: Any) -> list[Any]:
        """Installed code is known by its name and release, and a user's by what it says and refers to."""
        for position, earlier in enumerate(self.definitions):
            if earlier is value:
                return [position]
        self.definitions.append(value)
        installed, name = is_installed(value), getattr(value, "__qualname__", "")
        known = [name, self._release(_module_name(value))] if installed else [name]
        if isinstance(value, FunctionType):
            known += [value.__defaults__, value.__kwdefaults__, [c.cell_contents for c in value.__closure__ or ()]]
            return (
                known if installed else [*known, value.__code__, vars(value), list(self._used(value, value.__code__))]
            )
        if installed:
            return known
        if isinstance(value, ModuleType):
            return [{key: item for key, item in vars(value).items() if not key.startswith("__")}]
        return [name, value.__bases__, {key: item for key, item in vars(value).items() if key not in _BOOKKEEPING}]

    def _release(self, module: str) -> str:
        package = module.partition(".")[0]
        file = getattr(sys.modules.get(package), "__file__", None)
        if self.portable or package == "mse_lib" or file is None:
            return package if self.portable else module
        # A package can be installed anew, with other code, under the same version number.
        return f"{module} {Path(file).stat().st_mtime_ns}"

    def _used(self, function: FunctionType, code: CodeType) -> Iterator[Any]:
        """The variables and modules that a user's code takes from outside itself."""
        if _OPAQUE.intersection(code.co_names):
            raise TypeError(code.co_name)
        for step in dis.get_instructions(code):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
                yield function.__globals__[step.argval]
            elif step.opname == "IMPORT_NAME":
                found = sys.modules.get(step.argval)
                origin = None if found else getattr(find_spec(step.argval.partition(".")[0]), "origin", None)
                if not (is_installed(found) if found else _is_installed(step.argval, origin)):
                    yield sys.modules[step.argval]
            elif isinstance(step.argval, CodeType):
                yield from self._used(function, step.argval)
