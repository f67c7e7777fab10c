"""The Kalman-filter assessment of Polacheck et al. (2003, A10): recruits R and adults A, in numbers.

    R[t+1] = R[t] + ε                    recruit index = q · catchability_ratio · R[t] + η
    A[t+1] = s A[t] + R[t] − C[t] + ε    adult index = q A[t] + η

The errors are independent and normal: η has variance σ², and ε has `variance_ratio` × σ². That ratio compares
numbers of fish with an index, so it has units: multiplying the index by k is the same as multiplying it by k².
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mse_lib.engine.observations import Array
from mse_lib.errors import InputError
from mse_lib.estimators.kalman_kernel import Model, fit_batch

# R0, A0, σ and q are estimated.
FEWEST_POINTS = 5


@dataclass(frozen=True, eq=False)
class KalmanFit:
    """A fit, as arrays over replicates. `recruits` and `adults` are filtered, not smoothed, by (replicate, year).

    The initial states are those of the year before the first; they are taken as certain, and are not negative.
    """

    q: Array
    sigma: Array
    initial_recruits: Array
    initial_adults: Array
    negative_log_likelihood: Array
    converged: NDArray[np.bool_]
    recruits: Array = field(repr=False)
    adults: Array = field(repr=False)


def fit_kalman(
    recruit_index: ArrayLike,
    adult_index: ArrayLike,
    previous_catch: ArrayLike,
    *,
    natural_mortality: float = 0.2,
    catchability_ratio: float = 1.0,
    variance_ratio: float = 1.0,
) -> KalmanFit:
    """Fit the filter by maximum likelihood, with s = exp(−`natural_mortality`).

    The three series are by ([replicate,] year). The indices may have NaN for gaps. `previous_catch` is the catch in
    numbers of the year before each index value. `converged` is False where the best q is at a bound of its search,
    or an index has fewer than five values.
    """
    recruits, adults, catch = (np.array(v, dtype=float, ndmin=2) for v in (recruit_index, adult_index, previous_catch))
    if not (recruits.shape == adults.shape == catch.shape and catch.ndim == 2 and catch.size):
        raise InputError(
            "The two indices and the catch must have one shape, ([replicate,] year); "
            f"they have {recruits.shape}, {adults.shape} and {catch.shape}."
        )
    if not np.all(np.isfinite(catch) & (catch >= 0)):
        raise InputError("Every catch must be a number, zero or more.")
    if not (0 <= natural_mortality <= 5 and 0 < catchability_ratio < np.inf and 0 <= variance_ratio < np.inf):
        raise InputError(
            "natural_mortality must lie in 0–5, catchability_ratio above 0 and variance_ratio at 0 or above; "
            f"they are {natural_mortality}, {catchability_ratio} and {variance_ratio}."
        )
    model = Model(float(np.exp(-natural_mortality)), float(catchability_ratio), float(variance_ratio))
    index = np.ascontiguousarray(np.stack([recruits, adults], axis=2))
    estimates, states, inside = fit_batch(model, index, np.ascontiguousarray(catch))
    enough = (~np.isnan(index)).sum(axis=1).min(axis=1) >= FEWEST_POINTS
    q, sigma, initial_recruits, initial_adults, value = estimates.T
    converged = inside & enough & np.isfinite(value)
    return KalmanFit(q, sigma, initial_recruits, initial_adults, value, converged, states[..., 0], states[..., 1])
