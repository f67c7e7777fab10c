"""Sort the rows around the column names into data, units, totals and remarks, noting all that is left out."""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import islice, pairwise

from mse_lib.errors import InputError
from mse_lib.formats.spreadsheets.grid import Cell, Grid, Row, as_text, listed, quoted
from mse_lib.formats.spreadsheets.names import DATE, YEAR, Role, words
from mse_lib.formats.spreadsheets.table import HEADER_ROWS, MAX_COLUMNS, Table, as_names, columns_for, count_numbers

_SUMMARY = re.compile(
    r"(?:grand |sub-? ?)?(?:totals?|totale|totaal|sum|summe|suma|gesamt|mean|average|avg|median|min|max|minimum|"
    r"maximum|all years|итого|合計)\b",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|#+$)")
_REMARK = re.compile(r"[*†]|(?:sources?|notes?)\b|[^\W\d][^:\d]*:", re.IGNORECASE)


def read_body(grid: Grid, header: int, names: list[str], wanted: Mapping[Role, str | None], max_rows: int) -> Table:
    """The table whose column names are in the row at position `header`."""
    rows = grid.rows()
    above = list(islice(rows, header + 1))
    body = list(islice(rows, max_rows + HEADER_ROWS + 1))
    if len(names) > MAX_COLUMNS:
        raise InputError(f"{grid.label}, row {above[-1][0]}: more than the limit of {MAX_COLUMNS:,} columns.")
    table = Table(grid.label, names, [""] * len(names), grid.separator, notes=list(grid.notes))
    table.heading = f"{grid.label}, row {above[-1][0]}"
    if header:
        table.notes.append(f"Skipped above the column names: {_rows(above[:-1])}.")
    _name_from_groups(table, above)
    body = _take_units(table, [row for row in body if not _is_ruler(row[1])])
    dated = [*(role for role in wanted if role.option == YEAR.option), YEAR, DATE]
    keys = [key for role in dated for key in columns_for(table.names, role, wanted.get(role))]
    skipped: list[Row] = []
    for row in body:
        (table.rows if _is_data(row[1], above[-1][1], keys) else skipped).append(row)
    if len(table.rows) > max_rows or next(rows, None):
        raise InputError(f"{grid.label}: more than the limit of {max_rows:,} rows of data.")
    if skipped:
        table.notes.append(f"Skipped as totals or remarks: {_rows(skipped)}.")
    if not table.rows:
        raise InputError(f"{grid.label}: there are no rows of data below the column names.")
    _square(table)
    return table


def _rows(rows: list[Row]) -> str:
    return listed(f"row {number} ({quoted(_first(cells), 40)})" for number, cells in rows)


def _first(cells: list[Cell]) -> Cell:
    return next(cell for cell in cells if cell != "")


def _is_ruler(cells: list[Cell]) -> bool:
    return all(isinstance(cell, str) and not cell.strip("-=:+_ ") for cell in cells)


def _is_data(cells: list[Cell], header: list[Cell], keys: list[int]) -> bool:
    """Whether a row is meant as data. When in doubt it is, so that a mistake in it is reported.

    `keys` are the columns of years and dates.
    """
    first = as_text(_first(cells))
    if cells == header or _COMMENT.match(first):
        return False
    if _REMARK.match(first) and count_numbers(cells) < 2:
        return False
    if count_numbers([cells[key] for key in keys if key < len(cells)]):
        return True
    if any(isinstance(cell, str) and _SUMMARY.match(cell) for cell in cells):
        return False
    return count_numbers(cells) > 0 or bool(re.match(r"\S{0,2}\d{3}", first))


def _name_from_groups(table: Table, above: list[Row]) -> None:
    """A column with no name takes the one above it, as under a cell merged over two rows."""
    if len(above) > 1 and above[-2][0] == above[-1][0] - 1 and len(above[-2][1]) == len(table.names):
        groups = as_names(above[-2][1])
        if sum(map(bool, groups)) > 1:
            table.names = [name or group for name, group in zip(table.names, groups, strict=True)]


def _take_units(table: Table, body: list[Row]) -> list[Row]:
    """Move a row of units into the table. Where one name spans several columns, it tells them apart."""
    number, cells = body[0]
    texts = as_names(cells)
    if any(re.match(r"[-+]?\d(?!000? ?[a-z])|\S{0,2}\d{4}$", text) for text in texts) or texts[0].startswith("#"):
        return body
    table.units = (texts + table.units)[: len(table.names)]
    table.notes.append(f"Row {number} was taken as units or a second row of names: {listed(filter(None, texts))}.")
    names, start = list(table.names), 0
    for column, (name, unit) in enumerate(zip(names, table.units, strict=True)):
        if name:
            start = column
        elif unit and table.units[start] and words(unit):
            table.names[start] = f"{names[start]} {table.units[start]}".strip()
            table.names[column] = f"{names[start]} {unit}".strip()
        elif unit:
            table.names[column] = unit
    return body[1:]


def _square(table: Table) -> None:
    """Give every row the header's width, unless a row's cells may have slipped into the wrong columns."""
    width = len(table.names)
    lengths = {len(cells) for _, cells in table.rows}
    if lengths == {width + 1} and all(cells[0] == str(at) for at, (_, cells) in enumerate(table.rows, 1)):
        table.names, table.units = ["", *table.names], ["", *table.units]  # R's row names have no heading.
        return
    named_width = max(column for column, name in enumerate(table.names) if name) + 1
    short = []
    for number, cells in table.rows:
        problem = f"{table.label}, row {number}: {len(cells)} cells under {width} column names."
        if len(cells) > width and (
            cells[width:].count("") < len(cells) - width or (len(lengths) > 1 and _split(cells))
        ):
            raise InputError(f"{problem} A number or name that holds {table.separator!r} needs quotation marks.")
        if len(cells) < named_width:
            if table.separator == " " and len(cells) > 2:
                raise InputError(f"{problem} Between spaces an empty cell cannot be seen: write NA in it.")
            short.append(number)
        cells[:] = cells[:width] + [""] * (width - len(cells))
    if short:
        table.notes.append(f"The last cells are absent, and taken as empty, in rows {listed(short)}.")


def _split(cells: list[Cell]) -> bool:
    """Whether two neighbours could be the halves of one number, parted at its comma."""
    return any(re.fullmatch(r"\d{1,3},\d+(\.\d+)?", f"{left},{right}") for left, right in pairwise(cells))
