"""Which columns are abundance indices, and which only stand beside one."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from itertools import permutations

import numpy as np

from mse_lib.engine.observations import Array
from mse_lib.errors import InputError
from mse_lib.formats.spreadsheets import vocabulary as says
from mse_lib.formats.spreadsheets.grid import as_text, listed
from mse_lib.formats.spreadsheets.names import UNIT_WORDS, without_brackets, words
from mse_lib.formats.spreadsheets.numbers import is_missing
from mse_lib.formats.spreadsheets.table import Table
from mse_lib.formats.spreadsheets.uncertainty import brackets, is_bound, place_between

_ABOUT = says.Words("year yr date note* comment* source flag unit units type method name id code")


def choose_indices(table: Table, values: Mapping[int, Array]) -> dict[str, int]:
    """The indices by name, among the columns that have no role yet. Why others are none goes into `table.roles`."""
    found = []
    for column, name in enumerate(table.names):
        if column in table.roles or not (says.names_an_index(name) or name in table.known_indices):
            continue
        if reason := _why_no_index(table, column, values.get(column)):
            table.roles[column] = f"not used: {reason}"
        elif not says.is_uncertainty(name):
            found.append(column)
    filled = [column for column in found if not all(map(is_missing, table.cells(column)))] or found
    if empty := [table.title(column) for column in found if column not in filled]:
        table.notes.append(f"Indices left out because they have no values: {listed(empty)}.")
    _by_name(table, filled)

    series = {column: values[column] for column in filled if np.any(values.get(column, np.nan) > 0)}
    unfit: set[int] = set()
    for leave_out in (_bounds, _deviations, _nominal, _counts):
        unfit |= leave_out(table, series)
        series = {column: found for column, found in series.items() if column not in unfit}
    kept = [column for column in filled if column not in unfit]
    return _by_name(table, sorted(kept, key=lambda column: says.NOMINAL(table.names[column])))


def _why_no_index(table: Table, column: int, values: Array | None) -> str:
    name = table.names[column]
    if says.is_uncertainty(name):
        return ""
    if says.LOG(name):
        return "a logarithm"
    top, bottom = says.numerator(name)
    if says.EFFORT_UNIT(bottom) and not (says.EFFORT(top) or says.COUNT.are_all_of(top)):
        return ""
    # What follows a unit of mass is the index's own unit, as in "CPUE kg haul".
    subject = says.terms(without_brackets(top).partition("(")[0])
    subject = subject[: next((at for at, word in enumerate(subject) if at and word in UNIT_WORDS - {"in"}), None)]
    text = " ".join(subject).replace("time series", "")
    if says.NOT_ABUNDANCE(text) or _ABOUT(text) or says.NOT_ABUNDANCE.are_all_of(top.partition("(")[2]):
        return "effort, not abundance" if says.EFFORT(top) else "not a measure of the stock's abundance"
    if (
        (says.COUNT(text) or text == "survey area")
        and not subject[-1].isdigit()
        and (values is None or _is_whole(values))
    ):
        return "describes the sampling, not abundance"
    texts = [as_text(cell) for cell in table.cells(column)]
    if name.lower() == "index" and texts in ([str(start + at) for at in range(len(texts))] for start in (0, 1)):
        return "row numbers"
    return ""


def _is_whole(values: Array) -> bool:
    return not np.any(values % 1 > 0)


def _by_name(table: Table, columns: list[int]) -> dict[str, int]:
    for shorten in (without_brackets, str):
        named = {shorten(table.names[column]).lower(): column for column in columns}
        if len(named) == len(columns):
            return named
    twin = next(column for column in columns if column not in named.values())
    raise InputError(f"{table.label}: more than one column is named {table.title(twin)}. Rename all but one.")


def _ask(table: Table, doubt: str) -> InputError:
    return InputError(f"{table.label}: {doubt}. Name the indices with `indices`.")


def _bounds(table: Table, series: Mapping[int, Array]) -> set[int]:
    """Columns that are the ends of another's interval."""
    names = table.names
    ends = {a for a, b in permutations(series, 2) if is_bound(names[a], series[a], names[b], series[b])}
    for middle in series:
        for low, high in permutations([c for c in series if 0 < abs(c - middle) <= 3 and c not in ends], 2):
            if middle in ends or not brackets(series[low], series[middle], series[high]):
                continue
            own, below, above = ({w for w in says.terms(names[c]) if not w.isdigit()} for c in (middle, low, high))
            if all(set(says.terms(names[middle])) < set(says.terms(names[end])) for end in (low, high)):
                ends |= {low, high}
            elif own & below & above and below != above:
                places = [place_between(*(scale(series[c]) for c in (low, middle, high))) for scale in (np.log, abs)]
                if any(np.nanmax(abs(place - 0.5)) < 0.05 for place in places):
                    outer = f"{table.title(low)} and {table.title(high)}"
                    raise _ask(table, f"{outer} could be indices, or the interval of {table.title(middle)}")
    return ends


