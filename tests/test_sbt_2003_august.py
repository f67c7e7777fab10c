from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mse_lib as mse
from mse_lib.engine.metrics import values_of
from mse_lib.studies import sbt_2003
from mse_lib.studies import sbt_2003_august as august

SAMPLE = Path(__file__).parent / "samples" / "sbt_2003_august_v1.nc"
YEARS = np.arange(1980, 2023)


def constant(names, hierarchy=1, replicates=1):
    return mse.simulate(august.scenarios(names, hierarchy), mse.rules.ConstantCatch(5000), replicates).isel(rule=0)


def test_the_reference_set_is_the_full_cross():
    found = {
        (round(float(s.stock.steepness[0]), 2), round(float(s.stock.natural_mortality[0, 10]), 3), s.name[-2:])
        for s in august.scenarios()
    }
    assert found == {(h, m, q) for h in (0.3, 0.55, 0.8) for m in (0.05, 0.1, 0.15) for q in ("Q0", "Q1")}


@pytest.mark.parametrize("name", [*august.REFERENCE_NAMES[::2], "H30M10Q1_Depensation", "H_M_Q0"])
def test_the_stocks_fit_the_august_series(name):
    trial = august.scenario(name)
    truth = trial.stock.history
    residuals = np.log(august.HISTORY.indices["cpue"] / trial.index().expected(truth, august.HISTORY))
    assert np.nanstd(residuals) < 0.17
    np.testing.assert_allclose(truth["catch"].sum(axis=1), august.HISTORY.catch.sum(), rtol=0.005)
    assert np.all(trial.stock.reference_points["msy"] > 500)


def test_each_trial_changes_what_it_says():
    changes = ["q1Omega", "qUp", "qDown", "qFast", "LowRecruits", "Overcatch"]
    run = constant(["H55M10Q0", "H55M10Q1", *(f"H55M10Q1_{change}" for change in changes)]).isel(replicate=0)
    base = run.sel(scenario="H55M10Q1")

    def ratio(name, variable, year):
        return float(run[variable].sel(scenario=name, year=year) / base[variable].sel(year=year))

    assert ratio("H55M10Q0", "index_cpue", 2010) == pytest.approx(1.01**-10)
    assert [ratio("H55M10Q1_qUp", "index_cpue", year) for year in (2005, 2006, 2020)] == pytest.approx([1, 1.2, 1.2])
    assert ratio("H55M10Q1_qDown", "index_cpue", 2006) == pytest.approx(1 / 1.2)
    assert ratio("H55M10Q1_qFast", "index_cpue", 2010) == pytest.approx(1.02**10)
    assert [ratio("H55M10Q1_LowRecruits", "recruits", year) for year in (2002, 2006, 2007)] == pytest.approx(
        [0.5, 0.5, 1], rel=0.01
    )
    assert [ratio("H55M10Q1_Overcatch", name, 2010) for name in ("catch", "reported_catch")] == pytest.approx([1.2, 1])
    growth = float(base.cpue.sel(year=2020) / base.cpue.sel(year=2000))
    assert ratio("H55M10Q1_q1Omega", "index_cpue", 2020) == pytest.approx(growth**-0.5)


def test_the_noisy_trials_widen_their_own_error():
    run = constant(["H55M10Q1", "H55M10Q1_NoisyCpue", "H55M10Q1_NoisyRecruits"], 3, 20).sel(year=2002)
    errors, luck = (np.log(values).std("replicate").to_numpy() for values in (run.index_cpue, run.recruits))
    assert errors / errors[0] == pytest.approx([1, 1.5, 1])
    assert luck / luck[0] == pytest.approx([1, 1, 2])


def invented(tac, ssb, names=("H30M10Q1",)):
    """A run of one rule from TACs and SSBs that broadcast to (scenario, replicate, year)."""
    dimensions = ("rule", "scenario", "replicate", "year")
    tac, ssb = (np.broadcast_to(values, (1, len(names), 11, len(YEARS))).astype(float) for values in (tac, ssb))
    variables = {"tac": tac, "catch": tac, "ssb": ssb, "nonspawning_biomass": ssb}
    run = xr.Dataset(
        {k: (dimensions, v) for k, v in variables.items()}, {"rule": ["r"], "scenario": list(names), "year": YEARS}
    )
    return run.assign(msy=100.0, ssb_msy=1.0)


