"""Recruitment's luck: past deviations from the stock–recruit curve, and future ones."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mse_lib.engine.changes import Change, Parameter, Years, autocorrelated, column, combined, require
from mse_lib.engine.draws import Draws
from mse_lib.engine.observations import Array


@dataclass(frozen=True, eq=False)
class Recruitment:
    """Log-normal AR(1) variation of mean 1 about the stock–recruit curve.

    `sigma` is the stationary standard deviation. `past_deviations` are on the log scale, by (parameter set,
    year of history). If `follows_history`, the last of them fades at the rate of the autocorrelation instead of
    ending at once. `changes`, such as a recruitment failure, apply to the projection only.
    """

    sigma: Parameter = 0.0
    autocorrelation: Parameter = 0.0
    past_deviations: Array | None = None
    follows_history: bool = False
    changes: Mapping[str, Change] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require("Recruitment's sigma", self.sigma, 0)
        require("Recruitment's autocorrelation", self.autocorrelation, -1, 1)

    def luck(self, draws: Draws, chosen: NDArray[np.int64], years: Years, earlier: int = 0) -> Array:
        """Multipliers by (replicate, year), for the `earlier` last years of history and then `years`."""
        sigma, rho = column(self.sigma, chosen), column(self.autocorrelation, chosen)
        noise = draws.normal("recruitment", np.arange(years[0] - earlier, years[-1] + 1))
        deviations = sigma * autocorrelated(noise, rho) - sigma**2 / 2
        deviations[:, earlier:] += combined(self.changes.values(), years, chosen)
        if self.follows_history and self.past_deviations is not None:
            last = column(np.atleast_2d(self.past_deviations)[:, -1], chosen)
            deviations[:, earlier:] += last * rho ** np.arange(1, len(years) + 1)
        return np.exp(deviations)
