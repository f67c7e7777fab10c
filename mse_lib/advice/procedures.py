"""A rule as text and back: finding one by its name or in a user's file, and the command that reruns it."""

import ast
import inspect
import shlex
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from mse_lib import rules
from mse_lib.engine.decision import Rule
from mse_lib.engine.parameters import with_parameters
from mse_lib.errors import InputError, unknown

_MODULE = "mse_user_rule"
# These hold other rules, so they cannot be had by name alone.
_WRAPPERS = ("CheckedRule", "Composite", "Limited")


def find_rule(name: str, parameters: Mapping[str, Any] | None = None) -> Rule:
    """A rule of `mse.rules` by its name, or "file.py:name" for a function, rule or rule class in a file, which is run.

    ":name" may be left out if the file has one called `rule`, or defines only one.
    """
    path, attribute = split_rule_name(name)
    found, parameters = _built_in(attribute) if path is None else _from_file(path, attribute), dict(parameters or {})
    try:
        if isinstance(found, type):
            required = [key for key, spec in inspect.signature(found).parameters.items() if spec.default is spec.empty]
            found = found(**{key: parameters.pop(key) for key in required if key in parameters})
        return with_parameters(found, **parameters) if parameters else found
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"Rule {name!r} cannot be made with these parameters: {error}") from error


def split_rule_name(name: str) -> tuple[Path | None, str]:
    """The file that a rule's name refers to, if any, and the name within it."""
    if name.lower().endswith(".py"):
        return Path(name), ""
    file, _, attribute = name.rpartition(":")
    return (Path(file), attribute) if file.lower().endswith(".py") else (None, name)


def _built_in(name: str) -> Any:
    known = [each for each in dir(rules) if each[0].isupper() and each not in _WRAPPERS]
    for each in known:
        if each.lower() == name.lower().replace("_", "").replace("-", ""):
            return getattr(rules, each)
    raise unknown("rule", name, [*known, "or your own as file.py:function"])


def _from_file(path: Path, attribute: str) -> Any:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    # Dataclasses look their module up as they are made. Afterwards it must go, so that a cluster is sent the code.
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = str(path)
    try:
        exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        where = f"{path}, line {lines[-1]}" if lines else path
        raise InputError(f"{where}: {type(error).__name__}: {error}") from error
    finally:
        del sys.modules[_MODULE]
    callables = {key: value for key, value in vars(module).items() if callable(value) and not key.startswith("_")}
    own = [
        key
        for key, value in callables.items()
        if getattr(value, "__module__", None) == _MODULE or isinstance(value, rules.CheckedRule)
    ]
    attribute = attribute or (own[0] if len(own) == 1 else "rule")
    if attribute not in callables:
        raise InputError(f"{path}: no rule is named {attribute!r}. Write {path}:NAME, one of: {', '.join(own) or '-'}.")
    return callables[attribute]


def read_value(text: str) -> Any:
    """A Python literal such as 0.5, (1, 2) or None; anything else is the text itself."""
    try:
        return ast.literal_eval({"true": "True", "false": "False", "none": "None"}.get(text.lower(), text))
    except (ValueError, SyntaxError, TypeError):
        return text


def advise_command(
    file: str,
    rule: str,
    parameters: Mapping[str, Any] | None = None,
    limits: Mapping[str, Any] | None = None,
    **options: Any,
) -> str:
    """The `mse advise` command, quoted for a POSIX shell, for a rule with the `limits` of `Limited`.

    Further `options` go by their names; a list repeats its option, a mapping gives NAME=VALUE, and None is left out.
    """
    limits = {"implementation_lag" if key == "lag" else key: value for key, value in (limits or {}).items()}
    words = ["mse", "advise", f"./{file}" if file.startswith("-") else file, "--rule", rule]
    for name, given in {"set": parameters, **limits, **options}.items():
        if isinstance(given, Mapping):
            given = [f"{key}={_literal(value)}" for key, value in given.items()]
        for value in given if isinstance(given, list | tuple) else [] if given is None else [given]:
            words += [f"--{name.replace('_', '-')}", str(value)]
    return shlex.join(words)


def _literal(value: Any) -> str:
    return repr(value) if isinstance(value, str) and read_value(value) != value else str(value)
