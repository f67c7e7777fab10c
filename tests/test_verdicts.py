"""What is said about a fit, and the scenarios made from it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mse_lib as mse
from mse_lib import conditioning
from mse_lib.conditioning import condition

pytestmark = pytest.mark.filterwarnings("ignore::mse_lib.conditioning.ConditioningWarning")

SAMPLES = Path(__file__).parent / "samples"
YEARS, FALLING = np.arange(1990, 2010), np.linspace(2, 1, 20) * np.tile([1.1, 0.9, 1, 1.05], 5)
LIFE = {"natural_mortality": 0.4, "growth_rate": 0.6, "age_at_maturity": 2}


def fishery(kept=None, **fields):
    indices = {name: np.where(years, FALLING, np.nan) for name, years in (kept or {"cpue": True}).items()}
    return mse.Fishery(YEARS, np.minimum(np.arange(1, 21), 12), indices, **fields)


@pytest.fixture(scope="module")
def fit():
    return condition(fishery(), draws=40)


@pytest.fixture(scope="module")
def age_fit():
    return condition(fishery().until(2001), life_history=LIFE, initial_depletion=0.7, draws=10)


def years_with(name, scenario, tac=10):
    return mse.simulate(scenario, mse.rules.ConstantCatch(tac), 1)[f"index_{name}"].dropna("year").year.values.tolist()


def test_each_index_goes_on_as_it_has_and_past_gaps_stay_gaps():
    kept = {"ended": YEARS < 2004, "late": YEARS < 2009, "triennial": YEARS % 3 == 1, "cpue": YEARS > 2006}
    fit = condition(fishery(kept, lags={"late": 2}), draws=5)
    scenario = conditioning.scenario(fit, 7)
    assert years_with("late", scenario) == years_with("late", scenario, 0) == list(range(1990, 2017))
    assert years_with("triennial", scenario) == list(range(1990, 2017, 3))
    assert years_with("ended", scenario) == list(range(1990, 2004))
    assert (years_with("cpue", scenario)[-1], years_with("cpue", scenario, 0)) == (2016, [2007, 2008, 2009])
    assert years_with("ended", conditioning.scenario(fit, 2, index_intervals={"ended": 1}))[-3:] == [2003, 2010, 2011]
    assert "follows 'late'" in conditioning.cautions(fit)["end of ended"]


def test_a_survey_newer_than_the_last_catch_is_fitted_with_the_tac_as_that_years_catch(tmp_path):
    data = fishery(without_catch={"cpue": {1988: 2.1, 2010: 0.4}}, index_cvs={"cpue": np.full(20, 0.1)})
    mse.save(condition(data, tac=9, draws=40), tmp_path / "fit.nc")
    again = conditioning.fishery_of(tmp_path / "fit.nc")
    assert (again.last_year, again.catch[-1], again.observed("cpue")) == (2010, 9, data.observed("cpue"))
    assert again.index_cvs["cpue"][0] == 0.1
    said = conditioning.cautions(tmp_path / "fit.nc")["years without catch"]
    assert "a catch of 9 t is assumed" in said and "before 1990" in said
    assert conditioning.residuals(tmp_path / "fit.nc").cpue[2010] < -0.3
    assert conditioning.scenario(tmp_path / "fit.nc").first_managed_year == 2011


def test_a_record_without_contrast_is_not_usable_until_more_is_known():
    data = mse.Fishery(YEARS, np.full(20, 50), {"survey": np.tile([1.3, 0.8, 1, 1.1, 0.7], 4)})
    with pytest.warns(conditioning.ConditioningWarning) as warned:
        fit = condition(data)
    assert "The model is not usable." in str(warned[-1].message)
    assert {"status", "start"} <= set(conditioning.cautions(fit))
    with pytest.raises(conditioning.UnusableModelError, match=r"no TAC.*What would help.*status_ranges"):
        conditioning.require_usable(fit)
    with pytest.warns(conditioning.ConditioningWarning, match="not usable"):
        conditioning.scenario(fit)
    assert conditioning.require_usable(condition(data, status_ranges={2005: (0.4, 0.8)})).usable


def test_r_and_k_are_called_confounded_where_catches_leave_no_mark():
    flat = replace(fishery(), indices={"cpue": np.tile([1.1, 0.9], 10)})
    assert "cannot tell r from K" in conditioning.cautions(condition(flat, "fox", initial_depletion=1))["confounding"]


def test_an_index_that_is_only_noise_is_not_usable_and_an_empty_one_is_left_out():
    data = replace(fishery(), indices={"cpue": np.tile([5, 0.2, 0.3, 4], 5), "old": np.full(20, np.nan)})
    with pytest.warns(conditioning.ConditioningWarning) as warned:
        fit = condition(data, initial_depletion=1, draws=20)
    assert "'old' has no value" in str(warned[0].message)
    assert "noise" in conditioning.cautions(fit) and not conditioning.verdict(fit).usable


def test_a_result_that_hangs_on_one_of_two_indices_says_so():
    catch = [300, 520, 800, 1100, 1350, 1500, 1450, 1300, 1100, 900, 700, 620, 600, 640, 700, 720]
    falling, wobble = np.geomspace(2, 0.2, 16), np.exp(0.25 * (-1) ** np.arange(16))

    def conflicts(second):
        data = mse.Fishery(range(2008, 2024), catch, {"survey": falling, "cpue": second * wobble})
        return [topic for topic in conditioning.cautions(condition(data, draws=40)) if topic.startswith("conflict")]

    assert conflicts(np.linspace(1, 1.2, 16)) and not conflicts(falling)


def test_a_model_whose_only_index_has_ended_is_not_usable():
    assert "No index is left" in str(conditioning.verdict(condition(fishery({"survey": YEARS < 2003}), draws=20)))


def test_a_peak_far_above_k_is_implausible_from_any_start():
    data = mse.Fishery(YEARS, np.full(20, 5), {"survey": np.geomspace(1, 12, 20)})
    fit = condition(data, "fox", initial_depletion=0.6, draws=20)
    assert "times its unfished size" in conditioning.verdict(fit).reasons[0]
    assert not conditioning.verdict(fit).usable


def test_the_sentence_on_the_start_says_who_assumed_what(fit, age_fit):
    assert "1990 is not known. From assessed stocks" in conditioning.start_assumption(fit)
    assert "assumed to be at 58% to 85% of its unfished size" in conditioning.start_assumption(age_fit)
    assert "about unfished" in conditioning.start_assumption(SAMPLES / "own_fishery_biomass.nc")


def test_the_start_trials_refit_from_half_and_twice_the_start(age_fit):
    for fitted in (condition(fishery(), initial_depletion=0.4, r_range=(0.29, 0.31), draws=20), age_fit):
        reference = conditioning.scenario(fitted, 3)
        trials = [reference, *conditioning.start_trials(fitted, reference)]
        run = mse.simulate(trials, mse.rules.ConstantCatch(), 10).squeeze("rule")
        usual, lower, higher = (run.ssb.isel(year=0) / run.ssb0).median("replicate").values
        assert list(run.scenario.values) == ["reference", *conditioning.START_TRIALS]
        assert [lower, higher] == pytest.approx([usual / 2, min(2 * usual, 1)], rel=0.2)


def test_a_model_with_ages_yields_a_mean_length_that_fishing_lowers(age_fit):
    scenario = conditioning.scenario(age_fit, 10)
    rules = {tac: mse.rules.ConstantCatch(float(tac)) for tac in ("1", "60")}
    light, heavy = mse.simulate(scenario, rules, 10).observed_mean_length.isel(year=-1).mean("replicate").values.ravel()
    assert heavy + 1 < light < 100 and 50 < scenario.history.reference_length < 100
    trials = [scenario, *conditioning.robustness_trials(scenario)]
    newest = mse.simulate(trials, lambda data: data.mean_length.last_year, 1).tac.sel(year=2005).squeeze().to_series()
    assert newest.pop("late data") == 2003 and (newest == 2004).all()


def test_real_mean_lengths_set_the_unit_of_simulated_ones():
    data = replace(fishery().until(1997), mean_length=np.full(8, 420.0))
    scenario = conditioning.scenario(condition(data, life_history=LIFE, initial_depletion=1, draws=5), 1)
    lengths = mse.simulate(scenario, mse.rules.ConstantCatch(), 5).observed_mean_length.isel(year=-1)
    assert lengths.values == pytest.approx(420, rel=0.15)
    assert 300 < scenario.history.reference_length < 430


@pytest.mark.parametrize(
    ("name", "ssb"), [("biomass", 1497.774906937891), ("age", 2637.481573321171), ("pella", 1425.4995366640221)]
)
def test_a_stored_model_projects_as_when_it_was_stored_and_is_judged(name, ssb):
    path = SAMPLES / f"own_fishery_{name}.nc"
    run = mse.simulate(conditioning.scenario(path, 3), mse.rules.ConstantCatch(0), 3)
    assert float(run.ssb.isel(year=-1).sum()) == pytest.approx(ssb, rel=1e-9)
    # Release 0.1.0 let CPUE go on in a closed fishery.
    assert bool(run.index_cpue.isel(year=-1).isnull().all()) == (name == "pella")
    assert conditioning.verdict(path).usable
    assert conditioning.hindcast(path).mase.notna().all() == (name == "pella")


def test_an_unfished_start_is_not_usable_where_the_record_belies_it():
    old = mse.load(SAMPLES / "own_fishery_biomass.nc")
    steady = old.assign(catch=old.catch * 0 + 30, observed=old.observed * 0 + 1)
    assert not conditioning.verdict(steady).usable
    assert "about unfished at first, which is doubtful" in conditioning.cautions(steady)["start"]
    data, asserted = conditioning.fishery_of(steady), {"initial_depletion": 1, "draws": 20}
    assert not conditioning.verdict(condition(data, "fox", **asserted)).usable
    assert conditioning.verdict(condition(data, "fox", status_ranges={2005: (1.5, 2.5)}, **asserted)).usable


def test_flounder_that_are_assessed_as_badly_overfished_get_no_advice(reference_data):
    data = mse.read_fishery(reference_data / "real_stocks" / "yellowtail_flounder.csv")
    assert not conditioning.verdict(condition(data)).usable
