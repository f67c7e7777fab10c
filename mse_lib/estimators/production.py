"""Schaefer and Fox production models, fitted to catches and indices with observation error only.

    Schaefer  B[y+1] = B[y] + r B[y] (1 − B[y]/K) − C[y]
    Fox       B[y+1] = B[y] + r B[y] (1 − ln B[y] / ln K) − C[y]
    Index     I[y] = q B̄[y]^δ exp(ε),  ε ~ N(0, σ²)

As Butterworth and Mori (2003) note, Fox's r depends on the unit of catch. MSY, K and F_MSY do not.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from mse_lib.engine.decision import Status
from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import Array, Observations
from mse_lib.errors import InputError, unknown
from mse_lib.estimators.inputs import inputs_of
from mse_lib.estimators.plausibility import is_determined
from mse_lib.estimators.production_kernel import Model, fit_batch

MODELS = ("fox", "schaefer")
INDEX_TIMINGS = ("mid", "start")


@dataclass(frozen=True, eq=False)
class ProductionFit:
    """A fit: plain numbers for a `Fishery`, and arrays over replicates for a rule's `Observations`.

    `biomass` is at the start of each of `years`, which run to the year after the last catch. `sigma` and `q`
    are the first index's; `sigmas`, `qs` and `fitted` have an axis over `indices`. `start` warms up a later fit.
    A fit is `plausible` if it has converged and the data put an upper limit on the stock's size.
    """

    model: str
    r: Any
    K: Any
    msy: Any
    bmsy: Any
    fmsy: Any
    sigma: Any
    q: Any
    converged: Any
    negative_log_likelihood: Any = field(repr=False)
    biomass: Array = field(repr=False)
    sigmas: Array = field(repr=False)
    qs: Array = field(repr=False)
    start: Array = field(repr=False)
    years: np.ndarray = field(repr=False)
    indices: tuple[str, ...] = field(repr=False)
    index_timing: str = field(repr=False)
    delta: float = field(repr=False)
    plausible: Any = True

    @property
    def status(self) -> np.ndarray:
        """What a rule reports of a decision that rests on this fit."""
        fitted = np.where(self.plausible, Status.FITTED, Status.IMPLAUSIBLE)
        return np.where(self.converged, fitted, Status.NOT_CONVERGED)

    @property
    def fitted(self) -> Array:
        """The expected indices, by ([replicate,] index, year of catch)."""
        seen = self.biomass[..., :-1]
        if self.index_timing == "mid":
            seen = (seen + self.biomass[..., 1:]) / 2
        return self.qs[..., None] * seen[..., None, :] ** self.delta


def fit_production(
    data: Fishery | Observations,
    model: str = "fox",
    *,
    index: str | Sequence[str] | None = None,
    index_timing: str = "mid",
    decay: float = 0.0,
    delta: float = 1.0,
    initial_depletion: float = 1.0,
    start: Array | None = None,
) -> ProductionFit:
    """Fit a production model by maximum likelihood, to the named `index` or to all, each with its own q and σ.

    The index follows the mean of the year's first and last biomass ("mid") or the first ("start"), to the power
    `delta` (δ). A value y years old has weight exp(−`decay` · y) (λ). The first year's biomass is
    `initial_depletion` × K. `converged` is False where the best fit lies at a bound or was not reached.
    An index with fewer than five values is left out.
    """
    settings = _settings(model, index_timing, decay, delta, initial_depletion)
    first_year, names, catch, log_index = inputs_of(data, index)
    weights = np.exp(-decay * np.arange(catch.shape[1])[::-1])
    optimum, value, depletion, spread, converged = _optimise(settings, catch, log_index, weights, start)
    rate, capacity = np.exp(optimum.T)
    bmsy, fmsy = (capacity / math.e, rate) if settings.fox else (capacity / 2, rate / 2)
    qs = np.exp(spread[..., 1] - delta * optimum[:, 1:])
    fit = ProductionFit(
        model, rate * optimum[:, 1] if settings.fox else rate, capacity, fmsy * bmsy, bmsy, fmsy, spread[:, 0, 0],
        qs[:, 0], converged, value, depletion * capacity[:, None], spread[..., 0], qs, optimum,
        first_year + np.arange(depletion.shape[1]), names, index_timing, delta,
        converged & is_determined(settings, log_index, weights, value, fmsy * bmsy > catch.max(axis=1)),
    )  # fmt: skip
    return _only_replicate(fit) if isinstance(data, Fishery) else fit


def _optimise(settings: Model, catch: Array, log_index: Array, weights: Array, start: Array | None) -> tuple:
    if start is not None:
        return fit_batch(
            settings, catch, log_index, weights, np.array(np.broadcast_to(start, (len(catch), 2)), order="C")
        )
    # At a first decision the replicates often share their data, and the costly search is needed only once.
    same = np.all(catch == catch[0]) and np.array_equal(log_index[1:], log_index[:-1], equal_nan=True)
    count = 1 if same else len(catch)
    results = fit_batch(settings, catch[:count], log_index[:count], weights, np.full((count, 2), np.nan))
    return tuple(np.repeat(result, len(catch) // count, axis=0) for result in results)


def _settings(model: str, index_timing: str, decay: float, delta: float, initial_depletion: float) -> Model:
    if model not in MODELS:
        raise unknown("model", model, MODELS)
    if index_timing not in INDEX_TIMINGS:
        raise unknown("index timing", index_timing, INDEX_TIMINGS)
    if not (0 <= decay <= 5 and 0 < delta < np.inf and 0.001 <= initial_depletion <= 1.5):
        raise InputError(
            "decay must lie in 0–5, delta above 0 and initial_depletion in 0.001–1.5; "
            f"they are {decay}, {delta} and {initial_depletion}."
        )
    return Model(model == "fox", index_timing == "mid", float(delta), float(initial_depletion))


def _only_replicate(fit: ProductionFit) -> ProductionFit:
    values = {f.name: getattr(fit, f.name) for f in fields(fit)}
    for name, value in values.items():
        if isinstance(value, np.ndarray) and name != "years":
            values[name] = value[0].item() if value.ndim == 1 else value[0]
    return ProductionFit(**values)
