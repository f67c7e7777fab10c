"""What produced a result: the parameters and the versions of the software."""

import hashlib
import json
import platform
import sys
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, fields, is_dataclass
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import numpy as np

from mse_lib import __version__
from mse_lib.runtime.fingerprints import fingerprint, is_installed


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


def code_of(rule: Any) -> str | None:
    """A fingerprint of the user's own code in a rule, if it has any. Compiled code differs between Pythons."""
    own = list(_own_code(rule))
    return f"{sys.implementation.cache_tag} {fingerprint(own, portable=True) or 'unknown'}" if own else None


def is_recorded(rule: Any, parameters: Mapping[str, Any], name: str) -> bool | None:
    """Whether a run with these `parameters` tested this rule under `name`.

    None means that the settings are the same, but that an edit to the user's code could not have been seen.
    """
    if not _has_settings(rule, parameters.get("rules", {}).get(name)):
        return False
    now, then = code_of(rule), parameters.get("rule_code", {}).get(name)
    if now and (not then or now.split()[0] != then.split()[0] or "unknown" in now + then):
        return None
    return now == then


def _own_code(rule: Any) -> Iterator[Any]:
    if isinstance(rule, partial):
        yield from _own_code(rule.func)
        yield from (value for value in (*rule.args, *rule.keywords.values()) if callable(value))
    elif is_dataclass(rule):
        yield from [] if is_installed(type(rule)) else [type(rule)]
        inner = [getattr(rule, spec.name) for spec in fields(rule)]
        yield from (code for value in inner if callable(value) for code in _own_code(value))
    else:
        yield rule


def _has_settings(value: Any, record: Any) -> bool:
    """A field that an earlier release did not record must be at its default."""
    if not (is_dataclass(value) and isinstance(record, Mapping) and record.get("type") == type(value).__name__):
        return json.loads(json.dumps(describe(value))) == record
    defaults = {spec.name: describe(spec.default) for spec in fields(value) if spec.default is not MISSING}
    return all(_has_settings(getattr(value, f.name), {**defaults, **record}.get(f.name)) for f in fields(value))