@lru_cache(maxsize=4096)
def _subject(name: str) -> set[str]:
    """A name's words, but for those that say whether it is standardised."""
    rest = set(says.terms(without_brackets(name)))
    return rest.intersection(*(kind.others(name) for kind in (says.STD, says.STANDARDISED, says.NOMINAL)))


def _is_standardised(name: str) -> bool:
    return (says.STANDARDISED(name) or says.STD(name)) and not says.NOMINAL(name)


def _deviations(table: Table, series: Mapping[int, Array]) -> set[int]:
    """Columns in which "std" means a standard deviation, and not standardised."""
    found = set()
    for column, other in permutations(series, 2):
        name, beside = table.names[column], table.names[other]
        if not says.STD(name) or _subject(name) != _subject(beside) or says.NOMINAL(name) != says.NOMINAL(beside):
            continue
        with np.errstate(all="ignore"):
            ratios = series[column] / series[other]
        small = np.sum(ratios < 0.5) > np.sum(ratios >= 0.5)
        rescaled = abs(np.nanmean(series[column]) - 1) < 0.03
        leads = words(name)[0] == "std"
        if _is_standardised(beside):
            found |= {column} if small and not leads else set()
        elif small and not rescaled and not leads:
            found.add(column)
        elif not leads or (small and not rescaled):
            doubt = f"could be standardised, or the standard deviation of {table.title(other)}"
            raise _ask(table, f"{table.title(column)} {doubt}")
    return found


def _nominal(table: Table, series: Mapping[int, Array]) -> set[int]:
    """Catch rates whose standardised form is there too."""
    found = set()
    for column, other in permutations(series, 2):
        name, better = table.names[column], table.names[other]
        if says.NOMINAL(name) and not says.NOMINAL(better):
            same = not says.GENERIC.others(" ".join(_subject(name) ^ _subject(better)))
            same &= _is_standardised(better) or _subject(name) == _subject(better)
        else:
            same = _is_standardised(better) and not _is_standardised(name)
            same &= _subject(name) - {"observed", "obs", "mean", "arithmetic"} == _subject(better)
        if same:
            table.roles[column] = f"not used: the nominal form of {table.title(other)}"
            found.add(column)
    return found


def _counts(table: Table, series: Mapping[int, Array]) -> set[int]:
    """Columns named after an index whose numbers are those of a month, a count of stations or an error."""
    found = set()
    for column, other in permutations(series, 2):
        own, beside, values = _subject(table.names[column]), _subject(table.names[other]), series[column]
        extra = [word for word in own - beside if not word.isdigit() and not says.ABUNDANCE(word)]
        if not (own & beside and extra) or np.sum(~np.isnan(values)) < 5 or table.names[column] in table.known_indices:
            continue
        if np.nanmin(values) == np.nanmax(values) and np.nanstd(series[other]) > 0:
            table.roles[column] = "not used: the same in every year"
            found.add(column)
            continue
        steady = np.nanstd(values) < 0.15 * np.nanmean(values)
        counted = _is_whole(values) and not _is_whole(series[other]) and np.nanmax(values) <= (366 if steady else 12)
        paired = beside < own and np.array_equal(np.isnan(values), np.isnan(series[other]))
        if counted or (paired and np.nanmax(values) < 1 and not np.any(values > series[other] / 2)):
            raise _ask(table, f"{table.title(column)} could be an index, or describe {table.title(other)}")
    return found


def choose_effort(table: Table, values: Mapping[int, Array]) -> int:
    """The effort that gives a catch rate, in a file without an index."""
    names = table.names
    spare = [c for c in values if names[c] and table.roles.get(c, "not used").startswith("not used")]
    efforts = [c for c in spare if says.names_effort(names[c]) and np.nansum(values[c]) > 0]
    problem = f"{table.label}: no column is recognised as an abundance index."
    if len(efforts) == 1 and not (says.GEARS(name := names[efforts[0]]) or name.endswith(tuple(table.labels))):
        return efforts[0]
    if efforts:
        titles = listed(map(table.title, efforts))
        raise InputError(
            f"{problem} The effort in {titles} may be one fleet's: divide its catch by it, as a column cpue."
        )
    others = [table.title(c) for c, name in enumerate(names) if name and (c in spare or c not in table.roles)]
    remedy = f"Choose among {listed(others)} with `indices`." if others else "Add one, named cpue or index."
    raise InputError(f"{problem} {remedy} If it is in a file of its own, give both files.")
