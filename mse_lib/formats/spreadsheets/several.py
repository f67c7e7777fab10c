"""A fishery in several files, as JABBA takes it: catches, indices, and the standard errors of their logarithms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from mse_lib.errors import InputError
from mse_lib.formats.spreadsheets import vocabulary as says
from mse_lib.formats.spreadsheets.grid import listed, quoted
from mse_lib.formats.spreadsheets.layouts import Column, added_up, series_of, side_by_side
from mse_lib.formats.spreadsheets.names import named
from mse_lib.formats.spreadsheets.numbers import peek
from mse_lib.formats.spreadsheets.sources import STOCK_SYNTHESIS, TableSource, source_name
from mse_lib.formats.spreadsheets.table import Table

_KINDS = ("catch", "index", "se")
_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".xlsm", ".xlsb", ".ods"}
_HOW = "Give a list of files: the catches, the indices and, if there are any, their standard errors."


def _kind(source: TableSource) -> str | None:
    stem = Path(source_name(source) or "").stem
    if says.SE(stem) != says.CV(stem) and not says.CATCHES(stem):
        return "se"
    if says.names_an_index(stem):
        return "index"
    return "catch" if says.names_a_catch(stem) or stem.lower().startswith("catch") else None


def files_in(folder: Path) -> list[Path]:
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~")))
    except OSError as error:
        raise InputError(f"{folder}: cannot be opened: {error.strerror or error}.") from None
    found = [path for path in paths if path.suffix.lower() in _SUFFIXES and _kind(path)]
    if sorted(str(_kind(path)) for path in found) in (sorted(_KINDS), sorted(_KINDS[:2])):
        return found
    if any(path.name.lower().startswith(("report.sso", "starter.ss")) for path in paths):
        raise InputError(f"{folder}: this is the folder of a Stock Synthesis run. {STOCK_SYNTHESIS}")
    needs = 'a folder needs one file named for the "catch" and one for the "cpue", and may have one for the "se"'
    raise InputError(f"{folder}: {needs}; it holds {listed(quoted(path.name) for path in paths) or 'nothing'}. {_HOW}")


def read_several(sources: Sequence[TableSource], read: Callable[[TableSource], Table], decimal: str | None) -> Table:
    """One table from two or three files, told apart by their names or else by their order."""
    kinds = [_kind(source) for source in sources]
    expected = list(_KINDS[: len(sources)])
    label = listed(source_name(source) or "input" for source in sources)
    if sorted(map(str, kinds)) != sorted(expected):
        if len(sources) not in (2, 3) or any(
            kind not in (None, due) for kind, due in zip(kinds, expected, strict=True)
        ):
            raise InputError(f"{label or 'No file'}: it is not clear which file holds what. {_HOW}")
        kinds = [*expected]
    tables = {kind: read(source) for kind, source in zip(kinds, sources, strict=True)}
    whole = replace(tables["catch"], label=label, heading=label)
    whole.notes = [note for table in tables.values() for note in table.notes]
    whole.spent = [entry for table in tables.values() for entry in table.spent]
    series = {kind: _all_series(table, whole, decimal) for kind, table in tables.items()}

    fleets = [one for one in series["catch"] if not says.why_no_catch(one.name)]
    unnamed = [one for one in fleets if not says.names_a_catch(one.name) and not says.EXTRA_CATCH(one.name)]
    if len(unnamed) == len(fleets) or all(
        says.CATCHES(one.name) and not says.CATCHES.are_all_of(one.name) for one in fleets
    ):
        for one in unnamed:
            one.name = f"catch {one.name}"
        series["catch"] += added_up(whole, "catch", fleets, decimal) if len(fleets) > 1 else []
    whole.known_indices += [one.name for one in series["index"] if not says.names_a_catch(one.name)]
    if errors := series.get("se", []):
        names = [one.name for one in series["index"]]
        matches = [named(names, one.name) for one in errors]
        if not any(matches) and len(errors) == len(names):
            matches = [[at] for at in range(len(names))]
        is_cv = says.CV(Path(tables["se"].label).stem)
        for one, match in zip(errors, matches, strict=True):
            if len(match) != 1:
                raise InputError(f"{tables['se'].label}: column {quoted(one.name)} matches no index: {listed(names)}.")
            one.name = f"{names[match[0]]} {'CV' if is_cv else 'log SE'}"
    return side_by_side(whole, "year", [one for kind in expected for one in series[kind]])


def _all_series(table: Table, whole: Table, decimal: str | None) -> list[Column]:
    year = next(column for column, role in table.roles.items() if role == "year")
    columns = [c for c in peek(table, decimal) if table.names[c] and c not in table.roles]
    rest = [c for c, name in enumerate(table.names) if name and c != year and c not in columns]
    whole.spent += [(table.names[column], table.roles.get(column, "not used: text")) for column in rest]
    return [series_of(table, column, year) for column in columns]
