"""The August 2003 trials. The paper describes the reference, Omega and MCMC trials; the others are ours."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from math import log
from typing import Any

from mse_lib.engine.changes import Change, Step, Trend
from mse_lib.engine.error_models import Implementation
from mse_lib.engine.scenario import Scenario
from mse_lib.errors import unknown
from mse_lib.studies.fitted import Fitted
from mse_lib.studies.sbt_2003.model import Noise, build
from mse_lib.studies.sbt_2003_august.conditioning import HISTORY, STOCKS, STRUCTURES, load_fitted

SAMPLE_NAME = "H_M_Q0"
# Assumed: the paper says only that CPUE's variability is autocorrelated.
CPUE_AUTOCORRELATION = 0.5
_LAST_REAL_CPUE = 2000


@dataclass(frozen=True)
class Trial:
    """A fitted `stock` (None for the parameter sample), with Q1's yearly 1% rise in catchability if `creep`.

    A robustness trial is compared with its `reference`. It has another `structure` in the fit, or a `change`
    to the projection.
    """

    description: str
    stock: str | None
    creep: bool
    reference: str | None = None
    structure: str = "reference"
    change: Callable[[Scenario], Scenario] | None = None

    @property
    def steepness(self) -> float | None:
        return None if self.stock is None else STOCKS[self.stock][0]


def _with_catchability(trial: Scenario, change: Change, name: str = "trial") -> Scenario:
    return trial.with_index(catchability_changes={**trial.index().catchability_changes, name: change})


def _with_recruitment(trial: Scenario, sigma_factor: float = 1.0, **changes: Change) -> Scenario:
    usual = trial.stock.recruitment  # type: ignore[attr-defined]
    return trial.with_stock(
        recruitment=replace(usual, sigma=usual.sigma * sigma_factor, changes=usual.changes | changes)
    )


def _square_root_cpue(trial: Scenario) -> Scenario:
    """The same stock, with an index that goes on from its fitted level of 2000 as the square root of abundance."""
    index, truth = trial.index(), trial.stock.history  # type: ignore[attr-defined]
    position = _LAST_REAL_CPUE - HISTORY.first_year
    level = index.expected(truth, HISTORY)[:, position]
    return trial.with_index(power=0.5, catchability=level / truth[index.follows][:, position] ** 0.5)


def _noisier_cpue(trial: Scenario) -> Scenario:
    return trial.with_index(sigma=1.5 * trial.index().sigma)


_CHANGES: dict[str, tuple[str, Callable[[Scenario], Scenario]]] = {
    "qUp": ("Catchability rises by a factor of 1.2 in 2006", partial(_with_catchability, change=Step(2006, log(1.2)))),
    "qDown": (
        "Catchability falls by a factor of 1.2 in 2006",
        partial(_with_catchability, change=Step(2006, -log(1.2))),
    ),
    "qFast": (
        "Catchability rises by a further 2% a year",
        partial(_with_catchability, change=Trend(_LAST_REAL_CPUE, 0.02)),
    ),
    "NoisyCpue": ("CPUE error is 1.5 times as large", _noisier_cpue),
    "LowRecruits": (
        "Recruitment is halved in 2002–06",
        partial(_with_recruitment, failure=Step(2002, log(0.5), last_year=2006)),
    ),
    "NoisyRecruits": ("Recruitment's σ is doubled", partial(_with_recruitment, sigma_factor=2.0)),
    "Overcatch": (
        "A further 20% is caught unreported from 2002",
        partial(Scenario.replace, implementation=Implementation(unreported=0.2)),
    ),
}


def _robustness_trials(stock: str) -> dict[str, Trial]:
    q0, q1, omega = f"{stock}Q0", f"{stock}Q1", "CPUE is proportional to the square root of abundance after 2000"
    return {
        f"{q0}_Omega": Trial(omega, stock, False, q0, change=_square_root_cpue),
        f"{q1}_q1Omega": Trial(omega, stock, True, q1, change=_square_root_cpue),
        f"{q1}_Depensation": Trial("Recruitment is halved again near 10% of SSB0", stock, True, q1, "depensation"),
    } | {f"{q1}_{name}": Trial(text, stock, True, q1, change=change) for name, (text, change) in _CHANGES.items()}


TRIALS = (
    {f"{stock}Q{q}": Trial("Reference trial", stock, bool(q)) for stock in STOCKS for q in (0, 1)}
    | _robustness_trials("H30M10")
    | _robustness_trials("H55M10")
    | {SAMPLE_NAME: Trial("Steepness, mortality and all other parameters are uncertain", None, False, "H55M10Q0")}
)
REFERENCE_NAMES = tuple(name for name, trial in TRIALS.items() if trial.reference is None)


def scenario(
    name: str, hierarchy: int | None = None, *, last_year: int = 2022, cpue_step: bool = True, fitted: Fitted = None
) -> Scenario:
    """One of `TRIALS`, such as "H55M10Q1": steepness 0.55, M of 0.10 at age 10, and rising catchability.

    `hierarchy` and `cpue_step` are as in `sbt_2003.scenario`; hierarchy 4 is "H_M_Q0" alone.
    """
    if name not in TRIALS:
        raise unknown("trial", name, TRIALS)
    trial, fit = TRIALS[name], load_fitted(fitted)
    allowed = (4,) if trial.stock is None else (1, 2, 3)
    hierarchy = allowed[-1] if hierarchy is None else hierarchy
    if hierarchy not in allowed:
        raise unknown(f"hierarchy for {name},", hierarchy, allowed)
    vectors = fit["sample"] if trial.stock is None else fit["fits"].sel(structure=trial.structure, stock=trial.stock)
    noise = replace(Noise(**fit["noise"].to_series().to_dict()), cpue_autocorrelation=CPUE_AUTOCORRELATION)
    options = {"last_year": last_year, "cpue_step": cpue_step, "history": HISTORY, **STRUCTURES[trial.structure]}
    built = build(name, vectors.to_numpy(), noise.at(hierarchy), **options)
    if trial.creep:
        built = _with_catchability(built, Trend(_LAST_REAL_CPUE, 0.01), "Q1")
    return built if trial.change is None else trial.change(built)


def scenarios(
    names: Iterable[str] = REFERENCE_NAMES, hierarchy: int | None = None, *, fitted: Fitted = None, **options: Any
) -> list[Scenario]:
    """Several trials, by default the 18 of the reference set."""
    fit = load_fitted(fitted)
    return [scenario(name, hierarchy, fitted=fit, **options) for name in names]
