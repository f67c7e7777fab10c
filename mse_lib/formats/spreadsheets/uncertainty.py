"""An index's CV, from the column that gives its CV, standard error, variance or interval."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import lru_cache
from itertools import permutations
from statistics import NormalDist

import numpy as np

from mse_lib.engine.observations import Array
from mse_lib.formats.spreadsheets import vocabulary as says
from mse_lib.formats.spreadsheets.grid import listed
from mse_lib.formats.spreadsheets.names import UNIT_WORDS
from mse_lib.formats.spreadsheets.table import Table

_KINDS = {
    "CV": [says.CV],
    "standard error": [says.SE, says.STD],
    "variance": [says.VARIANCE],
    "lower": [says.LOWER, says.MAYBE_LOWER],
    "upper": [says.UPPER, says.MAYBE_UPPER],
}
_LEVELS = {"95", "90", "80", "025", "975", "05"}


@lru_cache(maxsize=4096)
def _kind(name: str) -> str | None:
    top = says.numerator(name)[0]  # In "kg/min", min is no minimum.
    found = [kind for kind, (sure, *maybe) in _KINDS.items() if sure(name) or any(holds(top) for holds in maybe)]
    # In "std CPUE lower", std means standardised.
    return found[-1] if len(found) > 1 and says.STD(name) and found[0] != "CV" else next(iter(found), None)


@lru_cache(maxsize=4096)
def _subject(name: str) -> set[str]:
    """The words that say whose uncertainty a column is."""
    lists = [*_KINDS[_kind(name) or "CV"], says.LOG, says.INTERVAL]
    return set(says.terms(name)).intersection(*(holds.others(name) for holds in lists)) - _LEVELS - UNIT_WORDS


def is_bound(name: str, values: Array, of_name: str, of: Array) -> bool:
    """Whether a column is named as an end of another's interval, and lies on that side of it."""
    sign = {"lower": 1, "upper": -1}.get(_kind(name) or "", 0)
    if not sign or _kind(of_name) in ("lower", "upper"):
        return False
    related = _subject(name) <= set(says.terms(of_name)) or not says.GENERIC.others(
        " ".join([*_subject(name), of_name])
    )
    return related and _on_side(sign * (of - values))


def _on_side(distances: Array) -> bool:
    return bool(np.sum(distances > 0) > 4 * np.sum(distances < 0))


def place_between(low: Array, middle: Array, high: Array) -> Array:
    return (middle - low) / (high - low)


def brackets(low: Array, middle: Array, high: Array) -> bool:
    """Whether two columns lie about a third in every year, as the ends of its interval would."""
    known = ~np.isnan(middle)
    if known.sum() < 3 or not np.all(((low < middle) & (middle < high) & (high < 5 * middle))[known]):
        return False
    low, middle, high = low[known], middle[known], high[known]
    return bool(np.all(abs(place_between(low, middle, high) - 0.45) < 0.25))


def read_cvs(
    table: Table, values: Mapping[int, Array], series: Mapping[int, Array], indices: list[int]
) -> dict[int, Array]:
    """The CVs of `indices`, by column. `series` are all the columns in use, whose uncertainty a column may be."""
    spare = {c: v for c, v in values.items() if c not in table.roles and not np.isnan(v).all()}
    # A CV that follows a series left out is that series', and not the one's before.
    owners = {c: v for c, v in values.items() if "nominal" in table.roles.get(c, "")} | {**series}
    owned: dict[int, dict[str, int]] = {column: {} for column in owners}
    for column in spare:
        if (kind := _kind(table.names[column])) and (owner := _owner(table, column, spare[column], owners)) is not None:
            owned[owner].setdefault(kind, column)
            table.roles[column] = f"not used: the uncertainty of {table.title(owner)}"
    cvs = {}
    sources: list[str] = []
    for index in indices:
        near = [c for c in spare if c not in table.roles and abs(c - index) <= 3]
        for low, high in permutations([c for c in near if not says.names_a_catch(table.names[c])], 2):
            if brackets(spare[low], series[index], spare[high]):
                owned[index] = {"lower": low, "upper": high} | owned[index]
                table.roles |= dict.fromkeys((low, high), f"not used: the uncertainty of {table.title(index)}")
        with np.errstate(all="ignore"):
            found, roles = _cv(table, series[index], owned[index], spare)
            usable = (found > 0) & np.isfinite(found) & (series[index] > 0)
        if usable.any():
            cvs[index] = np.where(usable, found, np.nan)
            table.roles |= {column: f"{role} of {table.title(index)}" for column, role in roles.items()}
            sources += map(table.title, roles)
    if sources:
        table.notes.append(f"The CVs of index values come from {listed(sources)}.")
    return cvs


