"""Installing into a new environment outside the checkout. It downloads packages, so it runs only when asked."""

import os
import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent

pytestmark = pytest.mark.skipif(not os.environ.get("MSE_TEST_INSTALL"), reason="set MSE_TEST_INSTALL=1 to run it")


def run(*command, cwd=None):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_wheel_and_the_repository_install_and_run_a_report(tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    venv.create(tmp_path / "env", with_pip=True)
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    install = [scripts / "python", "-m", "pip", "install", "--no-compile", "--constraint", ROOT / "constraints.txt"]
    sources = {"wheel": [*tmp_path.glob("*.whl")], "git": ["--no-deps", "--force-reinstall", f"git+{ROOT.as_uri()}"]}
    for route, source in sources.items():
        run(*install, *source)
        work = tmp_path / route
        run(scripts / "mse", "init", work)
        run(scripts / "mse", "report", "11", "--quick", cwd=work)
        assert str(tmp_path) in run(scripts / "python", "-c", "import mse_lib; print(mse_lib.__file__)", cwd=work)
        assert len(list(work.glob("notebooks/*.ipynb"))) == len(list(ROOT.glob("notebooks/*.ipynb")))
        assert (work / "reports-quick/butterworth_mori_2003a/figures/fig_6.png").stat().st_size > 10_000
