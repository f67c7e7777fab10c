"""Compiled kernels under threads, after a fork, and where their cache cannot be written or trusted."""

import importlib
import os
import re
import subprocess
import sys
import threading
from pathlib import Path

import numba
import numpy as np
import pytest

import mse_lib as mse
from mse_lib.cli.compiling import compile_ahead
from mse_lib.estimators import kalman
from mse_lib.runtime import kernels

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, terminals and owners of files")

SMALL = """
from mse_lib.runtime.kernels import kernel

@kernel
def double(x):
    return 2 * x

if __name__ == "__main__":
    print(double(21), sum(double.stats.cache_hits.values()))
"""

CLOSED_LOOPS = """
import multiprocessing, threading, numba, toy, mse_lib as mse
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

def run(seed):
    rules = {"fox": mse.rules.ButterworthMori(), "state": mse.rules.SakaiKurota()}
    return mse.simulate(toy.noisy(), rules, 300, seed, variables=["tac"]).tac.values.tobytes()

alone = [run(1), run(2)]
assert alone[0] != alone[1] and any(thread.name.startswith("mse-kernel") for thread in threading.enumerate())
with ThreadPoolExecutor(4) as threads:
    assert list(threads.map(run, [1, 2] * 2)) == alone * 2
with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as processes:
    assert list(processes.map(run, [1, 2])) == alone
try:
    raise SystemExit(f"numba's {numba.threading_layer()} threads were started")
except ValueError:  # So it cannot matter which layer they would have had.
    pass
numba.set_num_threads(1)
assert mse.runtime.kernels.thread_count() == 1 and run(1) == alone[0]
"""


def python(*arguments, cwd=None, stderr=subprocess.PIPE, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "MSE_PROGRESS"}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=cwd, env=inherited | {name: str(v) for name, v in environment.items()},
        stdout=subprocess.PIPE, stderr=stderr, text=True, timeout=300, check=False,
    )  # fmt: skip
    assert done.returncode == 0 and not done.stderr, done.stderr
    return done.stdout.strip()


@pytest.fixture
def small(tmp_path):
    (tmp_path / "small.py").write_text(SMALL, encoding="utf-8")
    return tmp_path / "small.py"


@pytest.fixture
def nowhere_to_write(small, tmp_path):
    """Files stand where the usual cache folders would go, which stops root too."""
    (tmp_path / "__pycache__").touch()
    (tmp_path / "tmp").mkdir(0o700)
    return {"HOME": small, "XDG_CACHE_HOME": small, "NUMBA_CACHE_DIR": "", "TMPDIR": tmp_path / "tmp"}


@posix
def test_threads_and_forks_give_what_one_thread_gives():
    python(
        "-W", "ignore::DeprecationWarning", "-c", CLOSED_LOOPS,
        cwd=Path(__file__).parent, NUMBA_NUM_THREADS=3, NUMBA_THREADING_LAYER="workqueue",
    )  # fmt: skip


