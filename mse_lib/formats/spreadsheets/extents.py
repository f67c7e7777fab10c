"""How far a workbook's cells reach, found before the parser sees it.

The parser fills each sheet's whole rectangle, so one stray cell far away could exhaust memory.
"""

from __future__ import annotations

import io
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from xml.parsers import expat

from mse_lib.errors import InputError

MAX_UNPACKED_BYTES = 200_000_000
MAX_CELLS = 10_000_000

# Excel 97's records of a label, number, truth value or formula, which all start with their row and column.
_XLS_CELLS = {0x0006, 0x00BD, 0x00D6, 0x00FD, 0x0203, 0x0204, 0x0205, 0x027E}
_XLS_START, _XLS_DIMENSIONS, _XLS_NUMBERS = 0x0809, 0x0200, 0x00BD
_XLSB_ROW, _XLSB_CELLS = 0, range(2, 12)


@dataclass
class _Extent:
    """The rectangle of the present sheet, and the cells of those before it."""

    place: str
    height: int = 0
    width: int = 0
    earlier: int = 0

    def reach(self, row: int, column: int) -> None:
        if row <= self.height and column <= self.width:
            return
        self.height, self.width = max(self.height, row), max(self.width, column)
        if self.earlier + self.height * self.width > MAX_CELLS:
            others = "with the other sheets " * (self.height * self.width <= MAX_CELLS)
            raise InputError(
                f"{self.place}: a sheet spans {self.height:,} rows by {self.width:,} columns, {others}more than the "
                f"limit of {MAX_CELLS:,} cells. Delete stray cells, or copy the table to a new workbook."
            )

    def next_sheet(self) -> None:
        self.earlier, self.height, self.width = self.earlier + self.height * self.width, 0, 0


