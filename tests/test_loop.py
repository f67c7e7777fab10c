import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import toy
import xarray as xr

import mse_lib as mse
from mse_lib.engine import simulation
from mse_lib.rules import ButterworthMori, ConstantCatch, Limited
from mse_lib.stocks import AgeSample, Step

RULES = {"trend": toy.follow_trend, "fox": ButterworthMori()}


def seen_by_a_rule(scenario):
    seen = {}

    def spy(data):
        seen[data.year] = [s.values.copy() for s in (data.catch, data.index(), data.at_age("ages"))]
        return toy.follow_trend(data)

    mse.simulate(scenario.replace(age_samples=(AgeSample("ages", "catch_at_age", sample_size=100),)), spy, 5)
    return seen


def same(first, second):
    return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(first, second, strict=True))


def test_changing_the_future_changes_nothing_a_rule_saw_earlier():
    base = toy.noisy()
    failure = replace(base.stock.recruitment, changes={"failure": Step(2022, -2.0)})
    changed = base.with_stock(recruitment=failure).with_index(catchability_changes={"jump": Step(2020, 1.0)})
    before, after = seen_by_a_rule(base), seen_by_a_rule(changed.replace(last_year=2040))
    # The index of 2020 is first seen for the TAC of 2022.
    assert [year for year in before if same(before[year], after[year])] == list(range(2015, 2022))


def test_each_series_comes_with_its_own_lag():
    catch, index, ages = seen_by_a_rule(toy.noisy())[2020]
    assert (catch.shape, index.shape, ages.shape) == ((5, 20), (5, 19), (5, 20, 9))


def test_the_first_replicates_of_a_large_run_equal_a_small_run():
    small, large = (mse.simulate(toy.noisy(), RULES, count, seed=4) for count in (7, 60))
    xr.testing.assert_equal(small, large.isel(replicate=slice(7)))


@pytest.mark.parametrize(
    ("study", "scenario", "rule"),
    [
        ("sbt_2003", "hestmcmc", ButterworthMori()),
        ("csiro_2003", "h6M10", mse.rules.Kaltac()),
        ("sbt_2010", "c1s111", mse.rules.SakaiKurota()),
        ("paua", "5D", mse.rules.Plateau()),
    ],
)
def test_the_papers_stocks_repeat_their_first_replicates_to_the_last_bit(study, scenario, rule):
    scenario = getattr(mse.studies, study).scenario(scenario)
    large = mse.simulate(scenario, rule, 41)
    for count in (1, 3, 7, 13):
        xr.testing.assert_equal(mse.simulate(scenario, rule, count), large.isel(replicate=slice(count)))


def test_chunks_and_company_do_not_matter(monkeypatch):
    other = toy.noisy(steepness=0.5).replace(name="other")
    whole = mse.simulate([other, toy.noisy()], RULES, 10)
    monkeypatch.setattr(simulation, "_CHUNK", 3)
    alone = mse.simulate(toy.noisy(), {"fox": RULES["fox"]}, 10)
    xr.testing.assert_equal(alone, whole.sel(rule=["fox"], scenario=["toy"]))


def test_one_and_two_threads_give_the_same_results():
    code = """
import numba, toy, mse_lib as mse
runs = []
for threads in (1, 2):
    numba.set_num_threads(threads)
    runs.append(mse.simulate(toy.noisy(), {"fox": mse.rules.ButterworthMori(), "state": mse.rules.SakaiKurota()}, 301))
assert runs[0].identical(runs[1]) and runs[0].tac.std("replicate").max() > 0
"""
    environment = os.environ | {"NUMBA_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, env=environment, check=True)


def test_rules_meet_the_same_luck_and_seeds_differ():
    run = mse.simulate(toy.noisy(), RULES, 5).sel(year=slice(2015, None))
    errors = run.index_cpue / run.adults
    np.testing.assert_allclose(errors[0], errors[1])
    assert not np.allclose(run.recruits, mse.simulate(toy.noisy(), RULES, 5, seed=2).recruits[..., 15:])


def test_a_run_tracks_each_decision_and_records_its_parameters():
    scenario = toy.noisy().replace(fixed_tacs=(100.0,))
    run = mse.simulate(scenario, {"cut": Limited(ConstantCatch(10), max_change=0.5, interval=2)}, 2, seed=9)
    years = run.isel(rule=0, scenario=0, replicate=0).sel(year=slice(2014, 2018))
    assert years.tac.to_numpy().tolist() == [130, 100, 50, 50, 25]
    assert years.advised_tac[2:].to_numpy().tolist() == [10, 50, 10]
    assert years.status.to_numpy().tolist() == [0, 0, 1, 0, 1]
    assert json.loads(run.attrs["parameters"])["rules"]["cut"]["rule"]["tac"] == 10
    assert run.attrs["seed"] == 9 and "numba" in json.loads(run.attrs["versions"])


def test_a_fit_that_fails_is_counted_and_keeps_the_tac():
    flat = toy.scenario((1.0,) * 10, last_year=2012).with_index(power=0.0, catchability=1.0)
    run = mse.simulate(flat, ButterworthMori(), 2).sel(year=slice(2010, None))
    assert (run.status == mse.Status.NOT_CONVERGED).all() and (run.tac == 1).all()
    assert mse.performance(run, mse.metrics.FAILED_FITS)["mean"].item() == 1


def test_a_rule_cannot_alter_the_record():
    def vandal(data):
        data.catch.values[:] = 0

    with pytest.raises(mse.InputError, match="read-only"):
        mse.simulate(toy.noisy(), vandal, 2)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda data: np.where(np.arange(data.replicates) == 3, np.nan, 1), "replicate 3: it returned nan"),
        (lambda data: sys.exit(0), "replicate 0: SystemExit"),
        (lambda data: -data.tac, "replicate 0: it returned -130"),
        (lambda data: data.index().values, r"replicate 0: .*shape \(5, 19\)"),
        (lambda data: None, "replicate 0: it returned NoneType"),
        (lambda data: {}["key"], "replicate 0: KeyError"),
        (lambda data: 1 if data.tac > 0 else 2, "replicate 0: .*use np.where"),
    ],
)
def test_a_faulty_rule_is_named_with_scenario_year_and_replicate(answer, message):
    with pytest.raises(mse.InputError, match=f"Rule 'mine' failed in scenario 'toy', year 2020, {message}"):
        mse.simulate(toy.noisy(), {"mine": lambda data: answer(data) if data.year == 2020 else data.tac}, 5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"replicates": 0}, "replicates must be"),
        ({"seed": 1.5}, "seed must be"),
        ({"replicates": 10**10}, "GB of memory.*use `sweep`"),
        ({"rules": ConstantCatch}, "instance of a rule class"),
        ({"rules": ButterworthMori(index="survey")}, "needs survey"),
        ({"scenarios": [toy.noisy(), toy.noisy()]}, "Two scenarios are named 'toy'"),
        ({"scenarios": [toy.noisy(), toy.scenario().replace(name="b")]}, "different years"),
        ({"variables": ["sbb"]}, "Unknown variable 'sbb'.*ssb"),
    ],
)
def test_a_bad_request_names_its_cause(change, message):
    with pytest.raises(mse.InputError, match=message):
        mse.simulate(**{"scenarios": toy.noisy(), "rules": ConstantCatch(1), "replicates": 2} | change)
