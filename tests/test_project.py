"""The project's own shape: import directions, dependency lists, and notebooks as they are committed."""

import ast
import importlib
import json
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
import yaml

from mse_lib.aliases import MOVED, home_of
from mse_lib.reports.notebooks import Notebook

ROOT = Path(__file__).parent.parent
SOURCES = sorted((ROOT / "mse_lib").rglob("*.py"))
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))

# Each part may import those before it.
LAYERS = (
    "__version__ aliases errors files runtime engine stocks estimators rules formats conditioning advice studies plots "
    "widgets reports cli __main__ __init__"
)
# A rule cannot reach the true stock.
FORBIDDEN = {"estimators": {"stocks"}, "rules": {"stocks"}}


def imports(path):
    """The modules of mse_lib that a source file imports, anywhere in it."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, path
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.removeprefix("mse_lib.") for name in names if name.startswith("mse_lib"))


def code_cells(path):
    """Each code cell's source, and whether it is folded."""
    cells = [cell for cell in json.loads(path.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == "code"]
    return [("".join(cell["source"]), cell["metadata"].get("jupyter", {}).get("source_hidden")) for cell in cells]


def test_imports_run_one_way_and_by_todays_paths():
    wrong, layers = [], LAYERS.split()
    for path in SOURCES:
        part = path.relative_to(ROOT / "mse_lib").parts[0].removesuffix(".py")
        allowed = set(layers[: layers.index(part) + 1]) - FORBIDDEN.get(part, set())
        unfit = [name for name in imports(path) if name.split(".")[0] not in allowed or home_of(f"mse_lib.{name}")]
        wrong += [f"{path.relative_to(ROOT)} imports {name}" for name in unfit]
    assert not wrong


def test_the_engine_can_be_read_in_a_sitting():
    assert sum(len(path.read_bytes().splitlines()) for path in SOURCES if path.parent.name == "engine") < 2000


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_is_the_very_module_that_took_its_place(old):
    assert importlib.import_module(f"mse_lib.{old}") is importlib.import_module(f"mse_lib.{MOVED[old]}")


@pytest.mark.parametrize(
    "package", [".".join(p.parent.relative_to(ROOT).parts) for p in SOURCES if p.stem == "__init__"]
)
def test_every_public_name_exists(package):
    module = importlib.import_module(package)
    assert [name for name in getattr(module, "__all__", ()) if not hasattr(module, name)] == []


def test_what_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = {re.match(r"[\w-]+", line)[0] for line in project["dependencies"]} | {"distributed"}
    code = [path.read_text(encoding="utf-8") for path in SOURCES] + [
        cell for path in NOTEBOOKS for cell, _ in code_cells(path)
    ]
    used = {
        name for text in code for name in re.findall(r"(?m)^ *(?:from|import) (\w+)[\w.]*(?: import | as |$)", text)
    }
    packages = packages_distributions()
    used = {packages[name][0].lower().replace("_", "-") for name in used - sys.stdlib_module_names - {"mse_lib"}}
    assert used - declared == set()
    # These are run as programs, or are the engines through which xarray writes.
    assert declared - used <= {"jupyterlab", "voila", "h5netcdf", "h5py"}


@pytest.mark.slow
def test_a_type_checker_sees_a_users_mistakes(tmp_path):
    lines = [
        "import mse_lib as mse",
        "mse.simulat(1)",
        "mse.rules.ButterworthMori(gama=0.6)",
        "mse.stocks.Index(1, 'a')",
    ]
    lines += ["mse.rules.grid(mse.rules.ButterworthMori(gamma=0.6))", "mse.studies.own_fishery.on_target(1.0)"]
    (tmp_path / "mine.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", tmp_path / "mine.py"]
    found = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert re.findall(r"mine.py:(\d): error", found) == ["2", "3", "4"], found


def test_no_kernel_lets_the_compiler_reorder_sums():
    # The order would then depend on where the arrays lie in memory, so that only some runs differ.
    assert [path.name for path in SOURCES if "fastmath" in path.read_text(encoding="utf-8")] == []


def test_the_conda_environment_and_the_constraints_agree_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text(encoding="utf-8"))["dependencies"]
    assert set(conda) - set(extras["dev"]) == {*project["dependencies"], f"python{project['requires-python']}", "pip"}
    assert pip == {"pip": [f"--editable .[{','.join(extras)}]"]}

    lines = (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()[1:]
    pinned = {re.fullmatch(r"([\w.-]+)==[\w.]+", line)[1].lower().replace("_", "-") for line in lines}
    needed = [*project["dependencies"], *extras["cluster"], *extras["dev"]]
    assert {re.match(r"[\w-]+", requirement)[0] for requirement in needed} <= pinned


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_has_its_parameters_no_outputs_and_no_long_open_cell(path):
    notebook, cells = Notebook.read(path), json.loads(path.read_text(encoding="utf-8"))["cells"]
    assert {"replicates", "seed", "output_dir", *notebook.quick} <= set(notebook.defaults)
    assert sum("parameters" in cell["metadata"].get("tags", ()) for cell in cells) == 1
    assert [code[:60] for code, folded in code_cells(path) if len(code.splitlines()) > 30 and not folded] == []
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
