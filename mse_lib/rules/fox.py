"""CSIRO's Fox and Fox_var rules (Polacheck et al. 2003, A8 and A9)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mse_lib.engine.decision import Advice, Status
from mse_lib.engine.observations import Array, Observations
from mse_lib.engine.parameters import CheckedRule, control
from mse_lib.estimators.production import ProductionFit, fit_production

# As printed, M2 has a pole at r / r_initial = 1 + 1/τ and is negative beyond it.
_SMALLEST_DENOMINATOR = 0.01
# Fox's r changes with the unit of catch, even in sign, so people are shown F_MSY.
MODEL_STEPS = {
    "r": None,
    "fmsy": "F_MSY (per year)",
    "K": "unfished biomass K ({unit})",
    "msy": "MSY ({unit} a year)",
    "biomass": "biomass ({unit})",
    "bmsy": "B_MSY ({unit})",
    "target_catch": "target catch ({unit})",
}


@dataclass(frozen=True)
class Fox(CheckedRule):
    """Fit a Fox model, and move the TAC towards a share of F_MSY that grows with the stock:

        TAC[y+1] = ω TAC[y] + (1 − ω) B[y] M1 M2 F_MSY
        M1 = η B[y] / B_MSY + β − η, at least 0
        M2 = 1 / (1 + τ (1 − r[y] / r_initial)), at most 100

    A `productivity_gain` (τ) above 0 makes it Fox_var, which fishes harder as r rises above its estimate at
    takeover. Fox's r depends on the unit of catch, so Fox_var needs `tonnes_per_unit` for units other than tonnes.
    Where the fit does not converge, or does not determine the stock's size, the TAC stays. Without a usable
    r_initial, M2 is 1 and counts as a fallback.
    """

    share_at_bmsy: float = control(0.9, label="Share of F_MSY at B_MSY β", explore=(0.3, 2))
    biomass_gain: float = control(0.9, label="Response to biomass η", explore=(0, 1.5))
    productivity_gain: float = control(0.0, label="Response to productivity τ", explore=(0, 3))
    carryover: float = control(0.8, label="Carry-over ω", explore=(0, 0.95), allowed=(0, 1))
    tonnes_per_unit: float = control(1.0, label="Tonnes per unit of catch", allowed=(1e-12, np.inf))
    initial_depletion: float = control(1.0, label="Assumed first B/K", explore=(0.2, 1), allowed=(0.001, 1.5))
    index: str | None = None

    step_labels: ClassVar = MODEL_STEPS | {"fmsy_share": "share of F_MSY taken"}

    @property
    def assumes_tonnes(self) -> bool:
        return self.productivity_gain > 0 and self.tonnes_per_unit == 1

    def __call__(self, data: Observations) -> Advice:
        fit = self._fit(data, data.memory.get("start"))
        # The paper's year y is the one before the TAC's.
        biomass, r = fit.biomass[:, -2], self._usable_r(fit)
        memory, status = {"start": fit.start}, fit.status
        share = np.maximum(self.share_at_bmsy + self.biomass_gain * (biomass / fit.bmsy - 1), 0)
        if self.productivity_gain:
            memory["initial_r"] = self._initial_r(data, r)
            growth = r / memory["initial_r"]
            status = np.where(fit.plausible & np.isnan(growth), Status.FALLBACK, status)
            denominator = 1 + self.productivity_gain * (1 - np.nan_to_num(growth, nan=1.0))
            share = share / np.maximum(denominator, _SMALLEST_DENOMINATOR)
        target = share * fit.fmsy * biomass
        return Advice(
            np.where(fit.plausible, self.carryover * data.tac + (1 - self.carryover) * target, data.tac),
            {
                "r": r,
                "fmsy": fit.fmsy,
                "msy": fit.msy,
                "biomass": biomass,
                "bmsy": fit.bmsy,
                "fmsy_share": share,
                "target_catch": target,
            },
            status,
            memory,
        )

    def _fit(self, data: Observations, start: Array | None = None) -> ProductionFit:
        return fit_production(data, "fox", index=self.index, initial_depletion=self.initial_depletion, start=start)

    def _usable_r(self, fit: ProductionFit) -> Array:
        """r for catches in tonnes; NaN where the fit failed, or where K is under a tonne and r has no meaning."""
        r = fit.fmsy * np.log(fit.K * self.tonnes_per_unit)
        return np.where(fit.plausible & (r > 0), r, np.nan)

    def _initial_r(self, data: Observations, r: Array) -> Array:
        if "initial_r" in data.memory:
            return data.memory["initial_r"]
        return r if data.year <= data.first_year else self._usable_r(self._fit(data.as_of(data.first_year)))
