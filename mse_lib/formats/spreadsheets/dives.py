"""Catch and effort of single diver-days."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mse_lib.engine.observations import Array
from mse_lib.errors import InputError
from mse_lib.formats.spreadsheets.dates import month_number, read_dates, read_years
from mse_lib.formats.spreadsheets.grid import as_text, listed, quoted
from mse_lib.formats.spreadsheets.header import find_table
from mse_lib.formats.spreadsheets.names import CATCH, DATE, YEAR, Role, mass_unit, words
from mse_lib.formats.spreadsheets.numbers import is_missing, read_numbers, tidy_label
from mse_lib.formats.spreadsheets.sources import TableSource, grids
from mse_lib.formats.spreadsheets.table import Table

MAX_DIVES = 500_000
FISHING_YEAR_START, OFFSET_YEAR_START = 10, 4

_MONTH = Role("month", "month mon", "month")
_DIVER = Role(
    "diver", "diver diverid diverkey divercode fisher fisherid", "diver fisher", "hours time condition conditions"
)
_AREA = Role("area", "area statarea statisticalarea areacode zone block", "area zone")
_CONDITION = Role("condition", "condition conditions divecondition diveconditions", "condition conditions")
_HOURS = Role("hours", "hours hrs h effort duration timeinwater divetime", "hours hrs minutes effort duration", "per")
_KILOGRAMS = {"kg": 1.0, "t": 1000.0, "lb": 0.45359237}


def read_dives(
    source: TableSource,
    *,
    year: str | None = None,
    date: str | None = None,
    month: str | None = None,
    diver: str | None = None,
    area: str | None = None,
    condition: str | None = None,
    hours: str | None = None,
    catch: str | None = None,
    skip_incomplete: bool = False,
    day_first: bool | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read dive records, one row a diver-day, from the same kinds of source as `read_fishery`.

    The result has the columns fishing_year, diver, area, hours and catch_kg; condition if the source has
    it; and offset_year if the source has dates, or months beside its fishing years. A fishing year runs from
    October and an offset year from April, and each is named for the year in which it ends.

    Columns are recognised by their usual names, or chosen by argument. A record with an empty label, or
    with no hours or catch, has no log CPUE: it is an error unless `skip_incomplete` is set.
    What was skipped or assumed is in the result's `attrs["notes"]`.
    """
    table = find_table(grids(source, sheet, encoding), {_DIVER: diver, CATCH: catch}, MAX_DIVES)
    labels = {"diver": table.require(_DIVER, diver), "area": table.require(_AREA, area)}
    if (condition_column := table.find(_CONDITION, condition)) is not None:
        if all(map(is_missing, table.cells(condition_column))):
            table.notes.append(f"Column {table.title(condition_column)} has no values, and was left out.")
        else:
            labels["condition"] = condition_column
    effort_column, catch_column = table.require(_HOURS, hours), table.require(CATCH, catch)
    when = table.find(YEAR, year), table.find(DATE, date), table.find(_MONTH, month)
    used = [column for column in (*labels.values(), effort_column, catch_column, *when) if column is not None]
    if repeated := [column for column in used if used.count(column) > 1]:
        raise InputError(f"{table.label}: column {table.title(repeated[0])} is chosen twice.")
    table.note_unused(used)

    records = pd.DataFrame(_years(table, *when, day_first))
    for name, column in labels.items():
        records[name] = _labels(table, column, lower=name == "condition")
    _read_clock_times(table, effort_column)
    effort, caught = read_numbers(table, [effort_column, catch_column], decimal)
    records["hours"] = _in_hours(table, effort_column, effort)
    records["catch_kg"] = _in_kilograms(table, catch_column, caught)
    complete = _complete(table, records, {**labels, "hours": effort_column, "catch_kg": catch_column}, skip_incomplete)
    records = records[complete].reset_index(drop=True)
    records.attrs["notes"] = tuple(table.notes)
    return records


def _years(
    table: Table, year: int | None, date: int | None, month: int | None, day_first: bool | None
) -> dict[str, NDArray[np.int64]]:
    if date is not None:
        dates = read_dates(table, date, day_first)
        calendar_years, months = np.array([(day.year, day.month) for day in dates]).T
        fishing_years = calendar_years + (months >= FISHING_YEAR_START)
        if year is not None:
            _compare_years(table, year, fishing_years, calendar_years)
    elif year is None:
        raise InputError(f"{table.label}: no column is recognised for `year` or `date`. Name one with that option.")
    elif month is None:
        return {"fishing_year": read_years(table, year)}
    else:
        fishing_years, months = read_years(table, year), _months(table, month)
        if not {"fishing", "fishingyear", "fyear", "fy", "season"} & set(words(table.names[year])):
            raise InputError(
                f"{table.label}: beside a month, column {table.title(year)} could hold calendar or fishing years. "
                "Rename it fishing_year if it holds those, or give dates."
            )
        calendar_years = fishing_years - (months >= FISHING_YEAR_START)
    return {"fishing_year": fishing_years, "offset_year": calendar_years + (months >= OFFSET_YEAR_START)}


