"""How much more memory this process may take: the least that the machine, its control groups and its limits leave."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from mse_lib.errors import InputError

# By the kind of file system: the files of the limit and of the usage, and the entry for cache that can be given back.
_CONTROL_GROUPS = {
    "cgroup2": ("memory.max", "memory.current", "inactive_file"),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}
# Less than Python and its libraries take, and so not worth a look on each move of a slider.
_NEGLIGIBLE = 2e7


def require_memory(needed: float, remedy: str) -> None:
    """Refuse work that needs more bytes than are free."""
    if needed > _NEGLIGIBLE and needed > (free := free_memory()):
        raise InputError(
            f"This needs about {needed / 1e9:,.2f} GB of memory, and {free / 1e9:,.2f} GB are free. {remedy}"
        )


def free_memory(root: Path = Path("/")) -> float:
    """In bytes. `root` is where /proc and /sys are."""
    return max(min(psutil.virtual_memory().available, *_left_by_limits(), *map(_left_in, _groups(root))), 0)


def _left_by_limits() -> Iterator[float]:
    yield math.inf
    with suppress(AttributeError):  # Only some systems have these limits.
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - taken


def _groups(root: Path) -> Iterator[tuple[Path, str]]:
    """This process's control groups and all those above them, as a batch system nests them."""
    with suppress(OSError):
        member_of = re.findall(r"(?m)^\d+:([^:]*):(.*)$", (root / "proc/self/cgroup").read_text())
        mounts = (root / "proc/self/mountinfo").read_text()
        for top, place, kind, options in re.findall(r"(?m)^(?:\S+ ){3}(\S+) /(\S*) .* - (cgroup2?) \S+ (\S+)", mounts):
            for controllers, name in member_of:
                if not controllers if kind == "cgroup2" else "memory" in controllers and "memory" in options:
                    below = Path(name).relative_to(top) if Path(name).is_relative_to(top) else Path()
                    yield from ((root / place / folder, kind) for folder in (below, *below.parents))


def _left_in(group: tuple[Path, str]) -> float:
    folder, (limit, usage, spare) = group[0], _CONTROL_GROUPS[group[1]]
    left = math.inf
    with suppress(OSError, ValueError, IndexError):  # Without a limit the file is absent, or says "max".
        left = int((folder / limit).read_text())
        left -= int((folder / usage).read_text())
        left += int(re.findall(rf"(?m)^{spare} (\d+)", (folder / "memory.stat").read_text())[0])
    return left
