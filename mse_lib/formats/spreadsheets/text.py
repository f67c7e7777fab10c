"""Decode a text file and split its lines into cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

from mse_lib.errors import InputError
from mse_lib.formats.spreadsheets.grid import Grid, Row, filled_rows, listed

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ("cp1252", "cp932", "cp1251", "gb18030", "cp949", "cp950", "mac_roman", "cp850")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_NOT_ASCII = re.compile("[^\x00-\x7f]")
MAX_LINE = 50_000
_LONG_LINE = re.compile(rf"^.{{{MAX_LINE + 1}}}", re.MULTILINE)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_SEPARATOR_LINE = re.compile(r'\A"?sep=(.)"?[ \t,;]*$', re.IGNORECASE | re.MULTILINE)
_FENCE = re.compile(r"^(?:```|~~~).*$", re.MULTILINE)
# A unit in brackets stays with the name before it.
_WORD = re.compile(r'"[^"]*"|[^ \t]+(?: [(\[][^)\]]{0,40}[)\]])?')
_CLOSE_NUMBERS = re.compile(r"^ *\d\S*(?:  +\S+)* \S", re.MULTILINE)
# Spaces between numbers that cannot be one number's groups of thousands.
_GAP = re.compile(r" {2,}|(?<=\d{4}) | (?!\d{3}(?!\d))|(?<=[^\d ]) |(?<=[.,]\d) |(?<=[.,]\d\d) |(?<=[.,]\d{3}) ")
_NUMBERS = r"(?:[-+.,\deE]+|NA|NaN|nan)(?: +(?:[-+.,\deE]+|NA|NaN|nan))+"
_SPACED_ROW = re.compile(
    r"^ *\d{4}(?: +[\dN\t]|\t[-.,\d\tNA ]*?(?:\d  +[\dN]|\d (?:\d\d?(?!\d)|\d{4}|NA)))", re.MULTILINE
)
_PHRASE = re.compile(r"[^ \t]+(?: [^ \t]+)*")


def text_grids(content: bytes | str, label: str, encoding: str | None) -> Iterator[Grid]:
    for text, notes in [(content, ())] if isinstance(content, str) else _decodings(content, label, encoding):
        text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        if control := _CONTROL.search(text):
            row = text.count("\n", 0, control.start()) + 1
            raise InputError(f"{label}, row {row}: binary data. Save the table as CSV, text or an Excel workbook.")
        if text.lstrip()[:9].lower().startswith(("%pdf", "<html", "<!doctype", "<?xml", "<table", "{\\rtf")):
            raise InputError(f"{label}: this is a document or web page. Save the table as CSV or an Excel workbook.")
        if overlong := _LONG_LINE.search(text):
            row = text.count("\n", 0, overlong.start()) + 1
            raise InputError(f"{label}, row {row}: longer than the limit of {MAX_LINE:,} characters.")
        declared = _SEPARATOR_LINE.match(text)
        text = _FENCE.sub("", text[declared.end() :] if declared else text)
        for separator in declared[1] if declared else "\t;,|":
            if separator == "\t" and "\t" in text and _SPACED_ROW.search(text):
                yield Grid(label, partial(_tabs_and_spaces, text), " ", notes)
            elif separator in text:
                yield Grid(label, partial(_delimited, text, separator, label), separator, notes)
        # A name may hold single spaces if the numbers are always further apart than that.
        for token in [_WORD] if _CLOSE_NUMBERS.search(text) else [_PHRASE, _WORD]:
            yield Grid(label, partial(_spaced, text, token), " ", notes)


def _decodings(content: bytes, label: str, encoding: str | None) -> Iterator[tuple[str, tuple[str, ...]]]:
    """The text, with a note if its encoding is a guess. A guess can change names, but never a digit."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if known := marked or encoding or _unmarked_utf16(content):
        try:
            yield content.decode(known), ()
        except LookupError:
            raise InputError(f"Unknown encoding {known!r}. Examples: utf-8, cp1252, cp932.") from None
        except UnicodeDecodeError as error:
            row = content[: error.start].decode(known, "replace").count("\n") + 1
            raise InputError(f"{label}, row {row}: not valid {known} text. Save the file as UTF-8.") from None
        return
    text = content.decode("utf-8", "surrogateescape")
    stray = list(islice(_STRAY_BYTE.finditer(text), 100))
    if not stray:
        yield text, ()
    elif len(stray) < min(100, len(_NOT_ASCII.findall(text)) / 4):
        rows = listed(dict.fromkeys(text.count("\n", 0, byte.start()) + 1 for byte in stray))
        note = f"Bytes that are not UTF-8, unlike the rest of the file, were read as cp1252: row {rows}."
        yield _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text), (note,)
    else:
        for guess in dict.fromkeys(_code_pages(content)):
            with suppress(UnicodeDecodeError):
                note = f"The file is not UTF-8 and was read as {guess}. If names look wrong, give `encoding`."
                yield content.decode(guess), (note,)


