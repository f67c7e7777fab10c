"""Installing into a new environment outside the checkout. It downloads packages, so it runs only when asked."""

import os
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not os.environ.get("MSE_TEST_INSTALL"), reason="set MSE_TEST_INSTALL=1 to run it"),
]


def run(*command, cwd=None):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_wheel_works_at_the_lowest_declared_versions_and_the_repository_installs(tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    venv.create(tmp_path / "env", with_pip=True)
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    install = [scripts / "python", "-m", "pip", "install", "--no-compile"]
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    routes = {
        "git": f"git+{ROOT.as_uri()}",
        "wheel": next(tmp_path.glob("*.whl")),
    }
    run(*install, *(line.replace(">=", "==") for line in declared))
    for route, source in routes.items():
        run(*install, "--no-deps", "--force-reinstall", source)
        work = tmp_path / route
        work.mkdir()
        assert str(tmp_path) in run(scripts / "python", "-c", "import mse_lib; print(mse_lib.__file__)", cwd=work)
        run(scripts / "mse", "init", "--no-compile", work)
        assert len(list(work.glob("notebooks/*.ipynb"))) == len(list(ROOT.glob("notebooks/*.ipynb")))
    run(scripts / "mse", "report", "11", "40", "--quick", "--jobs", "1", cwd=work)
    assert (work / "reports-quick/butterworth_mori_2003a/figures/fig_6.png").stat().st_size > 10_000
    assert (work / "reports-quick/own_fishery/managers_report.html").stat().st_size > 10_000
