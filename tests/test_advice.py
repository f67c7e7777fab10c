import json
import shlex
from dataclasses import replace

import numpy as np
import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import mse_lib as mse
from mse_lib import rules
from mse_lib.advice.circumstances import check_circumstances
from mse_lib.advice.procedures import advise_command, find_rule
from mse_lib.cli.advise import advise
from mse_lib.errors import MissingDataError
from mse_lib.stocks import BiomassStock, Implementation, Index

HISTORY = mse.studies.sbt.history()
SCENARIO = mse.Scenario(
    "pool",
    BiomassStock(0.09, 8.5e5, HISTORY.catch, shape=0, process_sigma=0.05),
    HISTORY,
    (Index("cpue", "mid_year_biomass", 0.2, gaps=(2004,)),),
    2011,
    implementation=Implementation(sigma=0.1),
    initial_tac=15_000,
)


def forgetful(data):
    """Counts its decisions, which it cannot work out from the data."""
    count = data.memory.get("count", 0) + 1
    return mse.Advice(data.tac + 100 * count, memory={"count": count})


def rules_in(unit):
    """Rules for catches in `unit`s per tonne."""
    fox = rules.ButterworthMori(low_r_power=3, low_r_years=(0, 2), r_ramp=(0.5, 1.5), tonnes_per_unit=1 / unit)
    return {
        "ButterworthMori": fox,
        "Schaefer": rules.ButterworthMori("schaefer"),
        "Fox_var": rules.Fox(productivity_gain=1, tonnes_per_unit=1 / unit),
        "SakaiKurota": rules.Limited(rules.SakaiKurota(lowest_msy=1e4 * unit), max_change_amount=3000 * unit, lag=1),
        "every third year": rules.Limited(fox, max_change=0.1, min_change=0.02, interval=3),
        "Composite": rules.Composite(rules.CpueTrend(), rules.Fox()),
        "ConstantCatch": rules.ConstantCatch(9000 * unit),
    } | {name: getattr(rules, name)() for name in ("CpueTrend", "MeanCpue", "Plateau", "SteadyChange", "Stinky")}


RULES = rules_in(1) | {"memory": forgetful}


@pytest.fixture(scope="module")
def run():
    return mse.simulate(SCENARIO, RULES, 2).squeeze("scenario")


@pytest.fixture(scope="module")
def tested():
    return mse.simulate(SCENARIO, {"trend": rules.CpueTrend(), "other": rules.Plateau()}, 400)


def record(replicate, last_year):
    past = replicate.squeeze().sel(year=slice(None, last_year))
    return mse.Fishery(past.year, past.reported_catch, {"cpue": past.index_cpue}, HISTORY.lags)


@pytest.mark.parametrize("name", RULES)
def test_advice_on_a_replicates_data_is_the_tac_that_the_loop_set(run, name):
    own = run.sel(rule=name, replicate=1)
    for year in range(2002, 2012):
        tac = float(own.tac.sel(year=year - 1))
        advice = mse.advise(record(own, year - 1), RULES[name], tac=tac, first_year=2002, initial_tac=15_000)
        decided = own.sel(year=year)
        assert (advice.year, advice.status) == (year, decided.status)
        assert [advice.tac, advice.advised_tac] == pytest.approx(
            [float(decided.tac), float(decided.advised_tac)], rel=1e-9
        )
        for key, value in advice.estimates.items():
            assert value == pytest.approx(float(decided[f"estimate_{key}"]), rel=1e-7, nan_ok=True)


@given(name=st.sampled_from(list(rules_in(1))), unit=st.floats(1e-3, 1e3), index_unit=st.floats(1e-3, 1e3))
def test_other_units_change_only_the_unit_of_the_tac(name, unit, index_unit):
    rescaled = replace(HISTORY, catch=HISTORY.catch * unit, indices={"cpue": HISTORY.indices["cpue"] * index_unit})
    usual = mse.advise(HISTORY, RULES[name], first_year=1995)
    assert mse.advise(rescaled, rules_in(unit)[name], first_year=1995).tac == pytest.approx(unit * usual.tac, rel=1e-5)


def test_the_steps_lead_from_the_data_to_the_tac():
    data = mse.Fishery(np.arange(2000, 2005), [5, 6, 7, 8, 9], {"survey": np.exp([0, -0.5, -1, -1.5, -2])})
    advice = mse.advise(data, rules.Limited(rules.CpueTrend(carryover=0, gain=1), max_change=0.2), tac=100)
    assert advice.steps.value.tolist() == pytest.approx([9, np.exp(-2), 100, -0.5, 50, 30, 80])
    assert "The TAC for 2005 is 80 t, 20.0% below the 100 t in force." in str(advice)


def test_what_was_assumed_or_failed_is_said():
    data = mse.Fishery(np.arange(2000, 2008), np.full(8, 10), {"cpue": np.arange(1, 9)})
    notes = " ".join(mse.advise(data, rules.ButterworthMori()).notes)
    assert all(words in notes for words in ("catch of 2007 stands", "start in 2008", "did not converge"))


@pytest.mark.parametrize(
    ("rule", "missing"),
    [
        (rules.Kaltac(), "cpue_at_age, cpue_biomass_at_age, catch_at_age"),
        (rules.Limited(rules.CpueAgeTrend()), "cpue_at_age"),
        (rules.Fox(index="aerial"), "aerial"),
    ],
)
def test_missing_data_are_named_before_anything_runs(rule, missing):
    for start in (lambda: mse.advise(HISTORY, rule), lambda: mse.simulate(SCENARIO, rule)):
        with pytest.raises(MissingDataError, match=f"needs {missing}, which .* has: cpue"):
            start()


