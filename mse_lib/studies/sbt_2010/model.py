"""The 2010 operating model: its data, its grid, its calibrated settings, and the scenario that they make."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from mse_lib.conditioning.prior import Prior
from mse_lib.engine.changes import Change, Step, Trend, combined
from mse_lib.engine.error_models import SCARCEST, Index
from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import Array
from mse_lib.engine.scenario import Scenario
from mse_lib.stocks.age import Abundance, AgeStructuredStock
from mse_lib.stocks.recruitment import Recruitment
from mse_lib.studies import sbt
from mse_lib.studies.sbt_2010.trials import CONSTANTS, REFERENCE, TRIALS, Trial

Settings = Mapping[str, float]

YEARS = np.arange(sbt.FIRST_YEAR, 2009)
FIRST_CPUE_YEAR, REGIME_YEAR, LAST_YEAR = 1969, 1978, 2040
# Steepness varies fastest, so that a change in its weights moves a replicate only to the next steepness.
_AXES = ("state", "m10", "m0", "steepness")
GRID = pd.MultiIndex.from_product([CONSTANTS["grid"][axis] for axis in _AXES], names=_AXES).to_frame(index=False)
# A cell's recruitment deviations are straight between these years. CPUE has barely seen the later cohorts.
KNOTS = np.arange(1955, 1998, 3)
FIRST_RECENT_COHORT = 2004
CELL_PARAMETERS = ("log_ssb0", "capacity_change", *(f"deviation_{year}" for year in KNOTS))
_RECRUITMENT = CONSTANTS["recruitment"]


PRIORS = {
    "log_depletion": Prior("ln SSB/SSB0 in 2008", -3.0, 0.25),
    "depletion_spread": Prior("Spread of ln SSB/SSB0 in 2008", 0.2, 0.1, (0, 0.6)),
    "steepness": Prior("Centre of the weights on steepness", 0.6, 0.1, (0.3, 0.95)),
    "steepness_spread": Prior("Spread of the weights on steepness", 0.12, 0.04, (0.06, 0.4)),
    # Unbounded, the fit gains a little by sliding to an M of 0.03, far below the grid that we assume.
    "log_m10": Prior("ln multiplier on M at age 10", 0.0, 0.2, (-0.5, 0.5)),
    "recent_recruitment": Prior("ln strength of the 2004–08 cohorts", 0.0, 0.3),
    "recruitment_sigma": Prior("Future recruitment σ", 0.6, 0.1, (0.1, 1)),
    "recruitment_autocorrelation": Prior("Recruitment autocorrelation", 0.6, 0.15, (0, 0.85)),
    "cpue_step": Prior("Step in ln CPUE, 2009", 0.0, 0.2),
    "aerial_step": Prior("Step in ln aerial index, 2009", 0.0, 0.3),
    "log_process_sigma": Prior("ln process σ in the rule's fit", -1.6, 0.5),
    "log_aerial_sigma": Prior("ln aerial σ in the rule's fit", -1.2, 0.4),
}


def overcatch(fleet: str, trial: Trial) -> Array:
    """A fleet's true catch over its reported catch, by year."""
    outline = CONSTANTS["overcatch"].get(fleet)
    if outline is None:
        return np.ones(len(YEARS))
    multiplier = np.interp(YEARS, outline["years"], outline["multiplier"])
    return multiplier * outline.get("second_case", 1) ** (trial.second_overcatch_case & (multiplier > 1))


def _reported() -> Fishery:
    """The April 2003 record, continued to 2008 by outlines."""
    april, catch, cpue = sbt.history("april"), CONSTANTS["recent_catch"], CONSTANTS["recent_cpue"]
    seen = ~np.isnan(april.indices["cpue"])
    return Fishery(
        YEARS,
        np.interp(YEARS, [*april.years, *catch["years"]], [*april.catch, *catch["tonnes"]]),
        {
            "cpue": np.interp(
                YEARS, [*april.years[seen], *cpue["years"]], [*april.indices["cpue"][seen], *cpue["values"]], np.nan
            )
        },
        april.lags,
        april.name,
    )


REPORTED = _reported()


def cpue_series(trial: Trial) -> Array:
    """The CPUE that a trial's stock is fitted to, raised for overcatch."""
    counted = 1 + trial.overcatch_counted * (overcatch("longline", trial) - 1)
    return np.where(trial.first_cpue_year <= YEARS, REPORTED.indices["cpue"] * counted, np.nan)


def grid_weights(settings: Settings) -> Array:
    """The probability of each row of `GRID`."""
    m10_weights = dict(zip(CONSTANTS["grid"]["m10"], CONSTANTS["grid"]["m10_weights"], strict=True))
    distance = (GRID.steepness - settings["steepness"]) / settings["steepness_spread"]
    weights = (GRID.m10.map(m10_weights) * np.exp(-(distance**2) / 2)).to_numpy()
    return weights / weights.sum()


