"""The arrays that a production model is fitted to, from a real fishery or from a rule's observations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import Array, Observations
from mse_lib.errors import InputError, unknown

# r, K, q and σ are estimated.
FEWEST_POINTS = 5


class Inputs(NamedTuple):
    """`catch` is by (replicate, year), and `log_index` by (replicate, index, year). A `Fishery` is one replicate."""

    first_year: int
    names: tuple[str, ...]
    catch: Array
    log_index: Array


def inputs_of(data: Fishery | Observations, index: str | Sequence[str] | None) -> Inputs:
    """The catches, and the named `index` or all of them. One with too few values to judge its error has no say."""
    if isinstance(data, Fishery):
        names = _index_names(index, tuple(data.indices))
        names = _informative(data, names, named=index is not None)
        catch, first_year = data.catch[None], data.first_year
        indices = [data.indices[name][None] for name in names]
    elif isinstance(data, Observations):
        names, catches = _index_names(index, data.index_names), data.catch
        catch, first_year = catches.values, catches.first_year
        indices = [data.index(name).between(first_year, catches.last_year) for name in names]
    else:
        raise InputError(f"A fit needs a Fishery, as `read_fishery` gives, not {type(data).__name__}.")
    stacked = np.stack(indices, axis=1)
    stacked[np.isnan(stacked).sum(axis=2) > stacked.shape[2] - FEWEST_POINTS] = np.nan
    # The kernels are compiled for arrays that are contiguous and writable.
    return Inputs(first_year, names, catch.copy(), np.log(stacked, out=stacked))


def _index_names(index: str | Sequence[str] | None, available: tuple[str, ...]) -> tuple[str, ...]:
    names = available if index is None else (index,) if isinstance(index, str) else tuple(index)
    if not names:
        raise InputError("A production model needs an abundance index, and there is none.")
    for name in set(names) - set(available):
        raise unknown("index", name, available)
    return names


def _informative(data: Fishery, names: tuple[str, ...], named: bool) -> tuple[str, ...]:
    if not data.catch.any():
        raise InputError(f"{data.name}: every catch is zero, so nothing gives the stock a scale.")
    points = {name: int(np.sum(~np.isnan(data.indices[name]))) for name in names}
    short = [name for name in names if points[name] < FEWEST_POINTS]
    if short and (named or len(short) == len(names)):
        raise InputError(f"{data.name}: index {short[0]!r} has {points[short[0]]} values; a fit needs {FEWEST_POINTS}.")
    return tuple(name for name in names if name not in short)
