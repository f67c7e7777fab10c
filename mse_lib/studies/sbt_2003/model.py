"""The 2003 operating model: its parameters, their priors, and the scenario that a vector of them makes."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.linalg import block_diag

from mse_lib.conditioning.prior import Prior
from mse_lib.engine.changes import Step, Trend
from mse_lib.engine.error_models import Index
from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import Array
from mse_lib.engine.scenario import Scenario
from mse_lib.stocks.age import AgeStructuredStock
from mse_lib.stocks.recruitment import Recruitment
from mse_lib.studies import sbt

HISTORY = sbt.history("april")
CAPACITY_YEAR = 1978
FIRST_SIMULATED_CPUE = 2001
# The surface fleet's share is Table 2's; the rest is split as in the 2000s.
FUTURE_SHARES = {"longline": 0.55, "juvenile_longline": 0.08, "spawning_ground": 0.096, "surface": 0.274}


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
}
DEVIATION_SIGMA, DEVIATION_AUTOCORRELATION = 0.4, 0.6
# No data have seen the youngest cohorts, and left free a calibration makes one of them enormous.
UNSEEN_COHORTS, UNSEEN_SIGMA = 3, 0.15
# A parameter vector is the scalars, then each year's recruitment deviation.
PARAMETERS = (*PRIORS, *(f"deviation_{year}" for year in HISTORY.years))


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


def prior_mean(name: str) -> Array:
    """The centre of the priors for a scenario, as a parameter vector."""
    scalars = [HYPOTHESES[name].steepness, HYPOTHESES[name].m10, *(prior.mean for prior in list(PRIORS.values())[2:])]
    return np.concatenate([scalars, np.zeros(len(HISTORY.years))])


@cache
def prior_whitening() -> Array:
    """The matrix that turns departures from the prior's centre into independent standard normal residuals."""
    count, rho = len(HISTORY.years), DEVIATION_AUTOCORRELATION
    innovations = (np.eye(count) - rho * np.eye(count, k=-1)) / np.sqrt(1 - rho**2)
    innovations[0, 0] = 1
    innovations /= DEVIATION_SIGMA
    innovations[-UNSEEN_COHORTS:] = np.eye(count)[-UNSEEN_COHORTS:] / UNSEEN_SIGMA
    return block_diag(np.diag([1 / prior.sd for prior in PRIORS.values()]), innovations)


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
    longline = _reshaped("longline", p["old_age_selectivity"][:, None] * np.clip((sbt.AGES - 7) / 7, 0, 1))
    *others, surface = sbt.fleets(sbt.split_catch(history.years, history.catch), FUTURE_SHARES, longline)
    surface = replace(surface, selectivity=_reshaped("surface", p["surface_tilt"][:, None] * sbt.AGES.clip(max=7)))
    bias = {"bias": Step(history.last_year + 1, noise.recruitment_bias)} if noise.recruitment_bias else {}
    stock = AgeStructuredStock(
        first_year=sbt.FIRST_YEAR,
        weight=sbt.weight_at_age(),
        maturity=sbt.MATURITY,
        natural_mortality=sbt.natural_mortality(np.exp(p["log_m0"]), p["m10"].clip(0.01)),
        ssb0=np.exp(p["log_ssb0"]),
        steepness=p["steepness"].clip(0.21, 1),
        fleets=(*others, surface),
        abundances={"cpue": sbt.longline_numbers(longline)},
        recruitment=Recruitment(
            noise.recruitment_sigma,
            DEVIATION_AUTOCORRELATION,
            vectors[:, len(PRIORS) :],
            follows_history=True,
            changes=bias,
        ),
        depensation=np.exp(p["log_depensation"].clip(max=0)) * depensation,
        capacity_change=Step(CAPACITY_YEAR, p["capacity_change"]),
    )
    changes = {
        "lasting step": Step(FIRST_SIMULATED_CPUE, p["lasting_step"]),
        "fading step": Step(FIRST_SIMULATED_CPUE, p["fading_step"], p["step_persistence"].clip(0, 1)),
        "drift": Trend(FIRST_SIMULATED_CPUE, p["drift"]),
    }
    cpue = Index(
        "cpue", "cpue", noise.cpue_sigma, noise.cpue_autocorrelation, cpue_power,
        catchability_changes=changes if cpue_step else {},  # type: ignore[arg-type]
    )  # fmt: skip
    return Scenario(name, stock, history, (cpue,), last_year)


def _reshaped(fleet: str, log_multiplier: Array) -> Array:
    selectivity = sbt.selectivity(fleet) * np.exp(log_multiplier)
    return selectivity / selectivity.max(axis=1, keepdims=True)
