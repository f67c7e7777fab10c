"""Fitting the 2003 operating model to the CPUE series alone, for many sets of priors at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import Array
from mse_lib.engine.scenario import Scenario
from mse_lib.studies.sbt_2003.model import HISTORY, PARAMETERS, build, prior_whitening

# Assumed: about the residual that the Fox model leaves in the same series.
CPUE_FIT_SIGMA = 0.13
FINITE_DIFFERENCE = 1e-4
_FITS_AT_ONCE = 25


@dataclass(frozen=True, eq=False)
class CpueFit:
    """The best parameter `vectors`, and by (fit, parameter, parameter) how each moves with its prior's centre."""

    vectors: Array
    sensitivity: Array


def history_residuals(scenario: Scenario) -> Array:
    """By parameter set: the standardised CPUE residuals, and a penalty on any past catch that it cannot supply."""
    history, truth = scenario.history, scenario.stock.history  # type: ignore[attr-defined]
    residuals = np.log(history.indices["cpue"] / scenario.index("cpue").expected(truth, history))
    shortfall = 1 - truth["catch"].sum(axis=1) / history.catch.sum()
    return np.column_stack([residuals[:, ~np.isnan(residuals[0])] / CPUE_FIT_SIGMA, 500 * shortfall])


def fit_to_cpue(
    centres: Array,
    spread: float = 1.0,
    *,
    jitter: Array | None = None,
    start: Array | None = None,
    history: Fishery = HISTORY,
    **options: Any,
) -> CpueFit:
    """The posterior mode for each row of `centres`, under priors `spread` times as wide as `model.PRIORS`.

    `jitter` (fit, CPUE value) is added to the standardised residuals. `options` are those of `model.build`.
    """
    centres = np.atleast_2d(centres)
    offsets = np.zeros((len(centres), np.sum(~np.isnan(history.indices["cpue"])) + 1))
    offsets[:, :-1] = 0 if jitter is None else jitter
    start = centres if start is None else start
    precision = prior_whitening().T @ prior_whitening() / spread**2
    parts = [
        _gauss_newton(centres[rows], start[rows], offsets[rows], precision, {"history": history, **options})
        for rows in np.array_split(np.arange(len(centres)), -(-len(centres) // _FITS_AT_ONCE))
    ]
    return CpueFit(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def _gauss_newton(
    centres: Array, start: Array, offsets: Array, precision: Array, options: dict[str, Any]
) -> tuple[Array, Array]:
    size, ssb0 = centres.shape[1], np.array(PARAMETERS) == "log_ssb0"

    def residuals(trials: Array, rows: np.ndarray) -> Array:
        """For trial vectors by (fit, trial, parameter)."""
        found = history_residuals(build("trial", trials.reshape(-1, size), **options))
        return found.reshape(*trials.shape[:2], -1) + offsets[rows, None]

    def best_of(trials: Array, rows: np.ndarray) -> tuple[Array, Array]:
        away = trials - centres[rows, None]
        cost = (residuals(trials, rows) ** 2).sum(axis=2) + ((away @ precision) * away).sum(axis=2)
        return trials[np.arange(len(rows)), cost.argmin(axis=1)], cost.min(axis=1)

    # A stock that dies out in the history gives no slope to follow, so first find a size at which it lives.
    active = np.arange(len(centres))
    vectors, cost = best_of(start[:, None] + np.linspace(-0.3, 1.2, 31)[:, None] * ssb0, active)
    sensitivity = np.empty((len(centres), size, size))
    for _ in range(60):
        here = vectors[active]
        found = residuals(here[:, None] + FINITE_DIFFERENCE * np.eye(size + 1, size, -1), active)
        slopes = (found[:, 1:] - found[:, :1]) / FINITE_DIFFERENCE
        covariance = np.linalg.inv(slopes @ slopes.transpose(0, 2, 1) + precision)
        sensitivity[active] = covariance @ precision
        gradient = (slopes @ found[:, 0, :, None])[..., 0] + (here - centres[active]) @ precision
        step = -(covariance @ gradient[..., None])[..., 0]
        lengths = np.array([1, 0.6, 0.3, 0.1, 0.02, 0])[:, None]
        vectors[active], lower = best_of(here[:, None] + lengths * step[:, None], active)
        improved = cost[active] - lower > 0.02
        cost[active], active = lower, active[improved]
        if not len(active):
            break
    return vectors, sensitivity
