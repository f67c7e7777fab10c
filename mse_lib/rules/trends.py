"""Summaries of an index that several rules, and users' own, are built from. All step over gaps."""

import numpy as np

from mse_lib.engine.observations import Array, Observations, Series


def mean_of(values: Array) -> Array:
    """Each replicate's mean over the years that have a value; NaN if none has."""
    count = np.sum(~np.isnan(values), axis=1)
    return np.nansum(values, axis=1) / np.where(count > 0, count, np.nan)


def mean_of_newest(values: Array, count: int) -> Array:
    """Each replicate's mean of its last `count` values, however old."""
    later = (~np.isnan(values[:, ::-1])).cumsum(axis=1)[:, ::-1]
    return mean_of(np.where(later <= count, values, np.nan))


def level_at_takeover(data: Observations, index: str | None, count: int) -> Array:
    """The mean of the last values known at takeover or, for an index that starts later, its first value."""
    level = mean_of_newest(data.as_of(data.first_year).index(index).values, count)
    if np.isnan(level).any():
        return np.where(np.isnan(level), mean_of_newest(data.index(index).values[:, ::-1], 1), level)
    return level


def recent(series: Series, years: int) -> Array:
    """The `years` up to each replicate's latest value; all NaN once that is two intervals, and three years, overdue."""
    if not np.isnan(series.last(1)).any():
        return series.last(years)
    values = series.last(series.values.shape[1] + years)
    seen = np.sort(np.where(np.isnan(values), -1, np.arange(values.shape[1])), axis=1)[:, -6:]
    # The interval is the commonest of the last five steps, or the shorter, as for a `Fishery`.
    steps = np.sort(np.diff(np.where(seen < 0, np.nan, seen), append=np.nan), axis=1)
    commonest = (steps[:, :, None] == steps[:, None]).sum(axis=2).argmax(axis=1, keepdims=True)
    live = values.shape[1] - seen[:, -1:] <= np.fmax(2 * np.take_along_axis(steps, commonest, axis=1), 3)
    return np.where(live, np.take_along_axis(values, seen[:, -1:] + np.arange(1 - years, 1), axis=1), np.nan)


def current(series: Series) -> Array:
    """Each replicate's latest value; NaN if the series has ended."""
    return recent(series, 1)[:, 0]


def two_over_three(series: Series) -> Array:
    """The mean of the two most recent years over that of the three before."""
    values = recent(series, 5)
    return mean_of(values[:, 3:]) / mean_of(values[:, :3])


def log_slope(values: Array) -> Array:
    """Each replicate's least-squares slope of ln(value) on year; 0 with fewer than two positive values."""
    usable = values > 0
    logs = np.log(values, out=np.zeros(values.shape), where=usable)
    years = usable * np.arange(values.shape[1], dtype=float)
    centred = usable * (years - years.sum(axis=1, keepdims=True) / np.maximum(usable.sum(axis=1, keepdims=True), 1))
    spread = (centred**2).sum(axis=1)
    return (centred * logs).sum(axis=1) / np.where(spread > 0, spread, np.inf)
