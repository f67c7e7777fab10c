"""The one way to declare and run compiled code.

A kernel is serial and releases the GIL, and `in_slices` shares its replicates among Python threads. numba's own thread
pools are never started: one of them aborts when two threads enter it, and another kills a forked process.
"""

import os
import stat
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache, NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from mse_lib.runtime.execution import PROGRESS_VARIABLE

Function = TypeVar("Function", bound=Callable[..., Any])

KERNELS: list[Any] = []

# glibc hands freed arrays back to the system, which must clear them again for the next year's fits: a quarter of a
# large run's time. Once it has seen an array of this size freed, it keeps the smaller ones (and at most 64 MB).
np.empty(4_000_000)


def kernel(function: Function, allocates: bool = True) -> Function:
    """Compile a function for Python to call, at its first use, and keep the result on disk if that is possible."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=allocates)(function)
    compiled._cache = _cache_for(function)
    KERNELS.append(compiled)
    return compiled


def lean_kernel(function: Function) -> Function:
    """A `kernel` that makes and returns no arrays. It counts no references, so it compiles and runs faster."""
    return kernel(function, allocates=False)


def inner(function: Function) -> Function:
    """Let kernels call a function, which is compiled and cached as part of them. From Python it runs uncompiled."""
    return register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function)


def in_slices(work: Callable[[slice], None], replicates: int, fewest: int) -> None:
    """Call `work` on slices that cover the replicates, on several threads if each can have at least `fewest`."""
    threads = min(thread_count(), replicates // fewest)
    if threads <= 1:
        return work(slice(0, replicates))
    size = max(fewest, replicates // (4 * threads))  # Fits differ in cost, so a thread that is free takes the next.
    starts = iter(range(0, replicates, size))

    def take_slices() -> None:
        for start in starts:
            work(slice(start, start + size))

    helpers = []
    with suppress(RuntimeError):  # No thread may be started, or Python is closing down: this one does it all.
        helpers += (_pool().submit(take_slices) for _ in range(threads - 1))
    take_slices()
    for helper in helpers:
        if not helper.cancel():
            helper.result()


def thread_count() -> int:
    """`NUMBA_NUM_THREADS`, by default the number of cores, or what `numba.set_num_threads` has set."""
    try:
        numba.threading_layer()
    except ValueError:  # Nothing has been set, and asking would start numba's threads.
        return numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    return numba.get_num_threads()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, "mse-kernel")  # type: ignore[attr-defined]


if hasattr(os, "register_at_fork"):
    # A child has none of its parent's other threads: not the pool's, nor one that would finish compiling.
    os.register_at_fork(after_in_child=_pool.cache_clear)
    _lock = global_compiler_lock
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


class _Cache(FunctionCache):
    """numba's cache, except that a damaged file or a full disk costs only time."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba would first import and register all that it can compile, which takes longer than most runs.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def _cache_for(function: Callable[..., Any]) -> Any:
    """In `NUMBA_CACHE_DIR`, beside the source, in the user's cache, or else in a private temporary folder."""
    with suppress(RuntimeError):
        return _Cache(function)
    config: Any = numba.config
    chosen = config.CACHE_DIR
    try:
        config.CACHE_DIR = str(_private_folder())
        return _Cache(function)
    except (OSError, RuntimeError):
        return NullCache()
    finally:
        config.CACHE_DIR = chosen


def _private_folder() -> Path:
    """Cached code is run as it is found, so nobody else may be able to write there, or to swap the folder."""
    if not hasattr(os, "getuid"):
        raise OSError("The owner of a folder cannot be checked.")
    folder = Path(tempfile.gettempdir()) / f"mse-kernels-{os.getuid()}"
    folder.mkdir(0o700, exist_ok=True)
    own, above = folder.lstat(), folder.parent.stat().st_mode
    swappable = above & 0o022 and not above & stat.S_ISVTX
    if not stat.S_ISDIR(own.st_mode) or own.st_uid != os.getuid() or own.st_mode & 0o077 or swappable:
        raise OSError(f"{folder} is not private.")
    return folder


class _SignOfLife(event.Listener):
    """While a kernel compiles, a terminal or a live notebook shows a line that says so, or `announce` is called."""

    line: Any = None
    announce: Callable[[], None] | None = None

    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"] not in KERNELS or os.environ.get(PROGRESS_VARIABLE) == "0":
            return
        if self.announce:
            return self.announce()
        from tqdm.auto import tqdm

        name = event.data["dispatcher"].py_func.__module__.rpartition(".")[2].replace("_", " ")
        self.line = tqdm(bar_format=f"Compiling the {name}, for the first use only…", leave=False, disable=None)

    def on_end(self, event: Any) -> None:
        if event.data["dispatcher"] in KERNELS and self.line is not None:
            self.line.close()
            self.line = None


SIGN_OF_LIFE = _SignOfLife()
event.register("numba:compile", SIGN_OF_LIFE)
