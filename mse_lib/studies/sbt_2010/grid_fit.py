"""Fitting every cell of the grid to CPUE and to a level of depletion, all cells at once."""

import numpy as np

from mse_lib.conditioning.solver import solve
from mse_lib.engine.observations import Array
from mse_lib.studies.sbt_2010.model import CELL_PARAMETERS, GRID, KNOTS, Settings, build_stock, log_catchabilities
from mse_lib.studies.sbt_2010.trials import Trial

# Assumed standard deviations, on the log scale, of what a cell is held to.
DEPLETION_SD, SSB0_SD, CAPACITY_SD, DEVIATION_SD = 0.1, 0.2, 0.5, 0.3
LOG_SSB0 = 13.8  # the centre of its prior: a million tonnes
# The settings that the fit depends on.
GRID_SETTINGS = ("log_depletion", "depletion_spread", "log_m10", "recent_recruitment")


def fit_grid(trial: Trial, settings: Settings, start: Array | None = None) -> Array:
    """The `CELL_PARAMETERS` of each cell, by penalised least squares."""
    size, rows = len(CELL_PARAMETERS), np.arange(len(GRID))
    centre = np.eye(size)[0] * LOG_SSB0
    sds = np.array([SSB0_SD, CAPACITY_SD, *[DEVIATION_SD] * len(KNOTS)])

    def residuals(points: Array) -> Array:
        """Each point is a cell's parameters, and then its row of the grid."""
        cells, grid = points[:, :size], GRID.iloc[points[:, size].astype(int)]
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
        return np.column_stack(parts)

    # A stock that dies out in the history gives no slope to follow, so first find a size at which it lives.
    shifts = np.linspace(-0.8, 1.2, 41) if start is None else np.array([0, 0.02, 0.1, 0.3])
    start = np.tile(centre, (len(GRID), 1)) if start is None else start
    tried = np.column_stack([start, rows])[:, None] + shifts[:, None] * np.eye(size + 1)[0]
    cost = (residuals(tried.reshape(-1, size + 1)) ** 2).sum(axis=1).reshape(len(rows), -1)
    alive = tried[rows, cost.argmin(axis=1), :size]
    return solve(residuals, alive, np.zeros(1), np.ones(1), 100, constants=rows[:, None].astype(float)).parameters
