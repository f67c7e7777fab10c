import numpy as np
import pytest

import mse_lib as mse
from mse_lib.conditioning import TRIALS, robustness_trials
from mse_lib.stocks import AgeStructuredStock, BiomassStock, Index
from mse_lib.studies import sbt


@pytest.fixture(scope="module", params=["biomass", "age"])
def base(request):
    history = sbt.history()
    if request.param == "biomass":
        stock, follows = BiomassStock(np.array([0.25, 0.3]), 7e5, history.catch), "ssb"
    else:
        fleets = sbt.fleets(sbt.split_catch(history.years, history.catch), dict.fromkeys(sbt.FLEETS, 1.0))
        biology = sbt.weight_at_age(), sbt.MATURITY, sbt.natural_mortality(0.4, 0.1)
        abundances, follows = {"longline": sbt.longline_numbers()}, "longline"
        stock = AgeStructuredStock(1952, *biology, np.array([1.2e6, 1.5e6]), 0.6, fleets, abundances)
    return mse.Scenario("base", stock, history, (Index("cpue", follows),), 2021)


@pytest.fixture(scope="module")
def run(base):
    return mse.simulate([base, *robustness_trials(base)], mse.rules.ConstantCatch(10_000), 200).squeeze("rule")


def against_base(run, trial, variable):
    return (run[variable].sel(scenario=trial) / run[variable].sel(scenario="base")).sel(year=slice(2002, None))


def test_every_trial_starts_from_the_same_stock(run):
    assert list(run.scenario.values) == ["base", *TRIALS]
    assert (run.ssb == run.ssb.sel(scenario="base")).sel(year=slice(None, 2002)).all()


def test_the_productivity_trials_leave_fewer_fish(run):
    for trial in ("poor years", "lower productivity"):
        assert (against_base(run, trial, "ssb").sel(year=2015) < 1).all()


def test_the_index_trials_have_their_stated_sizes(run):
    assert against_base(run, "catchability creep", "index_cpue")[0].values == pytest.approx(1.02 ** np.arange(1, 21))
    assert float(np.log(against_base(run, "noisy index", "index_cpue")).std()) == pytest.approx(0.2, abs=0.01)
    usual, flat = (run.index_cpue.sel(scenario=s, year=slice(2001, None)).values for s in ("base", "hyperstable index"))
    assert flat == pytest.approx(np.sqrt(usual * usual[:, :1]))


def test_the_catch_trials_have_their_stated_sizes(run):
    assert against_base(run, "unreported catch", "catch").values == pytest.approx(1.2)
    assert against_base(run, "unreported catch", "reported_catch").values == pytest.approx(1)
    assert float(against_base(run, "implementation error", "reported_catch").mean()) == pytest.approx(1.1, abs=0.015)


def test_late_data_reach_the_rule_a_year_later(base):
    run = mse.simulate([base, *robustness_trials(base, "late data")], lambda data: data.index().last_year, 1)
    assert run.tac.sel(year=2010).values.ravel().tolist() == [2008, 2007]


def test_trials_of_several_scenarios_have_distinct_names(base):
    trials = robustness_trials([base, base.replace(name="other")], ["noisy index"])
    assert [trial.name for trial in trials] == ["base, noisy index", "other, noisy index"]
    with pytest.raises(mse.InputError, match="Choose from: poor years"):
        robustness_trials(base, ["plague"])