def _code_pages(content: bytes) -> list[str]:
    """Code pages to try until the column names make sense, likeliest first."""
    # Western European words have an accent here and there; in other scripts most bytes of a word are high.
    foreign = re.findall(rb"[\x80-\xff][\x40-\xff]*", content[:200_000])
    if sum(len(re.findall(rb"[\x80-\xff]", word)) >= 4 for word in foreign) <= len(foreign) / 4:
        return list(_CODE_PAGES)
    from charset_normalizer import from_bytes

    likely = from_bytes(b" ".join(foreign), cp_isolation=list(_CODE_PAGES[1:-2]))
    return [*(match.encoding for match in likely), *_CODE_PAGES]


def _unmarked_utf16(content: bytes) -> str | None:
    start = content[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _delimited(text: str, separator: str, label: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)

    def records() -> Iterator[tuple[int, list[str]]]:
        start = 1
        try:
            for record in reader:
                # An unclosed quotation mark swallows the rows below it.
                if reader.line_num > start and any(_holds_rows(cell, separator, len(record)) for cell in record):
                    raise InputError(f"{label}, row {start}: a quotation mark is not closed on this row.")
                if record:
                    yield start, record
                start = reader.line_num + 1
        except csv.Error:
            raise InputError(f"{label}, row {start}: a cell is too long, or a quotation mark is not closed.") from None

    return filled_rows(records())


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    later_lines = cell.split("\n")[1:]
    return any(line.count(separator) >= max(width - 1, 1) and re.search(r"\d{4}", line) for line in later_lines)


def _spaced(text: str, token: re.Pattern[str]) -> Iterator[Row]:
    """Cells between spaces. A short row whose cells stand under the column names gets its gaps back."""

    def records() -> Iterator[tuple[int, list[str]]]:
        columns: list[tuple[int, int]] = []
        for number, line in enumerate(io.StringIO(text), 1):
            if not (line := line.rstrip().expandtabs()):
                continue
            line = re.sub(r"^#(?= *(?:year|yr)\b)", " ", line, flags=re.IGNORECASE)
            found = list(token.finditer(line))
            cells = [match[0].strip('"') for match in found]
            if re.search(r"\b(?:year|yr)\b|_year", line, re.IGNORECASE) and not re.search(r"\d{4}", line):
                columns = [match.span() for match in found]
            elif len(cells) < len(columns) <= 100 and "  " in line:
                cells = _under(columns, found) or cells
            yield number, cells

    return filled_rows(records())


def _tabs_and_spaces(text: str) -> Iterator[Row]:
    """Cells between tabs or spaces. Two tabs hold an empty cell, unless the row would then be too long."""
    rows = []
    for line in text.split("\n"):
        parts = [part.strip(" ") for part in line.split("\t")]
        rows.append(
            [cell for p in parts for cell in (_GAP.split(p) if re.fullmatch(_NUMBERS, p) else re.split("  +", p))]
        )
    width = max(len(cells) - cells.count("") for cells in rows)
    rows = [[cell.strip('"') for cell in cells if cell or len(cells) <= width] for cells in rows]
    return filled_rows(enumerate(rows, 1))


def _under(columns: list[tuple[int, int]], found: list[re.Match[str]]) -> list[str] | None:
    """Each cell in the column whose name it stands under; None if that is not plain."""
    cells = [""] * len(columns)
    for match in found:
        above = [at for at, (start, end) in enumerate(columns) if match.start() < end and start < match.end()]
        if len(above) != 1 or cells[above[0]]:
            return None
        cells[above[0]] = match[0]
    return cells
