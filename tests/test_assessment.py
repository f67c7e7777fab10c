import gzip
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import report_writer as writer
from hypothesis import given
from hypothesis import strategies as st

import mse_lib as mse
from mse_lib import read_assessment
from mse_lib.conditioning import SIMULATED_REPORT, ConditioningWarning, reference_set
from mse_lib.engine.draws import Draws
from mse_lib.formats import stock_synthesis_text
from mse_lib.rules import ConstantCatch

TEXT = SIMULATED_REPORT.read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def assessment():
    return read_assessment(SIMULATED_REPORT)


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "Report.sso").write_text(text, encoding="utf-8")
        return read_assessment(tmp_path)

    return read


def stated(label, text=TEXT):
    return float(re.search(rf"\n{label} (\S+)", text)[1])


def altered(pattern, replacement, text=TEXT):
    changed, count = re.subn(pattern, replacement, text)
    assert count
    return changed


def scaled(label, factor):
    return altered(rf"\n{label} \S+", f"\n{label} {stated(label) * factor}")


def follow_index(data, gain=1.0):
    return data.tac * np.exp(gain * mse.rules.log_slope(data.index().last(5)))


def test_the_shipped_report_is_the_writers_and_says_that_it_is_simulated(assessment):
    shipped, written = (pd.to_numeric(pd.Series(text.split()), errors="coerce") for text in (TEXT, writer.report()))
    np.testing.assert_allclose(shipped, written, rtol=2e-5)
    assert "simulated" in assessment.notes[0] and assessment.fishery.notes == assessment.notes


@pytest.mark.parametrize(
    "biology",
    [
        {},
        {"spawning_time": 0.4},
        {"spawning_time": 0.8, "settles_at": 1},
        {"platoons": (0.9, 1, 1.1)},
        {"bycatch": True},
        {"regime": 0.8},
    ],
    ids=str,
)
def test_a_projection_with_the_forecasts_catches_has_its_ssb(read, biology):
    text = writer.report(**biology)
    imported = read(text)
    check = imported.check()
    assert len(check) == 19 and check.agrees.all() and check.difference[:-1].abs().max() < 2e-5

    series = imported._report.series
    catches = series[[f"dead(b):_{k}" for k in range(1, 4 if "bycatch" in biology else 5)]].sum(axis=1)
    run = mse.simulate(imported.scenario(5, True), lambda data: 0 * data.tac + catches[data.year], 2).squeeze()
    np.testing.assert_allclose(run.ssb[1], [stated(f"SSB_{year}", text) for year in range(1990, 2030)], rtol=2e-5)
    np.testing.assert_allclose(run.catch[1], catches)
    np.testing.assert_allclose(run.catch_Recreational[1], series["dead(b):_4"], rtol=5e-5)


def test_our_stock_fished_from_the_start_has_the_reports_history(assessment):
    given, recruits = assessment.stock.history, assessment._report.recruitment.loc[:2024]
    deviations = np.log(recruits.pred_recr / recruits.exp_recr).to_numpy()
    own = assessment.scenario().with_stock(assessed=None, ssb0=assessment.stock.ssb0)
    own = own.with_stock(recruitment=mse.stocks.Recruitment(past_deviations=deviations)).stock.history
    for name, values in given.items():
        np.testing.assert_allclose(own[name], values, rtol=1e-4, err_msg=name)


def test_the_scenario_has_the_reports_reference_points_and_returns_to_ssb0(assessment):
    run = mse.simulate(assessment.scenario(300, True), ConstantCatch(0), 1).squeeze()
    points = [run.ssb0, run.msy, run.ssb_msy]
    assert points == pytest.approx([stated(label) for label in ("SSB_Virgin", "Dead_Catch_MSY", "SSB_MSY")], rel=1e-4)
    assert run.ssb[-1] == pytest.approx(stated("SSB_Virgin"), rel=1e-4)


def test_parameter_sets_have_the_reference_points_of_separate_stocks(assessment):
    together = replace(assessment.stock, steepness=np.array([0.9, 0.4, 0.9])).reference_points["msy"]
    apart = [replace(assessment.stock, steepness=h).reference_points["msy"][0] for h in (0.9, 0.4, 0.9)]
    assert together == pytest.approx(apart) and apart[1] < stated("Dead_Catch_MSY") < apart[0]


@given(st.floats(0, 1e6) | st.just(1e100))
def test_numbers_and_catch_balance_at_any_tac(assessment, tac):
    stock = assessment.stock
    population = stock.start(Draws(1, range(1)), np.array([2025]))
    after, truth = population.step(population.state, 2025, np.array([tac]))
    before = population.state[0].copy()
    before[::16] = truth["recruits"] / 2
    z = -2 * np.log(truth["numbers_at_age"][0] / before)
    deaths = before * (1 - np.exp(-z))
    assert before.sum() - deaths.sum() == pytest.approx(after.sum())
    np.testing.assert_allclose(truth["catch_at_age"][0], deaths * (1 - stock.natural_mortality / z), atol=1e-6)
    assert truth["catch_at_age"][0] @ stock.fleets[1].weight == pytest.approx(truth["catch"][0], rel=1e-4, abs=1e-9)
    assert truth["catch"][0] == pytest.approx(tac) or (z - stock.natural_mortality).max() == pytest.approx(3)


