import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import toy

import mse_lib as mse
from mse_lib.engine import sweeps
from mse_lib.runtime.checkpoints import Checkpoint, fingerprint

SCENARIOS = [toy.noisy(), toy.noisy(steepness=0.5).replace(name="weak")]
RULES = mse.rules.grid(toy.follow_trend, gain=[0.5, 1, 2])


@pytest.fixture
def computed(monkeypatch):
    """Split sweeps into a task for each rule and scenario, and list the tasks that run."""
    calls, gather = [], sweeps.gather

    def counting(scenarios, rules, *arguments):
        calls.append((scenarios[0].name, *rules))
        if len(calls) == 5 and "interrupt" in calls[0]:
            raise KeyboardInterrupt
        return gather(scenarios, rules, *arguments)

    monkeypatch.setattr(sweeps, "_TRAJECTORIES_PER_TASK", 1)
    monkeypatch.setattr(sweeps, "gather", counting)
    return calls


def test_a_sweep_equals_the_statistics_of_a_whole_run(computed):
    table = mse.sweep(SCENARIOS, RULES, replicates=20)
    pd.testing.assert_frame_equal(table, mse.performance(mse.simulate(SCENARIOS, RULES, 20)), check_exact=True)
    assert len(computed) == 6


def test_an_interrupted_sweep_resumes_and_redoes_a_damaged_part(computed, tmp_path):
    computed.append(("interrupt",))
    with pytest.raises(KeyboardInterrupt):
        mse.sweep(SCENARIOS, RULES, replicates=20, checkpoint=tmp_path)
    parts = list(tmp_path.iterdir())
    parts[0].write_text("{")
    computed.clear()
    resumed = mse.sweep(SCENARIOS, RULES, replicates=20, checkpoint=tmp_path)
    assert (len(parts), len(computed)) == (3, 4)
    pd.testing.assert_frame_equal(resumed, mse.sweep(SCENARIOS, RULES, replicates=20), check_exact=True)


def notebook_rule(source="def rule(data): return helper(data.tac)", factor=0.9):
    namespace = {"__name__": "__main__", "FACTOR": factor}
    exec(f"def helper(tac): return FACTOR * tac\n{source}", namespace)
    return namespace["rule"]


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"seed": 2},
        {"replicates": 4},
        {"interval": 0.5},
        {"statistics": mse.metrics.ssb_above(0.31)},
        {"scenarios": toy.noisy().with_index(sigma=0.21)},
        {"scenarios": toy.noisy().replace(history=mse.Fishery(range(2000, 2015), [50] * 15, {}))},
        {"rules": notebook_rule("def rule(data): return helper(data.tac) + 1")},
        {"rules": notebook_rule(factor=0.8)},
    ],
)
def test_a_checkpoint_is_reused_only_for_the_same_parameters_data_and_code(change, computed, tmp_path):
    def request():
        return {
            "scenarios": toy.noisy(),
            "rules": notebook_rule(),
            "statistics": mse.metrics.ssb_above(0.3),
            "replicates": 3,
        }

    mse.sweep(**request(), checkpoint=tmp_path)
    mse.sweep(**request() | change, checkpoint=tmp_path)
    assert len(computed) == (2 if change else 1)


def test_a_fingerprint_holds_in_another_process_but_not_for_another_library(tmp_path):
    code = (
        "import toy, mse_lib as mse; from mse_lib.runtime.checkpoints import fingerprint;"
        "print(fingerprint([toy.noisy(), toy.follow_trend, mse.rules.ButterworthMori(), mse.metrics.STANDARD]))"
    )
    shutil.copy(toy.__file__, tmp_path)
    shutil.copytree(Path(mse.__file__).parent, tmp_path / "mse_lib", ignore=shutil.ignore_patterns("__pycache__"))

    def elsewhere():
        return subprocess.run(
            [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout

    here = fingerprint([toy.noisy(), toy.follow_trend, mse.rules.ButterworthMori(), mse.metrics.STANDARD])
    assert elsewhere().strip() == here
    with (tmp_path / "mse_lib" / "engine" / "loop.py").open("a") as source:
        source.write("\n_LARGEST_TAC = 1\n")
    assert elsewhere().strip() != here


def test_a_checkpoint_of_format_1_opens(tmp_path):
    sample, checkpoint = Path(__file__).parent / "samples" / "checkpoint_v1.json", Checkpoint(tmp_path, "task")
    shutil.copy(sample, checkpoint.path)
    assert checkpoint.read().set_index("statistic").loc["mean_catch", "mean"] == pytest.approx(25)
    checkpoint.path.write_text(json.dumps(json.loads(sample.read_text()) | {"format_version": 99}))
    assert checkpoint.read() is None
