"""The Fox production model with process error, fitted to catches and any number of indices (Sakai and Kurota 2010).

    B[y+1] = (B[y] + r B[y] (1 − ln B[y] / ln K) − C[y]) exp(ε),   ε ~ N(0, σ_process²)
    I[y]   = q B[y]^δ exp(η),                                      η ~ N(0, σ_index²), with q, δ and σ by index

The biomasses are estimated together with r, K and the q's. The σ's are given, since that likelihood has no
maximum if they are estimated too; only their ratios affect the fit. Fox's r depends on the unit of catch.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import Array, Observations
from mse_lib.errors import InputError
from mse_lib.estimators.inputs import inputs_of
from mse_lib.estimators.state_space_kernel import AT_BOUND, INTERIOR, Model, fit_batch

PerIndex = float | Sequence[float]


@dataclass(frozen=True, eq=False)
class StateSpaceFit:
    """A fit: plain numbers for a `Fishery`, and arrays over replicates for a rule's `Observations`.

    `years` run to the year after the last catch. `qs` has an axis over `indices`, and `points` counts their values.
    A fit has `converged` if the optimiser reached a minimum inside the bounds; if it stopped on one, it is
    `at_bound` instead. `start` warms up a later fit.
    """

    r: Any
    K: Any
    msy: Any
    bmsy: Any
    fmsy: Any
    converged: Any
    at_bound: Any
    negative_log_likelihood: Any = field(repr=False)
    points: Any = field(repr=False)
    qs: Array = field(repr=False)
    start: Array = field(repr=False)
    catch: Array = field(repr=False)
    years: np.ndarray = field(repr=False)
    indices: tuple[str, ...] = field(repr=False)
    deltas: Array = field(repr=False)

    @property
    def biomass(self) -> Array:
        """The biomass at the start of each of `years`."""
        return self.start[..., 1:2] * np.exp(self.start[..., 2:])

    @property
    def next_biomass(self) -> Any:
        """The biomass at the start of the year after the last catch, projected without process error."""
        return self.K * np.exp(self.start[..., -1])

    @property
    def fitted(self) -> Array:
        """The expected indices, by ([replicate,] index, year of catch)."""
        return self.qs[..., None] * self.biomass[..., None, :-1] ** self.deltas[:, None]

    @property
    def process_errors(self) -> Array:
        """ε of each year of catch but the last, which no index has yet seen."""
        biomass, rate, log_depletion = self.biomass, self.start[..., :1], self.start[..., 2:-2]
        expected = biomass[..., :-2] * (1 - rate * log_depletion) - self.catch[..., :-1]
        return np.log(biomass[..., 1:-1] / np.where(expected > 0, expected, np.nan))


def fit_state_space(
    data: Fishery | Observations,
    *,
    index: str | Sequence[str] | None = None,
    process_sigma: float = 0.1,
    index_sigma: PerIndex = 0.2,
    delta: PerIndex = 1.0,
    initial_depletion: float = 1.0,
    start: Array | None = None,
) -> StateSpaceFit:
    """Fit the Fox model with process error to the named `index`, or to all. Indices may have gaps.

    `index_sigma` and the power `delta` (the paper's δ for CPUE and γ for the aerial survey) are one number, or one
    per index. The first year's biomass is `initial_depletion` × K. `start` is that of a fit to the same fishery,
    usually with fewer years. The time taken is proportional to the number of years.
    """
    first_year, names, catch, log_index = inputs_of(data, index)
    if catch.shape[1] < 2:
        raise InputError("A state-space fit needs the catches of at least two years.")
    sigmas, deltas = per_index("index_sigma", index_sigma, len(names)), per_index("delta", delta, len(names))
    if not (1e-4 <= process_sigma <= 10 and 0.001 <= initial_depletion <= 1.5):
        raise InputError(
            "process_sigma must lie in 0.0001–10 and initial_depletion in 0.001–1.5; "
            f"they are {process_sigma} and {initial_depletion}."
        )

    model = Model(float(process_sigma) ** -2, sigmas**-2, deltas, float(np.log(initial_depletion)))
    optimum, levels, squares, outcome = fit_batch(model, catch, log_index, _starts(start, len(catch)))

    rate, capacity, counts = optimum[:, 0], optimum[:, 1], np.isfinite(log_index).sum(axis=2)
    constant = (counts * np.log(sigmas)).sum(axis=1) + (catch.shape[1] - 1) * np.log(process_sigma)
    results = {
        "r": rate * np.log(capacity),
        "K": capacity,
        "msy": rate * capacity / math.e,
        "bmsy": capacity / math.e,
        "fmsy": rate,
        "converged": outcome == INTERIOR,
        "at_bound": outcome == AT_BOUND,
        "negative_log_likelihood": squares + constant,
        "points": counts.sum(axis=1),
        "qs": np.where(counts > 0, np.exp(levels - deltas * np.log(capacity)[:, None]), np.nan),
        "start": optimum,
        "catch": catch,
    }
    if isinstance(data, Fishery):
        results = {name: value[0].item() if value.ndim == 1 else value[0] for name, value in results.items()}
    return StateSpaceFit(**results, years=first_year + np.arange(catch.shape[1] + 1), indices=names, deltas=deltas)


def per_index(name: str, value: PerIndex, count: int | None = None) -> Array:
    """A positive setting for each of `count` indices, from one number or one for each."""
    values = np.atleast_1d(value)
    if values.ndim > 1 or values.dtype.kind not in "fi" or not np.all((values >= 1e-4) & (values <= 100)):
        raise InputError(f"{name} must be a number from 0.0001 to 100, or one for each index, not {value!r}.")
    if count is not None and len(values) not in (1, count):
        raise InputError(f"{name} has {len(values)} values, but the number of indices is {count}.")
    return np.array(np.broadcast_to(values, count or len(values)), dtype=float)


def _starts(start: Array | None, replicates: int) -> Array:
    if start is None:
        return np.empty((replicates, 0))
    starts = np.atleast_2d(start)
    if starts.ndim > 2 or len(starts) not in (1, replicates) or starts.shape[1] < 3 or not np.isfinite(starts).all():
        raise InputError("start must be the `start` of an earlier state-space fit to the same replicates.")
    return np.array(np.broadcast_to(starts, (replicates, starts.shape[1])), dtype=float, order="C")