@lru_cache(maxsize=1024)
def column_number(letters: str) -> int:
    """The number, from 1, of a column such as AB."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters.upper()[:9])))


def check_sheet(markup: bytes, place: str) -> None:
    """Measure an .xlsx sheet, whose rows and cells may leave out their positions."""
    extent, parser, row, column = _Extent(place), expat.ParserCreate(), 0, 0
    cell = (0, 0)

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, cell
        tag = tag.rpartition(":")[2]
        if tag == "c":
            letters = (reference := attributes.get("r", "")).rstrip("0123456789")
            column = column_number(letters) if letters else column + 1
            cell = int(reference[len(letters) :] or row), column
        elif tag == "row":
            row, column = int(attributes.get("r", row + 1)), 0
        elif tag in ("v", "is", "f"):
            extent.reach(*cell)

    parser.StartElementHandler = start
    try:
        parser.Parse(markup, bool(markup))
    except InputError:
        raise
    except (expat.ExpatError, ValueError) as error:
        raise InputError(f"{place}: not a readable sheet ({error}).") from None


def check_workbook(content: bytes, label: str) -> None:
    """Measure an .ods, .xlsb or .xls workbook, all of whose sheets count."""
    extent = _Extent(label)
    if not content.startswith(b"PK"):
        for stream in _xls_streams(content):
            _measure_xls(stream, extent)
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.infolist():
            name = member.filename.lower()
            if name == "content.xml":
                _measure_ods(archive.read(member), extent)
            elif name.endswith(".bin") and "sheet" in name and "index" not in name.rpartition("/")[2]:
                _measure_xlsb(archive.read(member), extent)


def _measure_ods(markup: bytes, extent: _Extent) -> None:
    """Rows, cells and even spaces may each say that they are repeated any number of times."""
    parser = expat.ParserCreate()
    row = column = copies = rows = characters = 0

    def count(length: int) -> None:
        nonlocal characters
        if (characters := characters + length * max(copies, 1)) > MAX_UNPACKED_BYTES:
            raise InputError(f"{extent.place}: unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB.")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, copies, rows
        tag, said = tag.rpartition(":")[2], {key.rpartition(":")[2]: value for key, value in attributes.items()}
        if tag == "table":
            extent.next_sheet()
            row = 0
        elif tag == "table-row":
            rows = abs(int(said.get("number-rows-repeated", 1)))
            row, column = row + rows, 0
        elif tag in ("table-cell", "covered-table-cell"):
            columns = abs(int(said.get("number-columns-repeated", 1)))
            column, copies = column + columns, rows * columns
            if values := [value for key, value in said.items() if "value" in key or key == "formula"]:
                extent.reach(row, column)
                count(max(map(len, values)))
        elif tag == "s":
            count(abs(int(said.get("c", 1))))

    parser.StartElementHandler, parser.CharacterDataHandler = start, lambda text: count(len(text.strip()))
    parser.Parse(markup, True)


def _measure_xlsb(records: bytes, extent: _Extent) -> None:
    stream, row = io.BytesIO(records), 0

    def number() -> int:
        """Seven bits a byte; the eighth says that another follows."""
        value = 0
        for shift in range(0, 28, 7):
            byte = int.from_bytes(stream.read(1))
            value |= (byte & 127) << shift
            if byte < 128:
                break
        return value

    extent.next_sheet()
    while stream.tell() < len(records):
        kind, position = number(), int.from_bytes(stream.read(number())[:4], "little") + 1
        if kind == _XLSB_ROW:
            row = position
        elif kind in _XLSB_CELLS:
            extent.reach(row, position)


def _measure_xls(records: bytes, extent: _Extent) -> None:
    at = 0
    while at + 4 <= len(records):
        kind, length = struct.unpack_from("<HH", records, at)
        body, at = records[at + 4 : at + 4 + length], at + 4 + length
        if kind == 0x002F:  # A password: the parser refuses what follows.
            return
        if kind == _XLS_START:
            extent.next_sheet()
        elif kind == _XLS_DIMENSIONS and length == 14:  # The parser reserves what the sheet declares.
            first, last, left, right = struct.unpack_from("<IIHH", body)
            _Extent(extent.place).reach((last - first) % 2**32, (right - left) % 2**16)
        elif kind in _XLS_CELLS and length >= 6:
            row, column = struct.unpack_from("<HH", body)
            extent.reach(row + 1, column + ((length - 6) // 6 if kind == _XLS_NUMBERS else 1))


def _xls_streams(content: bytes) -> Iterator[bytes]:
    """The workbook's records, from the chains of sectors of a compound file."""
    size = 1 << struct.unpack_from("<H", content, 30)[0]
    directory, _, cutoff, small_table, _, further = struct.unpack_from("<6I", content, 48)
    sectors = [content[at : at + size] for at in range(size, len(content), max(size, 512))]

    def numbers(block: bytes) -> list[int]:
        return list(struct.unpack_from(f"<{len(block) // 4}I", block))

    def chain(start: int, following: list[int], blocks: list[bytes]) -> bytes:
        found: dict[int, bytes] = {}
        while start < min(len(blocks), len(following)) and start not in found:
            found[start], start = blocks[start], following[start]
        return b"".join(found.values())

    listed = numbers(content[76:512])
    while further < len(sectors) and len(listed) < len(sectors):
        *more, further = numbers(sectors[further])
        listed += more
    table = numbers(b"".join(sectors[at] for at in listed if at < len(sectors)))
    entries = chain(directory, table, sectors)
    for at in range(0, len(entries) - 127, 128):
        if entries[at : at + 64].decode("utf-16-le", "replace").partition("\0")[0].lower() in ("workbook", "book"):
            start, length = struct.unpack_from("<II", entries, at + 116)
            if length >= cutoff:
                yield chain(start, table, sectors)[:length]
            else:  # A short stream lies in blocks of 64 bytes, within the stream of the first entry.
                small = chain(struct.unpack_from("<I", entries, 116)[0], table, sectors)
                blocks = [small[at : at + 64] for at in range(0, len(small), 64)]
                yield chain(start, numbers(chain(small_table, table, sectors)), blocks)[:length]