def _compare_years(table: Table, column: int, fishing: NDArray[np.int64], calendar: NDArray[np.int64]) -> None:
    """A year beside the dates must be their fishing year, or else their calendar year throughout."""
    stated = read_years(table, column)
    if not np.array_equal(stated, calendar):
        for at in np.flatnonzero(stated != fishing):
            cause = f"the date lies in the October–September fishing year {fishing[at]}, not in {stated[at]}."
            raise table.error(at, column, cause)
    elif not np.array_equal(stated, fishing):
        table.notes.append(f"Column {table.title(column)} holds calendar years; fishing years come from the dates.")


def _months(table: Table, column: int) -> NDArray[np.int64]:
    cells = table.cells(column)
    months = {cell: month_number(as_text(cell)) for cell in set(cells)}
    for at, cell in enumerate(cells):
        if months[cell] is None:
            raise table.error(at, column, f"{quoted(cell)} is not a month.")
    return np.array([months[cell] for cell in cells])


def _labels(table: Table, column: int, lower: bool) -> list[str | None]:
    """A column of names. Spellings that differ only in case, spacing or a final stop become the first one."""
    cells = table.cells(column)
    spellings: dict[str, str] = {}
    labels = {}
    for cell in dict.fromkeys(cells):
        text = tidy_label(cell)
        labels[cell] = None if is_missing(cell) else spellings.setdefault(text.casefold(), text)
    if merged := [quoted(cell) for cell, label in labels.items() if label not in (None, as_text(cell))]:
        table.notes.append(f"In column {table.title(column)}, spellings were evened out: {listed(merged)}.")
    return [label.lower() if (label := labels[cell]) and lower else label for cell in cells]


def _read_clock_times(table: Table, column: int) -> None:
    """Turn a time in the water such as 2:30 into hours."""
    for _, cells in table.rows:
        cell = cells[column]
        if isinstance(cell, str) and ":" in cell and not _is_minutes(table, column):
            parts = cell.split(":")
            if len(parts) <= 3 and all(part.isdecimal() and len(part) <= 2 and int(part) < 60 for part in parts):
                cells[column] = sum(int(part) / 60**place for place, part in enumerate(parts))


def _is_minutes(table: Table, column: int) -> bool:
    found = set(words(f"{table.names[column]} {table.units[column]}"))
    return bool(found & {"min", "mins", "minutes"}) and not found & {"h", "hr", "hrs", "hours"}


def _in_hours(table: Table, column: int, effort: Array) -> Array:
    if _is_minutes(table, column):
        table.notes.append(f"Column {table.title(column)} was converted from minutes to hours.")
        effort = effort / 60
    for at in np.flatnonzero(effort > 24):
        raise table.error(at, column, f"{effort[at]:g} hours do not fit in a day. If these are minutes, name them so.")
    return effort


def _in_kilograms(table: Table, column: int, caught: Array) -> Array:
    unit = mass_unit(table.names[column], table.units[column]) or "kg"
    if unit not in _KILOGRAMS:
        raise InputError(f"{table.label}, column {table.title(column)}: a dive's catch must be in kg, t or lb.")
    if unit != "kg":
        table.notes.append(f"Column {table.title(column)} was converted from {unit} to kg.")
    return caught * _KILOGRAMS[unit]


def _complete(table: Table, records: pd.DataFrame, columns: dict[str, int], skip: bool) -> NDArray[np.bool_]:
    """Which records have every value. A negative one is an error even when the others are skipped."""
    complete = np.ones(len(records), dtype=bool)
    for name, column in columns.items():
        values = records[name]
        lacking = values.isna().to_numpy()
        if name in ("hours", "catch_kg"):
            for at in np.flatnonzero(values < 0):
                raise table.error(at, column, f"{quoted(table.rows[at][1][column])} is negative.")
            lacking = lacking | (values == 0).to_numpy()
        if lacking.any() and not skip:
            at = np.argmax(lacking)
            cause = "the value is missing" if pd.isna(values[at]) else "zero gives no log CPUE"
            raise table.error(at, column, f"{cause}. Mend it, or leave such records out with `skip_incomplete`.")
        complete &= ~lacking
    if not complete.any():
        raise InputError(f"{table.label}: no record is complete.")
    if rows := [table.row_number(at) for at in np.flatnonzero(~complete)]:
        table.notes.append(f"Skipped {len(rows):,} of {len(records):,} records as incomplete: rows {listed(rows)}.")
    return complete
