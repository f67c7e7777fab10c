"""The penalised likelihood of an operating model, and the fits that are made to it.

Every term is a normal residual: the priors, each year's process deviation, a penalty on harvest rates near the
most that can be taken, each log index value, and each prior on status.
The vector of parameters is the model's, then each index's ln q.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import chdtri

from mse_lib.conditioning.biomass_kernel import HIGH_HARVEST_RATE, PENALTY_SIGMA, Record
from mse_lib.conditioning.models import Model
from mse_lib.conditioning.prior import Prior
from mse_lib.conditioning.solver import Solution, jacobian, solve
from mse_lib.engine.draws import Draws
from mse_lib.engine.observations import Array

_LARGEST_SIGMA, _PIN_SIGMA = 1.5, 0.002
_STATUS, _PRIOR, _PENALTY, _PROCESS = -3, -2, -1, 0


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
    """The model's `priors`; those of ln σ, the process's first; and the `autocorrelation` of the deviations."""

    model: Model
    priors: tuple[Prior, ...]
    sigma_priors: tuple[Prior, ...]
    record: Record
    autocorrelation: float = 0.0

    @property
    def index_count(self) -> int:
        return len(self.sigma_priors) - 1

    def predict(self, x: Array) -> Array:
        past, (_, series, year, time, *_) = self.model.past(x[:, : -self.index_count]), self.record
        excess = np.log(np.maximum(past.harvest_rate / HIGH_HARVEST_RATE, 1))
        late, status = self.model.lateness(time), series < 0
        seen = (1 - late) * past.early[:, year] + late * past.late[:, year]
        expected = x[:, -self.index_count :][:, series] + np.log(np.maximum(seen, 1e-9))
        expected[:, status] = np.log(np.maximum(past.depletion[:, year[status]], 1e-9)) - past.log_at_msy
        return np.hstack([past.priors, excess, self._innovations(past.deviations), expected])

    def index_errors(self, x: Array) -> Array:
        """ln(observed / fitted), by (vector, index, year)."""
        _, series, year, _, value, _ = self.record
        errors = np.full((len(x), self.index_count + 1, len(self.model.catch)), np.nan)
        errors[:, series, year] = value - self.predict(x)[:, -len(value) :]
        return errors[:, :-1]

    def best_fit(self, starts: Array, sigmas: Array) -> Fits:
        """The least penalised fit that any of the `starts` leads to."""
        found = solve(self.predict, starts, *self._terms(sigmas[None]), iterations=150)
        return self.refit(found.parameters[[np.argmin(found.cost)]], sigmas[None], rounds=3)

    def ridge(self, best: Fits, productivities: Array, size_weight: float = 1.0) -> tuple[Array, Array]:
        """The best parameters at each productivity, and the standard error of ln size there."""
        targets, weights = self._terms(best.sigmas, productivities[:, None])
        weights[:, 1] *= size_weight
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
                sigmas, freedom = self._estimate_sigmas(
                    used, errors, weights, ((weighted @ covariance) * weighted).sum(2)
                )
        # The priors and deviations are what is random, so volumes are measured in them, not in the parameters.
        random = slopes[:, np.isin(self._group, (_PRIOR, _PROCESS)), : -self.index_count]
        log_volume = np.linalg.slogdet(covariance)[1] / 2 + np.linalg.slogdet(random)[1]
        log_density = (np.log(weights) - errors**2 / 2).sum(axis=1)
        # Far from an optimum the linearised errors would promise a fit that was never found.
        log_density -= np.where(found.converged, 0, np.maximum(found.cost - (errors**2).sum(axis=1) / 2, 0))
        sigma_prior = -(np.log(used) + (self.typical_sigmas / used) ** 2 / 2) @ self._prior_residuals
        return Fits(x, sigmas, freedom, log_density + log_volume + sigma_prior, found.converged)

    def retrospective(self, best: Fits, peels: int) -> Solution:
        """The best fit without the index values of the last 0, 1, ... `peels` years, which it then predicts."""
        targets, weights = self._terms(best.sigmas)
        weights = weights.repeat(peels + 1, axis=0)
        late = self.record.year >= len(self.model.catch) - np.arange(peels + 1)[:, None]
        weights[:, -late.shape[1] :] *= ~late | (self.record.series < 0)
        return solve(self.predict, best.parameters, targets, weights)

    def draw(self, near: Fits, pinned: Array, draws: Draws) -> tuple[Solution, Array]:
        """Draw the σs, and then the unpinned parameters by refitting with each target moved by its own error."""
        chance = draws.uniform("conditioning sigma", np.arange(near.sigmas.shape[1]))
        sigmas = near.sigmas * np.sqrt(near.degrees_of_freedom / chdtri(near.degrees_of_freedom, chance))
        sigmas = np.where(self._prior_residuals > 0, sigmas.clip(max=_LARGEST_SIGMA), self.typical_sigmas)
        targets, weights = self._terms(sigmas, pinned)
        targets[:, self._group == _PROCESS] = -(sigmas[:, :1] ** 2) / 2
        noise = draws.normal("conditioning", np.arange(len(self._group))) * (self._group != _PENALTY)
        noise[:, : pinned.shape[1]] = 0
        return solve(self.predict, near.parameters, targets + noise / weights, weights), sigmas

    def _estimate_sigmas(self, sigmas: Array, errors: Array, weights: Array, leverages: Array) -> tuple[Array, Array]:
        """Each σ from its weighted errors and the freedom that the fit left them: restricted maximum likelihood."""
        members = self._group[:, None] == np.arange(len(self.sigma_priors))
        # Of a residual's variance, the share that is not its given CV's.
        share = (sigmas @ members.T * weights) ** 2
        freedom = (share * (1 - leverages)) @ members + self._prior_residuals + 1e-9
        squares = sigmas**2 * ((share * errors**2) @ members) + self._prior_residuals * self.typical_sigmas**2
        estimated = np.sqrt(squares / freedom).clip(max=_LARGEST_SIGMA)
        return np.where(self._prior_residuals > 0, estimated, self.typical_sigmas), freedom

    def _terms(self, sigmas: Array, pinned: Array | None = None) -> tuple[Array, Array]:
        """The targets and weights, by (fit, residual)."""
        shape, group = (len(sigmas if pinned is None else pinned), len(self._group)), self._group
        targets, spreads, observed = np.zeros(shape), np.zeros(shape), slice(-len(self.record.value), None)
        targets[:, group == _PRIOR], spreads[:, group == _PRIOR] = np.transpose([(p.mean, p.sd) for p in self.priors])
        bias = -(sigmas[:, :1] ** 2) / 2 * (not self.model.averages_luck)
        targets[:, group == _PROCESS] = self._innovations(bias * np.ones(len(self.model.catch)))
        spreads[:, group == _PENALTY], spreads[:, group >= _PROCESS] = (
            PENALTY_SIGMA,
            sigmas[:, group[group >= _PROCESS]],
        )
        targets[:, observed] = self.record.value
        spreads[:, observed] = np.sqrt(spreads[:, observed] ** 2 + self.record.variance)
        if pinned is not None:
            targets[:, : pinned.shape[1]], spreads[:, : pinned.shape[1]] = pinned, _PIN_SIGMA
        return targets, 1 / spreads

    def _innovations(self, deviations: Array) -> Array:
        rho = self.autocorrelation
        return np.hstack([deviations[:, :1], (deviations[:, 1:] - rho * deviations[:, :-1]) / np.sqrt(1 - rho**2)])

    @cached_property
    def typical_sigmas(self) -> Array:
        return np.exp([prior.mean for prior in self.sigma_priors])

    @cached_property
    def _prior_residuals(self) -> Array:
        """A σ is pulled to its typical value as if by as many residuals as give its prior's spread; 0 if fixed."""
        return np.array([prior.sd and 0.5 / prior.sd**2 for prior in self.sigma_priors])

    @cached_property
    def _group(self) -> NDArray[np.int64]:
        """Which σ each residual has."""
        years, series = len(self.model.catch), self.record.series
        unobserved = np.repeat([_PRIOR, _PENALTY, _PROCESS], [len(self.priors), years, years])
        return np.concatenate([unobserved, np.where(series < 0, _STATUS, 1 + series)])


def _covariance(weighted_slopes: Array) -> Array:
    normal: Array = weighted_slopes.swapaxes(1, 2) @ weighted_slopes + 1e-6 * np.eye(weighted_slopes.shape[2])
    return np.linalg.inv(normal).astype(float, copy=False)