def test_the_present_state_has_the_reports_errors(assessment):
    run = mse.simulate(assessment.scenario(2), ConstantCatch(0), 200).squeeze()
    ssb = np.log(run.ssb.sel(year=2025))
    assert np.exp(ssb.median()) == pytest.approx(stated("SSB_2025"), rel=0.01)
    assert [ssb.std(), np.log(run.ssb0).std(), (ssb - np.log(run.ssb0)).std()] == pytest.approx(
        [0.2, 0.06, 0.17], rel=0.05
    )
    assert np.log(run.recruits.sel(year=2026)).std() == pytest.approx(0.5, rel=0.15)
    youngest = np.log(assessment.scenario().stock.assessed.numbers[:, 1])
    assert youngest.std() == pytest.approx(0.45, rel=0.15)


def test_indices_go_on_as_they_were(assessment):
    rows = np.array(re.findall(r"\n5 Survey \d+ \S+ (\S+) (\S+)", TEXT), dtype=float)
    residuals = np.log(rows[:, 0] / rows[:, 1])
    scenario = assessment.scenario(10)
    assert scenario.index().name == "Survey" and scenario.index().sigma == pytest.approx(np.sqrt(np.mean(residuals**2)))
    np.testing.assert_allclose(assessment.fishery.indices["Survey"][8:], rows[:, 0])
    exact = assessment.scenario(10, True)
    np.testing.assert_allclose(exact.index().expected(exact.stock.history, exact.history)[0, 8:], rows[:, 1], rtol=2e-5)
    run = mse.simulate(assessment.scenario(6, index_intervals={"Survey": 2}), ConstantCatch(0), 2).squeeze()
    assert run.index_Longline.sel(year=slice(2011, None)).isnull().all()
    assert run.index_Survey[0, -6:].notnull().values.tolist() == [False, True] * 3


def test_an_index_has_the_autocorrelation_of_its_residuals(read):
    def runs_of_three(row):
        return f"{row[1]} {float(row[3]) * np.exp(0.2 * (-1) ** ((int(row[2]) - 1998) // 3))} {row[3]}"

    index = read(altered(r"(\n5 Survey (\d+) \S+) \S+ (\S+)", runs_of_three)).scenario().index()
    assert (index.sigma, index.autocorrelation) == pytest.approx((0.2, (18 - 8) / 26))


@pytest.mark.parametrize(
    ("pattern", "replacement", "cause"),
    [("0 1 0 Survey", "0 2 0 Survey", "fishing effort"), (r"(\n5 Survey 2020 \S+ \S+) \S+", r"\1 1", "within 10%")],
)
def test_an_index_that_cannot_be_simulated_is_left_out_with_a_note(read, pattern, replacement, cause):
    imported = read(altered(pattern, replacement))
    assert list(imported.fishery.indices) == ["Longline"]
    assert any("Survey is left out" in note and cause in note for note in imported.notes)


def test_it_serves_trials_tuning_statistics_and_advice(assessment):
    scenario = assessment.scenario(12)
    run = mse.simulate([scenario, *mse.conditioning.robustness_trials(scenario)], follow_index, 20)
    table = mse.performance(run, mse.conditioning.statistics()).set_index(["statistic", "scenario"])["mean"]
    assert table.notna().all() and table["final_status", "lower productivity"] < table["final_status", "simulated"]
    assert run.observed_mean_length.notnull().all()
    tuned = mse.tune(scenario, ConstantCatch(0), ConstantCatch, mse.conditioning.statistics()[2], 1.0, (0, 9000), 20)
    again = mse.simulate(scenario, tuned.rule, 20)
    assert (again.ssb.isel(year=-1) / again.ssb_msy).mean() == pytest.approx(1, abs=0.02)
    advice = mse.advise(assessment.fishery, follow_index)
    assert advice.tac == pytest.approx(run.tac.sel(year=2025, scenario="simulated").max())


def test_spawning_output_in_eggs_is_labelled(read, assessment):
    imported = read(writer.report(eggs=True))
    assert "SSB (eggs)" in set(imported.check().quantity) and assessment.stock.ssb_unit is None
    assert mse.simulate(imported.scenario(1), ConstantCatch(0), 1).attrs["ssb_unit"] == "eggs"
    with pytest.raises(mse.InputError, match="same years and unit"):
        reference_set([imported, assessment])


