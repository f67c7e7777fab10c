"""The 2003 operating model: its parameters, their priors, and the scenario that a vector of them makes."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import block_diag

from mse_lib.conditioning.prior import Prior
from mse_lib.engine.changes import Change, Step, Trend, Years, column
from mse_lib.engine.error_models import Index
from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import Array
from mse_lib.engine.scenario import Scenario
from mse_lib.stocks.age import AgeStructuredStock
from mse_lib.stocks.recruitment import Recruitment
from mse_lib.studies import sbt
from mse_lib.studies.sbt_2003.fleets import KNOT_NAMES, fleets

HISTORY = sbt.history("april")
CAPACITY_YEAR = 1978
FIRST_SIMULATED_CPUE = 2001


@dataclass(frozen=True)
class Hypothesis:
    """What a scenario's name says: steepness, natural mortality at age 10, and whether there is depensation."""

    steepness: float
    m10: float
    depensation: bool = False


HYPOTHESES = {
    "h3M10": Hypothesis(0.3, 0.10),
    "h6M10": Hypothesis(0.6, 0.10),
    "h9M10": Hypothesis(0.9, 0.10),
    "h6M05": Hypothesis(0.6, 0.05),
    "h3M15": Hypothesis(0.3, 0.15),
    "h6M15": Hypothesis(0.6, 0.15),
    "h9M15": Hypothesis(0.9, 0.15),
    "h6M15d1": Hypothesis(0.6, 0.15, depensation=True),
}
SAMPLE_NAME = "hestmcmc"


# The first two define a scenario, so their priors hold them fixed.
PRIORS = {
    "steepness": Prior("Steepness", 0.6, 1e-4),
    "m10": Prior("M at age 10 (per year)", 0.1, 1e-5),
    "log_depensation": Prior("ln SSB/SSB0 at which depensation halves recruitment", -2.3, 0.5),
    "log_ssb0": Prior("ln SSB0 in 1952 (t)", 13.8, 0.5),
    "log_m0": Prior("ln M at age 0 (per year)", -0.92, 0.2),
    "capacity_change": Prior("ln change of capacity in 1978", 0.0, 0.5),
    "old_age_selectivity": Prior("ln multiplier on longline selectivity of old fish", 0.0, 0.5),
    "surface_tilt": Prior("Tilt of ln surface selectivity (per year of age)", 0.0, 0.4),
    "lasting_step": Prior("Lasting step in ln CPUE", 0.0, 0.2),
    "fading_step": Prior("Fading step in ln CPUE", 0.0, 0.2),
    "step_persistence": Prior("Share of the fading step left each year", 0.7, 0.15),
    "drift": Prior("CPUE drift (per year)", 0.0, 0.005),
    "past_drift": Prior("Drift in ln catchability to 2000 (per year)", 0.0, 0.01),
    "future_recruitment": Prior("Shift of ln recruitment from 2002", 0.0, 0.15),
}
DEVIATION_SIGMA, DEVIATION_AUTOCORRELATION = 0.4, 0.6
# No catch to 2001 says how strong the two youngest cohorts are, so a scenario does not fit them.
UNSEEN_COHORTS = 2
KNOT_SIGMA = 0.7
# A parameter vector is the scalars, each year's recruitment deviation, and the knots of selectivity.
STOCK_PARAMETERS = (*PRIORS, *(f"deviation_{year}" for year in HISTORY.years))
PARAMETERS = (*STOCK_PARAMETERS, *KNOT_NAMES)


@dataclass(frozen=True)
class Noise:
    """The errors of a projection. `recruitment_bias` is added to every future log deviation."""

    cpue_sigma: float = 0.0
    cpue_autocorrelation: float = 0.0
    recruitment_sigma: float = 0.0
    recruitment_bias: float = 0.0

    def at(self, hierarchy: int) -> "Noise":
        """Only the errors that a hierarchy has."""
        return {1: Noise(), 2: Noise(self.cpue_sigma, self.cpue_autocorrelation)}.get(hierarchy, self)


class PastDrift(Trend):
    """A trend on the log scale that ends in `year`, where it reaches zero."""

    def __call__(self, years: Years) -> Array:
        return column(self.rate) * np.minimum(years - self.year, 0)


def prior_mean(name: str) -> Array:
    """The centre of the priors for a scenario, as a parameter vector."""
    scalars = [HYPOTHESES[name].steepness, HYPOTHESES[name].m10, *(prior.mean for prior in list(PRIORS.values())[2:])]
    return np.concatenate([scalars, np.zeros(len(PARAMETERS) - len(PRIORS))])


@cache
def prior_whitening() -> Array:
    """The matrix that turns departures from the prior's centre into independent standard normal residuals."""
    count, rho = len(HISTORY.years), DEVIATION_AUTOCORRELATION
    innovations = (np.eye(count) - rho * np.eye(count, k=-1)) / np.sqrt(1 - rho**2)
    innovations[0, 0] = 1
    scalars = np.diag([1 / prior.sd for prior in PRIORS.values()])
    return block_diag(scalars, innovations / DEVIATION_SIGMA, np.eye(len(KNOT_NAMES)) / KNOT_SIGMA)


def build(
    name: str,
    vectors: Array,
    noise: Noise | None = None,
    *,
    depensation: bool = False,
    last_year: int = 2022,
    cpue_step: bool = True,
    cpue_power: float = 1.0,
    history: Fishery = HISTORY,
) -> Scenario:
    """The scenario of one parameter vector, or of several by row, which the replicates take in turn."""
    vectors, noise = np.atleast_2d(vectors), noise or Noise()
    p = dict(zip(PRIORS, vectors.T, strict=False))
    _, deviations, knots = np.split(vectors, [len(PRIORS), len(STOCK_PARAMETERS)], axis=1)
    longline, *others = fleets(history, p["old_age_selectivity"], p["surface_tilt"], knots)
    shift = Step(history.last_year + 1, p["future_recruitment"] + noise.recruitment_bias)
    stock = AgeStructuredStock(
        first_year=sbt.FIRST_YEAR,
        weight=sbt.weight_at_age(),
        maturity=sbt.MATURITY,
        natural_mortality=sbt.natural_mortality(np.exp(p["log_m0"]), p["m10"].clip(0.01)),
        ssb0=np.exp(p["log_ssb0"]),
        steepness=p["steepness"].clip(0.21, 1),
        fleets=(longline, *others),
        abundances={"cpue": sbt.longline_numbers(longline.selectivity)},
        recruitment=Recruitment(
            noise.recruitment_sigma,
            DEVIATION_AUTOCORRELATION,
            deviations,
            follows_history=True,
            changes={"bias": shift},
        ),
        depensation=np.exp(p["log_depensation"].clip(max=0)) * depensation,
        capacity_change=Step(CAPACITY_YEAR, p["capacity_change"]),
    )
    past: dict[str, Change] = {"past drift": PastDrift(FIRST_SIMULATED_CPUE - 1, p["past_drift"])}
    changes: dict[str, Change] = {
        "lasting step": Step(FIRST_SIMULATED_CPUE, p["lasting_step"]),
        "fading step": Step(FIRST_SIMULATED_CPUE, p["fading_step"], p["step_persistence"].clip(0, 1)),
        "drift": Trend(FIRST_SIMULATED_CPUE, p["drift"]),
    }
    cpue = Index(
        "cpue", "cpue", noise.cpue_sigma, noise.cpue_autocorrelation, cpue_power,
        catchability_changes=past | (changes if cpue_step else {}),
    )  # fmt: skip
    return Scenario(name, stock, history, (cpue,), last_year)
