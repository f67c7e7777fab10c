import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of outside data and independently computed answers, which is not part of the project."""
    folder = os.environ.get("MSE_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("MSE_REFERENCE_DATA does not name a folder of reference data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def run_mse():
    """Run the `mse` command as a user would."""

    def run(*arguments, cwd=None):
        command = [sys.executable, "-m", "mse_lib", *map(str, arguments)]
        return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=800, check=False)

    return run


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "reports" in item.fixturenames:  # every notebook's run
            item.add_marker(pytest.mark.slow)
