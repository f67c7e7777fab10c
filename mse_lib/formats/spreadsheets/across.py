"""Tables whose years run across the page, as in openMSE's data files."""

from __future__ import annotations

import re
from itertools import islice, pairwise

from mse_lib.errors import InputError
from mse_lib.formats.spreadsheets import vocabulary as says
from mse_lib.formats.spreadsheets.grid import Cell, Grid, Row, as_text, listed, quoted
from mse_lib.formats.spreadsheets.numbers import is_missing
from mse_lib.formats.spreadsheets.table import MAX_COLUMNS, Table, as_names, count_numbers

_YEAR = re.compile(r"(?:[XY]|FY ?)?\[?(\d{1,4})(?:\.0+|[-–/]\d\d(?:\d\d)?)?\]?\*?", re.IGNORECASE)
_AT_AGE_OR_LENGTH = re.compile(r"(?:CAA|CAL|Vuln)(?![a-z])")


def find_years(top: list[Row]) -> tuple[int, int] | None:
    """The position of a row that ends in a run of years, with names below its start; and of its first year."""
    for position, (_, cells) in enumerate(top[:-1]):
        names = as_names(cells)
        start = next((at for at, name in enumerate(names) if _YEAR.fullmatch(name)), 0)
        years = [int(found[1]) for name in names[start:] if (found := _YEAR.fullmatch(name))]
        steps = [abs(after - before) for before, after in pairwise(years)]
        if start and len(years) > 3 and steps.count(1) > len(steps) / 2:
            below = top[position + 1][1][:start]
            if (min(years) > 1800 or says.TIME.fit(names[start - 1]) == 2) and not count_numbers(below[:1]):
                return position, start
    return None


def read_across(grid: Grid, position: int, start: int, max_rows: int) -> Table:
    """The table with a row for each value: its labels, its year and itself."""
    rows = list(islice(grid.rows(), MAX_COLUMNS + 1))
    number, header = rows.pop(position)
    if len(rows) >= MAX_COLUMNS or len(header) > MAX_COLUMNS or len(rows) * len(header) > max_rows:
        raise InputError(
            f"{grid.label}: more than the limit of {MAX_COLUMNS:,} series or years, or {max_rows:,} values."
        )
    years = {at: name.strip("XYxy[]") for at, name in enumerate(as_names(header)) if at >= start and name}
    years = {at: name for at, name in years.items() if not says.TOTAL(name)}
    names = ["series" if says.TIME.fit(name) or not name else name for name in as_names(header[:start])]
    units = [cells[1] for _, cells in rows if len(cells) > 1 and says.UNIT.are_all_of(as_text(cells[0]))]
    table = Table(grid.label, [*names, "year", "value"], [""] * (start + 2), grid.separator, across=True)
    table.heading, table.units[-1] = f"{grid.label}, row {number}", "".join(map(as_text, units[:1]))
    skipped = []
    for number, cells in rows:
        label = " ".join(as_names(cells[:start]))
        values: list[Cell] = cells + [""] * (len(header) - len(cells))
        filled = [at for at in range(start, len(values)) if not is_missing(values[at])]
        if filled == [start] and says.CV(label) and says.names_an_index(label) and not says.LIMIT(label):
            values[start:] = [values[start]] * (len(header) - start)
        elif filled in ([], [start]) or not count_numbers(values[start:]) or _AT_AGE_OR_LENGTH.match(label):
            skipped.append(quoted(label, 30))
            continue
        elif filled[-1] not in years and filled[-1] > max(at for at, name in enumerate(header) if name != ""):
            raise InputError(f"{grid.label}, row {number}: {quoted(label)} has more values than there are years.")
        elif grid.separator == " " and len(cells) < len(header):
            raise InputError(
                f"{grid.label}, row {number}: between spaces an empty cell cannot be seen: write NA in it."
            )
        table.rows += [(number, [*values[:start], year, values[at]]) for at, year in years.items()]
    if not table.rows:
        raise InputError(f"{table.heading}: the years run across, but no row has values under them.")
    table.notes = [*grid.notes, "The years run across the page, so each row was read as a column."]
    if skipped:
        table.notes.append(f"Skipped, as they are not series by year: {listed(skipped)}.")
    return table
