"""A notebook writes to a hidden stage, and its files replace the earlier report's all together, or not at all."""

import json
import re
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from mse_lib.files import write_text
from mse_lib.reports.site import RECORDS

_PREFIX = ".stage-"
# While files are moving, the journal lists them and the earlier ones wait beside it, so that the move can be undone.
_JOURNAL, _EARLIER = ".journal.json", ".earlier"


class PublishError(Exception):
    """A finished notebook's files could not take the place of the earlier ones."""


class Stage:
    """Starts with the records, and the tables and figures of `study` (or of all), for a notebook to read or add to."""

    def __init__(self, output: Path, study: str) -> None:
        self.output = output
        self.folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=output)).resolve()
        folders = study or "[!.]*"
        for pattern in (f"{folders}/tables/*.csv", f"{folders}/figures/*.png", f"{RECORDS}/*.json"):
            for source in output.glob(pattern):
                copy = self.folder / source.relative_to(output)
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(source.read_bytes())
        self._inherited = self._stamps()

    def written(self) -> list[str]:
        """The files that the notebook wrote."""
        return sorted(name for name, stamp in self._stamps().items() if self._inherited.get(name) != stamp)

    def without_stage(self, text: str) -> str:
        """Paths into the stage become those of the published files, however they were quoted or escaped."""
        return re.sub(rf"(/|\\+|%2F|%5C){re.escape(self.folder.name)}", "", text)

    def publish(self, notebook: str, outdated: Iterable[str]) -> None:
        """Put the new files in place, and take the `outdated` ones away."""
        written = self.written()
        for path in (self.folder / name for name in written if name.endswith((".html", ".md", ".csv", ".txt"))):
            if self.folder.name in (text := path.read_bytes().decode("latin-1")):
                path.write_bytes(self.without_stage(text).encode("latin-1"))
        names = dict.fromkeys(outdated, False) | dict.fromkeys(written, True)
        write_text(self.folder / _JOURNAL, json.dumps(names))
        try:
            for name, is_new in names.items():
                if (self.output / name).is_file():
                    _move(self.output / name, self.folder / _EARLIER / name)
                if is_new:
                    _move(self.folder / name, self.output / name)
        except OSError as error:
            _undo(self.folder)
            kept = self.output / f"unpublished-{notebook}"
            shutil.rmtree(kept, ignore_errors=True)
            for own in written:
                _move(self.folder / own, kept / own)
            raise PublishError(
                f"{self.output / name} cannot be replaced ({error.strerror}). The new files are in {kept}."
            ) from error
        (self.folder / _JOURNAL).unlink()
        shutil.rmtree(self.output / f"unpublished-{notebook}", ignore_errors=True)

    def _stamps(self) -> dict[str, tuple[int, int]]:
        files = [path for path in self.folder.rglob("[!.]*") if path.is_file()]
        return {p.relative_to(self.folder).as_posix(): (p.stat().st_mtime_ns, p.stat().st_ino) for p in files}


def discard(stage: Path) -> None:
    """Remove a stage, first taking back a publication that was cut short."""
    _undo(stage)
    shutil.rmtree(stage, ignore_errors=True)


def discard_all(output: Path) -> None:
    """Only for the holder of the folder's lock, to whom every stage there is its own or abandoned."""
    for stage in output.glob(f"{_PREFIX}*"):
        discard(stage)


def _undo(stage: Path) -> None:
    with suppress(FileNotFoundError):
        for name, is_new in json.loads((stage / _JOURNAL).read_text(encoding="utf-8")).items():
            if is_new and not (stage / name).exists() and (stage.parent / name).exists():
                _move(stage.parent / name, stage / name)
            if (stage / _EARLIER / name).exists():
                _move(stage / _EARLIER / name, stage.parent / name)
        (stage / _JOURNAL).unlink()


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)