@pytest.mark.parametrize(
    ("from_2002", "reversals", "undone"),
    [
        ([90, 80, 70], 0, 0),
        ([90, 80, 95, 130], 1, 0.2),
        ([99, 98, 99, 130], 1, 0.02),
        ([110, 110, 105, 105, 106], 2, 0.05),
        ([101, 102, 103, 104, 105, 106, 107, 108, 109, 110, 50], 0, 0),
    ],
)
def test_the_a_statistic_with_and_without_magnitude(from_2002, reversals, undone):
    run = invented(np.interp(YEARS, 2001 + np.arange(len(from_2002) + 1), [100, *from_2002]), 1)
    assert values_of(august.A_STATISTIC, run).mean() == pytest.approx(reversals / 9)
    assert values_of(august.A_MAGNITUDE, run).mean() == pytest.approx(undone)


def test_criteria_apply_by_steepness():
    falling = np.interp(YEARS, [2002, 2022], [1, 0.6])
    met = august.verdicts(invented(100, falling, ["H30M10Q1", "H55M10Q1", "H80M10Q1", "H_M_Q0"])).loc["r"]
    assert met.loc["H30M10Q1"].tolist() == [True, False, True, True, False, False]
    assert met.isna().sum(axis=1).tolist() == [0, 1, 2, 2]


@pytest.mark.parametrize(
    ("centre", "width", "expected"),
    [(1.09, 1, False), (1.11, 1, True), (0.89, 1, True), (1, 1.19, False), (1, 0.79, True)],
)
def test_a_substantial_difference_is_a_tenth_in_the_median_or_a_fifth_in_the_range(centre, width, expected):
    spread = np.linspace(-0.2, 0.2, 11)
    final = np.array([1 + spread, centre + width * spread])[..., None]
    run = invented(100, np.where(YEARS == 2022, final, 1), ["H55M10Q1", "H55M10Q1_qUp"])
    (different,) = august.substantially_different(run).to_dict("records")
    assert different["ssb_2022_2002"] == expected
    assert different["no net loss"] == (centre < 1)
    assert not different["mean_catch_20y"]
    assert pd.isna(different["cuts in time"])


@pytest.mark.parametrize(("tacs", "expected"), [([90, 80], False), ([90, 95], True)])
def test_a_substantial_difference_in_an_occurrence_is_a_tenth_outright(tacs, expected):
    tac = np.array([np.full(len(YEARS), 100), np.interp(YEARS, [2001, 2002, 2003], [100, *tacs])])[:, None]
    different = august.substantially_different(invented(tac, 1, ["H55M10Q1", "H55M10Q1_qUp"]))
    assert different.a_statistic.item() == expected


def test_mistakes_are_named():
    with pytest.raises(mse.InputError, match="Unknown trial 'H60M10Q1'"):
        august.scenario("H60M10Q1")
    with pytest.raises(mse.InputError, match="hierarchy for H_M_Q0"):
        august.scenario("H_M_Q0", 3)
    with pytest.raises(mse.InputError, match=r"not a conditioning.*sbt_2003_august"):
        august.scenario("H55M10Q1", fitted=sbt_2003.load_fitted())
    with pytest.raises(mse.InputError, match="has no H55M10Q1"):
        august.substantially_different(invented(100, 1, ["H55M10Q1_qUp"]))


def test_the_shipped_fit_is_what_the_shipped_april_fit_gives():
    fresh, shipped = august.condition(draws=2), august.load_fitted().isel(draw=[0, 1])
    xr.testing.assert_allclose(fresh, shipped, atol=0.02)


def test_a_first_release_april_fit_can_still_be_reconditioned():
    fresh = august.condition(SAMPLE.with_name("sbt_2003_v1.nc"), draws=1)
    trial = august.scenario("H55M10Q1", fitted=fresh)
    assert not trial.stock.fleets[0].earlier_selectivity
    expected = trial.index().expected(trial.stock.history, august.HISTORY)
    assert np.nanstd(np.log(august.HISTORY.indices["cpue"] / expected)) < 0.17
