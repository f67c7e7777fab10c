"""Priors from experience: what assessed stocks with a record like this one turned out to be.

`tools/estimate_priors.py` estimates the coefficients. No feature depends on the unit of the catch or of an index.
"""

import tomllib
from functools import cache

import numpy as np

from mse_lib.conditioning.prior import Prior
from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import Array
from mse_lib.files import DATA

# A stock may start a little above K, and no production curve peaks below 13% or above 60% of it.
_BOUNDS = {"initial_depletion": (np.log(0.01), np.log(1.5)), "shape": (-2.1, 1.2)}
# An index's yearly errors are taken to have this many times the variance of the stock's yearly changes.
_SMOOTHING = 5.0


@cache
def coefficients() -> dict:
    return tomllib.loads((DATA / "parameters" / "real_stocks.toml").read_text(encoding="utf-8"))


def features(data: Fishery) -> dict[str, float]:
    """What a record shows at a glance. Catches are relative to the mean of the three largest in a row."""
    catch = data.catch / np.convolve(data.catch, np.ones(3) / 3).max()
    level, delay = _stock_level(data)
    return {
        "first_catch": float(np.sqrt(catch[:3].mean())),
        # An index that began long after the catches says little about their first year.
        "first_index": float(np.exp(-delay / 10) * (level[0] - level[delay:].mean())),
        "contrast": float(np.log(np.std(np.log(catch + 0.02) - level) + 1e-9)),
        "recent_catch": float(np.log(catch[-10:].mean() + 0.1)),
    }


def expected(data: Fishery) -> dict[str, Prior]:
    """Priors of the logarithms of `initial_depletion`, 1 + `shape`, `msy` / the largest catch and the last `status`."""
    known = coefficients()
    shown = {name: np.clip(value, *known["ranges"][name]) for name, value in features(data).items()} | {"constant": 1}

    def combined(slopes: dict[str, float]) -> float:
        return float(sum(slope * shown[name] for name, slope in slopes.items()))

    return {
        name: Prior(name, combined(p["mean"]), np.exp(combined(p["log_sd"])), _BOUNDS.get(name, (-np.inf, np.inf)))
        for name, p in known["priors"].items()
    }


def _stock_level(data: Fishery) -> tuple[Array, int]:
    """All the indices as one smooth log level in each year of catch, and the years before the first value."""
    rows = [(i, *pair) for i, name in enumerate(data.indices) for pair in data.observed(name).items()]
    series, years, values = map(np.array, zip(*rows, strict=True))
    first = min(years.min(), data.first_year)
    count, indices = max(years.max(), data.last_year) + 1 - first, len(data.indices)
    seen = np.hstack([np.eye(count)[years - first], np.eye(indices)[series]])
    changes = np.diff(np.eye(count, count + indices), axis=0)
    level = np.linalg.lstsq(seen.T @ seen + _SMOOTHING * changes.T @ changes, seen.T @ np.log(values), rcond=1e-10)[0]
    return level[data.years - first], int(np.clip(years.min() - data.first_year, 0, len(data.years) - 1))
