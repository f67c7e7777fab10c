"""Years, fishing years and dates."""

from __future__ import annotations

import datetime
import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mse_lib.formats.spreadsheets.grid import Cell, as_text, quoted
from mse_lib.formats.spreadsheets.numbers import is_missing, plain_digits
from mse_lib.formats.spreadsheets.table import Table

_YEAR = re.compile(r"(?:FY ?)?(\d{1,4}|[12][,. '’]\d{3})(?:[.,]0+)?年?[*†]*", re.IGNORECASE)
_SPLIT_YEAR = re.compile(r"(?:FY ?)?(\d{4}) ?[-–—‐‑/_] ?(\d{4}|\d{1,2})[*†]*", re.IGNORECASE)
_TIME = re.compile(r"[T ]+\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AP]M)? ?(?:Z|UTC|[-+]\d\d:?\d\d)?$", re.IGNORECASE)
_MONTHS = "january february march april may june july august september october november december"
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


def read_years(table: Table, column: int) -> NDArray[np.int64]:
    """Whole years. A fishing year such as 2014–15 is the year in which it ends, and a date is its year."""
    cells = table.cells(column)
    if all(isinstance(cell, datetime.date) or re.match(r"\d{4}-\d\d-\d\d", as_text(cell)) for cell in cells):
        table.notes.append(f"Column {table.title(column)} holds dates, of which only the year was used.")
        return np.array([date.year for date in read_dates(table, column, None)])
    known: dict[Cell, int] = {}
    split = None
    for at, cell in enumerate(cells):
        if cell in known:
            continue
        text = plain_digits(as_text(cell))
        if single := _YEAR.fullmatch(text):
            known[cell] = int(re.sub(r"\D", "", single[1]))
        elif (pair := _SPLIT_YEAR.fullmatch(text)) and str(int(pair[1]) + 1).endswith(pair[2]):
            known[cell] = int(pair[1]) + 1
            split = split or cell
        elif re.fullmatch(r"\d\.\d+e\+?0*3", text, re.IGNORECASE) and float(text).is_integer():
            known[cell] = int(float(text))
        elif is_missing(cell):
            raise table.error(at, column, "the year is missing.")
        elif isinstance(cell, datetime.date):
            raise table.error(at, column, f"{cell} is a date among years. A spreadsheet turns 2001-02 into a date.")
        else:
            raise table.error(at, column, f"{quoted(cell)} is not a year, or a fishing year such as 2014–15.")
    if split:
        table.notes.append(f"A fishing year is named for the year in which it ends: {quoted(split)} is {known[split]}.")
    return np.array([known[cell] for cell in cells])


def read_times(table: Table, column: int) -> list[float]:
    """Years as `read_years` gives them, but for those such as 2014.75, which keep their fraction."""
    texts = [plain_digits(as_text(cell)) for cell in table.cells(column)]
    times = {at: float(t.replace(",", ".")) for at, t in enumerate(texts) if re.fullmatch(r"\d{4}[.,]\d+", t)}
    rest = replace(table, rows=[row for at, row in enumerate(table.rows) if at not in times])
    years = iter(read_years(rest, column) if rest.rows else ())
    return [times[at] if at in times else float(next(years)) for at in range(len(texts))]


def month_number(text: str) -> int | None:
    """1 to 12, from a number or from at least three letters of an English name."""
    text = text.lower().rstrip(".")
    if re.fullmatch(r"\d\d?([.,]0+)?", text):
        return number if 1 <= (number := int(re.split("[.,]", text)[0])) <= 12 else None
    return next((at for at, name in enumerate(_MONTHS.split(), 1) if len(text) > 2 and name.startswith(text)), None)


def read_dates(table: Table, column: int, day_first: bool | None) -> list[datetime.date]:
    """Dates. Whether 01/02/2014 has the day first follows from `day_first`, or else from the other dates."""
    cells = table.cells(column)
    readings = {cell: _date_readings(cell) for cell in set(cells)}
    order, reason = day_first, "as `day_first` says"
    for at, cell in enumerate(cells):
        found = readings[cell]
        if not found:
            cause = "the date is missing." if is_missing(cell) else f"{quoted(cell)} is not a date such as 2014-10-31."
            raise table.error(at, column, cause)
        if order is None and len(found) == 1:
            order, reason = next(iter(found)), f"as in row {table.row_number(at)}"
        elif order is not None and order not in found:
            first = "day" if order else "month"
            raise table.error(at, column, f"{quoted(cell)} is not a date with the {first} first, {reason}.")
    if order is None:
        for at, cell in enumerate(cells):
            if len(dates := set(readings[cell].values())) > 1:
                raise table.error(
                    at, column, f"{quoted(cell)} could be {min(dates)} or {max(dates)}. Give `day_first`."
                )
    return [readings[cell][bool(order)] for cell in cells]


def _date_readings(cell: Cell) -> dict[bool, datetime.date]:
    """The date if the day comes first (True) and if the month does (False), where each is possible."""
    if isinstance(cell, datetime.date):
        return {True: cell, False: cell}
    text = _TIME.sub("", plain_digits(as_text(cell)))
    if re.fullmatch(r"[2-6]\d{4}(\.\d+)?", text):  # A spreadsheet's count of days, from 1954 to 2091.
        return _date_readings(_EXCEL_EPOCH + datetime.timedelta(int(float(text))))
    compact = re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text)
    parts = list(compact.groups()) if compact else re.findall(r"\d+|[A-Za-z]{3,}", text)
    if len(parts) != 3:
        return {}
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        orders = dict.fromkeys((True, False), (first, second, third))
    elif first.isalpha() or second.isalpha():
        orders = dict.fromkeys((True, False), (third, first, second) if first.isalpha() else (third, second, first))
    else:
        orders = {True: (third, second, first), False: (third, first, second)}
    return {order: date for order, fields in orders.items() if (date := _date(*fields))}


def _date(year: str, month: str, day: str) -> datetime.date | None:
    try:
        # Two-digit years turn over at 1969, as in POSIX.
        century = {2: 1900 if int(year) >= 69 else 2000, 4: 0}[len(year)]
        return datetime.date(century + int(year), month_number(month) or 0, int(day))
    except (KeyError, ValueError, OverflowError):
        return None
