"""Fitting every cell of the grid to CPUE and to a level of depletion, all cells at once."""

import numpy as np

from mse_lib.engine.observations import Array
from mse_lib.studies.sbt_2010.model import CELL_PARAMETERS, GRID, KNOTS, Settings, build_stock, log_catchabilities
from mse_lib.studies.sbt_2010.trials import Trial

# Assumed standard deviations, on the log scale, of what a cell is held to.
DEPLETION_SD, SSB0_SD, CAPACITY_SD, DEVIATION_SD = 0.1, 0.2, 0.5, 0.3
LOG_SSB0 = 13.8  # the centre of its prior: a million tonnes
# The settings that the fit depends on.
GRID_SETTINGS = ("log_depletion", "depletion_spread", "log_m10", "recent_recruitment")
_FINITE_DIFFERENCE = 1e-5


def fit_grid(trial: Trial, settings: Settings, start: Array | None = None) -> Array:
    """The `CELL_PARAMETERS` of each cell, by penalised least squares (Gauss–Newton)."""
    size, active = len(CELL_PARAMETERS), np.arange(len(GRID))
    centre = np.eye(size)[0] * LOG_SSB0
    sds = np.array([SSB0_SD, CAPACITY_SD, *[DEVIATION_SD] * len(KNOTS)])

    def residuals(vectors: Array) -> Array:
        """For vectors by (active cell, candidate, parameter)."""
        cells, grid = vectors.reshape(-1, size), GRID.iloc[active.repeat(vectors.shape[1])]
        stock = build_stock(trial, settings, cells, grid)
        log_q = log_catchabilities(trial, stock)
        log_ssb0 = cells[:, 0] + trial.regime_shift * cells[:, 1]
        log_depletion = np.log(stock.history["ssb"][:, -1]) - log_ssb0
        uncaught = 1 - stock.history["catch"].sum(axis=1) / sum(fleet.past_catch.sum() for fleet in stock.fleets)
        parts = [
            (log_q - log_q.mean(axis=1, keepdims=True)) / trial.cpue_sigma,
            (log_depletion - settings["log_depletion"] - settings["depletion_spread"] * grid.state.to_numpy())
            / DEPLETION_SD,
            500 * uncaught,
            (cells - centre) / sds,
        ]
        return np.column_stack(parts).reshape(*vectors.shape[:2], -1)

    def best_of(vectors: Array) -> tuple[Array, Array]:
        cost = (residuals(vectors) ** 2).sum(axis=2)
        return vectors[np.arange(len(vectors)), cost.argmin(axis=1)], cost.min(axis=1)

    # A stock that dies out in the history gives no slope to follow, so first find a size at which it lives.
    shifts = np.linspace(-0.8, 1.2, 41) if start is None else np.array([0, 0.02, 0.1, 0.3])
    start = np.tile(centre, (len(GRID), 1)) if start is None else start
    cells, cost = best_of(start[:, None] + shifts[:, None] * np.eye(size)[0])
    for _ in range(100):
        found = residuals(cells[active, None] + _FINITE_DIFFERENCE * np.eye(size + 1, size, -1))
        slopes = (found[:, 1:] - found[:, :1]) / _FINITE_DIFFERENCE
        step = -np.linalg.solve(slopes @ slopes.transpose(0, 2, 1), slopes @ found[:, 0, :, None])[..., 0]
        lengths = np.array([1, 0.6, 0.3, 0.1, 0.02, 0])[:, None]
        cells[active], lower = best_of(cells[active, None] + lengths * step[:, None])
        improved = cost[active] - lower > 0.01
        cost[active], active = lower, active[improved]
        if not len(active):
            break
    return cells
