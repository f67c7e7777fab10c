"""What real data do to a rule: flat fits, ended and short indices, closures, and a survey ahead of the catch."""

import json
import shlex
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import chi2
from typer.testing import CliRunner

import mse_lib as mse
from mse_lib import Status, rules
from mse_lib.advice.procedures import advise_command, find_rule
from mse_lib.cli.program import app
from mse_lib.stocks import BiomassStock, Index

YEARS, NONE = np.arange(2008, 2024), np.full(16, np.nan)
CATCH = np.array([300, 520, 800, 1100, 1350, 1500, 1450, 1300, 1100, 900, 700, 620, 600, 640, 700, 720.0])
INDEX = np.array([2, 1.95, 1.76, 1.46, 1.41, 1.15, 0.892, 0.772, 0.645, 0.573, 0.544, 0.571, 0.56, 0.6, 0.604, 0.641])
BASE = mse.Fishery(YEARS, CATCH, {"survey": INDEX})
OLD, NEW = np.where(YEARS < 2015, INDEX, np.nan), np.where(YEARS > 2012, 300 * INDEX, np.nan)
FLAT = mse.Fishery(
    np.arange(2004, 2021),
    [578, 566, 707, 608, 1118, 642, 455, 597, 596, 287, 407, 501, 288, 252, 152, 117, 145],
    {"survey": [67, 86, 199, 79, 224, 55, 74, 73, 164, 68, 64, 94, 243, 123, 80, 178, 69]},
)
MODELS = [rules.ButterworthMori(), rules.ButterworthMori("schaefer"), rules.Fox(), rules.SakaiKurota()]
EMPIRICAL = [rules.CpueTrend(), rules.MeanCpue(), rules.Plateau(), rules.Stinky()]


@pytest.fixture
def shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(command, data=None):
        if data is not None:
            data.to_frame().to_csv("data.csv")
        return CliRunner().invoke(app, shlex.split(command)[1:], catch_exceptions=False).stdout

    return run


@pytest.mark.parametrize("unit", [1e-6, 1, 1e3])
@pytest.mark.parametrize("rule", MODELS)
def test_a_fit_that_does_not_determine_the_size_sets_no_tac(rule, unit):
    advice = mse.advise(replace(FLAT, catch=FLAT.catch * unit), rule)
    assert advice.status == Status.IMPLAUSIBLE and "do not determine" in advice.flags[0]
    assert advice.tac == pytest.approx(145 * unit, rel=0.2001)
    assert mse.advise(replace(BASE, catch=CATCH * unit), rule).status == Status.FITTED


def noise(random):
    years = int(random.integers(8, 40))
    catch = 100 * np.exp(random.normal(0, 0.25, years).cumsum())
    return mse.Fishery(2000 + np.arange(years), catch, {"i": random.lognormal(0, random.choice([0.1, 0.5]), years)})


def test_an_index_of_pure_noise_is_seldom_believed_and_never_gives_an_absurd_tac():
    random = np.random.default_rng(1)
    fisheries = [noise(random) for _ in range(150)]
    fits = [mse.fit_production(data) for data in fisheries]
    assert np.mean([fit.converged for fit in fits]) > 0.3 and np.mean([fit.plausible for fit in fits]) < 0.1
    assert max(rule(data.observations()).tac[0] / data.catch.max() for data in fisheries for rule in MODELS) < 2


