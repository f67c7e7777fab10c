"""The Sakai–Kurota rule, against hand calculations on a stock whose parameters are known."""

from dataclasses import replace

import numpy as np
import pytest

import mse_lib as mse
from mse_lib import Status
from mse_lib.rules import Limited, SakaiKurota

R, K = 1.5, 1e5
BMSY, MSY = K / np.e, K * R / (np.e * np.log(K))


def production(biomass):
    return R * biomass * (1 - np.log(biomass) / np.log(K))


def exact_fishery(harvest_rate):
    """Twenty-five years without any error, and the biomass at the start of each and of the next."""
    biomass = [K]
    rates = harvest_rate * np.interp(np.arange(25), [0, 12, 24], [0.5, 1.3, 0.8])
    for rate in rates:
        biomass.append(biomass[-1] * (1 - rate) + production(biomass[-1]))
    seen = np.array(biomass[:-1])
    return mse.Fishery(1987 + np.arange(25), rates * seen, {"cpue": seen / 1e4, "aerial": seen}, {"cpue": 2}), biomass


def by_hand(biomass):
    return production(biomass) * ((0.6 - 0.2) * biomass / BMSY + 0.2)


def test_below_bmsy_it_takes_a_share_of_surplus_production():
    fishery, biomass = exact_fishery(0.25)
    advice = SakaiKurota(0.6, 0.2)(fishery.observations())
    assert biomass[-1] < BMSY
    assert advice.tac == pytest.approx(by_hand(biomass[-1]), rel=1e-5)
    assert advice.status == Status.FITTED


def test_above_bmsy_it_takes_a_share_of_msy():
    fishery, biomass = exact_fishery(0.05)
    assert biomass[-1] > BMSY
    assert SakaiKurota(0.6, 0.2)(fishery.observations()).tac == pytest.approx(0.6 * MSY, rel=1e-5)


def test_with_a_lag_the_tac_is_the_one_decided_a_year_before():
    fishery, biomass = exact_fishery(0.25)
    rule = Limited(SakaiKurota(0.6, 0.2), interval=3, lag=1)
    assert rule(fishery.observations(tac=123)).tac == 123
    assert rule(fishery.observations(first_year=2011)).tac == pytest.approx(by_hand(biomass[-2]), rel=1e-5)


UP, DOWN, FLAT = [1, 1, 1, 0.9, 1, 1.2], [1, 1, 1, 0.7, 1, 1.2], [1] * 6


@pytest.mark.parametrize(
    ("cpue", "aerial", "tac"),
    [
        (UP, UP, 1300),
        (UP, DOWN, 1000),
        (DOWN, UP, 1000),
        (DOWN, DOWN, 900),
        (FLAT, FLAT, 900),
        (UP, [np.nan] * 3 + [1] * 3, 1300),
        (UP, [1, np.nan, 1, 0.9, np.nan, 1], 1000),
        ([np.nan] * 6, [np.nan] * 6, 1000),
    ],
)
def test_the_fallback_compares_three_years_with_the_three_before(cpue, aerial, tac):
    # The years around the windows would reverse a trend if they were counted: y−8 and y−1 of CPUE, y−7 of the survey.
    indices = {"cpue": np.r_[np.ones(17), 50, cpue, 50], "aerial": np.r_[np.ones(18), 50, aerial]}
    data = replace(exact_fishery(0.25)[0], indices=indices).observations(tac=1000)
    advice = SakaiKurota(lowest_msy=1e12, fallback_rise=0.3, fallback_cut=0.1)(data)
    assert advice.tac == pytest.approx(tac)
    assert advice.status == Status.IMPLAUSIBLE


@pytest.mark.parametrize(
    ("low", "high", "status"),
    [(0.99, 1.01, Status.FITTED), (1.01, 2, Status.IMPLAUSIBLE), (0.5, 0.99, Status.IMPLAUSIBLE)],
)
def test_the_msy_window(low, high, status):
    data = exact_fishery(0.25)[0].observations()
    assert SakaiKurota(lowest_msy=low * MSY, highest_msy=high * MSY)(data).status == status


def test_too_few_index_values_are_counted_as_a_fallback():
    fishery = replace(exact_fishery(0.25)[0], indices={"cpue": np.r_[1, 2, np.full(23, np.nan)]})
    advice = SakaiKurota()(fishery.observations(tac=1000))
    assert (advice.status, advice.tac) == (Status.FALLBACK, 1000)


def test_an_index_that_is_not_named_is_ignored():
    fishery, biomass = exact_fishery(0.25)
    fishery = replace(fishery, indices={**fishery.indices, "aerial": np.arange(1.0, 26)})
    rule = SakaiKurota(0.6, 0.2, index="cpue")
    assert rule.needs == ("cpue",)
    assert rule(fishery.observations()).tac == pytest.approx(by_hand(biomass[-1]), rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x_high": -1}, "x_high"),
        ({"lowest_msy": 5, "highest_msy": 4}, "highest_msy must be above 5"),
        ({"index": ("cpue",), "index_sigma": (0.2, 0.3)}, "index_sigma has 2 values"),
        ({"delta": 0}, "delta"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(mse.InputError, match=message):
        SakaiKurota(**options)
