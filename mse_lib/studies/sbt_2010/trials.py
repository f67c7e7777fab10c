"""The reference set and its 22 robustness trials. The paper only names them, so every definition is assumed."""

import tomllib
from dataclasses import dataclass
from math import log

from mse_lib.engine.changes import Step
from mse_lib.files import DATA

CONSTANTS = tomllib.loads((DATA / "parameters" / "sbt_2010.toml").read_text(encoding="utf-8"))
REFERENCE = "c1s111"


@dataclass(frozen=True)
class Trial:
    """How a trial departs from the reference set.

    The original trials were also refitted to data that we lack. Where that changes the assessed stock, the settings
    named in `emulated_by` are calibrated to the trial's own row of Table 2. Without any, the trial is mechanistic.
    """

    description: str
    emulated_by: tuple[str, ...] = ()
    second_overcatch_case: bool = False
    overcatch_counted: float = CONSTANTS["cpue"]["overcatch_counted"]
    first_cpue_year: int = 1969
    cpue_power: float = 1.0
    cpue_sigma: float = CONSTANTS["cpue"]["sigma"]
    catchability_step: Step | None = None
    aerial_sigma: float = CONSTANTS["aerial"]["sigma"]
    aerial_weights: tuple[float, ...] = tuple(CONSTANTS["aerial"]["weights"])
    recruitment_follows_history: bool = True
    regime_shift: bool = False

    @property
    def kind(self) -> str:
        return "emulated" if self.emulated_by else "mechanistic"


_STATE = ("log_depletion", "recent_recruitment", "steepness")
# Where those three leave a calibration row well off, others were chosen by how well they fit that row.
_SERIES = ("log_depletion", "steepness", "cpue_step")
_SLOW_RECOVERY = ("log_depletion", "steepness_spread", "recruitment_sigma")
_STRONG_COHORTS = ("recent_recruitment", "recruitment_autocorrelation", "cpue_step")
_LOOSER_CPUE = ("depletion_spread", "log_m10", "recent_recruitment")
_LOOSER_SURVEY = ("log_depletion", "recruitment_sigma", "aerial_step")

# Under the names that the paper prints, and in its order.
TRIALS = {
    REFERENCE: Trial("The reference set"),
    "c1s112": Trial("Longline overcatch case 2", _STATE, second_overcatch_case=True),
    "troll": Trial("The trolling index of age 1 is believed", _STRONG_COHORTS),
    "mixtag": Trial("Tagged fish mix incompletely", _STATE),
    "recuncor": Trial("Future recruitment is not correlated with the past", recruitment_follows_history=False),
    "downwearysize": Trial("Less weight on the early size data", _STATE),
    "regimeshift": Trial("A new carrying capacity from 1978", _STATE, regime_shift=True),
    "aerdome": Trial("The aerial survey sees ages 2–4 as 0.3, 1, 0.3", aerial_weights=(0.3, 1, 0.3)),
    "aerflat": Trial("The aerial survey sees ages 2–4 alike", aerial_weights=(1, 1, 1)),
    "c0s111": Trial("None of the overcatch counts in CPUE", _STATE, overcatch_counted=0.0),
    "c2s111": Trial("50% of the overcatch counts in CPUE", _STATE, overcatch_counted=0.5),
    "c3s111": Trial("75% of the overcatch counts in CPUE", _STATE, overcatch_counted=0.75),
    "Laslett": Trial("Another CPUE series (Laslett)", _SERIES),
    "STwin": Trial("Another CPUE series (space–time windows)", _SLOW_RECOVERY),
    "run3": Trial("Another CPUE series (run 3)", _SERIES),
    "run6": Trial("Another CPUE series (run 6)", _SERIES),
    "omega75": Trial("CPUE follows abundance to the power 0.75", _SERIES, cpue_power=0.75),
    "highCPUECV": Trial("CPUE has σ = 0.3", _LOOSER_CPUE, cpue_sigma=0.3),
    "highaerialCV": Trial("The aerial survey has σ = 0.5", _LOOSER_SURVEY, aerial_sigma=0.5),
    "upq": Trial("Catchability is 30% higher from 2007", _STATE, catchability_step=Step(2007, log(1.3))),
    "downq": Trial("Catchability is 20% lower from 2007", _STATE, catchability_step=Step(2007, log(0.8))),
    "downupq": Trial(
        "Catchability is 20% lower in 2007–08 only", _STATE, catchability_step=Step(2007, log(0.8), last_year=2008)
    ),
    "truncCPUE": Trial("The stock is not fitted to the first ten years of CPUE", _STATE, first_cpue_year=1979),
}
