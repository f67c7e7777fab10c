"""How far reproduced values agree with the papers' tables."""

import pandas as pd

from mse_lib.errors import InputError
from mse_lib.studies.published import calibration_cells, keys_of, published, table_names

__all__ = ["ROLES", "calibration_cells", "compare", "keys_of", "published", "score", "side_by_side", "table_names"]

ROLES = ("calibration", "validation", "blind")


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
    """By role: the number of cells, how many have a published value, how many of those agree, and their share.

    `within_half` is the share that agree within half the tolerance.
    """
    close = ((cells.reproduced - cells.published).abs() <= cells.tolerance / 2).groupby(cells.role).sum()
    groups = cells.groupby("role").agrees
    counts = pd.DataFrame({"cells": groups.size(), "compared": groups.count(), "agree": groups.sum()}).astype(int)
    counts = counts.loc[[role for role in ROLES if role in counts.index]]
    compared = counts.compared.where(counts.compared > 0)
    return counts.assign(share=counts.agree / compared, within_half=close / compared)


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
