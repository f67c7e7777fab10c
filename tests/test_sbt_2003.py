import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import mse_lib as mse
from mse_lib.files import DATA
from mse_lib.rules import ButterworthMori
from mse_lib.studies import csiro_2003, sbt_2003, sbt_2003_august
from mse_lib.studies.sbt_2003 import conditioning, cpue_fit, model, paper, sample

SAMPLES = Path(__file__).parent / "samples"


@pytest.mark.parametrize(("name", "gamma"), [("schae1", 1), ("schae08", 0.8), ("fox06", 0.6), ("fox04", 0.4)])
def test_the_first_tac_is_equation_7_by_hand(name, gamma):
    fox = name.startswith("fox")
    fit = mse.fit_production(sbt_2003.HISTORY, "fox" if fox else "schaefer")
    msy_rate, msy_level = (fit.r / np.log(fit.K), fit.K / np.e) if fox else (fit.r / 2, fit.K / 2)
    expected = 0.7 * 15966 + 0.3 * msy_rate * msy_level * (fit.biomass[2001 - 1952] / msy_level) ** gamma
    run = mse.simulate(sbt_2003.scenario("h6M10"), sbt_2003.RULES[name], 2)
    np.testing.assert_allclose(run.tac.sel(year=2002), expected)


def test_equation_8_is_phased_in_from_2007_to_2012_below_r_of_one():
    run = mse.simulate(sbt_2003.scenario("h3M10", 1), ButterworthMori(low_r_power=3), 1).squeeze()
    for y in range(2001, 2021):
        found = run.sel(year=y + 1)
        r, share = found.estimate_r.item(), np.clip((y - 2007) / 5, 0, 1)
        starred = r if r >= 1 else (1 - share) * r + share * r**3
        target = starred / np.log(found.estimate_K) * found.estimate_bmsy**0.4 * found.estimate_biomass**0.6
        assert found.tac.item() == pytest.approx(0.7 * run.tac.sel(year=y).item() + 0.3 * target.item())
    assert run.estimate_r.sel(year=2002) > 1 > run.estimate_r.sel(year=2010)


def test_table_2_is_reproduced():
    rule, tables = sbt_2003.RULES["fox06"], []
    for hierarchy in (1, 2, 3, 4):
        summary = mse.sweep(sbt_2003.scenarios(hierarchy), rule, sbt_2003.STATISTICS, 1 if hierarchy == 1 else 400, 5)
        tables.append(sbt_2003.as_table_2(summary, hierarchy))
    shares = mse.scoring.score(mse.scoring.compare(sbt_2003.TABLE, pd.concat(tables))).share
    assert shares["calibration"] >= 0.95 and shares["validation"] >= 0.95


@pytest.fixture(scope="module")
def compositions(reference_data):
    return sbt_2003.read_compositions(reference_data)


@pytest.mark.slow
def test_recalibrating_a_scenario_meets_its_targets_with_the_shipped_past(compositions):
    again = model.build("again", conditioning.fit_and_calibrate("h3M15", compositions)[1])
    targets = paper.calibration_targets(1, "h3M15")
    assert (np.abs(paper.cell_values(again, targets, 1)[0] - targets.published) < targets.tolerance).all()
    np.testing.assert_allclose(again.stock.history["ssb"], sbt_2003.scenario("h3M15").stock.history["ssb"], rtol=0.05)


