"""A fishery's yearly catches and abundance indices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import Array
from mse_lib.errors import InputError, unknown
from mse_lib.formats.spreadsheets.dates import read_years
from mse_lib.formats.spreadsheets.grid import as_text, listed, quoted
from mse_lib.formats.spreadsheets.header import find_table
from mse_lib.formats.spreadsheets.names import CATCH, INDEX, YEAR, mass_unit, named, without_brackets
from mse_lib.formats.spreadsheets.numbers import is_missing, read_numbers
from mse_lib.formats.spreadsheets.sources import TableSource, grids, source_name
from mse_lib.formats.spreadsheets.table import Table

MAX_YEARS = 1_000
MIN_POINTS = 5
_GAP_CODES = (999, 9999, 99999, 999999)


def read_fishery(
    source: TableSource,
    *,
    year: str | None = None,
    catch: str | Sequence[str] | None = None,
    indices: str | Sequence[str] | Mapping[str, str] | None = None,
    lags: int | Mapping[str, int] | None = None,
    name: str | None = None,
    catch_unit: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Fishery:
    """Read one row a year from a CSV, text or Excel file, an open file or a DataFrame.

    Columns are recognised by their usual names, or chosen with `year`, `catch` (several are added up) and
    `indices` (columns, or a mapping from the name an index shall have to its column; empty for none).
    A recognised index is named as its column, in lower case and without a unit in brackets. `lags` is
    the age in years of an index's newest value when a TAC applies, for all indices or by name.
    `catch_unit` is a label, by default from the file or else "t"; catches are never converted.

    What was skipped or assumed is in the result's `notes`. What is wrong or ambiguous raises an
    `InputError` naming the file, row, column and cause. The limits are 20 MB and 1,000 years.
    """
    fleets: list[str | None] = [catch] if catch is None or isinstance(catch, str) else list(catch) or [None]
    table = find_table(grids(source, sheet, encoding), {YEAR: year, CATCH: fleets[0]}, MAX_YEARS)
    year_column = table.require(YEAR, year)
    catch_columns = [table.require(CATCH, fleet) for fleet in fleets]
    index_columns = _index_columns(table, indices, [year_column, *catch_columns])
    used = [year_column, *catch_columns, *index_columns.values()]
    if repeated := [column for column in used if used.count(column) > 1]:
        raise InputError(f"{table.label}: column {table.title(repeated[0])} is chosen twice.")
    table.note_unused(used)

    _skip_bare_total(table, year_column, catch_columns, decimal)
    years = read_years(table, year_column)
    values = dict(zip(used[1:], read_numbers(table, used[1:], decimal), strict=True))
    order = _order(table, year_column, years)
    for column in catch_columns:
        _check_catch(table, column, values[column], years)
    for column in index_columns.values():
        _check_index(table, column, values[column], years)
    total = np.sum([values[column] for column in catch_columns], axis=0)
    series = {index: values[column][order] for index, column in index_columns.items()}
    _check_enough(table, total, {table.title(column): values[column] for column in index_columns.values()})
    unit = _catch_unit(table, catch_columns, catch_unit)
    name = name or Path(source_name(source) or "fishery").stem
    return Fishery(years[order], total[order], series, _lags(lags, list(series)), name, unit, tuple(table.notes))


def _index_columns(
    table: Table, chosen: str | Sequence[str] | Mapping[str, str] | None, taken: list[int]
) -> dict[str, int]:
    if chosen is not None:
        if not isinstance(chosen, Mapping):
            chosen = {column: column for column in ([chosen] if isinstance(chosen, str) else chosen)}
        return {index: table.require(INDEX, column) for index, column in chosen.items()}
    found = [column for column, name in enumerate(table.names) if column not in taken and INDEX.fit(name)]
    found = [column for column in found if not _counts_rows(table, column)]
    if not found:
        others = [table.title(column) for column, name in enumerate(table.names) if name and column not in taken]
        remedy = f"Choose among {listed(others)} with `indices`." if others else "Add one, named cpue or index."
        raise InputError(f"{table.label}: no column is recognised as an abundance index. {remedy}")
    filled = [column for column in found if not all(map(is_missing, table.cells(column)))] or found
    if empty := [table.title(column) for column in found if column not in filled]:
        table.notes.append(f"Indices left out because they have no values: {listed(empty)}.")
    for shorten in (without_brackets, str):
        columns = {shorten(table.names[column]).lower(): column for column in filled}
        if len(columns) == len(filled):
            return columns
    twin = next(column for column in filled if column not in columns.values())
    raise InputError(f"{table.label}: more than one column is named {table.title(twin)}. Rename all but one.")


def _counts_rows(table: Table, column: int) -> bool:
    """Whether a column named "index" is only the row number that pandas writes."""
    texts = [as_text(cell) for cell in table.cells(column)]
    counts = ([str(start + at) for at in range(len(texts))] for start in (0, 1))
    return table.names[column].lower() == "index" and texts in counts


def _skip_bare_total(table: Table, year: int, catches: list[int], decimal: str | None) -> None:
    """Leave out a last row that has no year, if its catch is the sum of those above it."""
    if len(table.rows) > 1 and table.rows[-1][1][year] == "":
        columns = read_numbers(replace(table, notes=[]), catches, decimal)
        if all(np.isclose(values[-1], values[:-1].sum(), rtol=1e-3, atol=0) for values in columns):
            table.notes.append(f"Skipped row {table.rows.pop()[0]}: it has no year, and its catch is the total.")


def _order(table: Table, column: int, years: NDArray[np.int64]) -> NDArray[np.intp]:
    """The order that sorts the rows, whose years must follow one another."""
    order = np.argsort(years, kind="stable")
    steps = np.diff(years[order])
    for at in [*np.flatnonzero(steps == 0), *np.flatnonzero(steps > 1)]:
        before, after = years[order[at]], years[order[at + 1]]
        other = f"row {table.row_number(order[at])}"
        if before == after:
            raise table.error(order[at + 1], column, f"the year {after} is repeated: {other} has it too.")
        absent = f"year {before + 1} is" if after - before == 2 else f"years {before + 1}–{after - 1} are"
        cause = f"the {absent} missing between {before} ({other}) and {after}. Every year needs a row with its catch."
        raise table.error(order[at + 1], column, cause)
    return order


def _check_catch(table: Table, column: int, values: Array, years: NDArray[np.int64]) -> None:
    for at in np.flatnonzero(~(values >= 0)):
        if np.isnan(values[at]):
            raise table.error(at, column, f"the catch of {years[at]} is missing. Write 0 if nothing was caught.")
        raise table.error(at, column, f"the catch of {years[at]} is negative ({quoted(table.rows[at][1][column])}).")
    if values.any():
        _note_outliers(table, column, values > 100 * np.median(values[values > 0]))


def _check_index(table: Table, column: int, values: Array, years: NDArray[np.int64]) -> None:
    known = ~np.isnan(values)
    if not known.any():
        raise InputError(f"{table.label}, column {table.title(column)}: the index has no values.")
    remedy = "Leave the cell empty, or write NA, for a year without a value."
    for at in np.flatnonzero(values <= 0):
        cause = f"the index of {years[at]} is {'zero' if values[at] == 0 else 'negative'} ({values[at]:g})"
        raise table.error(at, column, f"{cause}, and must be positive. {remedy}")
    coded = np.isin(values, _GAP_CODES)
    if (known & ~coded).any():
        for at in np.flatnonzero(coded & (values > 20 * values[known & ~coded].max())):
            raise table.error(at, column, f"{values[at]:g} looks like a code for a missing value. {remedy}")
    _note_outliers(table, column, np.abs(np.log10(values) - np.log10(np.median(values[known]))) > 2)
    inside = (years > years[known].min()) & (years < years[known].max())
    if gaps := sorted(years[inside & ~known]):
        table.notes.append(f"Index {table.title(column)} has no value in {listed(gaps)}.")


def _note_outliers(table: Table, column: int, far: NDArray[np.bool_]) -> None:
    if rows := [table.row_number(at) for at in np.flatnonzero(far)]:
        table.notes.append(f"Check column {table.title(column)}, row {listed(rows)}: over 100-fold from its median.")


def _check_enough(table: Table, catch: Array, indices: Mapping[str, Array]) -> None:
    if len(catch) < MIN_POINTS:
        raise InputError(f"{table.label}: too few years: {len(catch)}, where at least {MIN_POINTS} are needed.")
    if not catch.any():
        raise InputError(f"{table.label}: every catch is zero.")
    counts = {title: int(np.sum(~np.isnan(values))) for title, values in indices.items()}
    if counts and max(counts.values()) < MIN_POINTS:
        have = listed(f"column {title} has {count}" for title, count in counts.items())
        raise InputError(f"{table.label}: too few index values: {have}, and one index needs at least {MIN_POINTS}.")


def _catch_unit(table: Table, columns: list[int], given: str | None) -> str:
    units = {unit for column in columns if (unit := mass_unit(table.names[column], table.units[column]))}
    if len(units) > 1:
        raise InputError(f"{table.label}: catches in {' and '.join(sorted(units))} cannot be added up.")
    if given and units - {given}:
        table.notes.append(f"The file gives the catch in {min(units)}. It is labelled {given}, and not converted.")
    if not given and not units:
        table.notes.append("The catch is labelled t, as the file names no unit of mass. `catch_unit` changes that.")
    return given or min(units, default="t")


def _lags(lags: int | Mapping[str, int] | None, indices: list[str]) -> dict[str, int]:
    if lags is None:
        return {}
    by_index = {}
    for index, lag in lags.items() if isinstance(lags, Mapping) else [(index, lags) for index in indices]:
        if len(found := named(indices, index) or named(indices, without_brackets(index))) != 1:
            raise unknown("index", index, indices)
        if not isinstance(lag, int | np.integer):
            raise InputError(f"The lag of index {index!r} must be a whole number of years, not {lag!r}.")
        by_index[indices[found[0]]] = int(lag)
    return by_index
