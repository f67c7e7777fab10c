"""The mean length of the catch, or its ratio to a reference length."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from mse_lib.engine.observations import Array
from mse_lib.errors import InputError
from mse_lib.formats.spreadsheets import vocabulary as says
from mse_lib.formats.spreadsheets.grid import listed
from mse_lib.formats.spreadsheets.names import Role
from mse_lib.formats.spreadsheets.numbers import read_numbers
from mse_lib.formats.spreadsheets.table import Table

_OPTION = Role("mean_length", "")
_RATIO = says.Words("f ratio indicator")


def read_lengths(
    table: Table, values: Mapping[int, Array], given: str | None, reference: float | None, decimal: str | None
) -> tuple[dict[int, Array], float | None]:
    """The mean lengths by their column, if there is one, and the reference length.

    Few rules need them, so doubt about a column that was not asked for leaves it out, with a note.
    """
    if reference is not None and not (isinstance(reference, int | float | np.number) and 0 < reference < np.inf):
        raise InputError(f"`reference_length` must be a positive number, not {reference!r}.")
    names = {c: table.names[c].replace("=", "") for c in values if c not in table.roles and np.any(values[c] > 0)}
    names = {c: name for c, name in names.items() if not says.is_uncertainty(name) and "survey" not in says.terms(name)}
    found = [c for c, name in names.items() if says.MEAN_LENGTH(name) or says.INVERSE(name)]
    if given is not None:
        found = [table.require(_OPTION, given)]
    if len(found) != 1:
        if doubtful := found or [c for c, name in names.items() if _RATIO.are_all_of(name) and "f" in name]:
            titles = listed(map(table.title, doubtful))
            table.notes.append(f"No mean length was read. If one of {titles} gives it, name it with `mean_length`.")
        return {}, reference
    column, name = found[0], table.names[found[0]].replace("=", "")
    try:
        (lengths,) = read_numbers(table, [column], decimal)
        for at in np.flatnonzero(lengths <= 0):
            raise table.error(at, column, "a mean length must be positive. Leave the cell empty if there is none.")
    except InputError as error:
        if given is not None:
            raise
        table.notes.append(f"No mean length was read: {error}")
        return {}, reference

    below = says.numerator(name)[1]
    inverse = says.INVERSE(name) or says.MEAN_LENGTH(below)
    if inverse or says.REFERENCE_LENGTH(below) or "lf" in says.terms(below) or _RATIO.are_all_of(name):
        if reference not in (None, 1):
            raise InputError(f"{table.label}: column {table.title(column)} is a ratio, so `reference_length` is 1.")
        table.claim(column, "reference length over mean length" if inverse else "mean length over reference length")
        return {column: 1 / lengths if inverse else lengths}, 1.0
    table.claim(column, "mean length")
    for other, title in names.items():
        stated = np.unique(values[other][values[other] > 0])
        if reference is None and says.REFERENCE_LENGTH.are_all_of(title) and len(stated) == 1:
            table.claim(other, "reference length")
            reference = float(stated[0])
    return {column: lengths}, reference