def test_the_conditioning_takes_exactly_the_calibration_cells(monkeypatch):
    taken = []

    def note(scenario, cells, *_):
        taken.append(cells)
        return pd.Series(1.0, pd.MultiIndex.from_frame(cells[["statistic", "quantile"]]))

    def evaluate_once(residuals, start, *_, **__):
        residuals(start)
        return SimpleNamespace(x=start)

    for module in (conditioning, sample):
        monkeypatch.setattr(module, "reproduce", note)
        monkeypatch.setattr(module, "least_squares", evaluate_once)
    monkeypatch.setattr(conditioning, "cell_values", lambda *given: note(*given).to_numpy()[None])
    monkeypatch.setattr(conditioning, "minimise", lambda f, x, *_, **__: evaluate_once(lambda x: f(x[None]), x))
    monkeypatch.setattr(conditioning, "read_compositions", lambda _: {})
    for module in (conditioning, sample):
        monkeypatch.setattr(module, "fit_to_cpue", lambda centres, *_, **__: np.atleast_2d(centres))
    sbt_2003.condition(draws=2)

    keys = ["hierarchy", "scenario", "statistic", "quantile"]
    table = pd.read_csv(DATA / "published" / f"{sbt_2003.TABLE}.csv")
    allowed = table.loc[table.role == "calibration", [*keys, "value"]]
    used = pd.concat(taken)[[*keys, "published"]]
    assert set(used.itertuples(index=False, name=None)) == set(allowed.itertuples(index=False, name=None))
    assert len(allowed) < len(table)


@pytest.mark.parametrize("name", sbt_2003.SCENARIO_NAMES)
def test_past_ssb_never_rises_far_above_an_earlier_low(name):
    ssb = sbt_2003.scenario(name).stock.history["ssb"][0]
    assert max(later / ssb[: year + 1].min() for year, later in enumerate(ssb)) <= 1.6


@pytest.mark.parametrize("name", sbt_2003.SCENARIO_NAMES)
def test_past_ssb_follows_an_assessment_that_was_not_fitted(name, reference_data):
    assessed = pd.read_csv(reference_data / "sbt" / "assessment_2017.csv", index_col="year").ssb_t.loc[1952:2001]
    assert np.corrcoef(np.log(assessed), np.log(sbt_2003.scenario(name).stock.history["ssb"][0]))[0, 1] >= 0.8


@pytest.mark.parametrize("name", sbt_2003.SCENARIO_NAMES)
def test_the_past_catch_has_the_real_compositions_within_their_sampling_error(name, compositions):
    caught = sbt_2003.catch_by_fleet(sbt_2003.scenario(name))
    misfit = sum((real.residuals(caught) ** 2).sum() for real in compositions.values())
    assert misfit < sum(real.shares.size - len(real.years) for real in compositions.values())


def test_compositions_are_the_files_own_shares(compositions, reference_data):
    row = pd.read_csv(reference_data / "sbt" / "length_frequency.csv", index_col=[0, 1]).loc[1, 1980]
    longline = compositions["Longline lengths"]
    assert longline.shares[1980 - 1957, 1] == pytest.approx(row["100":"108"].sum(), rel=1e-3)
    assert longline.sample_sizes[1980 - 1957] == pytest.approx(row.N, rel=1e-3)
    for real in compositions.values():
        np.testing.assert_allclose(real.key.sum(axis=2), 1)


def test_the_fleets_catches_at_age_add_up_to_the_stocks_with_each_eras_selectivity():
    scenario = sbt_2003.scenario("h6M10")
    caught, surface = sbt_2003.catch_by_fleet(scenario), scenario.stock.fleets[-1]
    np.testing.assert_allclose(sum(caught.values()), scenario.stock.history["catch_at_age"], atol=1e-6)
    assert surface.selectivity_in(1984) is surface.earlier_selectivity[1984] is not surface.selectivity_in(1985)
    assert [caught["surface"][0, year - 1952].argmax() for year in (1986, 1996)] == [2, 3]


def test_the_unseen_cohorts_only_carry_on_the_last_one_seen():
    last = sbt_2003.load_fitted().calibrated.sel(parameter=[f"deviation_{year}" for year in (1999, 2000, 2001)])
    np.testing.assert_allclose(last, np.outer(last[:, 0], [1, 0.6, 0.36]))
    assert abs(last).max() < 0.4


def test_a_recondition_says_that_it_needs_the_data(monkeypatch, tmp_path):
    monkeypatch.delenv("MSE_REFERENCE_DATA", raising=False)
    with pytest.raises(mse.InputError, match=r"not shipped.*MSE_REFERENCE_DATA.*sbt/length_frequency"):
        sbt_2003.condition()
    with pytest.raises(mse.InputError, match=f"{tmp_path.name} is not one"):
        sbt_2003.condition(reference_data=tmp_path)


