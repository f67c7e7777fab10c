"""Bring stacked stocks, a row per fleet or series, and series with years of their own, to one row a year."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from mse_lib.errors import InputError
from mse_lib.formats.spreadsheets import vocabulary as says
from mse_lib.formats.spreadsheets.catches import find_total
from mse_lib.formats.spreadsheets.dates import read_times
from mse_lib.formats.spreadsheets.grid import Cell, as_text, listed, quoted
from mse_lib.formats.spreadsheets.names import named
from mse_lib.formats.spreadsheets.numbers import is_missing, peek, read_numbers, tidy_label
from mse_lib.formats.spreadsheets.table import MAX_COLUMNS, Table, columns_for, count_numbers

MAX_YEARS = 1_000
_VAGUE = says.Words("name id code key label")


@dataclass
class Column:
    """A column's cells by year, each with its place in the file."""

    name: str
    unit: str = ""
    cells: dict[int, tuple[Cell, str]] = field(default_factory=dict)
    time: float | None = None

    @property
    def known(self) -> dict[int, tuple[Cell, str]]:
        return {year: found for year, found in self.cells.items() if not is_missing(found[0])}


def series_of(table: Table, column: int, year: int, positions: Iterable[int] | None = None) -> Column:
    """A column, or some rows of it, under the years in column `year`. Their fraction is the time of year."""
    rows = table.rows if positions is None else [table.rows[at] for at in positions]
    part = replace(table, rows=[row for row in rows if not (is_missing(row[1][year]) and is_missing(row[1][column]))])
    series, shares = Column(table.names[column], table.units[column], time=table.times.get(column)), []
    for at, time in enumerate(read_times(part, year)):
        if (whole := math.floor(time)) in series.cells:
            raise part.error(at, year, f"the year {whole} is repeated for {table.title(column)}.")
        series.cells[whole] = part.rows[at][1][column], part.place(at, column)
        shares += [] if is_missing(part.rows[at][1][column]) else [time - whole]
    if any(shares):
        series.time = round(float(np.mean(shares)), 6)
    return series


def side_by_side(table: Table, year: str, series: list[Column]) -> Table:
    """A table of one row a year, the years first, that keeps the notes of `table`."""
    years = sorted({year for one in series for year in one.cells})
    if len(series) > MAX_COLUMNS or len(years) > MAX_YEARS:
        raise InputError(f"{table.label}: more than the limit of {MAX_COLUMNS:,} series, or of {MAX_YEARS:,} years.")
    return replace(
        table,
        names=[year, *(one.name for one in series)],
        units=["", *(one.unit for one in series)],
        rows=[(y, [float(y), *(one.cells.get(y, ("",))[0] for one in series)]) for y in years],
        places={(y, c): place for c, one in enumerate(series, 1) for y, (_, place) in one.cells.items()},
        times={column: one.time for column, one in enumerate(series, 1) if one.time is not None},
        roles={0: "year"},
        notes=list(dict.fromkeys(table.notes)),
        across=False,
    )


def one_row_a_year(table: Table, year: str | None, catches: list[str], stock: str | None, decimal: str | None) -> Table:
    """The table of one stock, in whose `roles` one column is the "year"."""
    first = next(iter(columns_for(table.names, says.TIME, year)), 0)
    _choose_stock(table, first, stock)
    if labels := _series_labels(table, first):
        return _spread(table, table.require(says.TIME, year), labels, catches, decimal)
    if len(table.rows) > MAX_YEARS:
        raise InputError(f"{table.label}: more than the limit of {MAX_YEARS:,} rows for one stock.")
    if own := _own_years(table, first, decimal, chosen=year is not None):
        for column in sorted(set(own.values())):
            owners = listed(table.title(c) for c in own if own[c] == column)
            table.spent.append((table.names[column], f"years of {owners}"))
        rest = [c for c in range(len(table.names)) if c not in (first, *own.values()) and table.names[c]]
        table.spent += [(table.names[c], table.roles.get(c, "not used: text")) for c in rest if _is_text(table, c)]
        rest = [c for c in rest if not _is_text(table, c)]
        return side_by_side(table, table.names[first], [series_of(table, c, own.get(c, first)) for c in rest])
    table.roles[table.require(says.TIME, year)] = "year"
    return table


