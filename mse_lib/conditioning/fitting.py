"""The penalised likelihood of an operating model, and the fits that are made to it.

Every term is a normal residual: the priors, each year's process deviation, a penalty on harvest rates near the
most that can be taken, and each log index value. The vector of parameters is the model's, then each index's ln q.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import chdtri

from mse_lib.conditioning.models import Model
from mse_lib.conditioning.solver import Solution, jacobian, solve
from mse_lib.engine.draws import Draws
from mse_lib.engine.observations import Array

# Harvest rates are penalised above this, well before the 90% that a stock can give.
_HIGH_HARVEST_RATE, _PENALTY_SIGMA = 0.8, 0.02
# Each estimated σ is pulled to a typical value as if by this many residuals. The first σ is the process's.
_TYPICAL_PROCESS_SIGMA, _TYPICAL_INDEX_SIGMA, _PRIOR_RESIDUALS = 0.08, 0.15, 3.0
_LARGEST_SIGMA, _PIN_SIGMA = 1.5, 0.002
_PRIOR, _PENALTY, _PROCESS = -2, -1, 0


@dataclass(frozen=True, eq=False)
class Fits:
    """By fit: the parameters, each σ with its degrees of freedom, and ln L with all else integrated out."""

    parameters: Array
    sigmas: Array
    degrees_of_freedom: Array
    log_likelihood: Array
    converged: NDArray[np.bool_]

    def take(self, rows: ArrayLike) -> "Fits":
        return Fits(*(getattr(self, spec.name)[rows] for spec in fields(self)))


@dataclass(frozen=True, eq=False)
class Problem:
    """`priors` is a (mean, standard deviation) for each of the model's, and `log_indices` is by (index, year)."""

    model: Model
    priors: Array
    log_indices: Array
    process_sigma: float | None

    def predict(self, x: Array) -> Array:
        count = len(self.log_indices)
        past = self.model.past(x[:, :-count])
        excess = np.log(np.maximum(past.harvest_rate / _HIGH_HARVEST_RATE, 1))
        index, year = self._observed
        expected = x[:, -count:][:, index] + np.log(np.maximum(past.abundance, 1e-9))[:, year]
        return np.hstack([past.priors, excess, past.deviations, expected])

    def best_fit(self) -> Fits:
        """The least penalised fit, searched for from several productivities."""
        guesses = [self.model.first_guess(self.priors[0] @ (1, z), self.priors[2, 0]) for z in (-2, -1, 0, 1, 2)]
        start = np.hstack([guesses, np.zeros((len(guesses), len(self.log_indices)))])
        found = solve(self.predict, start, *self._terms(self._typical_sigmas[None]), iterations=150)
        return self.refit(found.parameters[[np.argmin(found.cost)]], self._typical_sigmas[None], rounds=4)

    def ridge(self, best: Fits, productivities: Array) -> tuple[Array, Array]:
        """The best parameters at each productivity, and the standard error of ln SSB0 there."""
        targets, weights = self._terms(best.sigmas, productivities[:, None])
        x = solve(self.predict, best.parameters, targets, weights).parameters
        return x, np.sqrt(_covariance(weights[..., None] * jacobian(self.predict, x))[:, 1, 1])

    def refit(self, x: Array, sigmas: Array, pinned: Array | None = None, rounds: int = 2) -> Fits:
        """Fit the parameters and the σs in turn, with the first parameters `pinned`, and integrate over the rest.

        The integral is Laplace's approximation, with the Gauss–Newton matrix for the Hessian.
        """
        for _ in range(rounds):
            found = solve(self.predict, x, *self._terms(sigmas, pinned), iterations=15)
            x, slopes = found.parameters, jacobian(self.predict, found.parameters)
            predicted = self.predict(x)
            for _ in range(4):
                used, (targets, weights) = sigmas, self._terms(sigmas, pinned)
                weighted = weights[..., None] * slopes
                covariance = _covariance(weighted)
                errors = weights * (predicted - targets)
                errors -= (weighted @ (covariance @ (weighted.swapaxes(1, 2) @ errors[..., None])))[..., 0]
                sigmas, freedom = self._estimate_sigmas(errors / weights, ((weighted @ covariance) * weighted).sum(2))
        # The priors and deviations are what is random, so volumes are measured in them, not in the parameters.
        random = slopes[:, np.isin(self._group, (_PRIOR, _PROCESS)), : -len(self.log_indices)]
        log_volume = np.linalg.slogdet(covariance)[1] / 2 + np.linalg.slogdet(random)[1]
        log_density = (np.log(weights) - errors**2 / 2).sum(axis=1)
        # Far from an optimum the linearised errors would promise a fit that was never found.
        log_density -= np.where(found.converged, 0, np.maximum(found.cost - (errors**2).sum(axis=1) / 2, 0))
        sigma_prior = -_PRIOR_RESIDUALS * (np.log(used) + (self._typical_sigmas / used) ** 2 / 2).sum(axis=1)
        return Fits(x, sigmas, freedom, log_density + log_volume + sigma_prior, found.converged)

    def retrospective(self, best: Fits, peels: int) -> Solution:
        """The best fit without the last 0, 1, ... `peels` years."""
        targets, weights = self._terms(best.sigmas)
        kept = self._year < len(self.model.catch) - np.arange(peels + 1)[:, None]
        return solve(self.predict, best.parameters, targets, weights * kept)

    def draw(self, near: Fits, pinned: Array, draws: Draws) -> tuple[Solution, Array]:
        """Draw the σs, and then the unpinned parameters by refitting with each target moved by its own error."""
        chance = draws.uniform("conditioning sigma", np.arange(near.sigmas.shape[1]))
        sigmas = near.sigmas * np.sqrt(near.degrees_of_freedom / chdtri(near.degrees_of_freedom, chance))
        sigmas[:, 0] = self.process_sigma or sigmas[:, 0]
        targets, weights = self._terms(sigmas, pinned)
        targets[:, self._group == _PROCESS] = -(sigmas[:, :1] ** 2) / 2
        noise = draws.normal("conditioning", np.arange(len(self._group))) * (self._group != _PENALTY)
        noise[:, : pinned.shape[1]] = 0
        return solve(self.predict, near.parameters, targets + noise / weights, weights), sigmas

    def _estimate_sigmas(self, errors: Array, leverages: Array) -> tuple[Array, Array]:
        """Each σ from its residuals and the freedom that the fit left them: restricted maximum likelihood."""
        members = self._group[:, None] == np.arange(len(self._typical_sigmas))
        freedom = (1 - leverages) @ members + _PRIOR_RESIDUALS
        sigmas = np.sqrt((errors**2 @ members + _PRIOR_RESIDUALS * self._typical_sigmas**2) / freedom)
        sigmas[:, 0] = self.process_sigma or sigmas[:, 0]
        return sigmas.clip(max=_LARGEST_SIGMA), freedom

    def _terms(self, sigmas: Array, pinned: Array | None = None) -> tuple[Array, Array]:
        """The targets and weights, by (fit, residual)."""
        shape, group = (len(sigmas if pinned is None else pinned), len(self._group)), self._group
        targets, spreads = np.zeros(shape), np.full(shape, _PENALTY_SIGMA)
        targets[:, group == _PRIOR], spreads[:, group == _PRIOR] = self.priors.T
        targets[:, group == _PROCESS] = -(sigmas[:, :1] ** 2) / 2 * (not self.model.averages_luck)
        targets[:, group > _PROCESS] = self.log_indices[self._observed]
        spreads[:, group >= _PROCESS] = sigmas[:, group[group >= _PROCESS]]
        if pinned is not None:
            targets[:, : pinned.shape[1]], spreads[:, : pinned.shape[1]] = pinned, _PIN_SIGMA
        return targets, 1 / spreads

    @cached_property
    def _typical_sigmas(self) -> Array:
        return np.array([self.process_sigma or _TYPICAL_PROCESS_SIGMA, *[_TYPICAL_INDEX_SIGMA] * len(self.log_indices)])

    @cached_property
    def _observed(self) -> tuple[NDArray[np.int64], ...]:
        return np.nonzero(~np.isnan(self.log_indices))

    @cached_property
    def _group(self) -> NDArray[np.int64]:
        """Which σ each residual has."""
        years = len(self.model.catch)
        unobserved = np.repeat([_PRIOR, _PENALTY, _PROCESS], [len(self.priors), years, years])
        return np.concatenate([unobserved, 1 + self._observed[0]])

    @cached_property
    def _year(self) -> NDArray[np.int64]:
        years = np.arange(len(self.model.catch))
        return np.concatenate([np.full(len(self.priors), -1), years, years, self._observed[1]])


def _covariance(weighted_slopes: Array) -> Array:
    normal: Array = weighted_slopes.swapaxes(1, 2) @ weighted_slopes + 1e-6 * np.eye(weighted_slopes.shape[2])
    return np.linalg.inv(normal).astype(float, copy=False)
