"""Finding notebooks, reading their parameters, and laying them out for a user."""

import ast
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mse_lib.errors import InputError, unknown
from mse_lib.files import NOTEBOOKS, atomic

_NUMBERED = "[0-9][0-9]_*.ipynb"


@dataclass(frozen=True)
class Notebook:
    """A notebook with the defaults in its `parameters` cell, and what its metadata say under "mse".

    `study` is the folder it writes to, `quick` its parameters under --quick, `alone` whether it must run
    after the others, by itself, and `long` whether it should start before them, so that no core idles at the end.
    """

    path: Path
    title: str
    defaults: Mapping[str, Any]
    study: str
    quick: Mapping[str, Any]
    alone: bool
    long: bool = False

    @property
    def name(self) -> str:
        return self.path.stem

    @classmethod
    def read(cls, path: Path) -> "Notebook":
        try:
            content = json.loads(path.read_text(encoding="utf-8"))
            cells, own = content["cells"], content["metadata"].get("mse", {})
            lines = [
                line
                for cell in cells
                if cell["cell_type"] == "markdown"
                for line in "".join(cell["source"]).split("\n")
            ]
            tagged = ["".join(cell["source"]) for cell in cells if "parameters" in cell["metadata"].get("tags", ())]
            defaults = _assignments("\n".join(tagged))
        except (OSError, ValueError, KeyError, TypeError, SyntaxError) as error:
            raise InputError(f"{path}: this is not a notebook with a readable parameters cell ({error}).") from error
        title = next((line[2:] for line in lines if line.startswith("# ")), path.stem)
        order = own.get("alone", False), own.get("long", False)
        return cls(path, title, defaults, own.get("study", ""), own.get("quick", {}), *order)

    def parse(self, name: str, text: str) -> Any:
        """A value from the command line, as the kind of thing that the parameter's default is."""
        default = self.defaults[name]
        if isinstance(default, str):
            return text
        try:
            value = ast.literal_eval({"true": "True", "false": "False", "none": "None"}.get(text.lower(), text))
        except (ValueError, SyntaxError):
            value = text
        kinds: dict[type, tuple[str, Any]] = {
            bool: ("true or false", bool),
            int: ("a whole number", int),
            float: ("a number", int | float),
        }
        wording, kind = kinds.get(type(default), ("", object))
        if not isinstance(value, kind):
            raise InputError(f"Parameter {name} of {self.name} must be {wording}, not {text!r}.")
        return value


def _assignments(source: str) -> dict[str, Any]:
    defaults = {}
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value is not None:
            target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
            try:
                defaults[ast.unparse(target)] = ast.literal_eval(statement.value)
            except ValueError:
                defaults[ast.unparse(target)] = None
    return defaults


def local_folder() -> Path | None:
    """The user's own notebooks: those in ./notebooks, or in the working folder itself."""
    return next((folder for folder in (Path("notebooks"), Path()) if any(folder.glob(_NUMBERED))), None)


def find(names: Sequence[str] = ()) -> list[Notebook]:
    """Notebooks by number, name or path; all of them if none is named. The user's come before the shipped ones."""
    known = {path.stem: path for path in sorted((local_folder() or NOTEBOOKS).glob(_NUMBERED))}
    paths = [] if names else list(known.values())
    for name in names:
        matches = [path for stem, path in known.items() if name in (stem, path.name) or name.zfill(2) == stem[:2]]
        if name.endswith(".ipynb") and Path(name).is_file():
            matches = [Path(name)]
        if not matches:
            raise unknown("notebook", name, known)
        paths += matches
    return [Notebook.read(path) for path in dict.fromkeys(paths)]


def lay_out(folder: Path) -> tuple[list[Path], list[Path]]:
    """Copy the shipped notebooks to `folder`/notebooks. Returns those written, and those left as they were."""
    written, kept = [], []
    for source in sorted(NOTEBOOKS.glob(_NUMBERED)):
        target = folder / "notebooks" / source.name
        if target.exists() or target.is_symlink():
            kept.append(target)
            continue
        with atomic(target) as temporary:
            temporary.write_bytes(source.read_bytes())
        written.append(target)
    return written, kept
