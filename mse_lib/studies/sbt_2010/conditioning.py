"""Calibrating the 2010 reference set and its trials to the calibration cells of the paper's two tables.

Every target is met by running the closed loop, always on the same random numbers. Probabilities and medians are
smoothed while calibrating, so that they have usable derivatives.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import least_squares
from scipy.special import expit

from mse_lib.conditioning.solver import jacobian
from mse_lib.engine.observations import Array
from mse_lib.engine.simulation import gather
from mse_lib.runtime.execution import run_tasks
from mse_lib.studies.published import calibration_cells
from mse_lib.studies.sbt_2010.grid_fit import GRID_SETTINGS, fit_grid
from mse_lib.studies.sbt_2010.model import CELL_PARAMETERS, PRIORS, YEARS, Settings, build
from mse_lib.studies.sbt_2010.paper import (
    CATCH_YEARS,
    TABLE_1,
    TABLE_2,
    THRESHOLDS,
    VARIABLES,
    build_rule,
    over_threshold,
)
from mse_lib.studies.sbt_2010.trials import REFERENCE, TRIALS

# A miss of one tolerance costs as much as a setting this many standard deviations from its prior.
TARGET_WEIGHT = 6.0
# The lowest median catch is the only statistic that tells of the first TAC, so it counts more.
FIRST_TAC_WEIGHT = 2.0
# A trial's settings have priors about the reference set's values, this many times as wide as `PRIORS`.
TRIAL_SPREAD = 2.0
# Where the search begins. From the priors' centres it finds a poorer minimum, in which nearly half of the first
# decisions fall back on the trend, and so the first TAC hardly depends on x_high and x_low.
START = {
    "log_depletion": -3.17,
    "steepness": 0.78,
    "steepness_spread": 0.06,
    "log_m10": -0.45,
    "recent_recruitment": -0.22,
    "recruitment_sigma": 0.48,
    "recruitment_autocorrelation": 0.65,
    "cpue_step": -0.05,
    "aerial_step": 0.4,
    "log_process_sigma": -0.3,
    "log_aerial_sigma": -0.9,
}
# The setting of Table 1 that `smoothed_cells` simulates, which is also that of Table 2.
_SIMULATED = "max_change_t == 5000 and lag_years == 0"
_KEYS = ["trial", "x_high", "x_low", "statistic"]
_SMOOTHING = 0.03  # of a probability, in ln SSB
_FINITE_DIFFERENCE = 0.25  # in standard deviations of the prior


@dataclass(frozen=True, eq=False)
class Calibration:
    """A value for each of `PRIORS`, and the grid's cells fitted at those values."""

    settings: Settings
    cells: Array

    def at(self, trial: str, changes: Settings) -> Calibration:
        """The same trial at other settings."""
        settings = {**self.settings, **changes}
        same = all(np.isclose(settings[name], self.settings[name]) for name in GRID_SETTINGS)
        return Calibration(settings, self.cells if same else fit_grid(TRIALS[trial], settings, self.cells))