@pytest.mark.parametrize("first", [1.0, 0.5])
def test_plausibility_is_a_likelihood_ratio_test_against_an_unlimited_stock(first):
    def unlimited(log_rate, index):
        path = [first]
        for _ in index:
            path.append(path[-1] * (1 - np.exp(log_rate) * np.log(path[-1])))
        return len(index) / 2 * np.log(np.var(np.log(index / np.convolve(path, [0.5, 0.5], "valid"))))

    random, verdicts = np.random.default_rng(2), []
    for _ in range(40):
        index = INDEX**0.3 * random.lognormal(0, 0.3, 16)
        fit = mse.fit_production(replace(BASE, indices={"i": index}), initial_depletion=first)
        null = minimize_scalar(unlimited, bounds=np.log([1e-3, 2]), args=(index,)).fun
        null = min(null, unlimited(np.log(1e-3), index), unlimited(np.log(2), index))
        needed = chi2.ppf(0.999 if fit.msy > 1500 else 0.95, 1)
        verdicts += [(fit.plausible, 2 * (null - fit.negative_log_likelihood) > needed)] * fit.converged
    assert set(verdicts) == {(True, True), (False, False)}


def test_real_stocks_get_no_absurd_tac_and_keep_their_fits(reference_data):
    stocks = pd.read_csv(reference_data / "real_stocks" / "ram.csv").groupby("stock")
    fisheries = [mse.Fishery(rows.year, rows.catch, {"index": rows["index"]}) for _, rows in stocks]
    for rule in MODELS:
        decisions = [rule(data.observations()) for data in fisheries]
        assert max(found.tac[0] / data.catch.max() for found, data in zip(decisions, fisheries, strict=True)) < 1.5
        assert np.mean([found.status == Status.FITTED for found in decisions]) > 0.6


def test_the_fit_command_gives_its_verdict_and_a_rate_without_units(shell):
    assert "implausible" in shell("mse fit data.csv", FLAT)
    assert json.loads(shell("mse fit data.csv --json")).items() >= {"converged": True, "plausible": False}.items()
    tiny = replace(BASE, catch=CATCH / 1e4)
    shown, found = shell("mse fit data.csv", tiny), json.loads(shell("mse fit data.csv --json"))
    assert found["r"] < 0 and f"{mse.fit_production(BASE).fmsy:.5f}"[:-1] in shown and " -0." not in shown
    assert "implausible" not in shown
    for rule in MODELS:
        assert (mse.advise(tiny, rule).steps.query("step != 'change made by limits (t)'").value > -0.2001).all()


def test_a_formula_in_tonnes_is_flagged_on_other_units():
    data, rule = replace(BASE, catch=CATCH / 1e3, catch_unit="kt"), rules.ButterworthMori(r_ramp=(0.4, 1))
    assert "tonnes_per_unit" in mse.advise(data, rules.Limited(rule)).flags[0]
    assert not mse.advise(data, replace(rule, tonnes_per_unit=1e3)).flags and not mse.advise(BASE, rule).flags


@pytest.mark.parametrize(("tac", "flagged"), [(190, True), (210, False), (2100, False), (2200, True), (1e5, True)])
def test_a_tac_far_outside_the_catches_is_flagged(tac, flagged):
    advice = mse.advise(BASE, rules.ConstantCatch(tac))
    assert ("Warning: The TAC is far outside" in str(advice)) == flagged == bool(advice.to_dict()["flags"])


@pytest.mark.parametrize("rule", EMPIRICAL)
def test_a_rule_follows_the_live_index_and_says_so(rule):
    advice = mse.advise(replace(BASE, indices={"old": OLD, "new": NEW}), rule)
    assert advice.tac == mse.advise(replace(BASE, indices={"new": NEW}), rule).tac
    assert (advice.indices, advice.status, advice.flags) == (("new",), Status.APPLIED, ())
    assert "follows 'new'. Index 'old' has ended." in str(advice)


@pytest.mark.parametrize("rule", EMPIRICAL + MODELS)
def test_an_ended_index_is_flagged_and_moves_no_empirical_rule(rule):
    only = mse.advise(replace(BASE, indices={"old": OLD}), rule)
    told = mse.advise(replace(BASE, indices={"new": NEW, "old": OLD}), replace(rule, index="old"))
    assert only.tac == told.tac
    assert all("'old' has no value after 2014" in " ".join(advice.flags) for advice in (only, told))
    assert rule in MODELS or (only.status, only.tac) == (Status.FALLBACK, 720)


