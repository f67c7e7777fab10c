"""Ways a quantity changes over the years, all on the log scale.

A parameter is one number, or an array with one value per parameter set of the stock.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mse_lib.engine.observations import Array
from mse_lib.errors import InputError

Parameter = float | Array
Years = NDArray[np.int64]


def column(value: Parameter, chosen: NDArray[np.int64] | None = None) -> Array:
    """A parameter as a column that broadcasts over years: by parameter set, or by `chosen` replicate."""
    values = np.reshape(np.asarray(value, dtype=float), (-1, 1))
    return values if chosen is None or len(values) == 1 else values[chosen]


def require(name: str, value: Parameter, low: float, high: float = np.inf) -> None:
    """Refuse a parameter that is not a finite number from `low` to `high`."""
    values = np.asarray(value, dtype=float)
    wrong = ~(np.isfinite(values) & (values >= low) & (values <= high))
    if wrong.any():
        allowed = f"at least {low:g}" if high == np.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be {allowed}, not {values[wrong].flat[0]:g}.")


@dataclass(frozen=True, eq=False)
class Step:
    """A jump of `size` in `year`, of which the share `persistence` is left each later year, to `last_year`."""

    year: int
    size: Parameter
    persistence: Parameter = 1.0
    last_year: int | None = None

    def __call__(self, years: Years) -> Array:
        active = (years >= self.year) & (years <= (np.inf if self.last_year is None else self.last_year))
        return active * column(self.size) * column(self.persistence) ** np.maximum(years - self.year, 0)


@dataclass(frozen=True, eq=False)
class Trend:
    """Growth by the fraction `rate` each year after `year`."""

    year: int
    rate: Parameter

    def __call__(self, years: Years) -> Array:
        return np.log1p(column(self.rate)) * np.maximum(years - self.year, 0)


Change = Step | Trend


def combined(changes: Iterable[Change], years: Years, chosen: NDArray[np.int64] | None = None) -> Array:
    """The sum of the changes: a row per parameter set or `chosen` replicate, or one row for all."""
    total = sum((change(years) for change in changes), np.zeros((1, len(years))))
    return total if chosen is None or len(total) == 1 else total[chosen]


def autocorrelated(noise: Array, autocorrelation: Array) -> Array:
    """Turn standard normal noise (replicate, year) into a stationary AR(1) series of unit variance."""
    rho = autocorrelation[:, 0]
    series = noise.copy()
    if rho.any():
        innovation = np.sqrt(1 - rho**2)
        for year in range(1, noise.shape[1]):
            series[:, year] = rho * series[:, year - 1] + innovation * noise[:, year]
    return series
