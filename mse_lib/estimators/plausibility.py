"""Do the data determine the size of a stock?

Only the mark that catches leave on an index gives a stock its scale. If a stock too large to feel them explains the
index about as well as the fit does, the size has no upper limit, and nor has a TAC that is based on it.
"""

from typing import Any

import numpy as np

from mse_lib.engine.observations import Array
from mse_lib.estimators.production_kernel import Model

# Twice the log-likelihood ratio at the end of a 95% profile interval, and of a 99.9% one.
_SIGNIFICANT, _CONCLUSIVE = 3.84, 10.83
_RATES = np.geomspace(1e-3, 2, 200)


def is_determined(model: Model, log_index: Array, weights: Array, misfit: Array, untried: Any) -> np.ndarray:
    """Whether a fit with this −ln L beats a stock of unlimited size, which only grows back from its first depletion.

    One index of pure noise in twenty would, so a fit whose MSY is `untried`, above every catch, must do so by far.
    """
    rates = _RATES[:1] if model.initial_depletion == 1 else _RATES
    unlimited = _misfit(model, log_index, weights, _depletion(model, rates, np.zeros((len(weights), 1))))
    return 2 * (unlimited.min(axis=1) - misfit) > np.where(untried, _CONCLUSIVE, _SIGNIFICANT)


def catches_explain(model: Model, log_index: Array, rate: Array, catch_per_k: Array) -> np.ndarray:
    """`is_determined` for an untried MSY from a fit with process error, judged by the path that catches alone give."""
    weights, path = np.ones(log_index.shape[2]), _depletion(model, rate, catch_per_k.T)
    return is_determined(model, log_index, weights, _misfit(model, log_index, weights, path.T[..., None])[:, 0], True)


def _depletion(model: Model, rate: Array, catch_per_k: Array) -> Array:
    """B / K by (year, rate)."""
    path = np.full((len(catch_per_k) + 1, len(rate)), model.initial_depletion)
    for year, taken in enumerate(catch_per_k if model.initial_depletion != 1 or catch_per_k.any() else ()):
        now = path[year]
        path[year + 1] = np.maximum(now + rate * now * (-np.log(now) if model.fox else 1 - now) - taken, 1e-6)
    return path


def _misfit(model: Model, log_index: Array, weights: Array, paths: Array) -> Array:
    """−ln L by (replicate, path), with each q and σ concentrated out. `paths` is ([replicate,] year, path)."""
    seen = (paths[..., :-1, :] + paths[..., 1:, :]) / 2 if model.mid_year else paths[..., :-1, :]
    expected, known = model.delta * np.log(seen), ~np.isnan(log_index)
    weight, observed = known * weights, np.where(known, log_index, 0)
    weighted, total = weight * observed, weight.sum(axis=2, keepdims=True)
    errors = weighted.sum(axis=2, keepdims=True) - weight @ expected
    squares = (weighted * observed).sum(axis=2, keepdims=True) - 2 * weighted @ expected + weight @ expected**2
    count = np.where(total > 0, total, 1)
    return (total / 2 * np.log(np.maximum(squares / count - (errors / count) ** 2, 0) + 1e-10)).sum(axis=1)
