"""The posterior of the length model, given a CPUE series and length frequencies.

Every prior and datum is a standardised residual, so the log posterior is minus half their sum of squares.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse_lib.conditioning.prior import Prior
from mse_lib.engine.changes import Years, require
from mse_lib.engine.observations import Array
from mse_lib.errors import InputError, unknown
from mse_lib.stocks.length import LengthStructuredStock, Reconstruction
from mse_lib.stocks.recruitment import Recruitment
from mse_lib.studies.paua.areas import Area

SCALARS = ("log_ssb0", "log_natural_mortality", "log_cpue_level", "selectivity_offset", "log_selectivity_width")
UNIFORM_MORTALITY = (0.01, 0.5)
_LOG_SSB0_SD = 0.5  # of its prior, which is centred on the area's guess
_OFFSET = Prior("Length at half selection, above the minimum size (mm)", 1.0, 1.5)
_LOG_WIDTH = Prior("ln width of the selectivity curve (mm)", np.log(5.0), 0.3)
# Catches that the stock could not have supplied are a misfit, with this relative error.
_CATCH_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class Assessment:
    """An area's data and the model's fixed settings.

    `cpue` is a standardised index by year, with log-normal error `cpue_sigma`. `length_frequencies` has a row per
    year and a column per length in mm, holding counts; each year weighs as `effective_sample_size` animals, or as its
    count if that is smaller. Recruitment deviations are independent, with `recruitment_sigma`. They are estimated for
    `deviation_years`, which end `unseen_years` before the history does, as younger cohorts are in no data yet.
    `evidence` adds outside knowledge of "depletion" (last year's SSB / SSB0) or "natural_mortality", as a
    median and a standard deviation on the log scale.

    A parameter vector is `SCALARS` and then the deviations. Methods take one per row.
    """

    area: Area
    cpue: pd.Series
    length_frequencies: pd.DataFrame | None = None
    cpue_sigma: float = 0.1
    effective_sample_size: float = 50.0
    steepness: float = 0.75
    hyperstability: float = 1.0
    recruitment_sigma: float = 0.4
    deviation_years: int = 26
    unseen_years: int = 4
    evidence: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("cpue_sigma", "effective_sample_size", "hyperstability", "recruitment_sigma"):
            require(name, getattr(self, name), 1e-6)
        require("steepness", self.steepness, 0.2, 1)
        require("unseen_years", self.unseen_years, 0, len(self.area.history.years))
        require("deviation_years", self.deviation_years, 3, len(self.area.history.years) - self.unseen_years)
        require("The prior for natural mortality", np.array(self.area.mortality_prior or ()), 1e-6)
        for name, values in self.evidence.items():
            if name not in ("depletion", "natural_mortality"):
                raise unknown("kind of evidence", name, ("depletion", "natural_mortality"))
            require(f"The evidence on {name}", np.array(values), 1e-6)
        if len(self._cpue[0]) < 3:
            raise InputError(f"The CPUE series needs at least 3 values, and has {len(self._cpue[0])}.")
        self._lengths  # noqa: B018 (bad length frequencies are refused here, not in the middle of a fit)

    def _positions(self, what: str, years: pd.Index) -> Years:
        history = self.area.history
        wrong = years[~years.isin(history.years) | years.duplicated()]
        if len(wrong):
            raise InputError(
                f"The {what} must be indexed by years of {history.first_year}–{history.last_year}, each once; "
                f"{wrong[0]} is not."
            )
        return years.to_numpy(int) - history.first_year

    @cached_property
    def _cpue(self) -> tuple[Years, Array]:
        """The positions in the history that have a CPUE value, and its logarithm."""
        known = pd.Series(self.cpue).dropna().sort_index()
        values = _numbers("CPUE", known)
        require("CPUE", values, 1e-30)
        return self._positions("CPUE", known.index), np.log(values)

    @cached_property
    def _lengths(self) -> tuple[list[int], Array, Array]:
        """The sampled years, the square roots of their shares by class, and their weights."""
        biology, table = self.area.biology, self.length_frequencies
        if table is None:
            return [], np.empty((0, len(biology.lengths))), np.empty((0, 1))
        self._positions("length frequencies", table.index)
        counts = _numbers("length frequencies", table.fillna(0))
        lengths = _numbers("column names of the length frequencies", table.columns)
        require("A count in the length frequencies", counts, 0)
        require("A length in mm", lengths, biology.smallest, 2 * biology.largest)
        classes = np.minimum((lengths - biology.smallest) // biology.class_width, len(biology.lengths) - 1)
        counts = counts @ (classes[:, None] == np.arange(len(biology.lengths)))
        totals = counts.sum(axis=1, keepdims=True)
        sampled = totals[:, 0] > 0
        weights = 2 * np.sqrt(np.minimum(totals[sampled], self.effective_sample_size))
        return table.index[sampled].astype(int).tolist(), np.sqrt(counts[sampled] / totals[sampled]), weights

    @property
    def _estimated(self) -> slice:
        end = len(self.area.history.years) - self.unseen_years
        return slice(end - self.deviation_years, end)

    @property
    def names(self) -> list[str]:
        """The entries of a parameter vector."""
        return [*SCALARS, *(f"deviation_{year}" for year in self.area.history.years[self._estimated])]

    @property
    def first_guess(self) -> Array:
        mortality = (self.area.mortality_prior or (0.15,))[0]
        scalars = np.log([1.5 * self.area.ssb0_guess, mortality]), self._cpue[1].mean()
        return np.hstack([*scalars, _OFFSET.mean, _LOG_WIDTH.mean, np.zeros(self.deviation_years)])

    def _parameters(self, vectors: Array) -> dict[str, Any]:
        # Far outside these limits the posterior is nil, and the model would overflow.
        ssb0, mortality, _, _, width = np.exp(np.clip(vectors[:, : len(SCALARS)], -15, 25)).T
        return {
            "ssb0": ssb0,
            "natural_mortality": mortality,
            "selectivity_offset": vectors[:, 3],
            "selectivity_width": width,
            "steepness": self.steepness,
            "hyperstability": self.hyperstability,
        }

    def _stock(self, vectors: Array) -> LengthStructuredStock:
        deviations = np.zeros((len(vectors), len(self.area.history.years)))
        deviations[:, self._estimated] = np.clip(vectors[:, len(SCALARS) :], -10, 10)
        return self.area.stock(**self._parameters(vectors), recruitment=Recruitment(past_deviations=deviations))

    def _log_cpue(self, vectors: Array, past: Reconstruction) -> tuple[Array, Array]:
        """Log catchability and log CPUE. The vector holds the mean of the latter, which the data pin down alone."""
        shape = np.log(np.maximum(past.quantities["cpue"], 1e-12))
        log_catchability = vectors[:, 2] - shape[:, self._cpue[0]].mean(axis=1)
        return log_catchability, shape + log_catchability[:, None]

    def _prior_residuals(self, vectors: Array) -> list[Array]:
        log_ssb0, log_mortality, _, offset, log_width = vectors[:, : len(SCALARS)].T
        if self.area.mortality_prior is None:
            # A density uniform in M is proportional to M in log M.
            mortality = np.sqrt(2 * np.maximum(np.log(UNIFORM_MORTALITY[1]) - log_mortality, 0) + 1)
        else:
            mean, cv = self.area.mortality_prior
            variance = np.log1p(cv**2)
            mortality = (log_mortality - np.log(mean) + variance / 2) / np.sqrt(variance)
        return [
            (log_ssb0 - np.log(self.area.ssb0_guess)) / _LOG_SSB0_SD,
            mortality,
            (offset - _OFFSET.mean) / _OFFSET.sd,
            (log_width - _LOG_WIDTH.mean) / _LOG_WIDTH.sd,
            vectors[:, len(SCALARS) :] / self.recruitment_sigma + self.recruitment_sigma / 2,
        ]

    def residuals(self, vectors: Array) -> Array:
        """The standardised residuals of the priors, the CPUE, the lengths, the catches and the evidence."""
        (positions, observed), (years, roots, weights) = self._cpue, self._lengths
        stock, catch = self._stock(vectors), self.area.history.catch
        past = stock.reconstruct(years)
        cpue = (observed - self._log_cpue(vectors, past)[1][:, positions]) / self.cpue_sigma
        # The square root of a multinomial share has variance 1/4n, whatever the share.
        legal = self.area.biology.vulnerability(0.0, 1.0)[0] > 0
        lengths = weights * (roots[:, legal] - np.sqrt(past.length_shares[:, :, legal]))
        shortfall = (catch - past.quantities["catch"]).sum(axis=1) / (_CATCH_ERROR * max(catch.mean(), 1e-30))
        logs = {
            "depletion": np.log(np.maximum(past.quantities["midseason_ssb"][:, -1] / stock.ssb0, 1e-12)),
            "natural_mortality": vectors[:, 1],
        }
        evidence = [(logs[name] - np.log(median)) / sd for name, (median, sd) in self.evidence.items()]
        parts = *self._prior_residuals(vectors), cpue, lengths.reshape(len(vectors), -1), shortfall, *evidence
        return np.column_stack(parts)

    def log_posterior(self, vectors: Array) -> Array:
        """Up to a constant."""
        residuals = self.residuals(vectors)
        low, high = np.log(UNIFORM_MORTALITY) if self.area.mortality_prior is None else (-np.inf, np.inf)
        allowed = (low <= vectors[:, 1]) & (vectors[:, 1] <= high)
        return np.where(allowed, -0.5 * np.einsum("ij,ij->i", residuals, residuals), -np.inf)

    def describe(self, vectors: Array) -> xr.Dataset:
        """Parameter vectors as draws that `scenario` can project, each with the moments of its own errors."""
        stock = self._stock(vectors)
        past, deviations = stock.reconstruct(), vectors[:, len(SCALARS) :]
        log_catchability, log_cpue = self._log_cpue(vectors, past)
        values = self._parameters(vectors) | {
            "catchability": np.exp(log_catchability),
            "depletion": past.quantities["midseason_ssb"][:, -1] / stock.ssb0,
            **moments("recruitment", deviations),
            **moments("cpue_error", self._cpue[1] - log_cpue[:, self._cpue[0]]),
        }
        draws = {name: (("draw",) if np.ndim(value) else (), value) for name, value in values.items()}
        years = self.area.history.years[self._estimated]
        return xr.Dataset(draws | {"deviations": (("draw", "year"), deviations)}, {"year": years}, {"model": "paua"})


def moments(name: str, series: Array) -> dict[str, Array]:
    """The mean, standard deviation and lag-1 autocorrelation of each row."""
    centred = series - series.mean(axis=1, keepdims=True)
    squares = np.maximum((centred**2).sum(axis=1), 1e-300)
    return {
        f"{name}_mean": series.mean(axis=1),
        f"{name}_sigma": np.sqrt(squares / (series.shape[1] - 1)),
        f"{name}_autocorrelation": (centred[:, 1:] * centred[:, :-1]).sum(axis=1) / squares,
    }


def _numbers(what: str, values: pd.Series | pd.DataFrame | pd.Index) -> Array:
    try:
        return values.to_numpy().astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {what} must be numbers: {error}.") from error
