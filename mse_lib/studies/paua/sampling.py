"""From an assessment to its posterior: the mode, a quick approximation, and MCMC with its diagnostics."""

import emcee
import numpy as np
import xarray as xr

from mse_lib.conditioning.solver import jacobian, minimise
from mse_lib.engine.changes import require
from mse_lib.engine.observations import Array
from mse_lib.errors import InputError
from mse_lib.studies.paua.assessment import Assessment

LARGEST_R_HAT = 1.05
FEWEST_EFFECTIVE_DRAWS = 400
_APPROXIMATE_DRAWS = 1000
_DEGREES_OF_FREEDOM = 15
_REFITTING_STEPS = 6
_LARGEST_SETBACK = 400


def find_mode(assessment: Assessment, start: Array | None = None) -> Array:
    """The parameter vector of highest posterior density, by least squares."""
    start = assessment.first_guess if start is None else start
    return minimise(assessment.residuals, start, method="lm", ftol=1e-7).x


def approximate_draws(assessment: Assessment, mode: Array, count: int, seed: int) -> Array:
    """Randomise, then optimise (Bardsley et al. 2014), without its weights: refit to residuals shifted by noise.

    Unlike a normal approximation it follows the posterior's curvature, and unlike MCMC it changes smoothly with the
    data, which a calibration needs.
    """
    slopes = jacobian(assessment.residuals, mode[None])[0]
    root = np.linalg.cholesky(slopes.T @ slopes)
    to_step = np.linalg.inv(root)
    basis = slopes @ to_step.T
    noise = np.random.default_rng(seed).standard_normal((count // 2 + 1, len(mode)))
    noise = np.vstack([noise, -noise])[:count]
    # Broyden's method, for every draw at once. A step that collapses the stock is tried again at half its length.
    vectors, gaps = np.tile(mode, (count, 1)), noise.copy()
    updates: list[tuple[Array, Array]] = []
    reach = np.ones((count, 1))

    def solve(gap: Array) -> Array:
        return gap + sum(left * (right * gap).sum(axis=1, keepdims=True) for left, right in updates)

    for _ in range(_REFITTING_STEPS):
        step = reach * solve(gaps)
        tried_gaps = noise - assessment.residuals(vectors + step @ to_step) @ basis
        kept = (tried_gaps**2).sum(axis=1) < (gaps**2).sum(axis=1) + _LARGEST_SETBACK
        change = gaps - tried_gaps
        updates.append((kept[:, None] * (step - solve(change)), change / ((change**2).sum(axis=1)[:, None] + 1e-9)))
        vectors[kept], gaps[kept] = vectors[kept] + step[kept] @ to_step, tried_gaps[kept]
        reach = np.where(kept[:, None], 1, reach / 2)
    return vectors


class _CrankNicolson:
    """A proposal that leaves an approximation of the posterior unchanged, and so takes long steps in many dimensions.

    The approximation is a Student t fitted to the `guide` draws, whose heavy tails keep walkers from sticking. The
    data tie SSB0 to the other parameters along a bent ridge, which is first straightened by a shear.
    """

    def __init__(self, guide: Array) -> None:
        self._middle = guide.mean(axis=0)
        squares = self._squares(guide)
        design = np.column_stack([squares, guide[:, 1:], np.ones(len(guide))])
        self._bend = np.linalg.lstsq(design, guide[:, 0])[0][: squares.shape[1]]
        straight = self._shear(guide, -1)
        self._centre, self._root = straight.mean(axis=0), np.linalg.cholesky(np.cov(straight.T)).T
        self._inverse_root = np.linalg.inv(self._root)

    def _squares(self, vectors: Array) -> Array:
        return (vectors - self._middle)[:, 1:] ** 2

    def _shear(self, vectors: Array, sign: int) -> Array:
        return np.column_stack([vectors[:, 0] + sign * self._squares(vectors) @ self._bend, vectors[:, 1:]])

    def __call__(self, vectors: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        old = (self._shear(vectors, -1) - self._centre) @ self._inverse_root
        freedom, before = _DEGREES_OF_FREEDOM + old.shape[1], _DEGREES_OF_FREEDOM + (old**2).sum(axis=1)
        scale = np.sqrt(before / random.chisquare(freedom, len(old)))[:, None]
        angle = random.uniform(0.2, 1.4, (len(old), 1))
        new = np.cos(angle) * old + np.sin(angle) * scale * random.standard_normal(old.shape)
        after = _DEGREES_OF_FREEDOM + (new**2).sum(axis=1)
        return self._shear(self._centre + new @ self._root, 1), freedom / 2 * np.log(after / before)


def _run(assessment: Assessment, start: Array, guide: Array, steps: int, seed: int) -> emcee.EnsembleSampler:
    moves = [(emcee.moves.MHMove(_CrankNicolson(guide)), 0.9), (emcee.moves.DEMove(), 0.1)]
    sampler = emcee.EnsembleSampler(*start.shape, assessment.log_posterior, moves=moves, vectorize=True)
    sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(seed).get_state()), steps)
    return sampler


def split_r_hat(chain: Array) -> Array:
    """Gelman and Rubin's R̂ by parameter, over the halves of each walker of a (step, walker, parameter) chain."""
    half = len(chain) // 2
    halves = np.concatenate([chain[:half], chain[half : 2 * half]], axis=1)
    within, between = halves.var(axis=0, ddof=1).mean(axis=0), halves.mean(axis=0).var(axis=0, ddof=1)
    return np.sqrt((half - 1) / half + between / within)


def sample(assessment: Assessment, draws: int = 300, steps: int = 2000, seed: int = 1) -> xr.Dataset:
    """Find the mode, run emcee for `steps` after a burn-in of a quarter as many, and keep `draws`.

    The result also has the `mode`, and by parameter the split `r_hat`, the `autocorrelation_time` in steps and the
    `effective_draws`. It is `converged` if every R̂ is at most 1.05 and there are at least 400 effective draws.
    """
    require("steps", steps, 20)
    require("draws", draws, 1, 20 * steps)
    mode = find_mode(assessment)
    walkers = 2 * len(mode) + 2
    guide = approximate_draws(assessment, mode, _APPROXIMATE_DRAWS, seed)
    # A true draw lies about half a unit per parameter below the mode; one far below that has not been refitted well.
    guide = guide[assessment.log_posterior(guide) > assessment.log_posterior(mode[None])[0] - 2 * len(mode)]
    if len(np.unique(guide, axis=0)) < 2 * walkers:
        raise InputError("The model cannot be fitted to these data. Check their units, and the area's ssb0_guess.")
    burn_in = _run(assessment, guide[:walkers], guide, steps // 4, seed).get_chain()
    guide = np.vstack([guide, *burn_in[len(burn_in) // 3 :: 5]])
    sampler = _run(assessment, burn_in[-1], guide, steps, seed + 1)
    chain = sampler.get_chain()

    # Even steps through the chain in order of stock status, shuffled in a fixed way: draw i then has the same rank
    # in every fit, and two fits differ by less sampling noise.
    pool = chain[:: max(1, steps // 100)].reshape(-1, len(mode))
    ranks = ((np.random.default_rng(0).permutation(draws) + 0.5) * len(pool) / draws).astype(int)
    posterior = assessment.describe(pool[np.argsort(assessment.describe(pool).depletion.to_numpy())[ranks]])

    r_hat, times = split_r_hat(chain), emcee.autocorr.integrated_time(chain, tol=0)
    effective = steps * walkers / times
    by_parameter = {"mode": mode, "r_hat": r_hat, "autocorrelation_time": times, "effective_draws": effective}
    return (
        posterior.assign({name: ("parameter", values) for name, values in by_parameter.items()})
        .assign(
            steps=steps,
            acceptance=sampler.acceptance_fraction.mean(),
            converged=bool(r_hat.max() <= LARGEST_R_HAT and effective.min() >= FEWEST_EFFECTIVE_DRAWS),
        )
        .assign_coords(parameter=assessment.names)
    )