def test_compositions_of_another_layout_are_refused(reference_data, tmp_path):
    shutil.copytree(reference_data / "sbt", tmp_path / "sbt", copy_function=shutil.copyfile)
    (tmp_path / "sbt" / "age_frequency.csv").write_text("year,age\n1990,3\n")
    with pytest.raises(mse.InputError, match=r"are not as .* describes.*Fishery"):
        sbt_2003.read_compositions(tmp_path)


def test_the_cpue_fit_recovers_the_stock_behind_exact_data():
    truth = sbt_2003.load_fitted().calibrated.sel(scenario="h6M10").to_numpy()
    scenario, history = model.build("truth", truth), sbt_2003.HISTORY
    exact = scenario.index().expected(scenario.stock.history, history)[0] + 0 * history.indices["cpue"]
    start = truth + 0.3 * np.sin(np.arange(len(truth))) / np.diag(model.prior_whitening()) * (np.arange(len(truth)) > 1)
    fit = cpue_fit.fit_to_cpue(
        truth, start=start[None], history=mse.Fishery(history.years, history.catch, {"cpue": exact})
    )
    np.testing.assert_allclose(fit[0], truth, atol=0.01)


def test_each_hierarchy_adds_its_own_uncertainty():
    def varies(scenario):
        run = mse.simulate(scenario, mse.rules.ConstantCatch(), 4).squeeze().std("replicate") > 1e-6
        return [bool(run[name].sel(year=year)) for name, year in (("index_cpue", 2001), ("ssb", 2020), ("ssb", 1980))]

    found = [varies(sbt_2003.scenario("h6M10", level)) for level in (1, 2, 3)] + [varies(sbt_2003.scenario("hestmcmc"))]
    assert found == [[i < level for i in range(3)] for level in range(4)]


def test_the_cpue_step_can_be_switched_off():
    run = mse.simulate(sbt_2003.scenario("h6M10", 1, cpue_step=False), mse.rules.ConstantCatch(), 1).squeeze()
    catchability = (run.index_cpue / run.cpue).sel(year=slice(2001, None))
    np.testing.assert_allclose(catchability, catchability[0].item())


@pytest.mark.parametrize(
    ("study", "name", "rule", "released_ssb"),
    [
        (sbt_2003, "h6M15d1", "fox06", 273750.6604),
        (sbt_2003, "hestmcmc", "fox06", 252343.356),
        (csiro_2003, "h9M15", "MeanCPUE v2", 204387.6841),
        (sbt_2003_august, "H55M10Q1_q1Omega", "Base", 191691.5723),
        (sbt_2003_august, "H_M_Q0", "Base", 261572.1458),
    ],
)
def test_a_conditioning_of_the_first_release_projects_as_it_did(study, name, rule, released_ssb):
    path = SAMPLES / ("sbt_2003_august_v1.nc" if study is sbt_2003_august else "sbt_2003_v1.nc")
    run = mse.simulate(study.scenario(name, fitted=path), study.RULES[rule], 2, seed=1)
    assert run.ssb.sel(year=2022).mean().item() == pytest.approx(released_ssb, rel=1e-5)


def test_a_stored_conditioning_with_ages_opens():
    run = mse.simulate(csiro_2003.scenario("h6M10", 1, fitted=SAMPLES / "sbt_2003_v2.nc"), sbt_2003.RULES["fox06"], 1)
    assert (run.ssb.sel(year=2022) / run.ssb.sel(year=2002)).item() == pytest.approx(1.531, rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "h5M10"}, "Choose from: h3M10"),
        ({"name": "h6M10", "hierarchy": 4}, "Choose from: 1, 2, 3"),
        ({"name": "h6M10", "fitted": SAMPLES / "run_v1.nc"}, "not a conditioning"),
    ],
)
def test_a_bad_request_names_its_cause(arguments, message):
    with pytest.raises(mse.InputError, match=message):
        sbt_2003.scenario(**arguments)