def _labels(table: Table, column: int) -> list[str]:
    """A column as text. An empty cell is as the one above, as under a merged cell."""
    spellings: dict[str, str] = {}
    texts = [""]
    for cell in table.cells(column):
        text = tidy_label(cell)
        texts.append(spellings.setdefault(text.casefold(), text) or texts[-1])
    return texts[1:]


def _is_text(table: Table, column: int) -> bool:
    cells = [cell for cell in set(table.cells(column)) if not is_missing(cell)]
    return count_numbers(cells) < len(cells) / 2


def _is_coded(table: Table, column: int) -> bool:
    """Whether any numbers in a column would be labels."""
    return says.FLEET.are_all_of(table.names[column]) or says.AREA.are_all_of(table.names[column])


def _repeats(table: Table, year: int) -> bool:
    """Whether years recur by design, and not by a slip or two."""
    counts = Counter(cell for cell in table.cells(year) if not is_missing(cell))
    return sum(count > 1 for count in counts.values()) > 2


def _choose_stock(table: Table, year: int, stock: str | None) -> None:
    repeats, others = _repeats(table, year), [c for c in range(len(table.names)) if c != year]
    # "Name" or "code" alone could be anything's.
    stocks = [c for c in others if says.STOCK.are_all_of(table.names[c]) and _VAGUE.others(table.names[c])]
    labels = {
        c: _labels(table, c) for c in others if _is_text(table, c) or (repeats and (c in stocks or _is_coded(table, c)))
    }
    stocks = [c for c in stocks if c in labels and (_is_text(table, c) or len(set(labels[c])) <= len(labels[c]) / 3)]
    stocks.sort(key=lambda column: -len(set(labels[column])))
    names = list(dict.fromkeys(labels[stocks[0]])) if stocks else []
    if stock is not None:
        for column in [*stocks, *labels]:
            found = list(dict.fromkeys(labels[column]))
            if len(match := named(found, stock)) == 1:
                chosen = found[match[0]]
                table.rows = [row for row, label in zip(table.rows, labels[column], strict=True) if label == chosen]
                table.roles[column] = f"stock: the rows of {quoted(chosen)}"
                return
        there = f"The stocks are {listed(map(quoted, names), 40)}." if names else "No column holds that name."
        raise InputError(f"{table.label}: no stock is named {stock!r}. {there}")
    if len(names) > 1:
        several = f"column {table.title(stocks[0])} names {len(names)} stocks: {listed(map(quoted, names), 40)}"
        raise InputError(f"{table.label}: {several}. Choose one with `stock`.")
    table.roles |= dict.fromkeys(stocks, "stock")


def _series_labels(table: Table, year: int) -> list[int]:
    """The fewest columns that tell the rows of a year apart, with any that say what a row holds."""
    if not (table.across or _repeats(table, year)):
        return []
    names = table.names
    free = [c for c in range(len(names)) if c != year and c not in table.roles]
    labels = {c: _labels(table, c) for c in free if _is_coded(table, c) or _is_text(table, c)}
    labels = {c: texts for c, texts in labels.items() if len(set(texts)) <= len(texts) / 2}
    order = sorted(labels, key=lambda c: (says.UNIT(names[c]) or says.REMARK(names[c]), not says.FLEET(names[c])))
    telling = [c for c in order if _tells_roles(labels[c]) and not (says.UNIT(names[c]) or says.REMARK(names[c]))][:1]
    rest = [c for c in order if c not in telling][:8]

    def distinct(columns: list[int]) -> int:
        return len(set(zip(table.cells(year), *(labels[column] for column in columns), strict=True)))

    choices = [[*telling, *more] for size in range(3) for more in combinations(rest, size) if telling or more]
    return max(choices, key=distinct, default=[])


