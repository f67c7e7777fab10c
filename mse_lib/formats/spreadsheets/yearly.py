"""A fishery's yearly catches and abundance indices."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import tee
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import MEAN_LENGTH, Array
from mse_lib.errors import InputError, unknown
from mse_lib.formats.spreadsheets import vocabulary as says
from mse_lib.formats.spreadsheets.catches import choose_catch
from mse_lib.formats.spreadsheets.dates import read_years
from mse_lib.formats.spreadsheets.grid import listed, quoted
from mse_lib.formats.spreadsheets.header import NoTableError, find_table
from mse_lib.formats.spreadsheets.indices import choose_effort, choose_indices
from mse_lib.formats.spreadsheets.layouts import one_row_a_year
from mse_lib.formats.spreadsheets.lengths import read_lengths
from mse_lib.formats.spreadsheets.names import CATCH, INDEX, mass_unit, named, without_brackets
from mse_lib.formats.spreadsheets.numbers import peek, read_numbers
from mse_lib.formats.spreadsheets.several import files_in, read_several
from mse_lib.formats.spreadsheets.sources import TableSource, grids, source_name
from mse_lib.formats.spreadsheets.table import Table
from mse_lib.formats.spreadsheets.uncertainty import read_cvs

MAX_ROWS = 200_000
MIN_POINTS = 5
_GAP_CODES = (999, 9999, 99999, 999999)


def read_fishery(
    source: TableSource | Sequence[TableSource],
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
    stock: str | None = None,
    mean_length: str | None = None,
    reference_length: float | None = None,
) -> Fishery:
    """Read yearly data from a CSV, text or Excel file, an open file, a DataFrame, or JABBA's files or their folder.

    Columns are recognised by their names and numbers, or chosen with `year`, `catch` (several are added up),
    `mean_length` and `indices` (columns, or a mapping from the name an index shall have to its column; empty
    for none). A recognised index is named as its column, in lower case and without a unit in brackets. `stock`
    chooses among several in one file. `lags` is the age in years of an index's newest value when a TAC applies,
    for all indices or by name. `catch_unit` is a label, by default from the file or else "t"; catches are never
    converted. `reference_length` is the mean length at F = M.

    The result's `what_was_read()` gives each column's role, and its `notes` what was skipped or assumed. What is
    wrong or ambiguous raises an `InputError` naming the file, row, column and cause.
    """
    fleets = [catch] if isinstance(catch, str) else list(catch or ())
    read = partial(_read_table, year=year, fleets=fleets, stock=stock, sheet=sheet, encoding=encoding, decimal=decimal)
    table, stem = _read_source(source, read, decimal)
    year_column = next(column for column, role in table.roles.items() if role == "year")
    seen = {column: values for column, values in peek(table, decimal).items() if column not in table.roles}

    if isinstance(indices, str | Sequence):
        indices = {column: column for column in ([indices] if isinstance(indices, str) else indices)}
    index_columns = {index: table.require(INDEX, column) for index, column in (indices or {}).items()}
    table.known_indices += [table.names[c] for c in index_columns.values() if not says.names_a_catch(table.names[c])]
    catch_columns = [table.require(CATCH, fleet) for fleet in fleets] or [choose_catch(table, seen)]
    unit = _catch_unit(table, catch_columns, catch_unit)
    for column in catch_columns:
        table.claim(column, f"catch ({unit})" if len(catch_columns) == 1 else f"catch ({unit}), added up")
    if _skip_bare_total(table, year_column, catch_columns, decimal):
        seen = {column: values[:-1] for column, values in seen.items()}
    for column in index_columns.values():
        table.claim(column, "index")
    lengths, reference_length = read_lengths(table, seen, mean_length, reference_length, decimal)
    if indices is None:
        index_columns = choose_indices(table, seen)
    efforts = [choose_effort(table, seen)] if indices is None and not index_columns else []

    years = read_years(table, year_column)
    used = [*catch_columns, *index_columns.values(), *efforts]
    values = dict(zip(used, read_numbers(table, used, decimal), strict=True))
    order = _years_with_catch(table, year_column, years, {column: values[column] for column in catch_columns})
    total = np.sum([values[column] for column in catch_columns], axis=0)
    for column in efforts:
        index_columns, values[column] = {"cpue": column}, _catch_rate(table, column, total, values[column])
    for index, column in index_columns.items():
        _check_index(table, column, values[column], years)
        timing = f", taken {table.times[column]:.0%} into the year" if column in table.times else ""
        table.roles[column] = "effort: catch ÷ effort is index 'cpue'" if efforts else f"index {index!r}{timing}"
    _check_enough(table, total[order], {table.title(column): values[column] for column in index_columns.values()})
    cvs = read_cvs(table, seen, values | lengths, [] if efforts else list(index_columns.values()))

    series = {index: values[column] for index, column in index_columns.items()}
    every = series | dict(zip([MEAN_LENGTH], lengths.values(), strict=False))
    outside = [at for at in np.argsort(years) if at not in order]
    further = {n: {int(years[at]): float(v[at]) for at in outside if v[at] > 0} for n, v in every.items()}
    columns = _describe(table, seen)
    return Fishery(
        years[order],
        total[order],
        {index: found[order] for index, found in series.items()},
        _lags(lags, list(series), list(every)),
        name or (stem if stock is None else str(stock)),
        unit,
        tuple(table.notes),
        columns,
        index_cvs={index: cvs[column][order] for index, column in index_columns.items() if column in cvs},
        index_times={index: table.times[column] for index, column in index_columns.items() if column in table.times},
        without_catch={index: found for index, found in further.items() if found},
        mean_length=next((found[order] for found in lengths.values()), None),
        reference_length=reference_length,
    )


def _read_source(
    source: TableSource | Sequence[TableSource], read: partial[Table], decimal: str | None
) -> tuple[Table, str]:
    """The table, and a name for the fishery."""
    if isinstance(source, str | os.PathLike) and os.path.isdir(folder := Path(source).expanduser()):  # noqa: PTH112
        return read_several(files_in(folder), read, decimal), folder.resolve().name
    if isinstance(source, str | bytes) or not isinstance(source, Sequence):
        return read(source), Path(source_name(source) or "fishery").stem
    if len(source) == 1:
        return _read_source(source[0], read, decimal)
    table, first = read_several(source, read, decimal), source_name(source[0])
    return table, Path(first).resolve().parent.name if first else "fishery"


def _read_table(
    source: TableSource,
    year: str | None,
    fleets: list[str],
    stock: str | None,
    sheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
) -> Table:
    first, again = tee(grids(source, sheet, encoding))
    try:
        table = find_table(first, {says.TIME: year, CATCH: next(iter(fleets), None)}, MAX_ROWS, across=True)
    except NoTableError:  # The catch may be in rows, in another file, or known only as a sum.
        table = find_table(again, {says.TIME: year}, MAX_ROWS)
    return one_row_a_year(table, None if table.across else year, fleets, stock, decimal)


def _describe(table: Table, seen: Mapping[int, Array]) -> tuple[tuple[str, str], ...]:
    """Every column with its role, and a note of those that are not used."""
    for column, name in enumerate(table.names):
        if column in table.roles:
            continue
        if column not in seen:
            reason = "text"
        elif np.isnan(seen[column]).all():
            reason = "no values" if name else ""
        elif says.is_uncertainty(name):
            reason = "an uncertainty that gives no index's CV"
        else:
            reason = says.why_no_catch(name) or ("not chosen" if says.names_a_catch(name) else "name not recognised")
            reason = "not chosen" if says.names_an_index(name) else reason
        if reason:
            table.roles[column] = f"not used: {reason}"
    table.note_unused(column for column, role in table.roles.items() if not role.startswith("not used"))
    return (*table.spent, *((table.names[c] or f"column {c + 1}", role) for c, role in sorted(table.roles.items())))


def _skip_bare_total(table: Table, year: int, catches: list[int], decimal: str | None) -> bool:
    """Leave out a last row that has no year, if its catch is the sum of those above it."""
    if len(table.rows) > 1 and table.rows[-1][1][year] == "":
        columns = read_numbers(replace(table, notes=[]), catches, decimal)
        if all(np.isclose(values[-1], np.nansum(values[:-1]), rtol=1e-3, atol=0) for values in columns):
            table.notes.append(f"Skipped row {table.rows.pop()[0]}: it has no year, and its catch is the total.")
            return True
    return False


def _years_with_catch(
    table: Table, column: int, years: NDArray[np.int64], catches: Mapping[int, Array]
) -> NDArray[np.intp]:
    """The rows from the first catch to the last, in order. Their years must follow one another."""
    order = np.argsort(years, kind="stable")
    known = np.flatnonzero(np.any([~np.isnan(values[order]) for values in catches.values()], axis=0))
    if not len(known):
        raise InputError(f"{table.label}, column {table.title(next(iter(catches)))}: the catch has no values.")
    steps = np.diff(years[order])
    for at in [*np.flatnonzero(steps == 0), *(at for at in np.flatnonzero(steps > 1) if known[0] <= at < known[-1])]:
        before, after = years[order[at]], years[order[at + 1]]
        other = f"row {table.row_number(order[at])}"
        if before == after:
            raise table.error(order[at + 1], column, f"the year {after} is repeated: {other} has it too.")
        absent = f"year {before + 1} is" if after - before == 2 else f"years {before + 1}–{after - 1} are"
        between = f"between {before} {'' if table.places else f'({other}) '}and {after}"
        raise table.error(order[at + 1], column, f"the {absent} missing {between}. Every year needs its catch.")
    early, inside, late = np.split(order, [known[0], known[-1] + 1])
    for at in [*early[:1], *late[-1:]]:
        if not years[inside[0]] - 100 < years[at] <= years[inside[-1]] + 10:
            raise table.error(at, column, f"{years[at]} is far from the years with catches.")
    for fleet, values in catches.items():
        for at in inside[~(values[inside] >= 0)]:
            cause = "missing. Give it or an estimate; 0 means that nothing was caught."
            cause = cause if np.isnan(values[at]) else f"negative ({quoted(table.rows[at][1][fleet])})."
            raise table.error(at, fleet, f"the catch of {years[at]} is {cause}")
        if np.any(values > 0):
            _note_outliers(table, fleet, years[values > 100 * np.median(values[values > 0])])
    if len(early):
        table.notes.append(f"The catches start in {years[inside[0]]}. Those of earlier rows are unknown, not zero.")
    if len(late):
        table.notes.append(f"The catch of {listed(years[late])} is not yet known. Any index value there is kept.")
    return inside


def _catch_rate(table: Table, column: int, catch: Array, effort: Array) -> Array:
    for at in np.flatnonzero((effort < 0) | ((effort == 0) & (catch > 0))):
        raise table.error(at, column, "the effort must be positive. Leave the cell empty if it is not known.")
    table.notes.append(
        f"There is no index, so 'cpue' is the catch divided by the effort in {table.title(column)}. "
        "It is not standardised: any gain in fishing power will look like more fish."
    )
    return np.divide(catch, effort, out=np.full(len(catch), np.nan), where=(catch > 0) & (effort > 0))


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
    _note_outliers(table, column, years[np.abs(np.log10(values / np.median(values[known]))) > 2])
    inside = (years > years[known].min()) & (years < years[known].max())
    if gaps := sorted(years[inside & ~known]):
        table.notes.append(f"Index {table.title(column)} has no value in {listed(gaps)}.")


def _note_outliers(table: Table, column: int, years: NDArray[np.int64]) -> None:
    if len(years):
        table.notes.append(f"Check column {table.title(column)} in {listed(years)}: over 100-fold from its median.")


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


def _lags(lags: int | Mapping[str, int] | None, indices: list[str], series: list[str]) -> dict[str, int]:
    if lags is None:
        return {}
    by_index = {}
    for index, lag in lags.items() if isinstance(lags, Mapping) else [(index, lags) for index in indices]:
        if len(found := named(series, index) or named(series, without_brackets(index))) != 1:
            raise unknown("index", index, series)
        if not isinstance(lag, int | np.integer):
            raise InputError(f"The lag of index {index!r} must be a whole number of years, not {lag!r}.")
        by_index[series[found[0]]] = int(lag)
    return by_index
