"""Find the row of column names, among the sheets, encodings and separators that a source might have."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import islice, pairwise, zip_longest

from mse_lib.errors import InputError
from mse_lib.formats.spreadsheets.across import find_years, read_across
from mse_lib.formats.spreadsheets.body import read_body
from mse_lib.formats.spreadsheets.grid import Grid, Row, listed
from mse_lib.formats.spreadsheets.names import Role
from mse_lib.formats.spreadsheets.table import HEADER_ROWS, Table, as_names, columns_for, count_numbers, no_column

# The roles that mark a row as the header, each with the name that the user gave, if any.
Wanted = Mapping[Role, str | None]


class NoTableError(InputError):
    """No row holds the wanted names."""


def find_table(grids: Iterable[Grid], wanted: Wanted, max_rows: int, *, across: bool = False) -> Table:
    """The table in the first grid that has the wanted columns, or if allowed has its years `across` the page.

    In a workbook, only one sheet may have such a table.
    """
    found: list[tuple[Grid, Callable[[], Table]]] = []
    turned: list[tuple[Grid, Callable[[], Table]]] = []
    seen: list[tuple[Grid, list[Row]]] = []
    failure = None
    for grid in grids:
        try:
            top = list(islice(grid.rows(), HEADER_ROWS))
        except InputError as error:
            failure = failure or error
            continue
        seen.append((grid, top))
        if header := _header(top, wanted):
            found.append((grid, partial(read_body, grid, *header, wanted, max_rows)))
        elif across and (years := find_years(top)):
            turned.append((grid, partial(read_across, grid, *years, max_rows)))
        if (found or turned) and grid.sheet is None:
            break
    found = found or turned
    if len(found) > 1:
        sheets = listed(repr(grid.sheet) for grid, _ in found)
        raise InputError(f"{found[0][0].label}: several sheets hold such a table: {sheets}. Choose one with `sheet`.")
    if not found:
        raise failure or NoTableError(str(_no_table(seen, wanted)))
    return found[0][1]()


def _score(names: list[str], wanted: Wanted) -> int:
    """How well a row serves as the header; 0 unless each role has a column of its own."""
    found = [columns_for(names, role, given) for role, given in wanted.items()]
    if not all(found) or len(set().union(*found)) < len(found):
        return 0
    return sum(2 if given else role.fit(names[at[0]]) for (role, given), at in zip(wanted.items(), found, strict=True))


def _header(top: list[Row], wanted: Wanted) -> tuple[int, list[str]] | None:
    """The position and names of the best header above the first row of numbers; it may span two rows."""
    single = [as_names(cells) for _, cells in top]
    double = [[f"{a} {b}".strip() for a, b in zip_longest(*pair, fillvalue="")] for pair in pairwise([[], *single])]
    for candidates in (single, double):
        best: tuple[int, int] | None = None
        for position, names in enumerate(candidates):
            numbers = count_numbers(top[position][1])
            if best and numbers >= 2:
                return best[1], candidates[best[1]]
            # A row of data may hold the word "catch", and is no second row of names.
            dated = candidates is double and any(re.match(r"(19|20)\d\d\b", name) for name in single[position])
            if numbers <= len(names) / 2 and not dated and (score := _score(names, wanted)):
                best = max(best or (0, 0), (score, position))
    return None


def _no_table(seen: list[tuple[Grid, list[Row]]], wanted: Wanted) -> InputError:
    """Say what is wrong with the grid that comes nearest to a table."""
    if not any(top for _, top in seen):
        return InputError(f"{seen[0][0].label if seen else 'The workbook'}: there is nothing in it.")
    grid, top = max(seen, key=lambda entry: (sum(count_numbers(cells) >= 2 for _, cells in entry[1]), bool(entry[1])))
    first = next((at for at, (_, cells) in enumerate(top) if count_numbers(cells) >= 2), None)
    if first is None:
        return InputError(f"{grid.label}: there are no rows of data, with numbers in two or more columns.")
    number, cells = top[first]
    if first == 0:
        return InputError(f"{grid.label}, row {number}: the numbers have no row of column names above them.")

    def recognised(names: list[str]) -> tuple[int, int]:
        return sum(bool(columns_for(names, *pair)) for pair in wanted.items()), sum(map(bool, names))

    number, cells = max(top[:first], key=lambda row: recognised(as_names(row[1])))
    for role, given in wanted.items():
        if not columns_for(as_names(cells), role, given):
            return no_column(f"{grid.label}, row {number}", as_names(cells), role, given)
    options = " and ".join(f"`{role.option}`" for role in wanted)
    return InputError(f"{grid.label}, row {number}: {options} must be separate columns.")
