"""`hestmcmc`: a sample of parameter uncertainty, by randomised maximum likelihood.

Each draw has its own steepness and natural mortality. Its other parameters are the posterior mode when both the
priors' centres and the CPUE values are moved by their own errors, which for a linear model is an exact posterior
draw. What is calibrated to the hierarchy-4 cells is the handful of `SETTINGS` of those priors, not any draw.
"""

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.optimize import least_squares
from scipy.special import ndtr

from mse_lib.conditioning.prior import Prior
from mse_lib.engine.draws import Draws
from mse_lib.engine.observations import Array
from mse_lib.studies.sbt_2003.cpue_fit import fit_to_cpue, sensitivity
from mse_lib.studies.sbt_2003.model import (
    HISTORY,
    HYPOTHESES,
    PARAMETERS,
    SAMPLE_NAME,
    STOCK_PARAMETERS,
    Noise,
    build,
    prior_whitening,
)
from mse_lib.studies.sbt_2003.paper import calibration_targets, reproduce

# The calibrated scenarios already hold the compositions of the catch, so priors centred on them are narrower.
PRIOR_SPREAD = 0.4

SETTINGS = {
    "steepness_centre": Prior("Centre of steepness (probit on 0.25–0.95)", -0.3, 0.5),
    "steepness_spread": Prior("Spread of steepness (probit)", 0.7, 0.3),
    "m10_centre": Prior("Centre of M at age 10 (probit on 0.05–0.15)", 0.0, 0.5),
    "m10_spread": Prior("Spread of M at age 10 (probit)", 0.7, 0.3),
    "cohorts_1955_1970": Prior("Shift of the 1955–70 cohorts (ln)", 0.0, 0.2),
    "cohorts_1992_1997": Prior("Shift of the 1992–97 cohorts (ln)", 0.0, 0.2),
    "cohorts_1998_2001": Prior("Shift of the 1998–2001 cohorts (ln)", 0.0, 0.2),
    "capacity_change": Prior("Shift of the change of capacity (ln)", 0.0, 0.2),
    "lasting_step": Prior("Shift of the lasting CPUE step (ln)", 0.0, 0.1),
    "fading_step": Prior("Shift of the fading CPUE step (ln)", 0.0, 0.15),
}
_ROUNDS = 4


def between(calibrated: Array, steepness: Array, m10: Array) -> Array:
    """Parameter vectors for other values of steepness and M, interpolated between the calibrated scenarios."""
    plain = calibrated[[not hypothesis.depensation for hypothesis in HYPOTHESES.values()]]
    spacing = np.array([0.3, 0.05])
    interpolate = RBFInterpolator(plain[:, :2] / spacing, plain, kernel="linear", degree=1)
    return interpolate(np.column_stack([steepness, m10]) / spacing)


def calibrate_sample(calibrated: Array, noise: Noise, count: int, seed: int) -> tuple[Array, Array]:
    """The draws, and the values of the `SETTINGS` behind them."""
    draws, targets = Draws(seed, range(count)), calibration_targets(4, SAMPLE_NAME)
    luck = draws.normal("priors", 0, len(STOCK_PARAMETERS))[:, 0]
    jitter = draws.normal("past CPUE", HISTORY.years[~np.isnan(HISTORY.indices["cpue"])])
    free = len(STOCK_PARAMETERS)
    means, sds = np.array([(prior.mean, prior.sd) for prior in SETTINGS.values()]).T

    def improve(settings: Array, vectors: Array, reach: float) -> Array:
        """Move the settings, with each draw following to first order, which spares a refit at every trial."""
        centres, slopes = _centres(calibrated, settings, luck), sensitivity(vectors, PRIOR_SPREAD)

        def residuals(steps: Array) -> Array:
            trial = settings + (steps - 1) * sds
            moved = _centres(calibrated, trial, luck) - centres
            moved[:, :free] = (slopes @ moved[:, :free, None])[..., 0]
            ours = reproduce(build(SAMPLE_NAME, vectors + moved, noise), targets, 2 * count, seed)
            misses = (ours.to_numpy() - targets.published) / targets.tolerance
            return np.concatenate([5 * misses, (trial - means) / sds])

        found = least_squares(residuals, np.ones(len(sds)), bounds=(1 - reach, 1 + reach), diff_step=0.1, max_nfev=3)
        return settings + (found.x - 1) * sds

    settings = means
    vectors = fit_to_cpue(_centres(calibrated, settings, luck), PRIOR_SPREAD, jitter=jitter)
    for finished in range(_ROUNDS):
        settings = improve(settings, vectors, reach=1 / (1 + finished))
        vectors = fit_to_cpue(_centres(calibrated, settings, luck), PRIOR_SPREAD, jitter=jitter, start=vectors)
    return vectors, settings


def _centres(calibrated: Array, settings: Array, luck: Array) -> Array:
    """Each draw's own centre of the priors."""
    chosen = dict(zip(SETTINGS, settings, strict=True))
    steepness = 0.25 + 0.7 * ndtr(chosen.pop("steepness_centre") + chosen.pop("steepness_spread") * luck[:, 0])
    m10 = 0.05 + 0.1 * ndtr(chosen.pop("m10_centre") + chosen.pop("m10_spread") * luck[:, 1])
    centres, free = between(calibrated, steepness, m10), luck.shape[1]
    centres[:, :free] += PRIOR_SPREAD * np.linalg.solve(prior_whitening()[:free, :free], luck.T).T
    for name, shift in chosen.items():
        shifted = [name]
        if name.startswith("cohorts"):
            first, last = map(int, name.split("_")[1:])
            shifted = [f"deviation_{year}" for year in range(first, last + 1)]
        centres[:, np.isin(PARAMETERS, shifted)] += shift
    return centres
