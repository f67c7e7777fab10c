from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mse_lib as mse
from mse_lib.engine.draws import Draws
from mse_lib.stocks import Index, LengthStructuredStock, Recruitment, Step, Trend
from mse_lib.studies.paua import AREAS, BIOLOGY

CATCH = np.linspace(20, 120, 12)


def stock(**changes):
    return replace(LengthStructuredStock(BIOLOGY, 2000, CATCH, ssb0=2000.0, natural_mortality=0.15), **changes)


def project(model, tac, years=8):
    history = mse.Fishery(np.arange(2000, 2012), model.past_catch, {})
    scenario = mse.Scenario("test", model, history, (Index("cpue", "offset_cpue"),), 2011 + years)
    return mse.simulate(scenario, mse.rules.ConstantCatch(tac), 1).squeeze()


@given(st.floats(5, 40), st.floats(0.5, 15), st.floats(0, 1), st.sampled_from([1, 2, 5]))
def test_rows_of_the_growth_matrix_sum_to_one_and_nothing_shrinks(fast, slow, cv, width):
    growth = replace(BIOLOGY, increments=(fast, slow), increment_cv=cv, class_width=width).growth
    assert growth.sum(axis=1) == pytest.approx(1)
    assert growth.min() >= 0
    assert not np.tril(growth, -1).any()


def test_the_growth_matrix_has_the_stated_mean_increments():
    increments = BIOLOGY.growth @ BIOLOGY.lengths - BIOLOGY.lengths
    assert np.interp([75, 120], BIOLOGY.lengths, increments) == pytest.approx(BIOLOGY.increments, rel=0.005)


@given(st.floats(0.03, 0.5), st.floats(0.25, 1))
def test_the_unfished_equilibrium_holds(mortality, steepness):
    run = project(stock(past_catch=np.zeros(12), natural_mortality=mortality, steepness=steepness), 0, years=30)
    assert run.ssb.to_numpy() == pytest.approx(2000, rel=1e-9)
    assert np.ptp(run.recruits.to_numpy()) < 1e-3


def test_history_and_projection_match_the_equations_written_out():
    deviations = 0.3 * np.sin(np.arange(12))
    model = stock(
        recruitment=Recruitment(past_deviations=deviations, changes={"failure": Step(2014, np.log(0.6))}),
        minimum_sizes={2008: 130, 2015: 135},
        selectivity_offset=1.0,
        past_noncommercial_catch=4.0,
        recreational_catch=6.0,
        other_catch=3.0,
        catchability=0.5,
        hyperstability=0.8,
        mortality_changes={"trend": Trend(2011, 0.02)},
        catchability_changes={"trend": Trend(2011, 0.01)},
        recreational_changes={"trend": Trend(2011, 0.05)},
    )
    run = project(model, 70)

    length, growth = np.arange(71, 170, 2), BIOLOGY.growth
    weight, entry = 2.99e-11 * length**3.303, (length < 80) / 5
    mature_weight = weight / (1 + 19 ** ((90 - length) / 20))
    per_recruit = np.linalg.solve(np.eye(50) - np.exp(-0.15) * growth.T, entry)
    r0 = 2000 / (per_recruit @ mature_weight)
    numbers, depletion, last_cpue = r0 * (per_recruit - entry), 1, None
    for year in range(2000, 2020):
        ahead = max(year - 2011, 0)
        luck = np.exp(deviations[year - 2000]) if not ahead else 0.6 if year >= 2014 else 1
        numbers = numbers + entry * r0 * luck * depletion / (1 - (5 * 0.75 - 1) / 3 * (1 - depletion))
        size = 135 if year >= 2015 else 130 if year >= 2008 else 125
        vulnerable = np.select([length > 125, length == 125], [1, 0.5]) / (1 + 19 ** ((size + 1 - length) / 5))
        catch = 70 + 3 + 6 * 1.05**ahead if ahead else CATCH[year - 2000] + 4
        rate = catch / (numbers * vulnerable @ weight)
        midseason = numbers * (1 - rate * vulnerable / 2)
        cpue = 0.5 * 1.01**ahead * (midseason * vulnerable @ weight) ** 0.8
        depletion = midseason @ mature_weight / 2000
        ours = run.sel(year=year)
        assert [ours.ssb, ours.midseason_ssb, ours.harvest_rate, ours.cpue, ours.offset_cpue] == pytest.approx(
            [numbers @ mature_weight, 2000 * depletion, rate, cpue, (cpue + (last_cpue or cpue)) / 2]
        )
        assert ours.catch + ours.noncommercial_catch == pytest.approx(catch)
        numbers, last_cpue = (numbers * (1 - rate * vulnerable)) @ growth * np.exp(-0.15 * 1.02**ahead), cpue


@given(st.floats(1e4, 1e300))
def test_an_impossible_tac_is_cut_to_the_highest_harvest_rate(tac):
    run = project(stock(other_catch=10.0), tac).sel(year=slice(2012, None))
    assert run.harvest_rate.to_numpy() == pytest.approx(0.8)
    assert ((run.catch > 0) & (run.catch < 2000) & (run.ssb > 0)).all()
    assert (run.noncommercial_catch < 10).all()


def test_a_step_leaves_the_state_for_the_next_rule():
    population = stock().start(Draws(1, range(3)), np.arange(2012, 2015))
    first, second = (population.step(population.state, 2012, np.full(3, 50.0)) for _ in range(2))
    assert np.array_equal(first[0].numbers, second[0].numbers)


def test_each_parameter_set_runs_as_it_would_alone():
    together = stock(ssb0=np.array([1500.0, 2500.0]), selectivity_offset=np.array([0.0, 4.0])).reconstruct([2005])
    alone = stock(ssb0=2500.0, selectivity_offset=4.0).reconstruct([2005])
    assert together.quantities["cpue"][1] == pytest.approx(alone.quantities["cpue"][0])
    assert together.length_shares[1] == pytest.approx(alone.length_shares[0])
    assert not alone.length_shares[0, 0, BIOLOGY.lengths < 125].any()


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: stock(steepness=0.1), "steepness"),
        (lambda: stock(natural_mortality=0.0), "natural_mortality"),
        (lambda: stock(past_catch=-CATCH), "past_catch"),
        (lambda: stock(ssb0=np.ones(2), natural_mortality=np.ones(3)), "one per set"),
        (lambda: stock(recruitment=Recruitment(past_deviations=np.zeros(5))), "all 12 years"),
        (lambda: stock().reconstruct([1999]), "2000–2011"),
        (lambda: replace(BIOLOGY, legal_size=200), "legal size"),
        (lambda: replace(BIOLOGY, class_width=0), "class_width"),
    ],
)
def test_impossible_stocks_are_refused(build, reason):
    with pytest.raises(mse.InputError, match=reason):
        build()


@pytest.mark.parametrize("name", AREAS)
def test_the_catch_outlines_follow_the_assessed_removals(reference_data, name):
    assessed = pd.read_csv(reference_data / "paua" / "assessment_history.csv").query("stock == @name").catch_t
    area = AREAS[name]
    outline = (area.history.catch + area.past_noncommercial_catch)[: len(assessed)]
    assert np.abs(np.cumsum(outline - assessed)).max() < 0.03 * assessed.sum()
