"""Sequential Monte Carlo: a crowd of parameter sets is led from the prior to the posterior.

The likelihood is brought in by degrees, so a posterior with two peaks, such as a lightly fished stock and a depleted
one that give the same catch, keeps both.
"""

from collections.abc import Callable, Sequence
from itertools import count

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, softmax

from mse_lib.conditioning.prior import Prior
from mse_lib.engine.draws import Draws
from mse_lib.engine.observations import Array

# Each stage leaves this share of the crowd effective.
_SURVIVING = 0.5


def sample(
    log_likelihood: Callable[[Array, Array], Array], priors: Sequence[Prior], paths: Array, draws: Draws
) -> tuple[Array, Array]:
    """Equally likely values by (draw, prior), and their `paths`: none, if too few values have any likelihood.

    `log_likelihood(values, paths)` may keep in `paths` whatever speeds up its next call on nearby values.
    """
    means, sds, low, high = np.transpose([(prior.mean, prior.sd, *prior.bounds) for prior in priors])
    free, size, turns = sds > 0, len(draws), count()
    lowest, highest = (ndtr((end[free] - means[free]) / sds[free]) for end in (low, high))

    def values(z: Array) -> Array:
        """From standard normal scores, in which the crowd moves."""
        found = np.tile(means, (len(z), 1))
        found[:, free] += sds[free] * ndtri((lowest + (highest - lowest) * ndtr(z)).clip(1e-15, 1 - 1e-15))
        return found

    def normal(source: str, turn: int) -> Array:
        return draws.normal(source, turn, int(free.sum()))[:, 0]

    z, power = normal("first particles", 0), 0.0
    fit = log_likelihood(values(z), paths)
    if np.isfinite(fit).sum() < 2 * len(priors):
        return values(z)[:0], paths[:0]
    while power < 1:
        rise = _rise(fit[np.isfinite(fit)], 1 - power)
        power = min(power + rise, 1) if rise < 1 - power else 1
        kept = np.searchsorted(np.cumsum(softmax(rise * fit)), (np.arange(size) + 0.5) / size)
        z, fit, paths = z[kept], fit[kept], paths[kept]
        # Metropolis moves that leave the crowd's normal approximation unchanged, and stride as far as is accepted.
        stride, travelled = np.full((size, 1), 0.7), 0.0
        for _ in range(20):
            turn, centre = next(turns), z.mean(axis=0)
            spread = np.linalg.cholesky(np.cov(z.T) + 1e-8 * np.eye(len(centre)))
            here = np.linalg.solve(spread, (z - centre).T).T
            strides = np.minimum(stride * 2 * draws.uniform("particle strides", turn), 1)
            there = np.sqrt(1 - strides**2) * here + strides * normal("particle moves", turn)
            new_z, new_paths = centre + there @ spread.T, paths.copy()
            new_fit = log_likelihood(values(new_z), new_paths)
            gain = power * (new_fit - fit) + (z**2 - new_z**2 + there**2 - here**2).sum(axis=1) / 2
            moved = np.log(draws.uniform("particle choices", turn)[:, 0]) < gain
            z[moved], fit[moved], paths[moved] = new_z[moved], new_fit[moved], new_paths[moved]
            stride *= np.exp(moved.mean() - 0.4)
            travelled += np.mean(moved * strides[:, 0])
            if travelled > (1.5 if power == 1 else 0.5):
                break
    return values(z), paths


def _rise(fit: Array, most: float) -> float:
    """How much more of the likelihood the crowd can take."""

    def spare(rise: float) -> float:
        return float(1 / np.sum(softmax(rise * fit) ** 2) / len(fit) - _SURVIVING)

    return most if spare(most) >= 0 else max(float(brentq(spare, 0, most)), 1e-6)
