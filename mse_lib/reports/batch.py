"""Running several notebooks: their parameters, their order, and a process for each."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from mse_lib.errors import InputError, unknown
from mse_lib.files import NOTEBOOKS, locked, write_text
from mse_lib.reports.notebooks import Notebook
from mse_lib.reports.site import RECORDS, read_record, write_index
from mse_lib.reports.staging import PublishError, Stage, discard, discard_all

FULL_OUTPUT, QUICK_OUTPUT = Path("reports"), Path("reports-quick")
# jsonschema takes over a second to import a checker of web addresses that is optional, and of no use to a notebook.
_RUNNER = "import sys; sys.modules['rfc3987_syntax'] = None; from mse_lib.reports.execute import main; main()"


@dataclass(frozen=True)
class Outcome:
    """How a notebook's run ended: `failure` is empty if it was published."""

    notebook: Notebook
    seconds: float
    peak_memory_mb: float
    failure: str


def output_folder(output: Path | None, quick: bool) -> Path:
    if output is None:
        return QUICK_OUTPUT if quick else FULL_OUTPUT
    if quick and output.resolve() in (FULL_OUTPUT.resolve(), NOTEBOOKS.parent / FULL_OUTPUT):
        raise InputError(f"--quick never overwrites the full reports in {output}; choose another --output.")
    return output


def parameters_for(notebooks: Sequence[Notebook], given: Mapping[str, str], quick: bool) -> list[dict[str, Any]]:
    """Each notebook's share of the `given` parameters, over its quick ones if asked."""
    valid = dict.fromkeys(name for notebook in notebooks for name in notebook.defaults)
    for name in given:
        if name not in valid:
            raise unknown("parameter", name, valid)
    return [
        dict(notebook.quick if quick else {})
        | {name: notebook.parse(name, text) for name, text in given.items() if name in notebook.defaults}
        for notebook in notebooks
    ]


def run_notebooks(
    notebooks: Sequence[Notebook],
    parameters: Sequence[Mapping[str, Any]],
    output: Path,
    jobs: int = 1,
    on_wait: Callable[[], Any] | None = None,
) -> Generator[Outcome, None, None]:
    """Run the notebooks, `jobs` at a time, publishing each that succeeds. One failure does not stop the rest.

    If another command is writing to `output`, this calls `on_wait` and waits for it.
    """
    waiting = sorted(zip(notebooks, parameters, strict=True), key=lambda pair: (pair[0].alone, not pair[0].long))
    running: list[_Job] = []
    with locked(output / "reports", on_wait):
        discard_all(output)
        try:
            while waiting or running:
                ready = [pair for pair in waiting if _may_start(pair[0], [job.notebook for job in running])]
                if ready and len(running) < jobs:
                    waiting.remove(ready[0])
                    running.append(_Job(*ready[0], output))
                    continue
                time.sleep(0.1)
                for job in [job for job in running if job.finished()]:
                    outcome = job.conclude()
                    running.remove(job)
                    write_index(output)
                    yield outcome
        finally:
            for job in running:
                job.stop()
            discard_all(output)


def _may_start(notebook: Notebook, running: list[Notebook]) -> bool:
    # Notebooks of one study add to the same claims table, so they take turns.
    return not any(notebook.alone or other.alone or other.study == notebook.study for other in running)


@dataclass(eq=False)
class _Job:
    """A notebook in a process of its own, writing to a stage."""

    notebook: Notebook
    parameters: Mapping[str, Any]
    output: Path
    started: float = field(default_factory=time.perf_counter)
    peak_memory: int = 0

    def __post_init__(self) -> None:
        self.stage = Stage(self.output, self.notebook.study)
        self.log = tempfile.TemporaryFile()  # noqa: SIM115 (closed by stop)
        request = [str(self.notebook.path), dict(self.parameters), str(self.stage.folder), str(self.output)]
        command = [sys.executable, "-c", _RUNNER, json.dumps(request)]
        # Idle threads that spin would take the cores from the other notebooks.
        sharing = {"OMP_WAIT_POLICY": "passive", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
        environment = {**sharing, **os.environ, "MSE_PROGRESS": "0", "PYTHONIOENCODING": "utf-8"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = psutil.Popen(command, **pipes, stderr=self.log, env=environment)
        self.family, self.counted = {self.process}, 0.0

    def finished(self) -> bool:
        # Finding the children means reading the whole table of processes.
        if time.perf_counter() - self.counted > 0.5:
            self.counted = time.perf_counter()
            with suppress(psutil.Error):
                self.peak_memory = max(self.peak_memory, sum(each.memory_info().rss for each in self._alive()))
        return self.process.poll() is not None

    def conclude(self) -> Outcome:
        failure, seconds, megabytes = "", time.perf_counter() - self.started, self.peak_memory / 1e6
        if self.process.returncode == 0:
            try:
                self._publish({"seconds": round(seconds, 1), "peak_memory_mb": round(megabytes)})
            except PublishError as error:
                failure = str(error)
        else:
            self.log.seek(0)
            last_words = self.log.read().decode("utf-8", "replace")[-1500:]
            failure = self.process.stdout.read().decode("utf-8", "replace").strip() or f"its process died. {last_words}"
        self.stop()
        discard(self.stage.folder)
        return Outcome(self.notebook, seconds, megabytes, self.stage.without_stage(failure))

    def _publish(self, cost: dict[str, Any]) -> None:
        name = self.notebook.name
        record = read_record(self.stage.folder, name) | cost | {"files": self.stage.written()}
        write_text(self.stage.folder / RECORDS / f"{name}.json", json.dumps(record, indent=1))
        # What only the last run wrote would pass for this run's. A fitted model stays: this run may have read it.
        earlier = {Path(file) for file in read_record(self.output, name).get("files", ())}
        shared = [read_record(self.output, p.stem) for p in (self.output / RECORDS).glob("*.json") if p.stem != name]
        earlier -= {Path(file) for other in shared for file in other.get("files", ())}
        own = [file for file in earlier if not file.anchor and not {"fitted", ".."} & set(file.parts)]
        self.stage.publish(name, [file.as_posix() for file in own])

    def stop(self) -> None:
        for process in self._alive():
            with suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(self._alive(), timeout=2)
        for stream in (self.process.stdin, self.process.stdout, self.log):
            stream.close()

    def _alive(self) -> list[psutil.Process]:
        """The runner and all that it has started, remembered in case it dies before they do."""
        with suppress(psutil.Error):
            self.family |= set(self.process.children(recursive=True))
        return [process for process in self.family if process.is_running()]
