"""The likelihood of steepness and unfished size together, on a grid that follows its ridge.

The ridge is too curved and skewed for a normal approximation. Given these two, the rest is close to normal.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import Akima1DInterpolator

from mse_lib.conditioning.fitting import Fits, Problem
from mse_lib.engine.draws import Draws
from mse_lib.engine.observations import Array

_SIZES = 11
# The grid reaches this many standard errors below the ridge, and at least to this multiple of its size above.
_BELOW, _ABOVE = 3.5, 40.0
_FINE = 400
_GENTLE_DROP = 3.0


@dataclass(frozen=True, eq=False)
class Surface:
    """`fits` at each of the `productivities` (on the prior's scale) and each of its `log_sizes`."""

    productivities: Array
    log_sizes: Array  # (productivity, size)
    fits: Fits

    @classmethod
    def of(cls, problem: Problem, best: Fits) -> "Surface":
        productivities = problem.model.to_normal_scale(problem.model.grid)
        ridge, error = problem.ridge(best, productivities)
        # Close together at the ridge and ever wider above it, as a stock can always be larger than it seems.
        top = np.arcsinh(np.maximum(np.log(_ABOVE) / error, _BELOW))
        log_sizes = ridge[:, 1:2] + error[:, None] * np.sinh(np.linspace(-np.arcsinh(_BELOW), top, _SIZES, axis=1))
        pinned = np.column_stack([productivities.repeat(_SIZES), log_sizes.ravel()])
        return cls(productivities, log_sizes, problem.refit(ridge.repeat(_SIZES, axis=0), best.sigmas, pinned))

    def sample(self, priors: Array, draws: Draws) -> tuple[Fits, Array]:
        """Draw pairs from likelihood × normal `priors`. Returns the nearest grid point's fit to each, and the pairs."""
        reach = priors[0, 0] + 5 * priors[0, 1] * np.array([-1, 1])
        low, high = reach.clip(*self.productivities[[0, -1]])
        across = np.linspace(low, high, _FINE)
        likelihood, log_sizes = self._between(across)
        pairs = np.stack(np.broadcast_arrays(across[:, None], log_sizes), axis=-1)
        log_posterior = likelihood - (((pairs - priors[:, 0]) / priors[:, 1]) ** 2).sum(axis=-1) / 2
        mass = np.exp(log_posterior - log_posterior.max()) * np.abs(np.gradient(log_sizes, axis=1))
        row, position = np.divmod(draws.choose(mass.size, mass.ravel()), _FINE)
        nearest_row = np.abs(across[row, None] - self.productivities).argmin(axis=1)
        nearest_size = np.rint(position * (_SIZES - 1) / (_FINE - 1)).astype(int)
        return self.fits.take(nearest_row * _SIZES + nearest_size), pairs[row, position]

    def _between(self, productivities: Array) -> tuple[Array, Array]:
        """ln L and ln SSB0 on a fine grid, by (productivity, size)."""
        likelihood = np.nan_to_num(self.fits.log_likelihood, nan=-np.inf).reshape(self.log_sizes.shape)
        # The curves must be free to peak between points. On this scale a cliff cannot throw them far.
        drop = np.log1p(np.minimum(likelihood.max() - likelihood, 1000) / _GENTLE_DROP)
        across = Akima1DInterpolator(self.productivities, np.stack([drop, self.log_sizes]), axis=1, method="makima")
        rows = across(productivities.clip(*self.productivities[[0, -1]]))
        along = Akima1DInterpolator(np.linspace(0, 1, _SIZES), rows, axis=2, method="makima")
        drop, log_sizes = along(np.linspace(0, 1, _FINE))
        return -_GENTLE_DROP * np.expm1(drop), log_sizes