@pytest.mark.parametrize(
    ("rule", "options", "message"),
    [
        (lambda data: np.nan, {}, "failed on the data for 2002: it returned nan"),
        (lambda data: 1 / 0, {}, "ZeroDivisionError"),
        (rules.Fox, {}, "an instance of a rule class"),
        (rules.Fox(), {"tac": -1}, "TAC in force must be"),
        (rules.Fox(), {"first_year": 2010}, "first year must lie"),
    ],
)
def test_bad_input_names_its_cause(rule, options, message):
    with pytest.raises(mse.InputError, match=message):
        mse.advise(HISTORY, rule, **options)


def test_one_simulated_observation_in_twenty_is_outside(tested):
    own = tested.sel(rule="trend")
    fresh = mse.simulate(SCENARIO, rules.CpueTrend(), 60, seed=2)
    tables = [check_circumstances(record(fresh.isel(replicate=i), 2011), own).table for i in range(60)]
    assert np.mean([table.finding != "within" for table in tables]) == pytest.approx(0.05, abs=0.025)


def test_a_collapse_or_a_lost_index_is_exceptional_but_a_new_scale_is_not(tested):
    typical = record(tested.sel(rule="trend").median("replicate", skipna=False), 2007)

    def check(factors):
        data = replace(typical, indices={"cpue": typical.indices["cpue"] * factors})
        return mse.advise(data, rules.CpueTrend(), run=tested).circumstances

    assert not check(1).exceptional and not check(10).exceptional
    assert "10 times as large" in str(check(10))
    collapse = check(np.where(typical.years >= 2005, 0.2, 1))
    assert "cpue below in 2005, 2006, 2007" in str(collapse) and collapse.chance < 0.05
    # The value of 2007 is not due yet, as the index has a lag of two years.
    assert "cpue missing in 2006." in str(check(np.where(typical.years >= 2006, np.nan, 1)))


def test_a_run_supplies_the_takeover_and_shows_up_another_rule(tested):
    own = tested.sel(rule="other", replicate=3).squeeze()
    advice = mse.advise(record(own, 2006), rules.Plateau(), tac=float(own.tac.sel(year=2006)), run=tested)
    assert advice.tac == pytest.approx(float(own.tac.sel(year=2007))) and not advice.notes
    assert "not the one" in mse.advise(HISTORY, rules.Plateau(scale=2), run=tested.sel(rule="other")).notes[0]
    with pytest.raises(mse.InputError, match="several rules"):
        mse.advise(HISTORY, rules.Plateau(scale=2), run=tested)


@pytest.fixture
def shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    HISTORY.to_frame().to_csv("my stock.csv")
    (tmp_path / "mine.py").write_text("def cut(data, share=0.9):\n    return share * data.tac\n")
    (tmp_path / "broken.py").write_text("import numpy\nnumpy.nothing\n")
    app = typer.Typer()
    app.command()(advise)
    return lambda command: CliRunner().invoke(app, shlex.split(command)[2:], catch_exceptions=False).stdout


def test_the_printed_command_repeats_the_advice(shell):
    settings, limits = {"r_ramp": (0.5, 1.5), "model": "fox", "index": None}, {"max_change": 0.3, "lag": 1}
    options = {"tac": 14_000, "first_year": 1999}
    command = advise_command("my stock.csv", "ButterworthMori", settings, limits, index_lag={"cpue": 2}, **options)
    expected = mse.advise(HISTORY, rules.Limited(rules.ButterworthMori(**settings), **limits), **options)
    assert json.loads(shell(f"{command} --json")) == expected.to_dict()
    assert shell(command).startswith("What was read") and shell(command).strip().endswith(str(expected))


def test_a_users_file_may_hold_a_function_a_class_or_a_rule(shell, tmp_path):
    assert json.loads(shell("mse advise 'my stock.csv' --rule mine.py --set share=0.5 --tac 80 --json"))["tac"] == 40
    (tmp_path / "more.py").write_text(
        "from __future__ import annotations\nimport dataclasses\nimport mse_lib as mse\n"
        "@dataclasses.dataclass\nclass Fixed:\n    level: float\n    def __call__(self, data): return self.level\n"
        "rule = mse.rules.Composite(Fixed(2), mse.rules.ConstantCatch(4))\n"
    )
    assert mse.advise(HISTORY, find_rule("more.py:Fixed", {"level": 7})).tac == 7
    assert mse.advise(HISTORY, find_rule("more.py")).tac == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--rule Nothing", "Choose from: ButterworthMori"),
        ("--rule Fox --set speed=1", "Unknown parameter 'speed'"),
        ("--rule Fox --set carryover=high", "carryover must be a number"),
        ("--rule Fox --set carryover", "takes NAME=VALUE"),
        ("--rule Fox --max-change -1", "max_change must be"),
        ("--rule Fox --run mine.py", "not a netCDF file"),
        ("--rule absent.py:rule", "no such file"),
        ("--rule mine.py:other", "one of: cut"),
        ("--rule broken.py", "broken.py, line 2: AttributeError"),
    ],
)
def test_the_command_names_what_is_wrong(shell, arguments, message):
    with pytest.raises(mse.InputError, match=message):
        shell(f"mse advise 'my stock.csv' {arguments}")
