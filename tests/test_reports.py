import json
import re
import signal
import subprocess
import sys
import time

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

import mse_lib as mse
from mse_lib.files import DATA, NOTEBOOKS

WORK = """from pathlib import Path
Path(output_dir, "study/tables").mkdir(parents=True, exist_ok=True)
Path(output_dir, "study/tables", name + ".csv").write_text(repr((replicates, seed)))"""


def write_notebook(folder, name, last_cell="1 / replicates"):
    parameters = f'replicates = 100\nseed = 1\noutput_dir = "reports"\nname = "{name}"'
    cells = [
        new_markdown_cell("# A <title>\nSee [the next](02_b.ipynb): $x_1 < y$\n\n$$\\frac{a}{b} \\tag{1}$$"),
        new_code_cell(parameters, metadata={"tags": ["parameters"]}),
        new_code_cell(WORK),
        new_code_cell(last_cell),
    ]
    (folder / "notebooks").mkdir(exist_ok=True)
    metadata = {"mse": {"study": "study", "quick": {"replicates": 2}}}
    nbformat.write(new_notebook(cells=cells, metadata=metadata), folder / "notebooks" / f"{name}.ipynb")


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_report_is_recorded_indexed_and_kept_when_a_later_run_fails(run_mse, tmp_path):
    write_notebook(tmp_path, "01_a")
    write_notebook(tmp_path, "02_b", last_cell="2")
    assert run_mse("report", "1", "-p", "seed", "7", cwd=tmp_path).returncode == 0
    first = contents(tmp_path / "reports")
    record, page = json.loads(first["records/01_a.json"]), first["01_a.html"].decode()
    assert first["study/tables/01_a.csv"] == b"(100, 7)"
    assert record["parameters"]["seed"] == 7 and record["versions"]["mse-workbench"] == mse.__version__
    assert "<mfrac>" in page and 'href="02_b.html"' in page and ".stage" not in page
    assert not re.search(r"<script|<link|src=.http", page)

    done = run_mse("report", "-p", "replicates", "0", cwd=tmp_path)
    second = contents(tmp_path / "reports")
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert re.search(r"01_a failed.*cell 4 \(`1 / replicates`\): ZeroDivisionError", done.stderr)
    assert all(second[name] == first[name] for name in first if name != "index.html")
    assert second["study/tables/02_b.csv"] == b"(0, 1)" and len(second) == len(first) + 3
    assert re.findall('href="(.*?)">A &lt;title&gt;', second["index.html"].decode()) == ["01_a.html", "02_b.html"]


@pytest.mark.skipif(sys.platform == "win32", reason="sends a Unix signal")
def test_an_interrupted_run_leaves_the_earlier_report(tmp_path):
    write_notebook(tmp_path, "01_a", "Path('started').touch(); import time; time.sleep(120)")
    (tmp_path / "reports/study/tables").mkdir(parents=True)
    (tmp_path / "reports/study/tables/01_a.csv").write_text("earlier")
    with subprocess.Popen([sys.executable, "-m", "mse_lib", "report"], cwd=tmp_path) as process:
        while not (tmp_path / "started").exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGTERM)
    assert (tmp_path / "started").exists() and process.returncode != 0
    assert contents(tmp_path / "reports") == {"study/tables/01_a.csv": b"earlier"}


def test_a_kernel_that_dies_is_reported_with_its_cell(run_mse, tmp_path):
    write_notebook(tmp_path, "01_a", "import os; os._exit(1)")
    done = run_mse("report", "--quick", cwd=tmp_path)
    assert done.returncode == 1 and "cell 4 (`import os; os._exit(1)`): the kernel died" in done.stderr
    assert (tmp_path / "reports-quick").is_dir() and not (tmp_path / "reports").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["report", "77"], "Unknown notebook '77'. Choose from: 00_start_here.*11_butterworth_mori_2003a"),
        (["report", "11", "-p", "reps", "3"], "Unknown parameter 'reps'. Choose from: replicates.*seed"),
        (["report", "11", "-p", "seed", "many"], "seed of 11_.* must be a whole number, not 'many'"),
        (["report", "11", "-p", "seed"], "seed has no value"),
        (["report", "11", "--quick", "--output", "reports"], "never overwrites"),
        (["report", "11", "--formats", "gif"], "Unknown figure format 'gif'"),
        (["fit", "absent.csv"], "absent.csv"),
        (["fit", DATA / "published/history_2003_april.csv", "--model", "pella"], "fox, schaefer"),
        (["lab"], "mse init"),
    ],
)
def test_a_bad_command_gives_one_message(arguments, message, run_mse, tmp_path):
    done = run_mse(*arguments, cwd=tmp_path)
    assert done.returncode == 1 and re.search(message, done.stderr) and "Traceback" not in done.stderr
    assert not any(tmp_path.iterdir())


def test_fit_prints_json(run_mse):
    path = DATA / "published/history_2003_april.csv"
    printed, fit = json.loads(run_mse("fit", path, "--json").stdout), mse.fit_production(mse.read_fishery(path))
    assert all(printed[name] == getattr(fit, name) for name in ("r", "K", "msy", "sigma", "converged"))


def test_init_overwrites_nothing(run_mse, tmp_path):
    (tmp_path / "notebooks").mkdir()
    (tmp_path / "notebooks/00_start_here.ipynb").write_text("mine")
    assert "00_start_here.ipynb as it was" in run_mse("init", tmp_path).stdout
    shipped = {path.name: path.read_bytes() for path in NOTEBOOKS.glob("*.ipynb")}
    assert contents(tmp_path / "notebooks") == shipped | {"00_start_here.ipynb": b"mine"}


def test_help_imports_nothing_heavy():
    code = "import sys, mse_lib.cli; print([m for m in ('numpy', 'pandas', 'numba', 'papermill') if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_figures_come_in_other_formats_on_request(tmp_path):
    mse.Report(tmp_path, "study", "pdf,svg").figure("1.1", mse.plots.curves(pd.DataFrame({"a": [1, 2]})))
    starts = {name: data[:4] for name, data in contents(tmp_path / "study/figures").items()}
    assert starts == {"fig_1.1.png": b"\x89PNG", "fig_1.1.pdf": b"%PDF", "fig_1.1.svg": b"<?xm"}


def test_text_in_a_table_is_never_a_formula(tmp_path):
    table = pd.DataFrame({"=a": [-1.5, 2], "b": ["@x", "plain"]}, pd.Index(["+1", "-x"], name="rule"))
    mse.Report(tmp_path, "study").table("t", table)
    assert (tmp_path / "study/tables/t.csv").read_text() == "rule,'=a,b\n'+1,-1.5,'@x\n'-x,2,plain\n"


def test_notebooks_share_a_claims_table_and_replace_only_their_own(tmp_path):
    report = mse.Report(tmp_path, "study")
    for notebook, claim in (("14", "kept"), ("13", "old"), ("13", "new")):
        report.claims(notebook, [mse.Claim(claim, "1.10", claim == "kept", reason="why")])
    table = pd.read_csv(tmp_path / "study/tables/claims.csv", dtype=str, keep_default_na=False)
    rows = table[["claim", "figure", "holds", "reason"]].to_numpy().tolist()
    assert rows == [["new", "1.10", "False", "why"], ["kept", "1.10", "True", ""]]
