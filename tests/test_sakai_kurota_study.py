"""The 2010 reference set, its trials and its calibration."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mse_lib as mse
from mse_lib.studies import sbt_2010
from mse_lib.studies.sbt_2010 import conditioning, model
from mse_lib.studies.sbt_2010.grid_fit import fit_grid

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture(scope="module")
def reference():
    return sbt_2010.scenario()


@pytest.mark.parametrize(("limit", "lag"), [(5000, 0), (3000, 1)])
def test_the_timing_and_size_of_changes(reference, limit, lag):
    run = mse.simulate(reference, sbt_2010.rule(0.7, 0.1, limit, lag), 60).squeeze()
    assert (run.tac.sel(year=[2009, 2010, 2011]) == [11810, 9363.5, 9534.6]).all()
    change = abs(run.tac.sel(year=slice(2011, None)).diff("year"))
    assert list(change.year[(change > 0).any("replicate")]) == list(range(2012 + lag, 2041, 3))
    assert change.max() == pytest.approx(limit)
    assert change.where(change > 0).min() >= 100


def test_the_lag_delays_the_first_tac_without_changing_it(reference):
    tac = mse.simulate(reference, {"0": sbt_2010.rule(), "1": sbt_2010.rule(lag=1)}, 20).tac.squeeze()
    assert (tac.sel(rule="1", year=2013) == tac.sel(rule="0", year=2012)).all()


def test_the_stock_loses_the_overcatch_that_the_rule_never_sees(reference):
    run = mse.simulate(reference, mse.rules.ConstantCatch(5000), 5).squeeze()
    ratio = run.catch / run.reported_catch
    assert ratio.sel(year=[1980, 2020]).to_numpy() == pytest.approx(1)
    assert run.reported_catch.sel(year=1997).to_numpy() == pytest.approx(15710)
    # Longlines took 62.3% of the reported catch, times 2.4; the surface fleet 22.7%, times 1 + 0.2 × 5/7.
    assert ratio.sel(year=1997).to_numpy() == pytest.approx(1 + 0.623 * 1.4 + 0.227 / 7)


def test_the_statistics_by_hand(reference):
    run = mse.simulate(reference, sbt_2010.rule(), 41)
    ours = mse.performance(run, sbt_2010.STATISTICS).set_index("statistic")["mean"]
    ssb, catch = run.ssb.squeeze().to_pandas(), run.catch.squeeze().to_pandas().loc[:, 2009:2039].median()
    assert ours["p_2035_20pct_ssb0"] == np.mean(ssb[2035] > 0.2 * run.ssb0.to_numpy()[0])
    assert ours["p_2025_double_2009"] == np.mean(ssb[2025] > 2 * ssb[2009])
    assert list(ours.iloc[-3:]) == pytest.approx([catch.min(), catch.max(), catch.mean()])


def test_the_validation_rows_of_table_1_agree(reference):
    cells = mse.scoring.published(sbt_2010.TABLE_1).query("max_change_t == 5000 and lag_years == 0")
    cells = cells.query("role == 'validation'")
    pairs = cells[["x_high", "x_low"]].drop_duplicates().rename(index=str)
    rules = {pair.Index: sbt_2010.rule(pair.x_high, pair.x_low) for pair in pairs.itertuples()}
    summary = mse.sweep(reference, rules, sbt_2010.STATISTICS, 2000, variables=sbt_2010.VARIABLES)
    both = cells.merge(sbt_2010.as_cells(summary, pairs))
    assert len(both) == 36
    assert (abs(both.reproduced - both.published) <= both.tolerance).mean() >= 0.9


def test_every_published_trial_is_built_and_differs_from_the_reference_set():
    assert list(sbt_2010.TRIALS) == list(mse.scoring.published(sbt_2010.TABLE_2).trial.unique())
    run = mse.simulate(sbt_2010.scenarios(), sbt_2010.rule(), 4, variables=["ssb"])
    assert len(np.unique(run.ssb.sel(year=2040).sum("replicate"))) == 23


def test_trials_change_only_the_settings_they_declare():
    base = sbt_2010.settings()
    for name, trial in sbt_2010.TRIALS.items():
        assert {key for key, value in sbt_2010.settings(name).items() if value != base[key]} == set(trial.emulated_by)
        assert len(trial.emulated_by) <= 3


def test_the_steps_scale_the_future_indices_and_can_be_switched_off(reference):
    plain = sbt_2010.scenario(index_steps=False).replace(name="plain")
    run = mse.simulate([reference, plain], mse.rules.ConstantCatch(0), 3).squeeze()
    for name in ("cpue", "aerial"):
        log_ratio = np.log(run[f"index_{name}"][0] / run[f"index_{name}"][1])
        assert log_ratio.sel(year=2008).to_numpy() == pytest.approx(0)
        assert log_ratio.sel(year=[2009, 2040]).to_numpy() == pytest.approx(sbt_2010.settings()[f"{name}_step"])


def test_the_stored_grid_is_the_fit_of_its_settings():
    settings, stored = sbt_2010.settings(), sbt_2010.load_fitted().cells.sel(trial=sbt_2010.REFERENCE).to_numpy()
    fresh = fit_grid(sbt_2010.TRIALS[sbt_2010.REFERENCE], settings)
    assert model.grid_weights(settings) @ abs(fresh - stored) == pytest.approx(0, abs=0.01)


def test_each_calibration_cell_is_taken_once():
    taken = {name: conditioning.targets_of(name) for name in sbt_2010.TRIALS}
    reference = taken.pop(sbt_2010.REFERENCE)
    # Table 1 has ten different rules among its twelve calibration rows, and Table 2 repeats four of them.
    assert reference.trial.value_counts().to_dict() == {"c1s111": 90, "recuncor": 9, "aerdome": 9, "aerflat": 9}
    for name, cells in taken.items():
        assert list(cells.trial) == [name] * 9 * bool(sbt_2010.TRIALS[name].emulated_by)
    keys = ["trial", "x_high", "x_low", "statistic", "published"]
    table_1, table_2 = map(mse.scoring.calibration_cells, (sbt_2010.TABLE_1, sbt_2010.TABLE_2))
    printed = pd.concat([table_1.assign(trial=sbt_2010.REFERENCE), table_2])[keys].itertuples(index=False)
    assert sorted(pd.concat([reference, *taken.values()])[keys].itertuples(index=False)) == sorted(set(printed))


def test_no_cell_is_taken_from_a_limit_or_lag_that_the_calibration_does_not_simulate(monkeypatch):
    monkeypatch.setattr(conditioning, "calibration_cells", mse.scoring.published)
    taken = conditioning.targets_of(sbt_2010.REFERENCE).query("trial == 'c1s111'")
    simulated = mse.scoring.published(sbt_2010.TABLE_1).query("max_change_t == 5000 and lag_years == 0")
    keys = ["x_high", "x_low", "statistic", "published"]
    assert set(taken[keys].itertuples(index=False)) == set(simulated[keys].itertuples(index=False))


def test_calibration_recovers_a_known_setting():
    settings, cells = sbt_2010.settings(), sbt_2010.load_fitted().cells[0].to_numpy().astype(float)
    truth = conditioning.Calibration(settings | {"cpue_step": settings["cpue_step"] + 0.2}, cells)
    targets = conditioning.targets_of(sbt_2010.REFERENCE).head(9)
    targets = targets.assign(published=conditioning.smoothed_cells(truth, targets, None, 200, 1))
    start = conditioning.Calibration(settings, cells)
    search = conditioning.Search(replicates=200, seed=1, steps=4)
    found = search.run(sbt_2010.REFERENCE, start, settings, ["cpue_step"], targets)
    assert found.settings["cpue_step"] == pytest.approx(truth.settings["cpue_step"], abs=0.03)


def test_the_outlines_follow_the_data_they_summarise(reference_data):
    catch = pd.read_csv(reference_data / "sbt" / "catch_by_fleet.csv", index_col=0).sum(axis=1).loc[2002:2008]
    assert model.REPORTED.catch[-7:] == pytest.approx(catch.to_numpy(), rel=0.07)
    cases = pd.read_csv(reference_data / "sbt" / "overcatch_longline.csv", index_col=0).loc[1989:2008]
    for trial, case in (("c1s111", cases.case1), ("c1s112", cases.case2)):
        assert model.overcatch("longline", sbt_2010.TRIALS[trial])[-20:].mean() == pytest.approx(case.mean(), rel=0.03)


def test_a_stored_conditioning_of_format_1_opens():
    path = SAMPLES / "sbt_2010_v1.nc"
    run = mse.simulate(sbt_2010.scenario(fitted=path), sbt_2010.rule(fitted=path), 20)
    assert (run.ssb.sel(year=2009) / run.ssb0).median() == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"name": "omega50"}, "Choose from: c1s111"), ({"fitted": SAMPLES / "run_v1.nc"}, "not a conditioning")],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(mse.InputError, match=message):
        sbt_2010.scenario(**arguments)
