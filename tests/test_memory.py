import subprocess
import sys
from pathlib import Path

import pytest
import toy

import mse_lib as mse
from mse_lib.runtime.memory import free_memory

V2 = "35 24 0:30 / /sys/fs/cgroup rw,nosuid shared:9 - cgroup2 cgroup2 rw"
V1 = "40 31 0:35 {} /sys/fs/cgroup/memory rw shared:1 - cgroup cgroup rw,memory"
SYSTEMS = {
    "a limit above the process's own group": (
        "0::/slurm/job/step",
        V2,
        {"slurm/job/step/memory.max": "max", "slurm/job/memory.max": 900, "slurm/job/memory.current": 600},
    ),
    "cache that can be given back": (
        "0::/",
        V2,
        {"memory.max": 900, "memory.current": 800, "memory.stat": "active_file 5\ninactive_file 200"},
    ),
    "version 1": (
        "5:cpu:/other\n4:memory:/slurm/job",
        V1.format("/"),
        {"memory/slurm/job/memory.limit_in_bytes": 500, "memory/slurm/job/memory.usage_in_bytes": 200},
    ),
    "version 1 in a container": (
        "4:memory:/docker/abc",
        V1.format("/docker/abc"),
        {"memory/memory.limit_in_bytes": 500, "memory/memory.usage_in_bytes": 200},
    ),
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_control_group_leaves_its_limit_less_its_usage(system, tmp_path):
    groups, mounts, files = SYSTEMS[system]
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert free_memory(tmp_path) == 300


@pytest.mark.skipif(sys.platform != "linux", reason="needs an address-space limit")
def test_an_address_space_limit_is_respected():
    code = (
        "import resource, psutil, toy, mse_lib as mse; scenario, simulate = toy.noisy(), mse.simulate;"
        "resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**9, -1));"
        "simulate(scenario, mse.rules.ConstantCatch(1), 400_000)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, capture_output=True, text=True)
    assert "InputError: This needs about 1.92 GB" in done.stderr


@pytest.mark.parametrize("year", [10**9, 2030.5, "2030", None])
def test_an_impossible_last_year_is_refused_before_anything_is_allocated(year):
    with pytest.raises(mse.InputError, match="must end in a whole year"):
        toy.scenario(last_year=year)


def test_a_seed_that_is_too_large_is_told_so():
    with pytest.raises(mse.InputError, match=r"seed must be less than 2\*\*63"):
        mse.simulate(toy.scenario(), toy.follow_trend, 2, seed=2**64)
