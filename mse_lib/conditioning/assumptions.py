"""What `condition` assumes: its arguments, checked, and the priors that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from mse_lib.conditioning.biomass_kernel import Record
from mse_lib.conditioning.experience import expected
from mse_lib.conditioning.models import AgeModel, LifeHistory, require_range
from mse_lib.conditioning.prior import Prior
from mse_lib.engine.changes import require
from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import Array
from mse_lib.errors import InputError, unknown
from mse_lib.estimators.production import INDEX_TIMINGS

SHAPES = {"pella": None, "fox": 0.0, "schaefer": 1.0}
Range = tuple[float, float]

_F_MSY_RANGE, _F_MSY_BOUNDS = (0.025, 0.5), (0.005, 0.8)
_PROCESS_SIGMA = Prior("process_sigma", np.log(0.08), 0.7, (-np.inf, 0))
_INDEX_SIGMA = Prior("", np.log(0.2), 0.5)
_AUTOCORRELATION = Prior("process_autocorrelation", 0.5, 0.3, (0, 0.9))


def between(label: str, ends: Array, bounds: Range = (-np.inf, np.inf)) -> Prior:
    """The normal prior with these ends to its central 95%."""
    return Prior(label, float(np.mean(ends)), float(np.ptp(ends) / 2 / 1.96), bounds)


def quantiles(prior: Prior) -> Array:
    """The 2.5%, 50% and 97.5% points of what the prior is the logarithm of."""
    low, high = ndtr((np.array(prior.bounds) - prior.mean) / prior.sd)
    return np.exp(prior.mean + prior.sd * ndtri(low + (high - low) * np.array([0.025, 0.5, 0.975])))


@dataclass(frozen=True)
class Assumptions:
    """The arguments of `condition` that describe the model."""

    model: str
    life_history: LifeHistory | None
    index_timing: str
    initial_depletion: float | None = None
    initial_depletion_cv: float | None = None
    r_range: Range | None = None
    ssb0_range: Range | None = None
    process_sigma: float | None = None
    shape: float | None = None
    process_sigma_range: Range | None = None
    index_sigma_ranges: Mapping[str, Range] | None = None
    status_ranges: Mapping[Any, Range] | None = None

    def __post_init__(self) -> None:
        for kind, name, valid in (("model", self.model, SHAPES), ("index timing", self.index_timing, INDEX_TIMINGS)):
            if name not in valid:
                raise unknown(kind, name, valid)
        for name, low, high in (
            ("initial_depletion", 0.01, 1.5), ("initial_depletion_cv", 0.001, 1), ("process_sigma", 0.001, 1),
            ("shape", -0.85, 4),
        ):  # fmt: skip
            if getattr(self, name) is not None:
                require(name, getattr(self, name), low, high)
        for name in ("index_sigma_ranges", "status_ranges"):
            if not isinstance(getattr(self, name), Mapping | None):
                raise InputError(f"{name} must give (lowest, highest) for each index or year, as a dictionary.")
        biomass_only = self.r_range, self.process_sigma, self.process_sigma_range, self.shape
        if self.life_history is not None and any(value is not None for value in biomass_only):
            raise InputError(
                "The age-structured model has no shape, and takes its steepness_range and recruitment_sigma from "
                "life_history."
            )
        if self.shape is not None and SHAPES[self.model] not in (None, self.shape):
            raise InputError(f'Model {self.model!r} has its own shape; give a shape with model "pella".')
        if self.process_sigma is not None and self.process_sigma_range is not None:
            raise InputError("Give process_sigma or process_sigma_range, not both.")

    @property
    def known_shape(self) -> float | None:
        return SHAPES[self.model] if self.shape is None else self.shape

    @property
    def start_is_given(self) -> bool:
        return self.initial_depletion is not None or self.initial_depletion_cv is not None

    @property
    def is_classical(self) -> bool:
        """With its start and its shape or ages all given, a model takes nothing from experience."""
        return self.start_is_given and (self.known_shape is not None or self.life_history is not None)

    def time_of(self, data: Fishery, index: str) -> float:
        return float(data.index_times.get(index, 0.5 if self.index_timing == "mid" else 0))

    def priors(self, data: Fishery) -> dict[str, Prior]:
        """By label: productivity, size and start; the model's others; and the σs. Sizes are over the largest catch."""
        usual, life, scale = expected(data), self.life_history, float(data.catch.max())
        sizes = (scale, 100 * scale) if self.ssb0_range is None else self.ssb0_range
        require_range("ssb0_range", sizes, scale / 100, scale * 1e5)
        size, start = between("ssb0", np.log(np.divide(sizes, scale))), usual["initial_depletion"]
        if self.start_is_given:
            start = Prior(start.label, np.log(self.initial_depletion or 1), self.initial_depletion_cv or 0.1)
        elif data.first_year in self._status(data):
            start = replace(start, mean=np.log(0.5), sd=2.0)
        if self.ssb0_range is None and life is None and not self.is_classical:
            size = usual["msy"]
        if life is None:
            found = [self._productivity(), size, start, *self._dynamics(usual["shape"])]
        else:
            found = [between("steepness", AgeModel.to_normal_scale(np.array(life.steepness_range))), size, start]
            found += [Prior("natural_mortality", np.log(life.natural_mortality), life.mortality_cv)]
            found += [Prior("process_sigma", np.log(life.recruitment_sigma), 0)]
        sigmas = dict.fromkeys(data.indices, _INDEX_SIGMA)
        for name, ends in (self.index_sigma_ranges or {}).items():
            if name not in sigmas:
                raise unknown("index", name, sigmas)
            require_range(f"The sigma range of index {name!r}", ends, 0.001, 3)
            sigmas[name] = between("", np.log(ends))
        return {p.label: p for p in found} | {f"sigma of {name}": prior for name, prior in sigmas.items()}

    def record(self, data: Fishery) -> Record:
        """The index values, each relative to its index's geometric mean, and the priors on status."""
        status = self._status(data)
        if not (status or self.is_classical):
            status = {data.last_year: expected(data)["status"]}
        rows = [(-1, year - data.first_year, 0.0, prior.mean, prior.sd**2) for year, prior in status.items()]
        for series, (name, values) in enumerate(data.indices.items()):
            logs, variances = np.log(values) - np.nanmean(np.log(values)), given_variances(data, name)
            seen = np.flatnonzero(values > 0).tolist()
            rows += [(series, y, self.time_of(data, name), logs[y], variances[y]) for y in seen]
        return Record(data.catch / data.catch.max(), *map(np.array, zip(*rows, strict=True)))

    def _status(self, data: Fishery) -> dict[int, Prior]:
        # Years that came through JSON or a command line are text.
        years, found = {str(year): int(year) for year in data.years}, {}
        for year, ends in (self.status_ranges or {}).items():
            if str(year) not in years:
                raise InputError(f"status_ranges: {year!r} is not a year from {data.first_year} to {data.last_year}.")
            require_range(f"The status range of {year}", ends, 0.001, 20)
            found[years[str(year)]] = between("status", np.log(ends))
        return found

    def _productivity(self) -> Prior:
        r_per_f_msy, bounds = 1 + (self.known_shape or 0), np.array(_F_MSY_BOUNDS)
        if self.r_range is not None:
            require_range("r_range", self.r_range, *bounds * r_per_f_msy)
        ends = _F_MSY_RANGE if self.r_range is None else np.divide(self.r_range, r_per_f_msy)
        return between("f_msy", np.log(ends), tuple(np.log(bounds)))

    def _dynamics(self, shape: Prior) -> list[Prior]:
        """The shape, and the process error. With a known shape the model is the classical one, without memory."""
        sigma, memory = _PROCESS_SIGMA, _AUTOCORRELATION
        if self.process_sigma is not None:
            sigma = Prior(sigma.label, np.log(self.process_sigma), 0)
        if self.process_sigma_range is not None:
            require_range("process_sigma_range", self.process_sigma_range, 0.001, 1)
            sigma = between(sigma.label, np.log(self.process_sigma_range))
        if self.known_shape is not None:
            shape, memory = Prior(shape.label, np.log1p(self.known_shape), 0), Prior(memory.label, 0, 0)
        return [shape, memory, sigma]


def given_variances(data: Fishery, index: str) -> Array:
    """Of an index's logarithm by year, from its CVs. A value without one gets the median of the others."""
    variances = np.log1p(data.index_cvs.get(index, np.full(len(data.years), np.nan)) ** 2)
    known = variances[~np.isnan(variances + data.indices[index])]
    return np.nan_to_num(variances, nan=np.median(known) if len(known) else 0)