def _tells_roles(labels: Iterable[str]) -> bool:
    """Whether labels say what their rows hold. Fleet C does not."""
    return any(len(text) > 1 and (says.names_a_catch(text) or says.names_an_index(text)) for text in set(labels))


def _spread(table: Table, year: int, labels: list[int], catches: list[str], decimal: str | None) -> Table:
    """A column for each fleet or series."""
    groups: dict[str, list[int]] = {}
    for at, texts in enumerate(zip(*(_labels(table, column) for column in labels), strict=True)):
        groups.setdefault(" ".join(texts), []).append(at)
    by_fleet = all(says.FLEET(table.names[column]) for column in labels)
    spare = {c: name for c, name in enumerate(table.names) if c != year and c not in labels and c not in table.roles}
    units = next((c for c, name in spare.items() if says.UNIT.are_all_of(name)), None)
    table.roles |= dict.fromkeys(labels, "the fleet or series of each row") | (
        {} if units is None else {units: "units"}
    )
    split = {}
    for column, name in spare.items():
        if name and column != units and (says.VALUE.are_all_of(name) or not _is_text(table, column)):
            parts = {label: series_of(table, column, year, rows) for label, rows in groups.items()}
            for label, one in parts.items():
                one.unit = _unit(table, units, groups[label]) or one.unit
            split[column] = {label: one for label, one in parts.items() if one.known}
        else:
            table.roles.setdefault(column, "not used")
    caught = [c for c in split if says.names_a_catch(spare[c]) or says.EXTRA_CATCH(spare[c])]
    caught += [c for c in split if any(named([spare[c]], given) for given in catches)]
    one_label = len({label for column, parts in split.items() if column not in caught for label in parts}) == 1

    series = []
    for column, parts in split.items():
        name, plain = spare[column], says.VALUE.are_all_of(spare[column]) and (_tells_roles(groups) or not by_fleet)
        known = [(y, cell) for one in parts.values() for y, (cell, _) in one.known.items()]
        repeated = len(set(known)) == len(dict(known)) < len(known)
        alone = len(parts) == 1 and (column in caught or one_label) and not says.names_effort(name)
        if not plain and (alone or (repeated and not (column in caught and by_fleet))):
            cells = {y: found for one in parts.values() for y, found in one.known.items()}
            series.append(replace(next(iter(parts.values())), cells=cells))
            continue
        for label, one in parts.items():
            one.name = label if plain else f"{name} {label}"
            one.unit = one.unit or name * plain
        series += parts.values()
        table.known_indices += [one.name for one in parts.values() if says.names_an_index(name)]
        addable = column in caught and by_fleet and parts and not repeated and not plain
        whole = added_up(table, name, list(parts.values()), decimal) if addable else []
        series += whole
        table.roles |= {} if whole else {column: "values of those series" if parts else "not used: no values"}
    if not table.across:
        table.spent += [(table.names[c], role) for c, role in sorted(table.roles.items()) if table.names[c]]
    table.labels = list(groups)
    return side_by_side(table, table.names[year], series)


def _unit(table: Table, column: int | None, rows: list[int]) -> str:
    units = (
        [] if column is None else list(dict.fromkeys(filter(None, (as_text(table.rows[at][1][column]) for at in rows))))
    )
    if column is not None and len(units) > 1:
        raise table.error(rows[0], column, f"one series is in several units: {listed(map(quoted, units))}.")
    return "".join(units)