def _owner(table: Table, column: int, values: Array, series: Mapping[int, Array]) -> int | None:
    """The series that a column is named after; else the nearest that it bounds, or the one before it."""
    name = table.names[column]
    subject, sign = _subject(name), {"lower": 1, "upper": -1}.get(_kind(name) or "", 0)
    if sign:
        subject = subject - {"5"}
        series = {c: v for c, v in series.items() if _on_side(sign * (v - values))}
    said = {c: set(says.terms(table.names[c])) - UNIT_WORDS for c in series}
    found = [c for c in series if said[c] == subject] or [c for c in series if subject <= said[c]]
    if not found and not says.GENERIC.others(" ".join(subject)):
        found = [c for c in series if says.names_an_index(table.names[c])]
    if sign:
        return min(found, key=lambda c: np.nanmedian(abs(series[c] - values) / (abs(series[c]) + 1e-300)), default=None)
    return min(found, key=lambda c: (c > column, abs(c - column)), default=None)


def _from_log(sigma: Array) -> Array:
    return np.where(sigma > 0, np.sqrt(np.expm1(sigma**2)), np.nan)


def _cv(
    table: Table, index: Array, own: Mapping[str, int], values: Mapping[int, Array]
) -> tuple[Array, dict[int, str]]:
    def typical(numbers: Array) -> float:
        return float(np.median(numbers[numbers > 0])) if np.any(numbers > 0) else 0.0

    if (column := own.get("CV")) is not None:
        percent = {"pct", "percent"} & set(says.terms(table.names[column] + table.units[column]))
        if typical(values[column]) > (1 if percent else 3):
            return values[column] / 100, {column: "CV, in percent,"}
        return values[column], {column: "CV"}
    for kind, power in (("standard error", 1), ("variance", 0.5)):
        if (column := own.get(kind)) is not None:
            error = values[column] ** power
            # An error that is no plausible share of its index can only be that of the logarithm.
            if says.LOG(table.names[column]) or (not 0.01 < typical(error / index) < 2 and 0.01 < typical(error) < 2):
                return _from_log(error), {column: f"{kind}, on the log scale,"}
            return error / index, {column: kind}
    if not {"lower", "upper"} <= set(own):
        return np.full(len(index), np.nan), {}
    low, high = values[own["lower"]], values[own["upper"]]
    stated = [float(n[-1]) if (n := re.findall(r"\d\d?", table.names[own[end]])) else 0 for end in ("lower", "upper")]
    level = {(5, 95): 90, (90, 90): 90, (10, 90): 80, (80, 80): 80}.get((int(stated[0]), int(stated[1])), 95)
    width = 2 * NormalDist().inv_cdf(0.5 + level / 200)
    lopsided = [np.nansum(abs(place_between(scale(low), scale(index), scale(high)) - 0.5)) for scale in (abs, np.log)]
    even = np.any(low <= 0) or lopsided[0] < lopsided[1]
    roles = {own[end]: f"{end} end of the {level}% interval" for end in ("lower", "upper")}
    return (high - low) / width / index if even else _from_log(np.log(high / low) / width), roles
