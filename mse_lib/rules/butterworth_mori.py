"""The production-model rule of Butterworth and Mori (April and August 2003)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mse_lib.engine.decision import Advice
from mse_lib.engine.observations import Array, Observations
from mse_lib.engine.parameters import CheckedRule, control
from mse_lib.errors import InputError, unknown
from mse_lib.estimators.production import MODELS, fit_production
from mse_lib.rules.fox import MODEL_STEPS


@dataclass(frozen=True)
class ButterworthMori(CheckedRule):
    """Fit a production model, and move the TAC towards a smoothed F_MSY catch (equation 7 of both papers):

        TAC[y+1] = w TAC[y] + α (1 − w) MSYR B_MSY (B[y] / B_MSY)^γ g(r)

    April's equation 8 replaces an r below 1 by r^p in MSYR, phased in from 5 to 10 years after the rule starts.
    August adds α, the fit's λ and δ, a w that starts at w1, and g(r), which rises from 0 to 1 over `r_ramp`.

    Equation 8 and g(r) compare r with fixed numbers, and Fox's r depends on the unit of catch. They were set
    for tonnes; for other units give `tonnes_per_unit`. Where the fit does not converge, or does not determine
    the stock's size, the TAC stays.
    """

    model: str = "fox"
    gamma: float = control(0.6, label="Response to biomass γ", explore=(0, 1.5))
    carryover: float = control(0.7, label="Carry-over w", explore=(0, 0.95), allowed=(0, 1))
    low_r_power: float = control(1.0, label="Power p on r below 1", explore=(1, 6), allowed=(1, np.inf))
    catch_multiplier: float = control(1.0, label="Catch multiplier α", explore=(0.3, 1.8))
    decay: float = control(0.0, label="Down-weighting λ (per year)", explore=(0, 0.1), allowed=(0, 5))
    delta: float = control(1.0, label="Assumed index power δ", explore=(0.5, 1.2), allowed=(0.01, np.inf))
    r_ramp: tuple[float, float] | None = None  # (r1, r2)
    initial_carryover: float | None = control(None, label="First carry-over w1", explore=(0, 1), allowed=(0, 1))
    carryover_years: int = control(10, label="Years from w1 to w", explore=(1, 20), allowed=(1, np.inf))
    low_r_years: tuple[int, int] = (5, 10)
    tonnes_per_unit: float = control(1.0, label="Tonnes per unit of catch", allowed=(1e-12, np.inf))
    initial_depletion: float = control(1.0, label="Assumed first B/K", explore=(0.2, 1), allowed=(0.001, 1.5))
    index: str | None = None

    step_labels: ClassVar = MODEL_STEPS

    @property
    def assumes_tonnes(self) -> bool:
        return self.model == "fox" and (self.low_r_power > 1 or self.r_ramp is not None) and self.tonnes_per_unit == 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.model not in MODELS:
            raise unknown("model", self.model, MODELS)
        for name, pair in (("r_ramp", self.r_ramp), ("low_r_years", self.low_r_years)):
            if pair is not None and not (np.shape(pair) == (2,) and 0 <= pair[0] < pair[1]):
                raise InputError(f"ButterworthMori: {name} must be two rising numbers, not {pair!r}.")

    def __call__(self, data: Observations) -> Advice:
        fit = fit_production(
            data,
            self.model,
            index=self.index,
            decay=self.decay,
            delta=self.delta,
            initial_depletion=self.initial_depletion,
            start=data.memory.get("start"),
        )
        # The papers' year y is the one before the TAC's.
        elapsed, biomass = data.year - 1 - data.first_year, fit.biomass[:, -2]
        r = fit.fmsy * np.log(fit.K * self.tonnes_per_unit) if self.model == "fox" else fit.r
        reduction = self.low_r_factor(r, elapsed) * self.ramp_factor(r)
        target = self.catch_multiplier * fit.msy * (biomass / fit.bmsy) ** self.gamma * reduction
        w = self.carryover_at(elapsed)
        return Advice(
            np.where(fit.plausible, w * data.tac + (1 - w) * target, data.tac),
            {
                "r": r,
                "fmsy": fit.fmsy,
                "K": fit.K,
                "msy": fit.msy,
                "biomass": biomass,
                "bmsy": fit.bmsy,
                "target_catch": target,
            },
            fit.status,
            {"start": fit.start},
        )

    def low_r_factor(self, r: Array, elapsed: int) -> Array:
        """r*/r of April's equation 8."""
        phase = np.interp(elapsed, self.low_r_years, (0, 1))
        return 1 - phase + phase * np.clip(r, 0, 1) ** (self.low_r_power - 1)

    def ramp_factor(self, r: Array) -> Array | float:
        """g(r) of August's equation 9."""
        return 1.0 if self.r_ramp is None else np.interp(r, self.r_ramp, (0, 1))

    def carryover_at(self, elapsed: int) -> float:
        """w[y] of August's equation 8."""
        first = self.carryover if self.initial_carryover is None else self.initial_carryover
        return float(np.interp(elapsed, (0, self.carryover_years), (first, self.carryover)))
