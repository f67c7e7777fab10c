"""The surplus-production rule of Sakai and Kurota (2010)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mse_lib.engine.decision import Advice, Status
from mse_lib.engine.observations import Array, Observations
from mse_lib.engine.parameters import CheckedRule, control
from mse_lib.errors import InputError
from mse_lib.estimators.inputs import FEWEST_POINTS, inputs_of
from mse_lib.estimators.plausibility import catches_explain
from mse_lib.estimators.production_kernel import Model
from mse_lib.estimators.state_space import StateSpaceFit, fit_state_space, per_index
from mse_lib.rules.fox import MODEL_STEPS
from mse_lib.rules.trends import mean_of


@dataclass(frozen=True)
class SakaiKurota(CheckedRule):
    """Fit a Fox model with process error, and take a share of the surplus production g(B) that grows with the stock:

        TAC = g(B) [(x_high − x_low) B / B_MSY + x_low]   if B < B_MSY,   and otherwise   MSY x_high

    If the fit does not converge, ends on a bound, or puts MSY outside `lowest_msy` to `highest_msy`, the TAC follows
    the indices instead: up by `fallback_rise` (z_high) if all have risen, down by `fallback_cut` (−z_low) if none has.
    Without a `highest_msy`, an MSY above every catch so far is accepted only if the data determine the stock's size.

    It uses the named `index`, one or several, or else all; `index_sigma` and `delta` are one number or one for each.
    Wrap it in `Limited` for the paper's limits on change, interval and lag.
    """

    x_high: float = control(0.57, label="Share taken above B_MSY, x_high", explore=(0.05, 1.2))
    x_low: float = control(0.28, label="Share taken at zero biomass, x_low", explore=(0, 0.8))
    lowest_msy: float | None = control(None, label="Lowest plausible MSY ({unit})")
    highest_msy: float | None = control(None, label="Highest plausible MSY ({unit})")
    fallback_rise: float = control(0.2, label="Fallback rise (share of TAC)", explore=(0, 0.5))
    fallback_cut: float = control(0.2, label="Fallback cut (share of TAC)", explore=(0, 0.5), allowed=(0, 1))
    trend_years: int = control(3, label="Years averaged for a trend", explore=(1, 6), allowed=(1, np.inf))
    process_sigma: float = control(0.1, label="Assumed process error σ", explore=(0.02, 0.3), allowed=(1e-4, 10))
    index_sigma: float | tuple[float, ...] = 0.2
    delta: float | tuple[float, ...] = 1.0
    initial_depletion: float = control(1.0, label="Assumed first B/K", explore=(0.2, 1), allowed=(0.001, 1.5))
    index: str | tuple[str, ...] | None = None

    step_labels: ClassVar = MODEL_STEPS | {
        "production": "surplus production ({unit} a year)",
        "share": "share of production taken",
        "fallback_change": "change if the fit fails (share of TAC)",
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("index_sigma", "delta"):
            per_index(f"SakaiKurota: {name}", getattr(self, name), len(self.needs) or None)
        if self.highest_msy is not None and (self.lowest_msy or 0) >= self.highest_msy:
            raise InputError(f"SakaiKurota: highest_msy must be above {self.lowest_msy or 0}, not {self.highest_msy}.")

    @property
    def needs(self) -> tuple[str, ...]:
        return (self.index,) if isinstance(self.index, str) else tuple(self.index or ())

    def __call__(self, data: Observations) -> Advice:
        fit = fit_state_space(
            data,
            index=self.index,
            process_sigma=self.process_sigma,
            index_sigma=self.index_sigma,
            delta=self.delta,
            initial_depletion=self.initial_depletion,
            start=data.memory.get("start"),
        )
        plausible = ~fit.at_bound & (fit.msy >= (self.lowest_msy or 0)) & self._is_bounded(fit, data)
        status = np.select(
            [fit.points < FEWEST_POINTS, ~(fit.converged | fit.at_bound), ~plausible],
            [Status.FALLBACK, Status.NOT_CONVERGED, Status.IMPLAUSIBLE],
            Status.FITTED,
        )
        biomass, change = fit.next_biomass, self.fallback_change(data)
        share = self.share(biomass / fit.bmsy)
        production = fit.msy * self.relative_production(biomass / fit.bmsy)
        return Advice(
            np.where(status == Status.FITTED, share * production, (1 + change) * data.tac),
            {
                "r": fit.r,
                "fmsy": fit.fmsy,
                "K": fit.K,
                "msy": fit.msy,
                "biomass": biomass,
                "bmsy": fit.bmsy,
                "production": production,
                "share": share,
                "fallback_change": change,
            },
            status,
            {"start": fit.start},
        )

    def _is_bounded(self, fit: StateSpaceFit, data: Observations) -> np.ndarray:
        if self.highest_msy is not None:
            return fit.msy <= self.highest_msy
        bounded = fit.msy <= fit.catch.max(axis=1)
        if (doubted := fit.converged & ~bounded).any():
            model = Model(True, False, float(fit.deltas.mean()), float(self.initial_depletion))
            log_index, taken = inputs_of(data, self.index).log_index, fit.catch / fit.K[:, None]
            bounded[doubted] = catches_explain(model, log_index[doubted], fit.fmsy[doubted], taken[doubted])
        return bounded

    def share(self, relative_biomass: Array) -> Array:
        """The share of production that is taken at B / B_MSY (Figure 2)."""
        return self.x_low + (self.x_high - self.x_low) * np.minimum(relative_biomass, 1)

    @staticmethod
    def relative_production(relative_biomass: Array) -> Array:
        """g(B) / MSY at B / B_MSY, and 1 above B_MSY (Figure 1)."""
        below = np.clip(relative_biomass, 1e-300, 1)
        return below * (1 - np.log(below))

    def fallback_change(self, data: Observations) -> Array:
        """z, from each index's mean over its latest `trend_years` against the years before (Figure 3).

        An index with no value in one of the two periods has no say.
        """
        years = self.trend_years
        windows = [data.index(name).last(2 * years) for name in self.needs or data.index_names]
        rises = np.array([mean_of(window[:, years:]) - mean_of(window[:, :years]) for window in windows])
        some_up, some_down = (rises > 0).any(axis=0), (rises <= 0).any(axis=0)
        return np.select([some_up & ~some_down, some_down & ~some_up], [self.fallback_rise, -self.fallback_cut], 0.0)