def added_up(table: Table, name: str, fleets: list[Column], decimal: str | None) -> list[Column]:
    """The sum of fleets' catches, unless one of them is that or their units differ. No row means no catch."""
    wide = side_by_side(table, "", fleets)
    columns = list(range(1, len(fleets) + 1))
    values = dict(zip(columns, read_numbers(wide, columns, decimal), strict=True))
    labelled = any(says.TOTAL(one.name.removeprefix(name)) for one in fleets)
    if labelled or find_total(values)[0] is not None or len({one.unit for one in fleets}) > 1:
        return []
    whole = Column(name, fleets[0].unit)
    for at, (year, _) in enumerate(wide.rows):
        known = {c: values[c][at] for c in columns if year in fleets[c - 1].cells}
        doubtful = next((c for c in known if not known[c] >= 0), None)
        if doubtful is not None and not np.isnan(list(known.values())).all():
            raise wide.error(at, doubtful, f"this part of the catch of {year} is missing or negative.")
        whole.cells[year] = "" if doubtful else float(sum(known.values())), wide.place(at, next(iter(known)))
    table.notes.append(f"Column {quoted(name)} is the sum of {listed(quoted(one.name) for one in fleets)}.")
    if late := [quoted(one.name) for one in fleets if max(one.cells) == wide.rows[-1][0] - 1]:
        table.notes.append(f"Check that the catch of {wide.rows[-1][0]} is complete: it lacks {listed(late)}.")
    return [whole]


def _own_years(table: Table, main: int, decimal: str | None, chosen: bool) -> dict[int, int]:
    """The column of years of each column that does not go by the `main` one."""
    values, names = peek(table, decimal), table.names
    others = [c for c in range(len(names)) if c != main and _holds_years(table, c, values.get(c))]
    data = [c for c in values if c != main and c not in others and names[c] and not np.isnan(values[c]).all()]
    own: dict[int, int] = {}
    for year in others:
        subject = set(says.YEARS.others(names[year]))
        filled = np.array([not is_missing(cell) for cell in table.cells(year)])
        start = max((c for c in (main, *others) if c < year), default=-1)
        end = min((c for c in (main, *others) if c > year), default=len(names))
        after, before = [c for c in data if year < c < end], [c for c in data if start < c < year and c not in own]
        of_index = says.names_an_index(" ".join(subject))
        short = not np.array_equal(filled, [not is_missing(cell) for cell in table.cells(main)])
        alike = [c for c in after or before if short and np.array_equal(filled, ~np.isnan(values[c]))]
        owned = [c for c in data if subject and subject <= set(says.terms(names[c]))]
        if owned and not all(map(str.isdigit, subject)):
            owned += [c for c in after if c in alike or (c - 1 in owned and says.is_uncertainty(names[c]))]
        elif of_index:
            owned = alike or [c for c in after or before if not says.names_a_catch(names[c])]
        elif says.YEARS(names[year]) and all(map(str.isdigit, subject)):
            owned = (after or alike) if before or main > year else []
        elif not (owned := alike) and not chosen and before:
            after = [c for c in after or before[-1:] if says.names_an_index(names[c])]
            if after and not np.array_equal(np.floor(values.get(year, np.nan)), values.get(main, np.nan)):
                raise InputError(
                    f"{table.label}: column {table.title(year)} may hold the years of {table.title(after[0])}. "
                    f"If so, rename it {names[after[0]] + ' year'!r}; if not, give `year`."
                )
        own |= dict.fromkeys(owned, year)
    return own


def _holds_years(table: Table, column: int, values: np.ndarray | None) -> bool:
    name = table.names[column]
    by_name = says.YEARS(name) and set(says.terms(name)) & {"t"} <= {says.terms(name)[0]}
    if not name or says.OTHER_YEARS(name) or (not by_name and (says.names_a_catch(name) or says.names_an_index(name))):
        return False
    rows = [row for row in table.rows if not is_missing(row[1][column])]
    try:
        years = np.array(read_times(replace(table, rows=rows, notes=[]), column))
    except InputError:  # A slip among years is reported when they are read.
        years = values[~np.isnan(values)] if by_name and values is not None else np.empty(0)
    if len(set(years)) < 2 or not 1800 < np.median(years) < 2200:
        return False
    return by_name or bool(len(years) > 2 and np.all(np.diff(years) > 0) and np.median(np.diff(years)) <= 3)
