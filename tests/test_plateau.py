from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mse_lib as mse
from mse_lib.rules import Plateau

PAU_5D = Plateau(16, 27, 32, 42, 48, 90, 62, 72, 89, relative=False)


def record(index, catch=100.0, lag=1):
    years = np.arange(2000, 2000 + len(index))
    return mse.Fishery(years, np.full(len(index), catch), {"survey": index}, {"survey": lag})


@pytest.mark.parametrize(
    ("cpue", "tac"),
    [
        (1, 0), (16, 0), (21.5, 31), (27, 62), (30, 62), (32, 62), (32.001, 72), (37, 72), (42, 72),
        (42.001, 89), (45, 89), (48, 89), (69, 111.25), (90, 133.5), (132, 178),
    ],
)  # fmt: skip
def test_the_rule_at_and_between_every_breakpoint(cpue, tac):
    assert PAU_5D(record([50, cpue]).observations()).tac == pytest.approx([tac])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"low_from": 16}, r"low_from \(C2 = 16\) must be above closed_below \(C1 = 16\)"),
        ({"middle_from": 26}, "C3 = 26.*at least.*C2 = 27"),
        ({"high_from": 31}, "C4 = 31.*C3 = 32"),
        ({"rising_from": 41}, "C5 = 41.*C4 = 42"),
        ({"half_again_at": 48}, "P1 = 48.*above.*C5 = 48"),
        ({"low_catch": 80}, "L2 = 72.*L1 = 80"),
        ({"high_catch": 70}, "L3 = 70.*L2 = 72"),
        ({"scale": -1}, "scale must be a number of at least 0"),
        ({"relative": True}, "pass relative=False"),
    ],
)
def test_settings_out_of_order_are_refused_with_a_reason(change, reason):
    with pytest.raises(mse.InputError, match=reason):
        replace(PAU_5D, **change)


@given(st.lists(st.floats(0, 300), min_size=2, max_size=20), st.floats(0, 3))
def test_the_tac_never_falls_as_the_index_rises_and_is_proportional_to_scale(cpue, scale):
    tac = PAU_5D.curve(sorted(cpue))
    assert np.all(np.diff(tac) >= 0)
    assert replace(PAU_5D, scale=scale).curve(sorted(cpue)) == pytest.approx(scale * tac)


@given(st.floats(1e-6, 1e6), st.floats(1e-3, 1e6))
def test_the_relative_rule_does_not_depend_on_units(index_unit, catch):
    # The reference is the mean of 9, 10 and 11, and 12 is on the high plateau.
    index = index_unit * np.array([50, 9, 10, np.nan, 11, 12, np.nan])
    advice = Plateau()(record(index, catch).observations(first_year=2005))
    assert advice.estimates["relative_index"] == pytest.approx([1.2])
    assert advice.tac == pytest.approx([1.2 * catch])


def test_an_index_that_starts_after_takeover_is_measured_against_its_first_value():
    advice = Plateau()(record([np.nan, np.nan, 10, 8]).observations(first_year=2002))
    assert advice.tac == pytest.approx([80])


@pytest.mark.parametrize("rule", [Plateau(), PAU_5D])
@pytest.mark.parametrize("fishery", [record([np.nan, np.nan]), record([5.0], lag=2)])
def test_without_an_index_value_the_tac_stays_and_the_fallback_is_counted(rule, fishery):
    advice = rule(fishery.observations(tac=70))
    assert advice.tac == [70]
    assert advice.status == [mse.Status.FALLBACK]
