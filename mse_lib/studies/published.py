"""The papers' result tables, and the cells of them that a model may be fitted to."""

import pandas as pd

from mse_lib.errors import unknown
from mse_lib.files import DATA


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
