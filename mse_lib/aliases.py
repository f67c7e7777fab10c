"""Where released import paths lead now. A module that moves gets a row here, and leaves no file behind."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import lazy_loader

# A package's row also serves the modules in it.
MOVED = {
    "checkpoints": "runtime.checkpoints",
    "circumstances": "advice.circumstances",
    "commands": "cli",
    "decision": "engine.decision",
    "draws": "engine.draws",
    "execution": "runtime.execution",
    "fishery": "engine.fishery",
    "loop": "engine.loop",
    "metrics": "engine.metrics",
    "procedures": "advice.procedures",
    "provenance": "runtime.provenance",
    "publishing": "reports.publishing",
    "reading": "formats.spreadsheets",
    "rules.parameters": "engine.parameters",
    "scoring": "reports.scoring",
    "simulation": "engine.simulation",
    "stocks.changes": "engine.changes",
    "stocks.observation": "engine.error_models",
    "stocks.protocol": "engine.stock",
    "stocks.scenario": "engine.scenario",
    "storage": "formats.netcdf",
    "studies.own_fishery": "conditioning",
    "studies.own_fishery.conditioning": "conditioning.own_stock",
    "sweeps": "engine.sweeps",
    "tuning": "engine.tuning",
}
# The engine's names that a package offers beside its own. A stub can only load what lies below it.
BORROWED = {
    "rules": ("engine.parameters", "CheckedRule control grid parameters_of with_parameters"),
    "stocks": ("engine", "AgeSample Implementation Index Scenario Step Trend"),
    "studies": ("", "own_fishery"),
}
_ROOT = "mse_lib."


def home_of(module: str) -> str | None:
    """The present name of a module that has moved."""
    for old in sorted(MOVED, key=len, reverse=True):
        if f"{module}.".startswith(f"{_ROOT}{old}."):
            return _ROOT + MOVED[old] + module.removeprefix(_ROOT + old)
    return None


def attach(package: str, file: str) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """A package's `__getattr__`, `__dir__` and `__all__`: the names in its stub, each imported on first use."""
    find_own, _, own = lazy_loader.attach_stub(package, file)
    lender, borrowed = BORROWED.get(package.removeprefix(_ROOT), ("", ""))
    public = sorted([*own, *borrowed.split()])

    def find(name: str) -> Any:
        if name in own:
            return find_own(name)
        if f"{package}.{name}".removeprefix(_ROOT) in MOVED:
            return import_module(f"{package}.{name}")
        if name in borrowed.split():
            return getattr(import_module(_ROOT + lender), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find, public.copy, public


class _Redirect:
    """Imports an old path as the very module that took its place, so that classes and caches are not doubled."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.startswith(_ROOT) and home_of(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(str(home_of(module.__name__)))


sys.meta_path.insert(0, _Redirect())
