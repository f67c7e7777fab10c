import json
import re
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import Mock

import nbformat
import pandas as pd
import psutil
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

import mse_lib as mse
from mse_lib.files import DATA, NOTEBOOKS, write_text
from mse_lib.reports import batch, site, staging
from mse_lib.reports.notebooks import Notebook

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
    assert '<details class="code"><summary>1 / replicates</summary>' in page
    assert "<mfrac>" in page and 'href="02_b.html"' in page and ".stage" not in page
    assert not re.search(r"<script|<link|src=.http", page)

    done = run_mse("report", "-p", "replicates", "0", cwd=tmp_path)
    second = contents(tmp_path / "reports")
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert re.search(r"01_a failed.*cell 4 \(`1 / replicates`\): ZeroDivisionError", done.stderr)
    assert all(second[name] == first[name] for name in first if name != "index.html")
    assert second["study/tables/02_b.csv"] == b"(0, 1)" and len(second) == len(first) + 3
    assert re.findall('href="(.*?)">A &lt;title&gt;', second["index.html"].decode()) == ["01_a.html", "02_b.html"]


def start_report(folder, *arguments):
    command = [sys.executable, "-m", "mse_lib", "report", *arguments]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True)


def wait_for(condition):
    for _ in range(2400):
        if condition():
            return True
        time.sleep(0.05)
    return False


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a Unix signal")
@pytest.mark.parametrize("stop", ["SIGTERM", "SIGHUP", "SIGKILL"])
def test_an_interrupted_run_leaves_the_earlier_report_and_nothing_running(stop, tmp_path):
    write_notebook(tmp_path, "01_a", "Path('started').touch(); import time; time.sleep(300)")
    (tmp_path / "reports/study/tables").mkdir(parents=True)
    (tmp_path / "reports/study/tables/01_a.csv").write_text("earlier")
    usual = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # in case these tests run under nohup
    with start_report(tmp_path) as process:
        signal.signal(signal.SIGHUP, usual)
        assert wait_for((tmp_path / "started").exists)
        family = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(getattr(signal, stop))
    assert len(family) >= 2 and process.returncode != 0
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in psutil.wait_procs(family, timeout=10)[1])
    left = contents(tmp_path / "reports")
    assert left.pop("study/tables/01_a.csv") == b"earlier" and set(left) <= {".reports.lock"}
    assert not list((tmp_path / "reports").glob(".stage*"))


@pytest.mark.slow
def test_two_commands_into_one_folder_keep_each_others_claims(tmp_path):
    claim = "import mse_lib as mse; mse.Report(output_dir, 'study').claims(name, [mse.Claim(name, '1', True)])"
    hold = "Path('started').touch()\nwhile not Path('go').exists(): __import__('time').sleep(0.05)\n"
    write_notebook(tmp_path, "01_a", hold + claim)
    write_notebook(tmp_path, "02_b", claim)
    with start_report(tmp_path, "1") as first:
        wait_for((tmp_path / "started").exists)
        with start_report(tmp_path, "2") as second:
            said = second.stdout.readline() + second.stdout.readline()
            (tmp_path / "go").touch()
            second.communicate(), first.communicate()
    assert "waiting" in said and (first.returncode, second.returncode) == (0, 0)
    assert pd.read_csv(tmp_path / "reports/study/tables/claims.csv").claim.tolist() == ["01_a", "02_b"]


def test_a_notebook_that_exits_early_is_a_failure(run_mse, tmp_path):
    write_notebook(tmp_path, "01_a", "import sys; sys.exit(0)")
    done = run_mse("report", cwd=tmp_path)
    assert done.returncode == 1 and "sys.exit" in done.stderr and set(contents(tmp_path / "reports")) == {"index.html"}


