"""Summaries of an index that several rules, and users' own, are built from. All step over gaps."""

import numpy as np

from mse_lib.engine.observations import Array, Series


def mean_of(values: Array) -> Array:
    """Each replicate's mean over the years that have a value; NaN if none has."""
    count = np.sum(~np.isnan(values), axis=1)
    return np.nansum(values, axis=1) / np.where(count > 0, count, np.nan)


def current(series: Series) -> Array:
    """Each replicate's latest value; NaN once the series is overdue by two of its intervals, and three years."""
    steps = np.diff(np.flatnonzero(~np.isnan(series.values).all(axis=0)))[-5:]
    interval = int(np.bincount(steps).argmax()) if len(steps) else 1
    return Series(0, series.last(max(2 * interval, 3))).latest()


def log_slope(values: Array) -> Array:
    """Each replicate's least-squares slope of ln(value) on year; 0 with fewer than two positive values."""
    usable = values > 0
    logs = np.log(values, out=np.zeros(values.shape), where=usable)
    years = usable * np.arange(values.shape[1], dtype=float)
    centred = usable * (years - years.sum(axis=1, keepdims=True) / np.maximum(usable.sum(axis=1, keepdims=True), 1))
    spread = (centred**2).sum(axis=1)
    return (centred * logs).sum(axis=1) / np.where(spread > 0, spread, np.inf)
