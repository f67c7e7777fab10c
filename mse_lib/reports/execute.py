"""One notebook's process: papermill, then its page and its record. It prints why it failed, if it does."""

import json
import logging
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import papermill
from nbclient.exceptions import DeadKernelError

from mse_lib.files import write_text
from mse_lib.reports.notebooks import Notebook
from mse_lib.reports.page import notebook_page
from mse_lib.reports.site import RECORD_FORMAT_VERSION, RECORDS
from mse_lib.runtime.provenance import versions


def execute(path: str, parameters: dict[str, Any], stage: str, output: str) -> str:
    """Run a notebook with `stage` as its output folder. Returns what went wrong, or nothing."""
    notebook = Notebook.read(Path(path))
    staged = {"output_dir": stage} if "output_dir" in notebook.defaults else {}
    started: list[Any] = []
    try:
        content = papermill.execute_notebook(
            path, None, parameters | staged, kernel_name="python3", language="python", progress_bar=False,
            store_widget_state=False, start_timeout=180, on_cell_start=lambda cell, **_: started.append(cell),
        )  # fmt: skip
    except papermill.PapermillExecutionError as error:
        return _failure(started, f"{error.ename}: {error.evalue}").replace(stage, output)
    except DeadKernelError:
        return _failure(started, "the kernel died, perhaps for lack of memory")
    record = {
        "format_version": RECORD_FORMAT_VERSION,
        "notebook": notebook.name,
        "title": notebook.title,
        "finished": datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        "parameters": {**notebook.defaults, **parameters, "output_dir": output},
        "versions": versions(),
    }
    write_text(Path(stage) / f"{notebook.name}.html", notebook_page(content, record).replace(stage, output))
    write_text(Path(stage) / RECORDS / f"{notebook.name}.json", json.dumps(record, indent=1, default=str))
    return ""


def _failure(started: list[Any], cause: str) -> str:
    """Name the last cell that started, as JupyterLab would number it in the original notebook."""
    own = [cell for cell in started if "injected-parameters" not in cell.metadata.get("tags", ())]
    where = f"cell {len(own)} (`{own[-1].source.strip().splitlines()[0][:80]}`): " if own else ""
    return where + cause[:1500]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    report_to, sys.stdout = sys.stdout, sys.stderr
    failure = execute(*json.loads(sys.argv[1]))
    report_to.write(failure)
    sys.exit(bool(failure))
