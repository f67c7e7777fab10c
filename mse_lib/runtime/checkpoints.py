"""Finished parts of a sweep, filed under a fingerprint of all the parameters, data and code behind them."""

import hashlib
import json
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from mse_lib.files import write_text
from mse_lib.runtime import fingerprints
from mse_lib.runtime.provenance import versions

FORMAT_VERSION = 1


class Checkpoint:
    """The place in `folder` for the table that `task` gives. A task without a fingerprint has none."""

    def __init__(self, folder: Path, task: Any) -> None:
        name = fingerprint(task)
        self.path = folder / f"{name}.json" if name else None
        if not name:
            warnings.warn(
                "Part of this sweep is not checkpointed: a rule, stock or statistic reads files, or uses code that "
                "cannot be inspected, so a change in it would go unnoticed.",
                stacklevel=1,
            )

    def read(self) -> pd.DataFrame | None:
        """The stored table, or None if it is absent or damaged and must be computed."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads(self.path.read_text(encoding="utf-8")) if self.path else {}
            if stored["format_version"] == FORMAT_VERSION:
                return pd.DataFrame(stored["table"])
        return None

    def write(self, table: pd.DataFrame) -> None:
        if self.path:
            write_text(self.path, json.dumps({"format_version": FORMAT_VERSION, "table": table.to_dict("list")}))


def fingerprint(value: Any) -> str | None:
    """A fingerprint that also holds the library's source and versions."""
    return fingerprints.fingerprint([_library(), value])


@cache
def _library() -> str:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return json.dumps(versions()) + hashlib.blake2b(sources).hexdigest()
