"""The sheets of an Excel or OpenDocument workbook."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any
from xml.etree import ElementTree

from mse_lib.errors import InputError
from mse_lib.formats.spreadsheets.grid import Grid, Row, filled_rows, listed

MAX_UNPACKED_BYTES = 200_000_000
MAX_CELLS = 10_000_000
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>')
_ERROR_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*\bt="e"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)</v>')
_UNCALCULATED = re.compile(rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*><f[^>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>')


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_EXCEL))


def workbook_grids(content: bytes, label: str, sheet: str | int | None) -> Iterator[Grid]:
    """The sheet asked for, by name or by position from 0, or else every visible one."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        markup = _sheet_markup(content, label) if content.startswith(_ZIP) else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except InputError:
        raise
    except Exception as error:  # Each format's parser has errors of its own.
        raise _unreadable(label, error) from None
    sheets = [found for found in book.sheets_metadata if found.typ == SheetTypeEnum.WorkSheet]
    if sheet is None:
        names = [found.name for found in sheets if found.visible == SheetVisibleEnum.Visible]
    else:
        names = [_choose([found.name for found in sheets], sheet, label)]
    for name in names:
        place = f"{label}, sheet {name!r}"
        notes = (f"Read sheet {name!r}, of {len(sheets)}.",) if sheet is None and len(sheets) > 1 else ()
        yield Grid(place, partial(_rows, book, name, markup.get(name, b""), place), notes=notes, sheet=name)


def _choose(names: list[str], sheet: str | int, label: str) -> str:
    for position, name in enumerate(names):
        if sheet == position or str(sheet).strip().casefold() == name.strip().casefold():
            return name
    raise InputError(f"{label}: no sheet {sheet!r}. The sheets are {listed(map(repr, names))}.")


def _unreadable(label: str, error: Exception) -> InputError:
    return InputError(f"{label}: not a readable workbook; it may be damaged or have a password ({error}).")


def _sheet_markup(content: bytes, label: str) -> dict[str, bytes]:
    """The XML of each sheet of an .xlsx file, by name; nothing for other formats."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{label}: unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB.")
        members = set(archive.namelist())
        if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= members:
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        paths = {link.get("Id"): "xl/" + link.get("Target", "").removeprefix("/xl/") for link in links}
        markup = {}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            path = paths.get(next((value for key, value in sheet.items() if key.endswith("}id")), None))
            if path in members:
                markup[sheet.get("name", "")] = archive.read(path)
        return markup


def _column(letters: bytes) -> int:
    """The position, from 0, of a column such as AB."""
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def _rows(book: Any, name: str, markup: bytes, place: str) -> Iterator[Row]:
    # The parser fills the whole rectangle, so one stray cell far away could exhaust memory.
    if filled := _FILLED_CELL.findall(markup):
        width = max(map(_column, {letters for letters, _ in filled})) + 1
        height = max(int(row) for _, row in filled)
        if width * height > MAX_CELLS:
            raise InputError(
                f"{place}: spans {height:,} rows by {width:,} columns, more than the limit of {MAX_CELLS:,} cells. "
                "Delete stray cells, or copy the table to a new workbook."
            )
    try:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except Exception as error:
        raise _unreadable(place, error) from None
    # The parser gives errors and formulas without a value as empty cells, which would pass for gaps.
    for pattern, prefix in ((_ERROR_CELL, ""), (_UNCALCULATED, "=")):
        for letters, number, text in pattern.findall(markup):
            rows.extend([] for _ in range(int(number) - len(rows)))
            row, column = rows[int(number) - 1], _column(letters)
            row.extend([""] * (column + 1 - len(row)))
            row[column] = prefix + text.decode(errors="replace")
    width = max(map(len, rows), default=0)
    return filled_rows((number, row + [""] * (width - len(row))) for number, row in enumerate(rows, 1))
