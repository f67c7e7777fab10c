"""One notebook's process: papermill, then its page and its record. It prints why it failed, if it does."""

import json
import logging
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import nbformat
import papermill
from nbclient.exceptions import DeadKernelError

from mse_lib.files import write_text
from mse_lib.provenance import versions
from mse_lib.reports.notebooks import Notebook
from mse_lib.reports.page import notebook_page
from mse_lib.reports.site import RECORD_FORMAT_VERSION, RECORDS


def execute(path: str, parameters: dict[str, Any], stage: str, output: str) -> str:
    """Run a notebook with `stage` as its output folder. Returns what went wrong, or nothing."""
    notebook = Notebook.read(Path(path))
    executed = Path(stage) / RECORDS / notebook.path.name
    executed.parent.mkdir(exist_ok=True)
    staged = {"output_dir": stage} if "output_dir" in notebook.defaults else {}
    try:
        content = papermill.execute_notebook(
            path, executed, parameters | staged, kernel_name="python3", language="python", progress_bar=False,
            request_save_on_cell_execute=False, autosave_cell_every=0, store_widget_state=False, start_timeout=180,
        )  # fmt: skip
    except papermill.PapermillExecutionError as error:
        return _failure(executed, f"{error.ename}: {error.evalue}").replace(stage, output)
    except DeadKernelError:
        return _failure(executed, "the kernel died, perhaps for lack of memory")
    executed.unlink()
    record = {
        "format_version": RECORD_FORMAT_VERSION,
        "notebook": notebook.name,
        "title": notebook.title,
        "finished": datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        "parameters": {**notebook.defaults, **parameters, "output_dir": output},
        "versions": versions(),
    }
    write_text(Path(stage) / f"{notebook.name}.html", notebook_page(content, record).replace(stage, output))
    write_text(executed.with_suffix(".json"), json.dumps(record, indent=1, default=str))
    return ""


def _failure(executed: Path, cause: str) -> str:
    """Name the cell as JupyterLab would number it in the original notebook."""
    added = {"injected-parameters", "papermill-error-cell-tag"}
    cells = [cell for cell in nbformat.read(executed, 4).cells if not added & set(cell.metadata.get("tags", ()))]
    for number, cell in enumerate(cells, 1):
        if cell.metadata.get("papermill", {}).get("status") in ("failed", "running"):
            return f"cell {number} (`{cell.source.splitlines()[0][:80]}`): {cause[:1500]}"
    return cause[:1500]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    report_to, sys.stdout = sys.stdout, sys.stderr
    failure = execute(*json.loads(sys.argv[1]))
    report_to.write(failure)
    sys.exit(bool(failure))