def test_a_triennial_survey_has_not_ended_between_its_years():
    data = replace(BASE, indices={"survey": np.where(YEARS % 3 == 2021 % 3, INDEX, np.nan)})
    advice = mse.advise(data, rules.Plateau(), year=2026)
    assert (advice.status, advice.estimates["latest_index"], advice.flags) == (Status.APPLIED, 0.6, ())


@pytest.mark.parametrize("rule", MODELS)
def test_short_indices_and_values_before_the_catches_leave_a_fit_alone(rule, shell):
    short = np.r_[NONE[3:], 41, 44, 47]
    data = replace(BASE, indices={"short_cpue": short, "survey": INDEX}, without_catch={"survey": {2001: 9.0}})
    advice = mse.advise(data, rule)
    assert advice.tac == pytest.approx(mse.advise(BASE, rule).tac) and advice.indices == ("survey",)
    assert "'short_cpue' has 3 values" in str(advice)
    assert mse.advise(data, replace(rule, index="short_cpue")).status in (Status.NOT_CONVERGED, Status.FALLBACK)
    assert "fitted to survey," in shell("mse fit data.csv", replace(data, without_catch={}))


def closed(name, last_values):
    return mse.Fishery(YEARS, np.r_[CATCH[:12], np.zeros(4)], {name: np.r_[INDEX[:12], last_values]})


@pytest.mark.parametrize("rule", [rules.CpueTrend(), rules.MeanCpue(), rules.Plateau(), rules.ButterworthMori()])
def test_a_closed_fishery_stays_closed_unless_it_is_given_a_tac_to_reopen_at(rule):
    data, limited = closed("survey", [0.7, 0.9, 1.1, 1.3]), rules.Limited(rule, max_change=0.2)
    advice = mse.advise(data, limited)
    assert advice.tac == 0 and "never rise" in advice.flags[-1]
    assert mse.advise(data, replace(limited, reopening_tac=200)).tac == 200
    assert mse.advise(BASE, replace(limited, reopening_tac=200)).tac == mse.advise(BASE, limited).tac


def test_it_does_not_reopen_on_a_falling_survey_and_says_when_it_is_blind(shell):
    command = "mse advise data.csv --rule CpueTrend --reopening-tac 200 --json"
    assert json.loads(shell(command, closed("survey", [0.5, 0.4, 0.3, 0.2])))["tac"] == 0
    blind = json.loads(shell(command, closed("cpue", NONE[:4])))
    assert (blind["tac"], blind["status"]) == (200, "fallback") and "yields no catch rate" in blind["flags"][1]


@pytest.mark.parametrize("rule", EMPIRICAL[:3] + MODELS)
def test_the_loop_reopens_a_fishery_that_had_no_cpue(rule):
    history = closed("cpue", NONE[:4])
    index = Index("cpue", "mid_year_biomass", 0.05, needs_catch=True)
    scenario = mse.Scenario("closed", BiomassStock(0.25, 8000, history.catch, shape=0), history, (index,), 2032)
    limited = {str(tac): rules.Limited(rule, 0.2, reopening_tac=tac) for tac in (None, 100)}
    tacs = mse.simulate(scenario, limited, 3).tac.sel(year=slice(2024, None))
    assert (tacs.sel(rule="None") == 0).all() and (tacs.sel(rule="100", year=2024) == 100).all()
    assert (tacs.sel(rule="100") > 0).all()


