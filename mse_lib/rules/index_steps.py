"""A TAC in steps of an index, as in ICCAT's procedure for North Atlantic swordfish (MCC11, adopted in 2024)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mse_lib.engine.decision import Advice, Status
from mse_lib.engine.observations import Observations
from mse_lib.engine.parameters import CheckedRule, control
from mse_lib.errors import InputError
from mse_lib.rules.trends import current, level_at_takeover, mean_of, mean_of_newest

_UPPER_BANDS = (1.15, 1.25, 1.35, 1.45, 1.55, 1.65, 1.75, 1.85)


@dataclass(frozen=True)
class IndexSteps(CheckedRule):
    """TAC = `scale` × `base_tac` × the step of the band that holds x. A band includes its lower edge.

    x is the mean of the newest `window` index values over their mean in `reference_years` (first, last). By default
    that and the base are the index and the TAC at takeover. The bands and the interval are ICCAT's, whose procedure
    is `IndexSteps(base_tac=9528.4, reference_years=(2017, 2019))`. Without a live index, the TAC stays.
    """

    scale: float = control(1.0, label="Multiplier of all steps", explore=(0.2, 2))
    base_tac: float | None = control(None, label="TAC at a step of 1 ({unit})")
    reference_years: tuple[int, int] | None = None
    edges: tuple[float, ...] = (0, 0.5, 0.75, *_UPPER_BANDS)
    steps: tuple[float, ...] = (0.5, 0.75, 1, *_UPPER_BANDS)
    window: int = control(3, label="Index values averaged", explore=(1, 6), allowed=(1, np.inf))
    interval: int = control(3, label="Years that a TAC holds", explore=(1, 5), allowed=(1, np.inf))
    index: str | None = None

    step_labels: ClassVar = {"relative_index": "x: recent index / reference index", "base_tac": "base TAC ({unit})"}

    def __post_init__(self) -> None:
        super().__post_init__()
        edges, steps, years = np.asarray(self.edges), np.asarray(self.steps), np.asarray(self.reference_years or (0, 0))
        paired = edges.shape == steps.shape == (edges.size or 1,) and {edges.dtype.kind, steps.dtype.kind} <= {"f", "i"}
        if not (paired and edges[0] == 0 and (np.diff(edges) > 0).all() and (steps >= 0).all()):
            raise InputError("IndexSteps: edges must rise from 0, and each must have a step of at least 0.")
        if not (years.shape == (2,) and years.dtype.kind == "i" and years[0] <= years[1]):
            raise InputError(f"IndexSteps: reference_years must be a first and a last year, not {years}.")

    def __call__(self, data: Observations) -> Advice:
        if (data.year - data.first_year) % self.interval:
            return Advice(data.tac, status=Status.NO_DECISION)
        series = data.index(self.index)
        level = np.where(np.isnan(current(series)), np.nan, mean_of_newest(series.values, self.window))
        if self.reference_years:
            reference = mean_of(series.between(*self.reference_years))
        else:
            reference = level_at_takeover(data, self.index, self.window)
        x = level / reference
        band = np.searchsorted(self.edges, x * (1 + 1e-12), "right") - 1  # rounding must not lose a step
        step = np.where(np.isnan(x), np.nan, np.take(self.steps, band))
        base = self.scale * (data.initial_tac if self.base_tac is None else np.full(data.replicates, self.base_tac))
        return Advice(
            np.where(np.isnan(x), data.tac, base * step),
            {"recent_index": level, "reference_index": reference, "relative_index": x, "step": step, "base_tac": base},
            np.where(np.isnan(x), Status.FALLBACK, Status.APPLIED),
        )
