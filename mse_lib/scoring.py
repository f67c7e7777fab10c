"""The papers' result tables, and how far reproduced values agree with them."""

import pandas as pd

from mse_lib.errors import InputError, unknown
from mse_lib.files import DATA

ROLES = ("calibration", "validation", "blind")


def table_names() -> list[str]:
    """The published result tables. Each name starts with its study's."""
    files = sorted((DATA / "published").glob("*.csv"))
    return [path.stem for path in files if "role" in pd.read_csv(path, nrows=0)]


def published(name: str) -> pd.DataFrame:
    """A result table, one cell a row: its keys, `role`, the `published` target and its `tolerance`.

    The target is the printed value with any correction, and NaN where the value is withheld.
    """
    path = DATA / "published" / f"{name}.csv"
    if not path.is_file():
        raise unknown("published table", name, table_names())
    cells = pd.read_csv(path)
    target = cells.value + cells.correction
    tolerance = (cells.rel_tol * target.abs()).clip(lower=cells.abs_tol)
    return cells[[*keys_of(cells), "role"]].assign(published=target, tolerance=tolerance)


def calibration_cells(name: str) -> pd.DataFrame:
    """The only cells of a table that an operating model may be fitted to."""
    cells = published(name)
    return cells[cells.role == "calibration"].reset_index(drop=True)


def keys_of(cells: pd.DataFrame) -> list[str]:
    """The columns that identify a cell."""
    return list(cells.columns[: list(cells.columns).index("role")])


def compare(name: str, reproduced: pd.DataFrame) -> pd.DataFrame:
    """A published table with the column `reproduced` from ours, and `agrees`, which is NA without a target."""
    cells = published(name)
    keys = keys_of(cells)
    absent = [column for column in (*keys, "reproduced") if column not in reproduced]
    if absent:
        raise InputError(f"To compare with {name}, the table needs the columns: {', '.join(absent)}.")
    cells = cells.merge(reproduced[[*keys, "reproduced"]], "left", keys, validate="many_to_one")
    if cells.reproduced.isna().any():
        first = cells[cells.reproduced.isna()].iloc[0][keys].to_dict()
        raise InputError(f"{cells.reproduced.isna().sum()} cells of {name} have no value; the first is {first}.")
    agrees = (cells.reproduced - cells.published).abs() <= cells.tolerance
    return cells.assign(agrees=agrees.astype("boolean").mask(cells.published.isna()))


def score(cells: pd.DataFrame) -> pd.DataFrame:
    """By role: the number of cells, how many have a published value, how many of those agree, and their share."""
    groups = cells.groupby("role").agrees
    counts = pd.DataFrame({"cells": groups.size(), "compared": groups.count(), "agree": groups.sum()}).astype(int)
    counts = counts.loc[[role for role in ROLES if role in counts.index]]
    return counts.assign(share=counts.agree / counts.compared.where(counts.compared > 0))


def side_by_side(cells: pd.DataFrame, columns: str = "statistic") -> pd.DataFrame:
    """Compared cells laid out as in a paper: "ours (published)", with ✗ for a miss, and each row's role."""

    def number(value: float) -> str:
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.1f}" if abs(value) >= 10 else f"{value:.3f}"

    texts = [
        number(ours) if pd.isna(theirs) else f"{number(ours)} ({number(theirs)}){'' if agrees else ' ✗'}"
        for ours, theirs, agrees in zip(cells.reproduced, cells.published, cells.agrees, strict=True)
    ]
    rows = [key for key in keys_of(cells) if key != columns] + ["role"]
    return cells.assign(text=texts).pivot_table("text", rows, columns, "first", fill_value="", sort=False)