def test_a_survey_ahead_of_the_catch_is_used_with_an_assumed_catch():
    data, rule = replace(BASE, without_catch={"survey": {2024: 0.4}}), rules.ButterworthMori()
    for tac, assumed in ((None, 720), (650, 650)):
        whole = mse.Fishery(np.r_[YEARS, 2024], np.r_[CATCH, assumed], {"survey": np.r_[INDEX, 0.4]})
        advice = mse.advise(data, rule, tac=tac)
        assert (advice.year, advice.tac) == (2025, mse.advise(whole, rule).tac)
        assert f"assumed to be the {assumed} t" in str(advice) and "assumed catch (t), 2024" in str(advice)
    assert mse.advise(data, rule, year=2024).tac == mse.advise(BASE, rule).tac
    assert mse.advise(data, rule, year=2020).tac == mse.advise(BASE.until(2019), rule).tac
    assert "for 2024 is not used" in str(mse.advise(replace(data, lags={"survey": 2}), rule))
    with pytest.raises(mse.InputError, match="from 2009 to 2034"):
        mse.advise(data, rule, year=20250)


def run_of(rule):
    stock = BiomassStock(0.25, 8000, CATCH, shape=0)
    return mse.simulate(mse.Scenario("s", stock, BASE, (Index("survey", "mid_year_biomass", 0.1),), 2027), rule, 40)


def test_the_newest_survey_is_checked_but_an_assumed_catch_is_not():
    data = replace(BASE, without_catch={"survey": {2024: 0.1}})
    advice = mse.advise(data, rules.CpueTrend(), tac=5, run=run_of(rules.CpueTrend()))
    table = advice.circumstances.table
    assert "exceptional" in advice.flags[0]
    assert table[["series", "year", "finding"]].to_numpy().tolist() == [["survey", 2024, "below"]]


def test_a_rule_file_may_import_its_sibling_and_an_edit_to_either_is_noticed(shell, tmp_path):
    (folder := tmp_path / "elsewhere").mkdir()
    texts = {
        "mine.py": "from shares import share\ndef rule(data):\n    print(1)\n    data.tac[:] *= 0.5 * share()\n"
        "    return data.tac\n",
        "shares.py": "def share():\n    return 0.5\n",
    }

    def write(edited=None):
        for name, text in texts.items():
            (folder / name).write_text(text.replace("0.5", "0.7") if name == edited else text)

    write()
    mse.save(run_of(find_rule("elsewhere/mine.py")), "tested.nc")
    command = "mse advise data.csv --rule elsewhere/mine.py --run tested.nc --tac 2000 --json"
    found = json.loads(shell(command, BASE))
    assert (found["tac"], found["tac_in_force"], found["notes"]) == (500, 2000, [])
    for name in texts:
        write(name)
        found = json.loads(shell(command))
        assert found["tac"] == 700 and "not the one that was simulated" in found["flags"][0]


@pytest.mark.parametrize("text", ["import sys\nsys.exit(0)", "import sys\ndef rule(data):\n    sys.exit()"])
def test_a_rule_file_that_exits_is_an_error(shell, tmp_path, text):
    (tmp_path / "mine.py").write_text(text)
    with pytest.raises(mse.InputError, match="SystemExit"):
        shell("mse advise data.csv --rule mine.py", BASE)


def test_the_printed_command_takes_the_arguments_of_the_reader(shell, tmp_path):
    table = pd.DataFrame({"when": YEARS, "-a": CATCH / 2, "b's": CATCH / 2, "x=y": INDEX, "survey": INDEX[::-1]})
    table.to_csv(path := tmp_path / "a stock.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    reading = {"year": "when", "catch": ["-a", "b's"], "indices": "x=y", "lags": 2, "catch_unit": "1000 t"}
    reading |= {"decimal": ",", "encoding": "utf-16", "sheet": None}
    settings, limits = {"r_ramp": tuple(np.array([0.1, 3]))}, {"reopening_tac": 5}
    rule = rules.Limited(rules.ButterworthMori(**settings), **limits)
    command = advise_command(path, "ButterworthMori", settings, limits, for_year=2022, **reading)
    expected = mse.advise(mse.read_fishery(path, **reading), rule, year=2022)
    assert json.loads(shell(f"{command} --json")) == expected.to_dict()
