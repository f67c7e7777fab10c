"""What a rule is handed: its own copies, the live index, and values from years without a catch."""

from dataclasses import replace

import numpy as np
import pytest
import toy
import xarray as xr

import mse_lib as mse
from mse_lib.engine.decision import consult
from mse_lib.rules import Composite, ConstantCatch, Limited
from mse_lib.stocks import Index

NAN = np.nan


def halve_in_place(data):
    tac, start, recent = data.tac, data.initial_tac, data.catch.last(2)
    tac *= 0.5
    start *= 0.1
    recent *= 0.01
    return tac + start + recent[:, 0]


def halve(data):
    return data.tac * 0.5 + data.initial_tac * 0.1 + data.catch.last(2)[:, 0] * 0.01


@pytest.mark.parametrize("wrap", [lambda r: r, lambda r: Limited(r, 0.1), lambda r: Composite(r, r)])
def test_a_rule_that_works_in_place_gives_what_its_careful_twin_does(wrap):
    in_place, careful = (mse.simulate(toy.noisy(), {"rule": wrap(rule)}, 3) for rule in (halve_in_place, halve))
    xr.testing.assert_equal(in_place, careful)
    first, second = (mse.advise(toy.noisy().history, wrap(rule), tac=100) for rule in (halve_in_place, halve))
    assert (first.tac, first.tac_in_force) == (second.tac, 100)


def test_memory_that_is_written_in_place_is_kept_and_is_each_parts_own():
    def count(data):
        data.memory.setdefault("calls", np.zeros(data.replicates))[:] += 1
        return data.memory["calls"]

    def twice(data):
        first, second = (consult(count, data) for _ in range(2))
        assert (first.tac == second.tac).all()
        return second

    for rule in (count, twice, Composite(count, count), Limited(count)):
        assert mse.simulate(toy.scenario(last_year=2013), rule, 2).tac[0, 0, 1, -4:].values.tolist() == [1, 2, 3, 4]


def test_a_rule_may_reuse_the_array_that_it_returns():
    buffer = np.zeros(2)

    def step_up(data):
        buffer[:] = 0
        buffer[:] += data.tac + 1
        return buffer

    assert mse.simulate(toy.scenario(last_year=2012), step_up, 2).tac[0, 0, 0, -3:].values.tolist() == [1, 2, 3]


@pytest.mark.parametrize("rule", [lambda data: np.ma.masked, lambda data: np.ma.masked_greater(data.tac, 0)])
def test_a_masked_tac_is_refused(rule):
    with pytest.raises(mse.InputError, match="masked value"):
        mse.simulate(toy.noisy(), rule, 2)


def record(catch=(1,) * 12, **indices):
    return mse.Fishery(range(2000, 2012), catch, indices)


YEARLY, ENDED, TRIENNIAL = [1] * 12, [1] * 9 + [NAN] * 3, [1, NAN, NAN] * 3 + [NAN] * 3


@pytest.mark.parametrize(
    ("data", "followed"),
    [
        (record(a=YEARLY, b=YEARLY), "a"),
        (record(a=ENDED, b=YEARLY), "b"),
        (record(a=[1] * 10 + [NAN] * 2, b=YEARLY), "a"),
        (record(a=TRIENNIAL, b=YEARLY), "a"),
        (record(a=[1] * 5 + [NAN] * 7, b=ENDED), "b"),
        (record([1] * 9 + [0] * 3, cpue=ENDED, survey=YEARLY), "survey"),
        (record([1] * 9 + [0] * 3, cpue=ENDED, survey=[1] * 5 + [NAN] * 7), "cpue"),
    ],
)
def test_a_rule_follows_the_first_index_that_has_not_ended(data, followed):
    assert data.followed_index() == data.observations().followed_index == followed


def test_values_from_years_without_a_catch_reach_the_rule():
    data = replace(record(survey=YEARLY), without_catch={"survey": {1997: 7.0, 2012: 3.0}})
    assert data.observations().index().at(1997) == 7 and data.observations().index().latest() == 1
    later = data.with_assumed_catch(5.0)
    assert (later.last_year, later.catch[-1], later.observations().index().latest()) == (2012, 5, 3)
    assert data.until(2011).without_catch == {"survey": {1997: 7.0}}
    assert data.to_frame().survey[[1997, 2012]].tolist() == [7, 3]

    scenario = toy.scenario([1.0] * 12, index=Index("survey", "adults")).replace(history=data)
    run = mse.simulate(scenario, lambda seen: seen.index().at(1997) + seen.index().at(2000), 2)
    assert (run.tac.sel(year=slice(2012, None)) == 8).all()


def test_a_closed_fishery_yields_a_survey_but_no_cpue():
    indices = Index("cpue", "adults", needs_catch=True), Index("survey", "adults")
    run = mse.simulate(toy.noisy().replace(indices=indices), {"shut": ConstantCatch(0), "open": ConstantCatch(9)}, 2)
    last = run.isel(year=-1, scenario=0, replicate=0)
    assert last.index_cpue.isnull().values.tolist() == [True, False] and last.index_survey.notnull().all()
