"""Open a path, a file object or a DataFrame, and offer the ways in which it might be a table."""

from __future__ import annotations

import os
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import IO, TypeAlias

import pandas as pd

from mse_lib.errors import InputError
from mse_lib.formats.spreadsheets.grid import Grid, Row, filled_rows
from mse_lib.formats.spreadsheets.text import text_grids
from mse_lib.formats.spreadsheets.workbooks import is_workbook, workbook_grids

TableSource: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str] | pd.DataFrame
MAX_BYTES = 20_000_000
STOCK_SYNTHESIS = "Give the run's Report.sso to `read_assessment`, which builds an operating model from it."
_SS_REPORT = re.compile(r"^Data_File: .*\n+Control_File: ", re.MULTILINE)
_SS_DATA = re.compile(
    r"^\s*\d+\s+#[_ ]*(?:styr|(?:model.)?start.?y(?:ea)?r|n_?seas|n_?fleets?)", re.MULTILINE | re.IGNORECASE
)


def source_name(source: TableSource) -> str | None:
    """The path of a source that has one."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    name = None if isinstance(source, pd.DataFrame) else getattr(source, "name", None)
    return name if isinstance(name, str) else None


def grids(source: TableSource, sheet: str | int | None, encoding: str | None) -> Iterator[Grid]:
    """The candidate grids, likeliest first. The content decides the format, whatever the file's extension."""
    if isinstance(source, pd.DataFrame):
        return iter([Grid("DataFrame", lambda: _frame_rows(source))])
    label = source_name(source) or "input"
    content = _content(source, label)
    if isinstance(content, bytes) and is_workbook(content):
        return workbook_grids(content, label, sheet)
    if sheet is not None:
        raise InputError(f"{label}: sheet {sheet!r} was asked for, but this is not a workbook.")
    return text_grids(content, label, encoding)


def _content(source: TableSource, label: str) -> bytes | str:
    content: bytes | str
    try:
        if isinstance(source, str | os.PathLike):
            with Path(source).expanduser().open("rb") as file:
                content = file.read(MAX_BYTES + 1)
        elif hasattr(source, "read"):
            content = source.read(MAX_BYTES + 1)
        else:
            raise InputError(f"Give a path, an open file or a DataFrame, not {type(source).__name__}.")
    except OSError as error:
        raise InputError(f"{label}: cannot be opened: {error.strerror or error}.") from None
    except UnicodeError:
        raise InputError(f"{label}: was opened with the wrong encoding. Give its path instead.") from None
    _refuse_stock_synthesis(content[:20_000], label)
    if len(content) > MAX_BYTES:
        raise InputError(f"{label}: the file is larger than the limit of {MAX_BYTES // 10**6} MB.")
    if not content:
        raise InputError(f"{label}: the file is empty.")
    return content


def _refuse_stock_synthesis(start: bytes | str, label: str) -> None:
    if isinstance(start, bytes):
        with suppress(zlib.error):
            start = zlib.decompressobj(wbits=31).decompress(start, len(start) * 4)
        start = start.decode("utf-8-sig", "replace")
    start = re.sub(r"\s*[\r\n]\s*", "\n", re.sub(r"[ \t]+", " ", start))
    kind = "report" if _SS_REPORT.search(start) else "data file" if _SS_DATA.search(start) else "file"
    if kind != "file" or re.match(r"#V3\.\d\d", start):
        raise InputError(f"{label}: this is a Stock Synthesis {kind}, not a table. {STOCK_SYNTHESIS}")


def _frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
    """The column names as row 0, then the rows from 1. An index that is named, or holds years, is a column."""
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        names = [*(str(name or "") for name in frame.index.names), *names]
        frame = frame.reset_index(allow_duplicates=True)
    elif _holds_years(frame.index) and not any("year" in name.lower() or "date" in name.lower() for name in names):
        names = ["year", *names]
        frame = frame.reset_index(allow_duplicates=True)
    return filled_rows(enumerate(chain([names], frame.itertuples(index=False, name=None))))


def _holds_years(index: pd.Index) -> bool:
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return True
    return len(index) > 0 and pd.api.types.is_integer_dtype(index) and index.min() >= 1500 and index.max() <= 2500