def targets_of(trial: str) -> pd.DataFrame:
    """The calibration cells that a trial's settings are fitted to, each once, though the paper prints some twice.

    The reference set also takes the cells of the mechanistic trials, which have no settings of their own.
    """
    table_1 = calibration_cells(TABLE_1).query(_SIMULATED).assign(trial=REFERENCE)
    cells = pd.concat([table_1, calibration_cells(TABLE_2)]).drop_duplicates(_KEYS)
    owner = cells.trial.map(lambda name: name if TRIALS[name].emulated_by else REFERENCE)
    return cells.loc[owner == trial, [*_KEYS, "published", "tolerance"]].reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class Search:
    """SciPy's least squares, trying at most twice `steps` new values, with priors `spread` times as wide as `PRIORS`.

    Without `aerial`, the survey's past is simulated from the stock being calibrated.
    """

    replicates: int
    seed: int
    steps: int
    spread: float = 1.0
    aerial: Array | None = None

    def run(
        self, trial: str, start: Calibration, prior_centre: Settings, names: Sequence[str], targets: pd.DataFrame
    ) -> Calibration:
        """Fit the settings `names` to `targets`. A position holds them in their priors' standard deviations."""
        means, units, low, high = np.array([(prior_centre[n], PRIORS[n].sd, *PRIORS[n].bounds) for n in names]).T
        weights = (
            TARGET_WEIGHT * np.where(targets.statistic == "min_median_catch", FIRST_TAC_WEIGHT, 1) / targets.tolerance
        )
        latest = start

        def at(position: Array) -> Calibration:
            return latest.at(trial, dict(zip(names, (units * position).tolist(), strict=True)))

        def residuals(position: Array, size: int = self.replicates) -> Array:
            misses = smoothed_cells(at(position), targets, self.aerial, size, self.seed) - targets.published
            return np.concatenate([weights * misses, (units * position - means) / (self.spread * units)])

        def slopes(position: Array) -> Array:
            """From a fifth of the replicates, since they only steer; but a median of too few would steer wrongly."""
            nonlocal latest
            latest, rough = at(position), partial(residuals, size=max(self.replicates // 5, min(self.replicates, 400)))
            return jacobian(partial(np.apply_along_axis, rough, 1), position[None], _FINITE_DIFFERENCE)[0]

        first, bounds = (
            np.clip([start.settings[name] for name in names], low, high) / units,
            (low / units, high / units),
        )
        return at(least_squares(residuals, first, slopes, bounds, ftol=0.01, xtol=1e-3, max_nfev=2 * self.steps + 1).x)


def condition(replicates: int = 12_000, seed: int = 2010, steps: int = 5) -> xr.Dataset:
    """Fit everything, in some minutes. `mse.save` stores the result, and `scenario(fitted=...)` uses it."""
    search = Search(replicates, seed, steps)
    return calibrate_trials(calibrate_reference(search), search)


def calibrate_reference(search: Search) -> Calibration:
    """All of `PRIORS`, to the reference set's calibration cells."""
    centre = {name: prior.mean for name, prior in PRIORS.items()}
    start = Calibration(centre | START, fit_grid(TRIALS[REFERENCE], centre | START))
    return search.run(REFERENCE, start, centre, list(PRIORS), targets_of(REFERENCE))


def calibrate_trials(reference: Calibration, search: Search) -> xr.Dataset:
    """Each emulated trial's settings, to its one calibration row; and everything in the stored layout."""
    aerial = build(REFERENCE, reference.settings, reference.cells).history.indices["aerial"]
    search = replace(search, spread=TRIAL_SPREAD, aerial=aerial)

    def emulate(name: str) -> Calibration:
        trial = TRIALS[name]
        if not trial.emulated_by:
            return reference
        start = Calibration(reference.settings, fit_grid(trial, reference.settings, reference.cells))
        return search.run(name, start, reference.settings, trial.emulated_by, targets_of(name))

    found = [result for _, result in run_tasks([partial(emulate, name) for name in TRIALS], description="Trials")]
    return xr.Dataset(
        {
            "settings": (("trial", "setting"), [[result.settings[name] for name in PRIORS] for result in found]),
            "cells": (("trial", "cell", "parameter"), np.array([result.cells for result in found], np.float32)),
            "aerial": ("year", np.array(aerial)),
        },
        {"trial": list(TRIALS), "setting": list(PRIORS), "parameter": list(CELL_PARAMETERS), "year": YEARS},
        {"model": "sbt_2010", "seed": search.seed, "replicates": search.replicates},
    )


def smoothed_cells(at: Calibration, targets: pd.DataFrame, aerial: Array | None, replicates: int, seed: int) -> Array:
    """Our value for each row of `targets`, all of which are for a limit of 5,000 t and no lag."""
    found: dict[tuple, float] = {}
    for trial, rows in targets.groupby("trial", sort=False):
        scenario = build(str(trial), at.settings, at.cells, aerial)
        aerial = scenario.history.indices["aerial"]
        pairs = list(dict.fromkeys(zip(rows.x_high, rows.x_low, strict=True)))
        rules = {str(pair): build_rule(at.settings, *pair) for pair in pairs}
        run = gather([scenario], rules, replicates, seed, VARIABLES).isel(scenario=0)  # type: ignore[arg-type]
        values = {name: expit(np.log(over_threshold(run, name)) / _SMOOTHING).mean("replicate") for name in THRESHOLDS}
        catches = run.reported_catch.sel(year=CATCH_YEARS).to_numpy()
        medians = np.quantile(catches, np.linspace(0.47, 0.53, 7), axis=1).mean(axis=0)
        values |= {f"{summary}_median_catch": getattr(medians, summary)(axis=1) for summary in ("min", "max", "mean")}
        for name, by_rule in values.items():
            found |= {(trial, *pair, name): value for pair, value in zip(pairs, np.asarray(by_rule), strict=True)}
    return np.array([found[key] for key in targets[_KEYS].itertuples(index=False)])
