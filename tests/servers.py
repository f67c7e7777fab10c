"""Starting and stopping servers on loopback."""

import re
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil

# Every wait is for a condition. This only ends a hopeless one, and must outlast a first compilation on a busy machine.
PATIENCE_S = 300


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return result


def stop(server):
    """Ask a server to end. Returns those of its processes that had to be killed."""
    if server.poll() is not None:
        return []
    family = [server, *server.children(recursive=True)]
    server.terminate()
    left = psutil.wait_procs(family, timeout=30)[1]
    for process in left:
        process.kill()
    return left


@contextmanager
def teaching(folder, *options):
    """`mse teach`, started in a folder. Gives its address."""
    log, command = folder / "teach.log", [sys.executable, "-m", "mse_lib", "teach", "--no-browser", "--port", "0"]
    with log.open("w") as output:
        server = psutil.Popen([*command, *options], cwd=folder, stdout=output, stderr=subprocess.STDOUT)
    try:
        wait_for(lambda: server.poll() is not None or "Ctrl-C" in log.read_text())
        assert server.poll() is None, log.read_text()
        yield re.search(r"http://127\.0\.0\.1:\d+", log.read_text())[0]
    finally:
        left = stop(server)
    assert not left and "Traceback" not in log.read_text(), log.read_text()
