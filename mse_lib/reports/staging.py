"""A notebook writes to a hidden stage, and its files replace the earlier report's only once it has succeeded."""

import os
import shutil
import tempfile
from pathlib import Path

import psutil

from mse_lib.reports.site import RECORDS

_PREFIX = ".stage-"


class Stage:
    """Starts with the records, and the tables and figures of `study` (or of all), for a notebook to read or add to."""

    def __init__(self, output: Path, study: str) -> None:
        output.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(output)
        self.output = output
        self.folder = Path(tempfile.mkdtemp(prefix=f"{_PREFIX}{os.getpid()}-", dir=output)).resolve()
        folders = study or "[!.]*"
        for pattern in (f"{folders}/tables/*.csv", f"{folders}/figures/*.png", f"{RECORDS}/*.json"):
            for source in output.glob(pattern):
                copy = self.folder / source.relative_to(output)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(source, copy)
        self._inherited = self._files()

    def publish(self) -> None:
        moves = [
            (path, self.output / path.relative_to(self.folder))
            for path, stamp in self._files().items()
            if self._inherited.get(path) != stamp
        ]
        for _, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
        try:
            _move(moves)
        except KeyboardInterrupt:
            # Half of one run and half of another would be worse than either.
            _move(moves)
            raise

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _files(self) -> dict[Path, tuple[int, int]]:
        return {p: (p.stat().st_mtime_ns, p.stat().st_ino) for p in self.folder.rglob("*") if p.is_file()}


def _move(moves: list[tuple[Path, Path]]) -> None:
    for source, target in moves:
        if source.exists():
            source.replace(target)


def _remove_abandoned(output: Path) -> None:
    """Remove the stages of runs that were killed outright."""
    for folder in output.glob(f"{_PREFIX}*-*"):
        owner = folder.name.split("-")[1]
        if owner.isdigit() and not psutil.pid_exists(int(owner)):
            shutil.rmtree(folder, ignore_errors=True)
