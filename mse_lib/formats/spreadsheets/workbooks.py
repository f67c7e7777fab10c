"""The sheets of an Excel or OpenDocument workbook."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any
from xml.etree import ElementTree

from mse_lib.errors import InputError
from mse_lib.formats.spreadsheets.extents import MAX_UNPACKED_BYTES, check_sheet, check_workbook, column_number
from mse_lib.formats.spreadsheets.grid import Grid, Row, filled_rows, listed

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ERROR_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*\bt="e"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)</v>')
_UNCALCULATED = re.compile(rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*><f[^>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>')


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_EXCEL))


def workbook_grids(content: bytes, label: str, sheet: str | int | None) -> Iterator[Grid]:
    """The sheet asked for, by name or by position from 0, or else every visible one."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        markup = _sheet_markup(content, label) if content.startswith(_ZIP) else {}
        check_workbook(content, label)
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
        check = cache(partial(check_sheet, markup.get(name, b"?" if markup else b""), place))
        yield Grid(place, partial(_rows, book, name, markup.get(name, b""), place, check), notes=notes, sheet=name)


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
        members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        if {"xl/workbook.bin", "content.xml"} & set(members) and "xl/workbook.xml" not in members:
            return {}
        links = ElementTree.fromstring(archive.read(members["xl/_rels/workbook.xml.rels"]))
        paths = {link.get("Id"): "xl/" + re.sub("^/?xl/", "", link.get("Target", "").lower()) for link in links}
        markup = {}
        for sheet in ElementTree.fromstring(archive.read(members["xl/workbook.xml"])).iterfind(".//{*}sheet"):
            path = paths.get(next((value for key, value in sheet.items() if key.endswith("}id")), None))
            markup[sheet.get("name", "")] = archive.read(members[path]) if path in members else b"?"
        return markup


def _rows(book: Any, name: str, markup: bytes, place: str, check: Callable[[], None]) -> Iterator[Row]:
    check()
    try:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except Exception as error:
        raise _unreadable(place, error) from None
    # The parser gives errors and formulas without a value as empty cells, which would pass for gaps.
    for pattern, prefix in ((_ERROR_CELL, ""), (_UNCALCULATED, "=")):
        for letters, number, text in pattern.findall(markup):
            rows.extend([] for _ in range(int(number) - len(rows)))
            row, column = rows[int(number) - 1], column_number(letters.decode()) - 1
            row.extend([""] * (column + 1 - len(row)))
            row[column] = prefix + text.decode(errors="replace")
    width = max(map(len, rows), default=0)
    return filled_rows((number, row + [""] * (width - len(row))) for number, row in enumerate(rows, 1))
