"""The project's own shape: import directions, dependency lists, and notebooks as they are committed."""

import ast
import importlib
import json
import re
import tomllib
from pathlib import Path

import pytest
import yaml

from mse_lib.reports.notebooks import Notebook

ROOT = Path(__file__).parent.parent
SOURCES = sorted((ROOT / "mse_lib").rglob("*.py"))

BASE = {"__version__", "errors", "files", "fishery", "lazy"}
RULES = BASE | {"decision", "estimators", "rules"}
SIMULATION = BASE | {"decision", "draws", "execution", "loop", "provenance", "stocks"}
# What each part may import. A rule cannot reach the true stock, and the loop knows no particular rule.
ALLOWED = {
    "fishery": BASE,
    "reading": BASE,
    "decision": BASE,
    "estimators": BASE | {"reading"},
    "rules": RULES,
    "stocks": BASE | {"draws"},
    "loop": BASE | {"decision", "stocks"},
    "simulation": SIMULATION,
    "metrics": BASE | {"decision"},
    "plots": BASE | {"decision", "metrics"},
}
# What only these parts may import.
IMPORTED_ONLY_BY = {
    "cli": {"__main__"},
    "commands": {"cli"},
    "reports": {"commands"},
    "widgets": set(),
    "studies": {"widgets", "reports"},
    "plots": {"widgets", "publishing", "reports"},
}


def imports(path):
    """The modules of mse_lib that a source file imports, anywhere in it."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, path
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.removeprefix("mse_lib.") for name in names if name.startswith("mse_lib"))


def test_imports_run_one_way():
    wrong = []
    for path in SOURCES:
        part = path.relative_to(ROOT / "mse_lib").parts[0].removesuffix(".py")
        for other in {name.split(".")[0] for name in imports(path)} - {part}:
            if other not in ALLOWED.get(part, {other}) or part not in IMPORTED_ONLY_BY.get(other, {part}):
                wrong.append(f"{path.relative_to(ROOT)} imports {other}")
    assert not wrong


@pytest.mark.parametrize("module", ["loop", "simulation"])
def test_the_loop_knows_no_particular_stock(module):
    used = {name.split(".")[1] for name in imports(ROOT / "mse_lib" / f"{module}.py") if name.startswith("stocks")}
    assert used <= {"observation", "protocol", "scenario"}


@pytest.mark.parametrize(
    "package", [".".join(p.parent.relative_to(ROOT).parts) for p in SOURCES if p.stem == "__init__"]
)
def test_every_public_name_exists(package):
    module = importlib.import_module(package)
    assert [name for name in getattr(module, "__all__", ()) if not hasattr(module, name)] == []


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


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_has_its_parameters_and_no_outputs(path):
    notebook, cells = Notebook.read(path), json.loads(path.read_text(encoding="utf-8"))["cells"]
    assert {"replicates", "seed", "output_dir", *notebook.quick} <= set(notebook.defaults)
    assert sum("parameters" in cell["metadata"].get("tags", ()) for cell in cells) == 1
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
