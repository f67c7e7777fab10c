import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mse_lib as mse
from mse_lib.stocks import BiomassStock, Index


def scenario_of(stock, years=30):
    history = mse.Fishery(2000 + np.arange(len(stock.past_catch)), stock.past_catch, {})
    return mse.Scenario("pool", stock, history, (Index("cpue", "ssb"),), history.last_year + years)


def test_history_matches_a_hand_calculation():
    stock = BiomassStock(0.4, 1000, np.array([100.0, 50.0]), initial_depletion=0.5, past_deviations=np.log([1.1, 1]))
    # (500 + 0.4 · 500 · 0.5) · 1.1 − 100 = 560, and 560 + 0.4 · 560 · 0.44 − 50 = 608.56.
    assert stock.history["ssb"][0] == pytest.approx([500, 560])
    assert stock.history["mid_year_biomass"][0] == pytest.approx([530, 584.28])
    assert stock.next_biomass == pytest.approx([608.56])


@pytest.mark.parametrize(("model", "shape"), [("schaefer", 1), ("fox", 0)])
def test_without_process_error_it_is_the_model_that_rules_fit(model, shape):
    history = mse.studies.sbt.history()
    fit = mse.fit_production(history, model)
    stock = BiomassStock(fit.fmsy * (1 + shape), fit.K, history.catch, shape)
    assert stock.history["ssb"][0] == pytest.approx(fit.biomass[:-1])
    assert stock.reference_points["msy"] == pytest.approx([fit.msy])


@given(r=st.floats(0.05, 1), shape=st.floats(0.01, 3) | st.floats(-0.8, -0.01))
def test_msy_is_the_top_of_the_production_curve(r, shape):
    biomass = np.linspace(1, 1000, 20_000)
    production = r / shape * biomass * (1 - (biomass / 1000) ** shape)
    points = BiomassStock(r, 1000, np.zeros(1), shape).reference_points
    assert points["msy"][0] == pytest.approx(production.max())
    assert points["ssb_msy"][0] == pytest.approx(biomass[production.argmax()], abs=0.1)


def test_process_error_has_mean_one_and_the_stated_spread():
    stock = BiomassStock(0.3, 1000, np.zeros(1), process_sigma=0.2)
    luck = mse.simulate(scenario_of(stock, 2), mse.rules.ConstantCatch(0), 4000).ssb.isel(year=-1) / 1000
    assert float(luck.mean()) == pytest.approx(1, abs=0.01)
    assert float(np.log(luck).std()) == pytest.approx(0.2, abs=0.01)


@given(r=st.floats(0.01, 3), shape=st.sampled_from([-0.8, 0, 1, 2]), tac=st.floats(0, 1e6))
def test_no_catch_makes_the_biomass_negative(r, shape, tac):
    stock = BiomassStock(r, 1000, np.zeros(1), shape, process_sigma=0.5)
    run = mse.simulate(scenario_of(stock), mse.rules.ConstantCatch(tac), 5)
    assert (run.ssb > 0).all() and np.isfinite(run.ssb).all()
    assert (run.catch <= run.tac).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"r": -0.1}, "r must be"),
        ({"past_deviations": np.zeros(3)}, "cover the 2 years"),
        ({"r": np.ones(2), "K": np.ones(3)}, "number of sets"),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(mse.InputError, match=message):
        _ = BiomassStock(**{"r": 0.3, "K": 10, "past_catch": np.ones(2)} | changes).history


def test_each_parameter_set_has_its_own_shape():
    shapes, catch = np.array([-0.5, 0, 1]), np.array([100.0, 50.0])
    stock = BiomassStock(0.2, 1000, catch, shapes, initial_depletion=0.25, times=(0.25,))
    assert stock.reference_points["ssb_msy"] == pytest.approx([250, 1000 / np.e, 500])
    # 250 + g − 100, where g is 0.2 · 250 times (2 − 1) / 0.5, ln 4 and 0.75.
    second = 150 + 50 * np.array([2, np.log(4), 0.75])
    assert stock.history["ssb"][:, 1] == pytest.approx(second)
    assert stock.history["biomass_at_0.25"][:, 0] == pytest.approx(0.75 * 250 + 0.25 * second)
    together = mse.simulate(scenario_of(stock, 5), mse.rules.ConstantCatch(20), 3).ssb.squeeze()
    alone = mse.simulate(scenario_of(BiomassStock(0.2, 1000, catch, -0.5, 0.25), 5), mse.rules.ConstantCatch(20), 1)
    assert together[0].values == pytest.approx(alone.ssb.squeeze().values)
