"""One notebook's process: papermill, then its page and its record. It prints why it failed, if it does."""

import gc
import json
import logging
import os
import sys
import threading
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import papermill
import psutil
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient.exceptions import DeadKernelError

from mse_lib.files import write_text
from mse_lib.reports.notebooks import Notebook
from mse_lib.reports.page import notebook_page, thumbnail
from mse_lib.reports.site import RECORD_FORMAT_VERSION, RECORDS
from mse_lib.reports.staging import discard
from mse_lib.runtime.provenance import versions


class _ThisPython(AsyncKernelManager):
    """With no kernelspec to find, Jupyter starts the interpreter that it runs in, and not a user's own "python3"."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))


def execute(path: str, parameters: dict[str, Any], stage: str, output: str) -> str:
    """Run a notebook with `stage` as its output folder. Returns what went wrong, or nothing."""
    notebook = Notebook.read(Path(path))
    staged = {"output_dir": stage} if "output_dir" in notebook.defaults else {}
    started: list[Any] = []
    try:
        content = papermill.execute_notebook(
            path, None, parameters | staged, kernel_name="python3", language="python", progress_bar=False,
            store_widget_state=False, start_timeout=180, on_cell_start=lambda cell, **_: started.append(cell),
            kernel_manager_class=_ThisPython,
        )  # fmt: skip
    except papermill.PapermillExecutionError as error:
        return _failure(started, f"{error.ename}: {error.evalue}")
    except DeadKernelError:
        return _failure(started, "the kernel died, perhaps for lack of memory")
    # papermill takes `sys.exit(0)` for a success.
    if any(output.get("ename") == "SystemExit" for cell in content.cells for output in cell.get("outputs", ())):
        return _failure(started, "it stopped here, by `sys.exit`, before the notebook's end")
    record = {
        "format_version": RECORD_FORMAT_VERSION,
        "notebook": notebook.name,
        "title": notebook.title,
        "study": notebook.study,
        "finished": datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        "parameters": {**notebook.defaults, **parameters, "output_dir": output},
        "versions": versions(),
    }
    write_text(Path(stage) / f"{notebook.name}.html", notebook_page(content, record))
    write_text(Path(stage) / RECORDS / f"{notebook.name}.json", json.dumps(record, indent=1, default=str))
    if picture := thumbnail(content):
        picture.save(Path(stage) / RECORDS / f"{notebook.name}.png")
    return ""


def _end_with_parent(stage: str) -> None:
    """Standard input closes when `mse` ends, even if it is killed outright."""
    os.read(sys.stdin.fileno(), 1)
    family = psutil.Process().children(recursive=True)
    for process in family:
        with suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(family, timeout=2)
    discard(Path(stage))
    os._exit(1)


def _failure(started: list[Any], cause: str) -> str:
    """Name the last cell that started, as JupyterLab would number it in the original notebook."""
    own = [cell for cell in started if "injected-parameters" not in cell.metadata.get("tags", ())]
    where = f"cell {len(own)} (`{own[-1].source.strip().splitlines()[0][:80]}`): " if own else ""
    return where + cause[:1500]


def main() -> None:
    logging.disable(logging.WARNING)
    report_to, sys.stdout = sys.stdout, sys.stderr
    request = json.loads(sys.argv[1])
    threading.Thread(target=_end_with_parent, args=[request[2]], daemon=True).start()
    try:
        failure = execute(*request)
    except OSError as error:
        failure = f"its page cannot be written ({error.strerror or error})."
    report_to.write(failure)
    gc.freeze()  # Nothing is left to close, and a last collection takes a third of a second.
    sys.exit(bool(failure))
