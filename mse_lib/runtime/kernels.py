"""The one way to declare and run compiled code.

A kernel is serial and releases the GIL, and `in_slices` shares its replicates among Python threads. numba's own thread
pools are never started: one of them aborts when two threads enter it, and another kills a forked process.
"""

import os
import stat
import tempfile
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from mse_lib.runtime.execution import PROGRESS_VARIABLE

Function = TypeVar("Function", bound=Callable[..., Any])

KERNELS: list[Any] = []

# glibc hands freed arrays back to the system, which must clear them again for the next year's fits: a quarter of a
# large run's time. Once it has seen an array of this size freed, it keeps the smaller ones (and at most 64 MB).
np.empty(4_000_000)


def kernel(function: Callable[..., Any], allocates: bool = True) -> Callable[..., Any]:
    """Compile a function for Python to call, at its first use, and keep the result on disk if that is possible."""
    compile_ = partial(numba.njit, function, nogil=True, **_options(_nrt=allocates))
    compiled: Any = _cached(compile_) or compile_()
    with suppress(AttributeError):
        _ease(compiled._cache)
    KERNELS.append(compiled)
    return compiled


def lean_kernel(function: Callable[..., Any]) -> Callable[..., None]:
    """A `kernel` that makes and returns no arrays. It counts no references, so it compiles and runs faster."""
    return kernel(function, allocates=False)


def inner(function: Function) -> Function:
    """Let kernels call a function, which is compiled and cached as part of them. From Python it runs uncompiled."""
    return register_jitable(**_options())(function)


def _options(**savings: bool) -> dict[str, Any]:
    """What is undocumented in numba, here and below, is left out if a version lacks it."""
    known = dir(getattr(getattr(numba.core, "cpu", None), "CPUTargetOptions", None))
    return {"error_model": "numpy"} | {k: v for k, v in {"no_cfunc_wrapper": True, **savings}.items() if k in known}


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

    helpers: list[Future] = []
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
    with suppress(ImportError, AttributeError):
        from numba.core.compiler_lock import global_compiler_lock as _lock

        os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def _ease(files: Any) -> None:
    """Make a kernel's cache quick to load, and let a damaged file or a full disk cost only time."""
    load_only, load, save, empty = files._load_overload, files.load_overload, files.save_overload, files.flush

    def load_overload(signature: Any, context: Any) -> Any:
        with suppress(Exception):  # `load` first imports all that numba can compile, which takes longer than most runs.
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
            return load_only(signature, context)
        with suppress(Exception):
            return load(signature, context)
        with suppress(OSError):
            empty()

    def save_overload(*arguments: Any) -> None:
        with suppress(OSError):
            save(*arguments)

    files.load_overload, files.save_overload = load_overload, save_overload


def _cached(compile_: Callable[..., Any]) -> Any:
    """With a cache in `NUMBA_CACHE_DIR`, beside the source, in the user's cache, or in a private temporary folder."""
    with suppress(RuntimeError):
        return compile_(cache=True)
    config: Any = numba.config
    chosen = config.CACHE_DIR
    try:
        config.CACHE_DIR = str(_private_folder())
        return compile_(cache=True)
    except (OSError, RuntimeError):
        return None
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