@pytest.mark.parametrize(("threads", "replicates"), [(1, 100), (4, 0), (4, 15), (4, 16), (4, 1001), (64, 100)])
def test_slices_cover_each_replicate_once(monkeypatch, threads, replicates):
    monkeypatch.setattr(kernels, "thread_count", lambda: threads)
    visits, workers = np.zeros(replicates), set()

    def work(part):
        visits[part] += 1
        workers.add(threading.current_thread())

    kernels.in_slices(work, replicates, fewest=8)
    assert (visits == 1).all()
    assert len(workers) <= max(1, min(threads, replicates // 8))


def test_an_error_on_another_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(kernels, "thread_count", lambda: 2)
    caller, started = threading.current_thread(), threading.Event()

    def work(part):
        if threading.current_thread() is not caller:
            started.set()
            raise MemoryError
        assert started.wait(60)

    with pytest.raises(MemoryError):
        kernels.in_slices(work, 100, fewest=1)


def test_the_caller_does_the_work_if_no_thread_can_start(monkeypatch):
    closed, visits = kernels.ThreadPoolExecutor(), np.zeros(50)
    closed.shutdown()
    monkeypatch.setattr(kernels, "thread_count", lambda: 4)
    monkeypatch.setattr(kernels, "_pool", lambda: closed)
    kernels.in_slices(lambda part: visits[part].fill(1), 50, fewest=1)
    assert visits.all()


@posix
def test_a_read_only_install_without_a_home_keeps_a_private_cache(small, nowhere_to_write):
    assert [python(small, **nowhere_to_write) for _ in range(2)] == ["42 0", "42 1"]
    (folder,) = nowhere_to_write["TMPDIR"].iterdir()
    assert folder.stat().st_mode & 0o777 == 0o700


@posix
@pytest.mark.parametrize("fault", ["open to others", "a link", "another's", "can be swapped"])
def test_a_cache_that_others_could_write_is_not_used(small, nowhere_to_write, monkeypatch, fault):
    temporary, user = nowhere_to_write["TMPDIR"], os.getuid() + (fault == "another's")
    folder = temporary / f"mse-kernels-{user}"
    if fault == "a link":
        (temporary / "elsewhere").mkdir(0o700)
        folder.symlink_to(temporary / "elsewhere")
    else:
        folder.mkdir()
        folder.chmod(0o777 if fault == "open to others" else 0o700)
    temporary.chmod(0o777 if fault == "can be swapped" else 0o1777)
    for name, value in nowhere_to_write.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(kernels.tempfile, "tempdir", str(temporary))
    monkeypatch.setattr(os, "getuid", lambda: user)
    module = {"__name__": "small"}
    exec(compile(SMALL, small, "exec"), module)
    assert module["double"](21) == 42 and module["double"].stats.cache_path is None
    assert not list(folder.iterdir())


def test_a_damaged_cache_is_mended_and_a_full_disk_is_borne(small, tmp_path):
    cache = {"NUMBA_CACHE_DIR": tmp_path / "cache"}
    full = "import os, runpy; os.replace = lambda *_: os.mkdir('.'); runpy.run_path('small.py', run_name='__main__')"
    assert python("-c", full, cwd=tmp_path, **cache) == "42 0"
    assert python(small, **cache) == "42 0"
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    assert [python(small, **cache) for _ in range(2)] == ["42 0", "42 1"]


def test_kernels_run_and_are_cached_without_what_numba_does_not_document(small, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delattr(numba.core.cpu, "CPUTargetOptions")
    monkeypatch.setattr(numba.core.runtime, "rtsys", None)
    for hits in (0, 1):
        double = importlib.import_module("small").double
        assert double(21) == 42 and sum(double.stats.cache_hits.values()) == hits
        del sys.modules["small"]


@posix
def test_a_terminal_is_told_of_compiling_but_not_of_loading(small, tmp_path):
    import pty
    import termios

    def shown(cache, **environment):
        screen, terminal = pty.openpty()
        termios.tcsetwinsize(terminal, (24, 80))
        python(small, stderr=terminal, NUMBA_CACHE_DIR=tmp_path / cache, **environment)
        with os.fdopen(screen, "rb", 0) as output, os.fdopen(terminal, "wb", 0) as mark:
            mark.write(b"$")
            text = b""
            while not text.endswith(b"$"):
                text += output.read(4096)
        return text.decode().removesuffix("$")

    assert "Compiling" in shown("first")
    assert shown("first") == shown("second", MSE_PROGRESS=0) == ""


def test_compiling_ahead_readies_every_kernel_and_is_silent_once_they_are_cached(capsys):
    compile_ahead()
    code = """
import importlib, pathlib, mse_lib
from mse_lib.cli.compiling import compile_ahead
from mse_lib.runtime.kernels import KERNELS
package = pathlib.Path(mse_lib.__file__).parent
for path in package.rglob("*.py"):
    if "runtime.kernels import" in path.read_text(encoding="utf-8"):
        importlib.import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
compile_ahead()
print(len(KERNELS) > 5, [kernel for kernel in KERNELS if not kernel.stats.cache_hits or kernel.stats.cache_misses])
"""
    assert python("-c", code) == "True []" and not capsys.readouterr().out


def test_compiling_ahead_names_each_step_that_compiles_once(small, monkeypatch, capsys):
    def compile_two(*_):
        for _ in range(2):
            module = {"__name__": "small"}
            exec(compile(SMALL, small, "exec"), module)
            module["double"](21)

    monkeypatch.delenv("MSE_PROGRESS", raising=False)
    monkeypatch.setattr(kernels, "_cached", lambda _: None)
    monkeypatch.setattr(kalman, "fit_kalman", compile_two)
    compile_ahead()
    assert capsys.readouterr().err.count("Compiling the Kalman filter") == 1


def test_only_one_module_declares_kernels_to_numba():
    sources = Path(mse.__file__).parent.rglob("*.py")
    users = {path.name for path in sources if re.search(r"(from|import) numba", path.read_text(encoding="utf-8"))}
    assert users == {"kernels.py", "lanes.py"}
