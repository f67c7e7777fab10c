"""Management strategy evaluation: test catch-setting rules against simulated stocks."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that `mse --help` does not wait for NumPy, numba and xarray.
_HOMES = {
    "Advice": "decision",
    "Status": "decision",
    "Fishery": "fishery",
    "Observations": "fishery",
    "Scenario": "stocks.scenario",
    "Statistic": "metrics",
    "advise": "advice",
    "fit_production": "estimators.production",
    "load": "storage",
    "performance": "metrics",
    "read_fishery": "reading",
    "save": "storage",
    "simulate": "simulation",
    "sweep": "sweeps",
    "tune": "tuning",
}
_MODULES = ("estimators", "metrics", "plots", "rules", "stocks", "studies", "widgets")

__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
