"""What every kind of source becomes: numbered rows of cells."""

from __future__ import annotations

import datetime
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

# A workbook or DataFrame says which cells are numbers and dates; a text file has only text.
Cell = str | float | datetime.date
Row = tuple[int, list[Cell]]

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a"))


@dataclass(frozen=True)
class Grid:
    """One way to see a source: a sheet, or text under one encoding and separator.

    `rows()` gives the rows that are not blank, numbered as an editor or spreadsheet shows them.
    """

    label: str
    rows: Callable[[], Iterator[Row]]
    separator: str = ""
    notes: tuple[str, ...] = ()
    sheet: str | None = None


def to_cell(value: object) -> Cell:
    """A value as trimmed text, a float or a date. Nothing at all is the empty text."""
    if isinstance(value, str):
        return value.strip(" \t\r\n\x1a") if value.isascii() else _clean(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool):
        return "" if value != value else float(value)
    if isinstance(value, datetime.datetime):
        return value.date()
    return value if isinstance(value, datetime.date) else str(value).strip()


def _clean(text: str) -> str:
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def filled_rows(rows: Iterable[tuple[int, Iterable[object]]]) -> Iterator[Row]:
    for number, values in rows:
        cells = [to_cell(value) for value in values]
        if cells.count("") < len(cells):
            yield number, cells


def as_text(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def quoted(cell: Cell, limit: int = 60) -> str:
    """A cell as a message shows it."""
    text = as_text(cell)
    return repr(text if len(text) <= limit else text[: limit - 1] + "…")


def listed(items: Iterable[object], limit: int = 12) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:limit]) + (f" and {len(texts) - limit:,} more" if len(texts) > limit else "")
