"""A rule as text and back: finding one by its name or in a user's file, and the command that reruns it."""

import ast
import importlib
import inspect
import shlex
import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from mse_lib import rules
from mse_lib.engine.decision import Rule
from mse_lib.engine.parameters import with_parameters
from mse_lib.errors import InputError, unknown

_MODULE = "mse_user_rule"
# These hold other rules, so they cannot be had by name alone.
_WRAPPERS = ("CheckedRule", "Composite", "Limited")
# The options whose names are not those of the arguments of `Limited` and `read_fishery`.
_OPTIONS = {"lag": "implementation_lag", "indices": "index", "lags": "index_lag"}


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
    try:
        with _loading(path) as module:
            exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        where = f"{path}, line {lines[-1]}" if lines else path
        raise InputError(f"{where}: {type(error).__name__}: {error}") from error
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


@contextmanager
def _loading(path: Path) -> Iterator[ModuleType]:
    """A module for a rule's file, which can import the files beside it.

    Dataclasses look their module up as they are made. Afterwards it and its siblings must go, so that a cluster is
    sent their code, and so that an edited sibling, or another folder's of the same name, is read afresh.
    """
    folder, before, bytecode = path.resolve().parent, set(sys.modules), sys.dont_write_bytecode
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__, sys.dont_write_bytecode = str(path), True
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        yield module
    finally:
        sys.dont_write_bytecode = bytecode
        sys.path.remove(str(folder))
        # The rule may import a sibling only when it is called.
        sys.path += [] if str(folder) in sys.path else [str(folder)]
        new = {name: sys.modules[name] for name in set(sys.modules) - before if "." not in name}
        places = {name: [getattr(m, "__file__", None), *getattr(m, "__path__", ())] for name, m in new.items()}
        siblings = {name for name in new if any(place and Path(place).parent == folder for place in places[name])}
        for name in [name for name in sys.modules if name.partition(".")[0] in {_MODULE, *siblings}]:
            del sys.modules[name]


def read_value(text: str) -> Any:
    """A Python literal such as 0.5, (1, 2) or None; anything else is the text itself."""
    try:
        return ast.literal_eval({"true": "True", "false": "False", "none": "None"}.get(text.lower(), text))
    except (ValueError, SyntaxError, TypeError):
        return text


def advise_command(
    file: str | Path | Sequence[str | Path],
    rule: str,
    parameters: Mapping[str, Any] | None = None,
    limits: Mapping[str, Any] | None = None,
    **options: Any,
) -> str:
    """The `mse advise` command, quoted for a POSIX shell, for a rule with the `limits` of `Limited`.

    Further `options` go by their own names or by those of `read_fishery`. A list repeats its option, a mapping gives
    NAME=VALUE, and None is left out. Paths are printed as given, so relative ones hold only in their own folder.
    """
    if isinstance(options.get("indices"), Mapping):
        raise InputError("The command cannot rename an index. Write the data out with `to_frame`, and name that file.")
    files = [str(each) for each in ([file] if isinstance(file, str | Path) else file)]
    words = ["mse", "advise", *(f"./{each}" if each.startswith("-") else each for each in files), "--rule", rule]
    for name, given in {"set": parameters, **(limits or {}), **options}.items():
        if isinstance(given, Mapping):
            given = [f"{key}={_literal(value)}" for key, value in given.items()]
        for value in given if isinstance(given, list | tuple) else [] if given is None else [given]:
            words += [f"--{_OPTIONS.get(name, name).replace('_', '-')}", str(value)]
    return shlex.join(words)


def _literal(value: Any) -> str:
    with np.printoptions(legacy="1.25"):  # else a tuple shows np.float64(1.0)
        return repr(value) if isinstance(value, str) and read_value(value) != value else str(value)
