"""Which column is the whole catch."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from mse_lib.engine.observations import Array
from mse_lib.errors import InputError
from mse_lib.formats.spreadsheets import vocabulary as says
from mse_lib.formats.spreadsheets.grid import listed
from mse_lib.formats.spreadsheets.names import CATCH, UNIT_WORDS, mass_unit, without_brackets
from mse_lib.formats.spreadsheets.table import Table, no_column


def choose_catch(table: Table, values: Mapping[int, Array]) -> int:
    """The column, among those with `values`, that names and numbers both show to be the whole catch."""
    names = table.names
    free = {c: v for c, v in values.items() if not says.why_no_catch(names[c]) and names[c] not in table.known_indices}
    named = [c for c in free if says.names_a_catch(names[c]) and not _is_extra(names[c])]
    named = named or [c for c in free if CATCH.fit(names[c])]
    named = [c for c in named if np.nansum(free[c])] or named
    for lesser in (says.IN_NUMBERS, says.MAYBE_LOWER, says.MAYBE_UPPER):
        named = [c for c in named if not lesser(names[c])] or named
    totals = [c for c in free if says.TOTAL.are_all_of(names[c])]
    extras = [c for c in free if _is_extra(names[c]) and np.nansum(free[c])]

    whole, parts = find_total(free)
    if whole is not None and (whole in named + totals or set(parts) <= {*named, *extras}):
        doubts = [c for c in named if not _within(free[c], free[whole])]
        # Of three fleets with fixed shares, such as 50%, 30% and 20%, one can be the sum of the others.
        shares = free[parts[0]][free[whole] > 0] / free[whole][free[whole] > 0]
        alike = np.ptp(shares) < 0.02 and all(says.CATCHES(names[c]) for c in parts)
        if not (_rank(names[whole]) or says.TOTAL(names[whole])) and (alike or says.GEARS(names[whole])):
            doubts += parts
    elif not named:
        return _unreadable_catch(table, values)
    else:
        doubts = [whole] if whole is not None and set(parts) & set(named) else []
        whole, parts = max(named, key=lambda c: (_rank(names[c]), np.nansum(free[c]))), []
        doubts += [c for c in named if c != whole and not _is_part(names[c], free[c], names[whole], free[whole])]
        doubts += [c for c in totals if not _within(free[c], free[whole])]
        if not _rank(names[whole]):  # It may be one fleet's, beside the others'.
            doubts += [c for c in free if c != whole and _may_be_a_fleet(names[c], free[c], names[whole], free[whole])]
    apart = [c for c in extras if c != whole and c not in parts]
    if says.LANDINGS(names[whole]) or not (parts or _rank(names[whole]) or says.TOTAL(names[whole])):
        doubts += apart
    if doubts:
        raise _ask(table, sorted({whole, *doubts}))

    for column in sorted({*named, *extras, *parts} - {whole}):
        within = "part of" if column in parts else "not used: taken to be within"
        table.roles[column] = f"{within} {table.title(whole)}"
        if not (parts or says.LANDINGS(names[column]) or says.IN_NUMBERS(names[column])):
            doubt = f"{table.title(whole)} was taken to include {table.title(column)}"
            table.notes.append(f"Column {doubt}. If it does not, give both to `catch`.")
        if years := int(np.sum((free[column] > 0) & np.isnan(free[whole]))):
            lacks = f"{table.title(column)} has values in {years} years in which {table.title(whole)} has none"
            table.notes.append(f"Column {lacks}. They are not used; `catch` chooses the column.")
    return whole


def _is_extra(name: str) -> bool:
    return says.EXTRA_CATCH(name) and not says.TOTAL(name) and CATCH.fit(name) < 2 and "incl" not in name.lower()


def _rank(name: str) -> int:
    """3 for the total catch, 2 for the catch, 1 for landings, and 0 for what may be a part of either."""
    if CATCH.fit(name) < 2:
        return 0
    return 1 if says.LANDINGS(name) else 2 + says.TOTAL(name)


def _is_part(name: str, values: Array, whole_name: str, whole: Array) -> bool:
    """Landings far below the catch may be in another unit, and so prove nothing."""
    both = ~np.isnan(values + whole)
    comparable = not _rank(name) or values[both].sum() >= whole[both].sum() / 4
    return _rank(name) < _rank(whole_name) and comparable and _within(values, whole)


def _may_be_a_fleet(name: str, values: Array, catch_name: str, catch: Array) -> bool:
    """Whether a column is named as a gear, or is of the size of a catch whose name has a word that is not known."""
    known = (says.CATCHES, says.LANDINGS, says.TOTAL, says.WHOLE)
    unknown = set(says.terms(without_brackets(catch_name))).intersection(*(kind.others(catch_name) for kind in known))
    alike = np.nansum(catch) / 20 < np.nansum(values) < np.nansum(catch) * 20
    return bool(says.GEARS(name) or (unknown - UNIT_WORDS and name and (alike or mass_unit(name))))


def _within(part: Array, whole: Array) -> bool:
    return not np.any(part > whole * 1.005)


def find_total(columns: Mapping[int, Array]) -> tuple[int | None, list[int]]:
    """The largest column that is the sum of two or more others in every year, but for rounding; and those others."""
    filled = {column: np.nan_to_num(values) for column, values in columns.items() if np.nansum(values) > 0}
    for whole in sorted(filled, key=lambda column: -filled[column].sum())[:5]:
        known = ~np.isnan(columns[whole])
        total = filled[whole][known]
        smaller = {c: v[known] for c, v in filled.items() if c != whole and _within(v, columns[whole])}
        rounding = next((10.0**-digits for digits in range(4) if np.allclose(total, total.round(digits), 0)), 0)
        for parts in _subsets([column for column in smaller if smaller[column].any()]):
            slack = np.minimum(0.002 * total + rounding * len(parts) / 2, 0.1 * total)
            if np.all(np.abs(sum(smaller[part] for part in parts) - total) <= slack):
                return whole, list(parts)
    return None, []


def _subsets(columns: list[int]) -> Iterator[tuple[int, ...]]:
    """Every two or more of a few columns, fewest first; of many columns, runs of neighbours."""
    for size in range(2 if len(columns) <= 60 else len(columns), len(columns) + 1):
        if len(columns) <= 10:
            yield from combinations(columns, size)
        else:
            yield from (tuple(columns[start : start + size]) for start in range(len(columns) - size + 1))


def _unreadable_catch(table: Table, values: Mapping[int, Array]) -> int:
    """A catch that is not written in numbers, so that the error can name its first cell."""
    for column, name in enumerate(table.names):
        if column not in values and column not in table.roles and CATCH.fit(name) and says.names_a_catch(name):
            return column
    unfit = [f" {name!r} is {says.why_no_catch(name)}." for name in table.names if CATCH.fit(name)]
    raise InputError(f"{no_column(table.heading, table.names, CATCH, None)}{''.join(unfit[:3])}")


def _ask(table: Table, columns: list[int]) -> InputError:
    choices = listed(f"{table.title(column)} (column {column + 1})" for column in columns)
    remedy = "Choose one with `catch`, or give it several to add up."
    if len({table.names[column] for column in columns}) == 1:
        remedy = "Rename all but one."
    elif table.labels:
        remedy += f" If they are separate stocks, choose among {listed(map(repr, table.labels))} with `stock`."
    return InputError(f"{table.label}: more than one column could be the catch: {choices}. {remedy}")
