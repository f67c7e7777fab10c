"""Running several notebooks: their parameters, their order, and a process for each."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Generator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from mse_lib.errors import InputError, unknown
from mse_lib.files import NOTEBOOKS, write_text
from mse_lib.reports.notebooks import Notebook
from mse_lib.reports.site import RECORDS, write_index
from mse_lib.reports.staging import Stage

FULL_OUTPUT, QUICK_OUTPUT = Path("reports"), Path("reports-quick")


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
    notebooks: Sequence[Notebook], parameters: Sequence[Mapping[str, Any]], output: Path, jobs: int = 1
) -> Generator[Outcome, None, None]:
    """Run the notebooks, `jobs` at a time, publishing each that succeeds. One failure does not stop the rest."""
    waiting = sorted(zip(notebooks, parameters, strict=True), key=lambda pair: pair[0].alone)
    running: list[_Job] = []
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
            job.abandon()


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
        self.log = tempfile.TemporaryFile()  # noqa: SIM115 (closed by abandon)
        request = [str(self.notebook.path), dict(self.parameters), str(self.stage.folder), str(self.output)]
        command = [sys.executable, "-m", "mse_lib.reports.execute", json.dumps(request)]
        # Idle threads that spin would take the cores from the other notebooks.
        sharing = {"OMP_WAIT_POLICY": "passive", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
        environment = {**sharing, **os.environ, "MSE_PROGRESS": "0", "PYTHONIOENCODING": "utf-8"}
        self.process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=self.log, env=environment)

    def finished(self) -> bool:
        with suppress(psutil.Error):
            used = sum(process.memory_info().rss for process in self._family())
            self.peak_memory = max(self.peak_memory, used)
        return self.process.poll() is not None

    def conclude(self) -> Outcome:
        failure, seconds, megabytes = "", time.perf_counter() - self.started, self.peak_memory / 1e6
        if self.process.returncode == 0:
            record = self.stage.folder / RECORDS / f"{self.notebook.name}.json"
            cost = {"seconds": round(seconds, 1), "peak_memory_mb": round(megabytes)}
            write_text(record, json.dumps(json.loads(record.read_text(encoding="utf-8")) | cost, indent=1))
            self.stage.publish()
        else:
            self.log.seek(0)
            last_words = self.log.read().decode("utf-8", "replace")[-1500:]
            failure = self.process.stdout.read().decode("utf-8", "replace").strip() or f"its process died. {last_words}"
        self.abandon()
        return Outcome(self.notebook, seconds, megabytes, failure)

    def abandon(self) -> None:
        with suppress(psutil.Error):
            family = self._family()
            for process in family:
                with suppress(psutil.Error):
                    process.kill()
            psutil.wait_procs(family, timeout=2)
        self.process.stdout.close()
        self.log.close()
        self.stage.discard()

    def _family(self) -> list[psutil.Process]:
        return [self.process, *self.process.children(recursive=True)]
