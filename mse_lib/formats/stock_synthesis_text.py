"""The text of a Stock Synthesis Report.sso, versions 3.24 and 3.30: finding the file, and cutting out its tables."""

import gzip
import re
import zlib
from itertools import islice, takewhile, zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from mse_lib.engine.observations import Array
from mse_lib.errors import InputError

LARGEST_REPORT = 200_000_000  # bytes, once unpacked
_SAME_COLUMNS = {
    "year": "yr",
    "gender": "sex",
    "with_env": "with_regime",
    "yr.s": "time",
    "yr.frac": "time",
    "age": "int_age",
}
_LABELS = ("label", "factor", "era", "beg/mid", "type")
_LINE = re.compile(r"(?<=\n).*")
_LONGEST_PREAMBLE = 90  # lines from a heading to its header
# What a whole report holds further on, wherever it holds the first.
_PROMISES = {
    r"\n[XY] +Dynamic_Bzero": r"\n *Z_AT_AGE_Annual_1",
    r"\n *SPR/YPR_Profile report": r"\n *Finish SPR",
    r"\n *ACTUAL_SELECTIVITY_MSY": r"\n *SLOT_AGE_SELECTIVITY_MSY",
}


class ReportText:
    """A report, from its file, gzipped or not, or from the folder of the run."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        try:
            self.text = self._read().decode("utf-8-sig", "replace").replace("\r", "")
        except EOFError:
            raise self.refusal("the file is truncated: its gzip stream ends too soon") from None
        except (OSError, zlib.error) as error:
            raise self.refusal(f"the file cannot be read ({getattr(error, 'strerror', None) or error})") from None
        version = re.search(r"(?:#|SS-)V(\d\.\d\d[\w.]*)", self.text[:1000])
        if not version or not re.search(r"^ *(KeyWords|#_KeyWords|DEFINITIONS)", self.text[:200_000], re.MULTILINE):
            raise self.refusal("this is not a Stock Synthesis Report.sso, or is truncated at its very start")
        self.version = version[1].rstrip("._")
        if not self.version.startswith(("3.24", "3.30")):
            raise self.refusal(f"it is from Stock Synthesis {self.version}; only 3.24 and 3.30 can be read")
        broken = any(re.search(start, self.text) and not re.search(end, self.text) for start, end in _PROMISES.items())
        if broken or not self.text.rstrip(" ").endswith("\n"):
            raise self.refusal("the file is truncated: it ends before its last table does. Did the run finish?")

    def _read(self) -> bytes:
        if self.path.is_dir():
            found = sorted(p for p in self.path.iterdir() if p.name.lower() in ("report.sso", "report.sso.gz"))
            if not found:
                raise self.refusal("the folder holds no Report.sso or Report.sso.gz")
            self.path = found[0]
        if not self.path.is_file():
            raise self.refusal("there is no such file")
        with self.path.open("rb") as file:
            data = (gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file).read(LARGEST_REPORT + 1)
        if len(data) > LARGEST_REPORT:
            raise self.refusal(f"the report is larger than {LARGEST_REPORT / 1e6:g} MB, the most that is read")
        return data

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}{'' if cause.endswith('?') else '.'}")

    def find(self, pattern: str, default: str = "") -> str:
        """The first group of the first match that starts a line."""
        found = re.search(rf"\n *{pattern}", self.text)
        return found[1] if found else default

    def table(self, name: str, *columns: str, required: bool = True) -> pd.DataFrame:
        """The table under a heading whose header has these `columns`, in lower case and as 3.30 calls them.

        Outside the columns of labels, a word is NaN. A table that is absent, and not `required`, is empty.
        """
        heading = re.search(rf"\n *{re.escape(name)}(?=\s|_with_)", self.text)
        lines = (line[0].split() for line in _LINE.finditer(self.text, heading.end() if heading else len(self.text)))
        for words in islice(lines, _LONGEST_PREAMBLE):
            header = [_SAME_COLUMNS.get(word.lower(), word.lower()) for word in words]
            if set(columns) <= set(header):
                rows = takewhile(lambda row: row not in ([], ["#"]), lines)
                return _frame(header, [row for row in rows if len(row) > 1 and row[0][0] != "#"])
        if required:
            raise self.refusal(
                f"the table {name} is missing. The file is truncated, or starter.ss did not ask for detailed output"
            )
        return pd.DataFrame(columns=list(columns))


def _frame(header: list[str], rows: list[list[str]]) -> pd.DataFrame:
    columns = zip_longest(header, *rows, fillvalue="")
    words = {column[0]: column[1:] for column in islice(columns, len(header))}
    if "fleet" in words:  # Early versions write 2_SURVEY.
        words["fleet"] = tuple(word.partition("_")[0] for word in words["fleet"])
    return pd.DataFrame({name: words[name] if name in _LABELS else _numbers(words[name]) for name in header})


def _numbers(words: tuple[str, ...]) -> Array:
    try:
        return np.array(words, dtype=float)
    except ValueError:
        return pd.to_numeric(np.array(words, dtype=object), errors="coerce").astype(float)