def natural_mortality(at_age_0: Array, at_age_10: Array) -> Array:
    """M by (parameter set, age), with a rise in old age."""
    old = CONSTANTS["senescence"]
    mortality, phase = sbt.natural_mortality(at_age_0, at_age_10), np.interp(sbt.AGES, old["ages"], (0, 1))
    return mortality + phase * (old["mortality"] - mortality)


def build_stock(trial: Trial, settings: Settings, cells: Array, grid: pd.DataFrame = GRID) -> AgeStructuredStock:
    """The stock with a parameter set for each row of `grid`, whose `CELL_PARAMETERS` are the rows of `cells`."""
    knots = [YEARS[0] - 1, *KNOTS, *_RECRUITMENT["weak_cohorts"], FIRST_RECENT_COHORT]
    between_knots = np.array([np.interp(YEARS, knots, unit) for unit in np.eye(len(knots))])
    shared = [_RECRUITMENT["weak_deviation"]] * 2 + [settings["recent_recruitment"]]
    deviations = cells[:, 2:] @ between_knots[1:-3] + shared @ between_knots[-3:]
    reported = sbt.split_catch(YEARS, REPORTED.catch)
    weight, sighted = sbt.weight_at_age(), np.zeros(len(sbt.AGES))
    sighted[CONSTANTS["aerial"]["ages"]] = trial.aerial_weights
    return AgeStructuredStock(
        first_year=sbt.FIRST_YEAR,
        weight=weight,
        maturity=sbt.MATURITY,
        natural_mortality=natural_mortality(grid.m0.to_numpy(), grid.m10.to_numpy() * np.exp(settings["log_m10"])),
        ssb0=np.exp(cells[:, 0]),
        steepness=grid.steepness.to_numpy(),
        fleets=sbt.fleets(
            {name: reported[name] * overcatch(name, trial) for name in reported}, CONSTANTS["catch_split"]
        ),
        abundances={"cpue": sbt.longline_numbers(), "aerial": Abundance(sighted * weight)},
        recruitment=Recruitment(
            settings["recruitment_sigma"],
            settings["recruitment_autocorrelation"],
            deviations,
            trial.recruitment_follows_history,
        ),
        capacity_change=Step(REGIME_YEAR, cells[:, 1]) if trial.regime_shift else None,
        uncertain_cohorts=_RECRUITMENT["uncertain_cohorts"],
    )


def catchability_changes(trial: Trial) -> dict[str, Change]:
    creep: dict[str, Change] = {"creep": Trend(FIRST_CPUE_YEAR, CONSTANTS["cpue"]["creep"])}
    return creep | ({"trial": trial.catchability_step} if trial.catchability_step else {})


def log_catchabilities(trial: Trial, stock: AgeStructuredStock) -> Array:
    """The ln q that each year's CPUE implies, by (parameter set, year with a value)."""
    series, abundance = cpue_series(trial), np.maximum(stock.history["cpue"], SCARCEST)
    expected = trial.cpue_power * np.log(abundance) + combined(catchability_changes(trial).values(), YEARS)
    return (np.log(series) - expected)[:, ~np.isnan(series)]


def simulated_aerial(stock: AgeStructuredStock, weights: Array) -> Array:
    """A stand-in for the survey's real past, which we lack: the grid's mean, without error, in the years it flew."""
    spec = CONSTANTS["aerial"]
    flown = (spec["first_year"] <= YEARS) & ~np.isin(YEARS, spec["gaps"])
    series = np.where(flown, np.exp(weights @ np.log(np.maximum(stock.history["aerial"], SCARCEST))), np.nan)
    return series / np.nanmean(series)


def build(name: str, settings: Settings, cells: Array, aerial: Array | None = None, steps: bool = True) -> Scenario:
    """The scenario of a trial. Its rule sees reported catches, the reference set's CPUE, and `aerial` as the past.

    `steps` are the calibrated jumps where the simulated indices take over from their stand-ins for the past.
    """
    trial, weights = TRIALS[name], grid_weights(settings)
    stock = replace(build_stock(trial, settings, cells), set_weights=weights)
    aerial = simulated_aerial(stock, weights) if aerial is None else aerial
    history = replace(REPORTED, indices={"cpue": cpue_series(TRIALS[REFERENCE]), "aerial": aerial})

    def step(setting: str) -> dict[str, Change]:
        return {"calibrated step": Step(history.last_year + 1, settings[setting])} if steps else {}

    cpue = Index(
        "cpue",
        "cpue",
        trial.cpue_sigma,
        power=trial.cpue_power,
        catchability=np.exp(log_catchabilities(trial, stock).mean(axis=1)),
        catchability_changes=catchability_changes(trial) | step("cpue_step"),
    )
    survey = Index("aerial", "aerial", trial.aerial_sigma, catchability_changes=step("aerial_step"))
    return Scenario(name, stock, history, (cpue, survey), LAST_YEAR, fixed_tacs=tuple(CONSTANTS["fixed_catches"]))