def test_several_reports_make_a_reference_set(assessment):
    assert [scenario.name for scenario in reference_set([assessment, SIMULATED_REPORT], 3)] == [
        "simulated 1",
        "simulated 2",
    ]


def test_without_standard_errors_the_user_is_warned_or_gives_one(read):
    imported = read(writer.report(hessian=False))
    with pytest.warns(ConditioningWarning, match="no standard errors"):
        imported.scenario()
    run = mse.simulate(imported.scenario(1, ssb_cv=0.3), ConstantCatch(0), 200)
    assert np.log(run.ssb.sel(year=2025)).std() == pytest.approx(0.3, rel=0.05)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (scaled("SSB_2028", 1.002), r"SSB \(t\) in 2028.*unexplained"),
        (scaled("ForeCatch_2026", 0.998), r"Dead catch \(t\) in 2026"),
        (scaled("Dead_Catch_MSY", 1.02), "MSY"),
        (altered("SR_BH_steep 0.7", "SR_BH_steep 0.72\n9 SR_BH_steep_BLK1repl_2010 0.7"), "curve changes with time"),
        (altered(r"(\n1 1 1 6) 0.2\S+", r"\1 0.22"), "does not match"),
        (
            altered(r"\nAsel2 1 1987", "\nAsel2 1 2027 1 1 1 x" + " 1" * 16 + r"\g<0>", scaled("SSB_2028", 0.9)),
            "changes in selectivity",
        ),
    ],
    ids=["ssb", "catch", "msy", "steepness", "mortality", "selectivity"],
)
def test_a_model_that_is_not_matched_gives_no_scenario(read, text, cause):
    imported = read(text)
    assert not imported.check().agrees.all() and "NOT matched" in repr(imported)
    with pytest.raises(mse.InputError, match=cause):
        imported.scenario()


@pytest.mark.parametrize(
    ("pattern", "replacement", "cause"),
    [
        ("1 2000 TIME 1", "1 2000 TIME 2", "2 seasons"),
        ("1 2000 TIME", "2 2000 TIME", "2 areas"),
        ("Function: 3", "Function: 2", "Ricker"),
        ("F:_", "Hrate:_", "Pope"),
        (r"\n1 \d+ FORE.*", "", "no forecast"),
        (r"\nSSB_MSY.*", "", "no reference points"),
        ("V3.30.22", "V3.21.22", "only 3.24 and 3.30"),
        ("#V3", "year,catch", "not a Stock Synthesis"),
        ("SpawnBio Recruit_0", "Other Recruit_0", "layout"),
        ("DEFINITIONS", "Y Dynamic_Bzero report:59\nDEFINITIONS", "truncated"),
    ],
)
def test_other_models_and_files_are_refused_by_name(read, pattern, replacement, cause):
    with pytest.raises(mse.InputError, match=cause):
        read(altered(pattern, replacement))


@pytest.mark.parametrize("share", [0, 0.01, 0.1, 0.3, 0.6, 0.99])
def test_a_truncated_file_is_refused(read, share):
    cut = TEXT[: int(share * len(TEXT))]
    for text in (cut + "1", cut[: cut.rfind("\n") + 1]):
        with pytest.raises(mse.InputError, match="truncated"):
            read(text)


def test_gzip_is_read_up_to_the_stated_size(tmp_path, monkeypatch, assessment):
    path, packed = tmp_path / "Report.sso.gz", gzip.compress(TEXT.replace("\n", "\r\n").encode())
    path.write_bytes(packed)
    assert read_assessment(tmp_path).check().equals(assessment.check())
    path.write_bytes(packed[:-100])
    with pytest.raises(mse.InputError, match="truncated"):
        read_assessment(path)
    monkeypatch.setattr(stock_synthesis_text, "LARGEST_REPORT", len(packed))
    with pytest.raises(mse.InputError, match="larger than"):
        read_assessment(path)


def test_real_reports_are_matched_or_refused(reference_data):
    for source in pd.read_csv(reference_data / "ss3" / "sources.csv").itertuples():
        path = reference_data / "ss3" / source.file
        if source.seasons > 1 or source.areas > 1:
            with pytest.raises(mse.InputError, match=f"{source.seasons} seasons|{source.areas} areas"):
                read_assessment(path)
            continue
        imported = read_assessment(path)
        check = imported.check()
        assert check.year.nunique() == source.forecast_years and check.difference[check.year.notna()].abs().max() < 5e-4
        yields = check.ours[check.quantity.str.contains(r"Yield|^MSY")]
        assert yields.to_numpy() == pytest.approx([source.MSY] * (1 if "sardine" in source.file else 2), rel=1e-4)
        assert (imported.stock.ssb_unit == "eggs") == ("eggs" in source.note)
        assert imported.indices().mismatch.max() < 0.01
        assert np.isfinite(mse.simulate(imported.scenario(5), ConstantCatch(source.MSY), 3).ssb).all()
