import numpy as np
import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st

import mse_lib as mse
from mse_lib.engine.draws import Draws
from mse_lib.rules import ConstantCatch
from mse_lib.stocks import Step


def project(scenario, rule):
    return mse.simulate(scenario, rule, replicates=1).squeeze()


@pytest.mark.parametrize("depensation", [0, 0.2])
def test_an_unfished_stock_stays_at_equilibrium(depensation):
    run = project(toy.scenario(last_year=2100, depensation=depensation), ConstantCatch(0))
    np.testing.assert_allclose(run.ssb, 1000, rtol=1e-12)
    survivors = np.exp(-0.2 * np.arange(400))
    per_recruit = survivors[3:] @ toy.WEIGHT[np.minimum(np.arange(3, 400), 8)]
    np.testing.assert_allclose(run.recruits, 1000 / per_recruit, rtol=1e-12)


def test_a_year_equals_the_same_year_worked_in_numpy():
    stock = toy.stock((60.0,) * 10)
    population = stock.start(Draws(1, range(1)), np.array([2010]))
    after, truth = population.step(population.state, 2010, np.array([100.0]))

    numbers = population.state[0].copy()
    depletion = numbers[3:] @ toy.WEIGHT[3:] / 1000
    numbers[0] = stock.history["recruits"][0, 0] * 2.8 * depletion / (0.3 + 2.5 * depletion)
    caught = np.zeros(9)
    for fleet, tonnes in zip(stock.fleets, (30, 70), strict=True):
        taken = numbers * fleet.selectivity * tonnes / (numbers * fleet.selectivity @ fleet.weight)
        numbers, caught = (numbers - taken) * np.exp(-0.1), caught + taken
    np.testing.assert_allclose(truth["catch_at_age"][0], caught)
    np.testing.assert_allclose(after[0], [0, *numbers[:7], numbers[7] + numbers[8]])
    assert [truth[name][0] for name in ("catch_young", "catch_old", "catch")] == pytest.approx([30, 70, 100])


@given(st.floats(0, 5000))
def test_numbers_and_catch_balance_even_when_fleets_compete(tac):
    fleets = toy.stock().fleets
    same_season = tuple(type(f)(f.name, np.minimum(toy.AGES / 2, 1), toy.WEIGHT, f.past_catch, f.share) for f in fleets)
    population = toy.stock(fleets=same_season).start(Draws(1, range(1)), np.array([2010]))
    after, truth = population.step(population.state, 2010, np.array([tac]))
    before = population.state.sum() + truth["recruits"][0]
    assert (before - truth["catch_at_age"].sum()) * np.exp(-0.2) == pytest.approx(after.sum())
    assert truth["catch_at_age"][0] @ toy.WEIGHT == pytest.approx(truth["catch"][0])
    assert truth["catch"][0] <= tac


@pytest.mark.parametrize("depensation", [0, 0.1])
def test_reference_points_equal_a_long_simulation(depensation):
    scenario = toy.scenario(last_year=2400, depensation=depensation).with_index(follows="ssb", catchability=1.0)
    points = {name: values[0] for name, values in scenario.stock.reference_points.items()}
    rate = points["msy"] / points["ssb_msy"]
    multiples = np.array([1, 0.9, 0.97, 1.03, 1.1])
    rules = {
        str(m): lambda data, m=m: m * rate * data.index().latest() ** 0.9 * points["ssb_msy"] ** 0.1 for m in multiples
    }
    final = mse.simulate(scenario, rules, replicates=1).isel(year=-1).squeeze()
    assert final.catch[0].item() == pytest.approx(points["msy"], rel=1e-5)
    assert final.ssb[0].item() == pytest.approx(points["ssb_msy"], rel=1e-4)
    assert (final.catch[1:] < final.catch[0]).all()


@pytest.mark.parametrize("tac", [400, 1e9, 1e300])
def test_a_collapse_stays_finite_with_catch_below_the_tac(tac):
    run = project(toy.scenario(last_year=2300, depensation=0.2), ConstantCatch(tac)).sel(year=slice(2010, None))
    for name in ("ssb", "catch", "recruits", "harvest_rate", "index_cpue"):
        assert (np.isfinite(run[name]) & (run[name] >= 0)).all(), name
    assert run.ssb[-1] < 1e-6 and run.catch[-1] < 1e-6 and (run.catch <= run.tac).all()


def test_a_change_of_capacity_moves_the_equilibrium_and_msy():
    before = toy.scenario(last_year=2300)
    run = project(before.with_stock(capacity_change=Step(2005, np.log(0.4))), ConstantCatch(0))
    assert run.ssb[-1].item() == pytest.approx(400) == run.ssb0.item()
    assert run.msy.item() == pytest.approx(0.4 * before.stock.reference_points["msy"][0])


def test_depensation_halves_recruitment_at_its_level():
    plain = project(toy.scenario((110.0,) * 10), ConstantCatch(0))
    first_fall = plain.sel(year=2001)
    level = first_fall.ssb.item() / 1000
    lowered = project(toy.scenario((110.0,) * 10, depensation=level), ConstantCatch(0)).sel(year=2001)
    assert (lowered.recruits / first_fall.recruits).item() == pytest.approx(0.5 / (1 - 0.5 ** (1 / level)))


def test_parameter_sets_equal_separate_stocks():
    together = mse.simulate(toy.scenario((50.0,) * 10, steepness=np.array([0.4, 0.9])), ConstantCatch(60), 2)
    for replicate, steepness in enumerate([0.4, 0.9]):
        alone = project(toy.scenario((50.0,) * 10, steepness=steepness), ConstantCatch(60))
        np.testing.assert_allclose(together.ssb[0, 0, replicate], alone.ssb)


@pytest.mark.parametrize(("change", "cause"), [({"steepness": 0.1}, "Steepness"), ({"ssb0": np.nan}, "SSB0")])
def test_impossible_parameters_are_refused(change, cause):
    with pytest.raises(mse.InputError, match=cause):
        toy.stock(**change)
