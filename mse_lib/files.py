"""Where the shipped data and notebooks are, and how files get written."""

import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mse_lib.errors import unknown

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries the data and notebooks inside the package; a checkout has them beside it.
_ROOT = _PACKAGE if (_PACKAGE / "data").is_dir() else _PACKAGE.parent
DATA = _ROOT / "data"
NOTEBOOKS = _ROOT / "notebooks"
FIGURE_FORMATS = ("png", "pdf", "svg")


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block succeeds."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: str | Path, text: str) -> None:
    """Write UTF-8 text atomically, with the same line ends on every system."""
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


@contextmanager
def locked(path: Path, on_wait: Callable[[], object] | None = None) -> Iterator[None]:
    """Keep other processes that ask for `path` waiting. The system lets go of the lock if its holder dies."""
    from filelock import FileLock, Timeout

    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path.with_name(f".{path.name}.lock"))
    try:
        lock.acquire(timeout=0)
    except Timeout:
        if on_wait:
            on_wait()
        lock.acquire()
    try:
        yield
    finally:
        with suppress(OSError):  # A process that waits on the file notices that it has gone.
            Path(lock.lock_file).unlink()
        lock.release()


def figure_formats(listed: str | Iterable[str]) -> set[str]:
    """The formats in a list, or in text such as "pdf,svg"."""
    names = {name.lower() for name in (listed.replace(",", " ").split() if isinstance(listed, str) else listed)}
    for name in names - set(FIGURE_FORMATS):
        raise unknown("figure format", name, FIGURE_FORMATS)
    return names
