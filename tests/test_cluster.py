"""A real Dask scheduler and two worker processes, on loopback."""

import os

import pandas as pd
import pytest
import toy
import xarray as xr

import mse_lib as mse

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow

SCENARIOS = [toy.noisy(steepness=h).replace(name=f"h={h}") for h in (0.5, 0.6, 0.7, 0.8, 0.9)]
# As in a notebook: defined in __main__, where no worker can import it.
NOTEBOOK = """
import os, signal
from dataclasses import dataclass
import numpy as np
import mse_lib as mse

def slope(data):
    return mse.rules.log_slope(data.index().last(5))

@dataclass(frozen=True)
class Mine:
    gain: float = 1.0
    fuse: str = ""

    def __call__(self, data):
        if self.fuse and data.year == 2020:
            try:
                os.remove(self.fuse)
            except FileNotFoundError:
                pass
            else:
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return data.tac * np.exp(self.gain * slope(data))
"""


@pytest.fixture(scope="module")
def mine():
    namespace = {"__name__": "__main__"}
    exec(NOTEBOOK, namespace)
    return namespace["Mine"]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": tmp_path_factory.mktemp("dask"),
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, processes=True, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_simulate_sweep_and_tune_equal_a_local_run(client, mine):
    rules = {"mine": mine(), "fox": mse.rules.ButterworthMori()}
    counts = [tasks_run(client)]
    xr.testing.assert_identical(mse.simulate(SCENARIOS, rules, 30, client=client), mse.simulate(SCENARIOS, rules, 30))
    counts.append(tasks_run(client))
    remote, local = (mse.sweep(SCENARIOS, rules, replicates=30, client=c) for c in (client, None))
    pd.testing.assert_frame_equal(remote, local, check_exact=True)
    counts.append(tasks_run(client))
    request = SCENARIOS, mine(), "gain", mse.metrics.ssb_above(0.3), 0.5, (0, 4), 30
    remote, local = (mse.tune(*request, strict=False, client=c).trials for c in (client, None))
    pd.testing.assert_frame_equal(remote, local, check_exact=True)
    assert counts[0] < counts[1] < counts[2] < tasks_run(client)


def test_a_rules_error_comes_back_from_a_worker(client):
    with pytest.raises(mse.InputError, match="year 2020, replicate 0: ZeroDivisionError"):
        mse.simulate(SCENARIOS, lambda data: 50 + 0 / (2020 - data.year), 3, client=client)


def test_connect_never_gives_a_closed_client(client):
    with mse.connect(client.scheduler.address) as first:
        assert mse.connect(client.scheduler.address) is first
    with mse.connect(client.scheduler.address) as second:
        assert second.submit(abs, -1).result() == 1


def test_a_report_passes_the_scheduler_on(client, run_mse, tmp_path):
    before = tasks_run(client)
    for folder, options in (("remote", ["--scheduler", client.scheduler.address]), ("local", [])):
        done = run_mse("report", "11", "--quick", "--output", tmp_path / folder, *options)
        assert done.returncode == 0, done.stderr
    assert tasks_run(client) > before
    remote, local = ({p.name: p.read_bytes() for p in (tmp_path / f).glob("*/tables/*")} for f in ("remote", "local"))
    assert len(local) >= 3 and remote == local


def test_a_worker_killed_midway_changes_nothing(client, mine, tmp_path):
    fuse = tmp_path / "fuse"
    fuse.touch()
    before = set(client.run(os.getpid).values())
    run = mse.simulate(SCENARIOS, {"mine": mine(fuse=str(fuse))}, 30, client=client)
    assert not fuse.exists() and not before <= set(client.run(os.getpid).values())
    xr.testing.assert_equal(run, mse.simulate(SCENARIOS, {"mine": mine()}, 30))