@pytest.mark.slow
def test_a_page_names_the_real_folder_runs_this_python_and_replaces_the_whole_of_the_last(
    run_mse, tmp_path, monkeypatch
):
    (tmp_path / "kernels/python3").mkdir(parents=True)
    (tmp_path / "kernels/python3/kernel.json").write_text(
        '{"argv": ["false"], "display_name": "x", "language": "python"}'
    )
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    cell = """print(output_dir)
Path(output_dir, f"study/advice{seed}.html").write_text(output_dir)
Path(output_dir, "study/fitted").mkdir()
Path(output_dir, f"study/fitted/{seed}.nc").touch()"""
    write_notebook(tmp_path, "01_a", cell)
    for seed in (1, 2):
        assert run_mse("report", "--output", "R&D", "-p", "seed", seed, cwd=tmp_path).returncode == 0
    found = contents(tmp_path / "R&D")
    assert found["study/advice2.html"].decode() == str(tmp_path / "R&D") and "study/advice1.html" not in found
    assert "study/fitted/1.nc" in found and b"R&amp;D" in found["01_a.html"] and b".stage" not in found["01_a.html"]


@pytest.fixture
def half_done(tmp_path):
    """A stage with three files, of which two replace earlier ones."""
    for name in ("a.html", "study/tables/t.csv", "study/old.txt"):
        write_text(tmp_path / name, "earlier")
    earlier, stage = contents(tmp_path), staging.Stage(tmp_path, "study")
    for name in ("a.html", "b.html", "study/tables/t.csv"):
        write_text(stage.folder / name, "new")
    return stage, earlier


def refuse(monkeypatch, name, error):
    replace = Path.replace

    def refusing(source, target):
        if source == name:
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)


def test_a_file_that_cannot_be_replaced_leaves_the_earlier_report_and_keeps_the_new(half_done, tmp_path, monkeypatch):
    stage, earlier = half_done
    refuse(monkeypatch, tmp_path / "study/tables/t.csv", PermissionError(13, "Open in another program"))
    with pytest.raises(staging.PublishError, match=r"t\.csv cannot be replaced \(Open in another.*unpublished-a"):
        stage.publish("a", ["study/old.txt"])
    staging.discard(stage.folder)
    kept = {f"unpublished-a/{name}": b"new" for name in ("a.html", "b.html", "study/tables/t.csv")}
    assert contents(tmp_path) == earlier | kept


def test_a_publication_cut_short_is_taken_back_by_the_next_command(half_done, tmp_path, monkeypatch):
    stage, earlier = half_done
    refuse(monkeypatch, stage.folder / "study/tables/t.csv", KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        stage.publish("a", ["study/old.txt"])
    assert (tmp_path / "a.html").read_text() == "new"
    assert list(batch.run_notebooks([], [], tmp_path)) == [] and contents(tmp_path) == earlier


def test_a_full_disk_leaves_no_stage(tmp_path, monkeypatch):
    write_notebook(tmp_path, "01_a")
    write_text(tmp_path / "out/study/tables/t.csv", "earlier")
    monkeypatch.setattr(Path, "write_bytes", Mock(side_effect=OSError(28, "No space left on device")))
    with pytest.raises(OSError, match="No space"):
        list(batch.run_notebooks([Notebook.read(tmp_path / "notebooks/01_a.ipynb")], [{}], tmp_path / "out"))
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["study"]


def test_a_record_of_format_1_is_shown_in_the_gallery(tmp_path):
    write_text(tmp_path / "records/11.json", (Path(__file__).parent / "samples/record_v1.json").read_text("utf-8"))
    site.write_index(tmp_path)
    assert 'href="10_sbt_operating_models.html">' in (tmp_path / "index.html").read_text("utf-8")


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
    assert "00_start_here.ipynb as it was" in run_mse("init", "--no-compile", tmp_path).stdout
    shipped = {path.name: path.read_bytes() for path in NOTEBOOKS.glob("*.ipynb")}
    assert contents(tmp_path / "notebooks") == shipped | {"00_start_here.ipynb": b"mine"}


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from mse_lib.cli import app; print([*{'numpy', 'pandas', 'numba', 'papermill'} & {*sys.modules}])"
    )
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
