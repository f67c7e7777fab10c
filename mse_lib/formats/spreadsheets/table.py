"""Named columns of cells, and errors that say where a cell is."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import SupportsIndex

from mse_lib.errors import InputError
from mse_lib.formats.spreadsheets.grid import Cell, Row, as_text, listed, quoted
from mse_lib.formats.spreadsheets.names import Role, named

HEADER_ROWS = 100
MAX_COLUMNS = 1_000

_NUMERIC = re.compile(r"(?:FY ?)?[-+−]?[.,]?\d[\d\s.,'’/:*eET+–—-]*")


@dataclass
class Table:
    """Named columns over rows of equal length. `units` is the row of units below the names, if there is one.

    `roles` says what each column was read as, so far. A table that was rearranged has the `places` in the file
    of its cells, by row number and column; the file's own columns that were `spent` on that, with their roles;
    the `labels` that told its rows apart; and the `times` of year of its series.
    """

    label: str
    names: list[str]
    units: list[str]
    separator: str
    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    heading: str = ""
    across: bool = False
    roles: dict[int, str] = field(default_factory=dict)
    places: dict[tuple[int, int], str] = field(default_factory=dict)
    spent: list[tuple[str, str]] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    times: dict[int, float] = field(default_factory=dict)
    known_indices: list[str] = field(default_factory=list)

    def cells(self, column: int) -> list[Cell]:
        return [cells[column] for _, cells in self.rows]

    def title(self, column: int) -> str:
        return quoted(self.names[column]) if self.names[column] else str(column + 1)

    def row_number(self, position: SupportsIndex) -> int:
        return self.rows[position][0]

    def place(self, position: SupportsIndex, column: int) -> str:
        number, cells = self.rows[position]
        if self.places:
            return self.places.get((number, column), f"{self.label}, column {self.title(column)}")
        return f"{self.label}, row {number}, column {quoted(cells[-2]) if self.across else self.title(column)}"

    def error(self, position: SupportsIndex, column: int, cause: str) -> InputError:
        return InputError(f"{self.place(position, column)}: {cause}")

    def claim(self, column: int, role: str) -> None:
        if not self.roles.get(column, "not used").startswith("not used"):
            raise InputError(f"{self.label}: column {self.title(column)} is chosen twice.")
        self.roles[column] = role

    def find(self, role: Role, given: str | None = None) -> int | None:
        """The one column with this role, or with the name given. Two that fit equally well are an error."""
        found = columns_for(self.names, role, given)
        if len(found) > 1:
            choices = listed(f"{self.title(column)} (column {column + 1})" for column in found)
            alike = len({self.names[column] for column in found}) == 1
            remedy = "Rename all but one." if alike else f"Choose one with `{role.option}`."
            raise InputError(f"{self.label}: more than one column could be the {role.option}: {choices}. {remedy}")
        if not found and given is not None:
            raise no_column(self.label, self.names, role, given)
        return found[0] if found else None

    def require(self, role: Role, given: str | None = None) -> int:
        if (column := self.find(role, given)) is None:
            raise no_column(self.label, self.names, role, given)
        return column

    def note_unused(self, used: Iterable[int | None]) -> None:
        unused = sorted(set(range(len(self.names))) - set(used))
        titles = [self.title(column) for column in unused if any(cell != "" for cell in self.cells(column))]
        if titles:
            self.notes.append(f"Columns not used: {listed(titles)}.")


def columns_for(names: list[str], role: Role, given: str | None) -> list[int]:
    if given is not None:
        return named(names, given)
    fits = [role.fit(name) for name in names]
    best = max(fits, default=0)
    return [column for column, fit in enumerate(fits) if fit == best > 0]


def count_numbers(cells: Sequence[Cell]) -> int:
    return sum(not isinstance(cell, str) or bool(_NUMERIC.fullmatch(cell)) for cell in cells)


def as_names(cells: Sequence[Cell]) -> list[str]:
    return [" ".join(as_text(cell).split()) for cell in cells[: MAX_COLUMNS + 1]]


def no_column(label: str, names: list[str], role: Role, given: str | None) -> InputError:
    columns = f"The columns are {listed(quoted(name) for name in names if name)}."
    if given is not None:
        return InputError(f"{label}: no column is named {given!r}. {columns}")
    return InputError(f"{label}: no column is recognised for `{role.option}`. {columns} Name it with that option.")
