"""Numbers as people write them: either decimal mark, and any thousands separator."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mse_lib.engine.observations import Array
from mse_lib.errors import InputError
from mse_lib.formats.spreadsheets.grid import Cell, as_text, quoted
from mse_lib.formats.spreadsheets.table import Table

_MISSING = {"", "-", "--", "–", "—", "−", ".", "..", "...", "…", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null"}
_MISSING |= {"none", "nd", "n.d.", "missing", "no data", "\\n"}
_OTHER = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}


def _pattern(mark: str) -> re.Pattern[str]:
    point, other = re.escape(mark), re.escape(_OTHER[mark])
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '’])\d{{3}}(?:(?P=gap)\d{{3}})*|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{grouped})(?:{point}\d*)?|(?:\d+(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?)")


_PATTERNS = {mark: _pattern(mark) for mark in _OTHER}


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def plain_digits(text: str) -> str:
    """Text with full-width forms, odd spaces and Excel's marks for "keep as text" made ordinary."""
    if not text.isascii():
        # A superscript is a footnote or a power, and must not become one more digit.
        text = "".join(c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text)
    return re.sub(r'^="(.*)"$|^\'', r"\1", text).replace("−", "-")


def tidy_label(cell: Cell) -> str:
    """A label with ordinary letters, single spaces and no final stop."""
    return " ".join(plain_digits(as_text(cell)).split()).rstrip(".")


@lru_cache(maxsize=65536)
def _readings(cell: Cell) -> dict[str, float]:
    """The value of a cell under each decimal mark that allows it."""
    if isinstance(cell, float):
        return dict.fromkeys(_OTHER, cell)
    if is_missing(cell):
        return dict.fromkeys(_OTHER, math.nan)
    text = plain_digits(str(cell))
    return {
        mark: float(re.sub(rf"[{_OTHER[mark]} '’]", "", text).replace(mark, "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def _is_ambiguous(readings: dict[str, float]) -> bool:
    return len(readings) == 2 and readings["."] != readings[","] and not math.isnan(readings["."])


def read_numbers(table: Table, columns: Sequence[int], decimal: str | None) -> list[Array]:
    """The columns as floats, with NaN for a missing value.

    A cell such as 1,234 has two readings. Unless `decimal` is given, the other cells of its column
    decide, then the other columns, then the kind of file; if none does, it is an error.
    """
    if decimal not in (None, *_OTHER):
        raise InputError(f'`decimal` must be "." or ",", not {decimal!r}.')
    readings = {column: [_readings(cell) for cell in table.cells(column)] for column in columns}
    shown = {column: _mark_shown(table, column, readings[column], decimal) for column in columns}
    marks = {mark for mark in shown.values() if mark}
    values = []
    for column in columns:
        doubtful = [at for at, found in enumerate(readings[column]) if _is_ambiguous(found)]
        mark = decimal or shown[column] or (min(marks) if len(marks) == 1 else None)
        if mark is None:
            mark = _usual_mark(table, column, doubtful[0], columns) if doubtful else "."
        values.append(np.array([found[mark] for found in readings[column]]))
        if doubtful and decimal is None:
            _check_thousands(
                table, column, values[-1], [at for at in doubtful if mark not in str(table.rows[at][1][column])]
            )
    return values


def peek(table: Table, decimal: str | None) -> dict[int, Array]:
    """The columns that are mostly numbers, or empty, with NaN for any other cell: enough to tell what they are."""
    columns = {column: [*map(_loose_readings, table.cells(column))] for column in range(len(table.names))}
    columns = {c: cells for c, cells in columns.items() if cells.count({}) <= sum(map(_is_number, cells))}
    proofs = {c: [mark for found in cells if len(found) == 1 for mark in found] for c, cells in columns.items()}
    usual = next((mark for marks in proofs.values() for mark in marks), ".")
    values = {}
    for column, cells in columns.items():
        mark = decimal or next(iter(proofs[column]), usual)
        values[column] = np.array([found.get(mark, np.nan) for found in cells])
        values[column][abs(values[column]) > 1e100] = np.nan
    return values


def _loose_readings(cell: Cell) -> dict[str, float]:
    if isinstance(cell, str) and cell.endswith("%"):
        return {mark: value / 100 for mark, value in _readings(cell[:-1].strip()).items()}
    return _readings(cell)


def _is_number(readings: dict[str, float]) -> bool:
    return any(value == value for value in readings.values())


def _mark_shown(table: Table, column: int, readings: list[dict[str, float]], decimal: str | None) -> str | None:
    """The decimal mark that a column's cells prove. Refuses cells that are no number, or that disagree."""
    mark, witness = decimal, None
    for at, found in enumerate(readings):
        cell = table.rows[at][1][column]
        if not found or any(map(math.isinf, found.values())):
            hint = " Save the workbook with its formulas calculated." if str(cell).startswith("=") else ""
            raise table.error(at, column, f"{quoted(cell)} is not a {'finite ' if found else ''}number.{hint}")
        if mark is None and len(found) == 1:
            mark, witness = next(iter(found)), at
        elif mark is not None and mark not in found:
            reason = "as `decimal` says"
            if witness is not None:
                reason = f"which row {table.row_number(witness)} has in {quoted(table.rows[witness][1][column])}"
            raise table.error(
                at, column, f"{quoted(cell)} is not a number with a decimal {_MARK_NAMES[mark]}, {reason}."
            )
    return mark


def _usual_mark(table: Table, column: int, position: int, columns: Sequence[int]) -> str:
    """The decimal mark of a column such as 1.234, 2.345 when no cell proves it."""
    cell = str(table.rows[position][1][column])
    written = "." if "." in plain_digits(cell) else ","
    own = [plain_digits(text) for text in table.cells(column) if isinstance(text, str)]
    every = [text for other in columns for text in table.cells(other) if isinstance(text, str)]
    # Whole numbers below 1,000 among them are what a column with thousands separators looks like.
    like_thousands = any(re.fullmatch(r"[1-9]\d{0,2}", text) for text in own) or len(own) < len(table.rows)
    ungrouped = any(re.fullmatch(r"\d{4,}", text) for text in every)
    usual = ungrouped if table.separator == ";" else written == "."
    if table.separator == "," and any("." in text for text in every):
        mark = "."
    elif usual and not like_thousands:
        mark = written
    else:
        raise _ambiguous(table, position, column)
    if (table.separator, written) != (",", "."):
        table.notes.append(f"In column {table.title(column)}, {quoted(cell)} was read as {_readings(cell)[mark]:g}.")
    return mark


def _check_thousands(table: Table, column: int, values: Array, grouped: list[int]) -> None:
    """A lone 1,234 among values near 1 is more likely a slip of the decimal mark than a thousand."""
    others = np.delete(values, grouped)
    others = others[others > 0]
    if 0 < len(grouped) <= len(others) / 4 and values[grouped].min() > 100 * np.median(others):
        raise _ambiguous(table, grouped[0], column)


def _ambiguous(table: Table, position: int, column: int) -> InputError:
    cell = table.rows[position][1][column]
    low, high = sorted(_readings(cell).values())
    return table.error(position, column, f'{quoted(cell)} could be {low:g} or {high:g}. Give `decimal` as "." or ",".')
