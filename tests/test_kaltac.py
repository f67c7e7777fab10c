"""Kaltac against a TAC worked by hand, on data that cannot guide it, and against its paper (A10.2.1)."""

from dataclasses import replace

import numpy as np
import pytest
from test_rules_by_hand import by_age, observed, tac_of

import mse_lib as mse
from mse_lib import InputError, Status
from mse_lib.rules import Kaltac
from mse_lib.studies import csiro_2003

CATCH = np.interp(np.arange(30), [0, 12, 29], [0.3, 0.7, 0.4])
ADULTS = np.full(29, 5.0)
for year in range(1, 29):
    ADULTS[year] = np.exp(-0.2) * ADULTS[year - 1] + 0.8 - CATCH[year - 1]


def stock(recruit_cpue=0.08, adult_cpue=0.1 * ADULTS, catch=CATCH, **options):
    """Data for 1980–2008, by default without error: 0.8 million recruits a year, q = 0.1, and catches of 20 kg fish."""
    numbers = by_age({6: 0.7 * adult_cpue, 12: 0.3 * adult_cpue, 5: recruit_cpue})
    old = np.linspace(0.5, 0.4, 29)  # the share of the adults caught that are aged 10 and over, and weigh 100 kg
    caught = 1e6 * catch[:-1]
    at_age = {
        "cpue_at_age": numbers,
        "cpue_biomass_at_age": numbers * np.where(np.arange(16) >= 10, 0.1, 0.04),
        "catch_at_age": by_age({3: 0.75 * caught, 6: 0.25 * caught * (1 - old), 12: 0.25 * caught * old}),
    }
    return observed([1] * 29, 9000.0, catch=20000 * catch, **at_age, **options)


@pytest.mark.parametrize(("horizon", "along"), [(20, 3 / 16), (12, 3 / 8), (2, 1.0)])
def test_the_tac_by_hand_with_d_from_the_catch(horizon, along):
    s = np.exp(-0.2)
    in_2009 = s * ADULTS[-1] + 0.8 - CATCH[-2]
    in_2010 = s * in_2009 + 0.8 - 9000 / 20000
    target = ADULTS[10] * (0.5 - 0.1 * 10 / 28) / 0.4
    on_line = ADULTS[-1] + along * (target - ADULTS[-1])
    advice = Kaltac(horizon=horizon, reference_year=1990)(stock(first_year=2005))
    assert advice.status[0] == Status.FITTED
    assert advice.estimates["q"][0] == pytest.approx(0.1, rel=1e-4)
    assert advice.tac[0] == pytest.approx(max(s * in_2010 + 0.8 - on_line, 0) * 20000, rel=1e-3)


def test_no_cut_is_made_in_the_first_years():
    data = stock(first_year=2005, initial_tac=12000)
    free = tac_of(Kaltac(), data)
    assert free < 12000
    assert tac_of(Kaltac(no_cut_years=5), data) == free
    assert tac_of(Kaltac(no_cut_years=6), data) == 12000
    assert tac_of(Kaltac(no_cut_years=6), replace(data, initial_tac=np.array([free / 2]))) == free


def test_a_reference_year_without_data_is_named():
    with pytest.raises(InputError, match="reference year 1975; it spans 1980–2008"):
        Kaltac(reference_year=1975)(stock())


def test_the_tac_stays_when_cpue_has_ended_or_nothing_was_caught():
    ended = Kaltac()(stock(adult_cpue=np.where(np.arange(29) < 24, 0.1 * ADULTS, np.nan)))
    assert (ended.tac[0], ended.status[0]) == (9000, Status.FALLBACK)
    assert tac_of(Kaltac(), stock(catch=0 * CATCH)) == 9000


def test_a_closure_does_not_lose_the_spawning_proxy():
    assert Kaltac()(stock(catch=CATCH * (np.arange(30) < 27))).status[0] == Status.FITTED


@pytest.mark.parametrize("use_any_fit", [False, True])
def test_a_stock_too_large_to_feel_its_catches_moves_the_tac_only_on_request(use_any_fit):
    adults = np.full(29, 100.0)
    for year in range(1, 29):
        adults[year] = np.exp(-0.2) * adults[year - 1] + 25 - CATCH[year - 1]
    advice = Kaltac(use_any_fit=use_any_fit)(stock(0.25, 0.01 * adults))
    assert advice.status[0] == Status.IMPLAUSIBLE
    assert (advice.tac[0] != 9000) == use_any_fit


def test_flat_noisy_cpue_gives_no_absurd_tac():
    for recruits, adults in np.random.default_rng(1).lognormal(0, 0.1, (40, 2, 29)):
        data = stock(0.5 * (1 - np.exp(-0.2)) * recruits, 0.5 * adults)
        assert tac_of(Kaltac(reference_year=2008), data) < 3 * 20000 * CATCH.max()


@pytest.fixture(scope="module")
def outcomes():
    rules = {version: csiro_2003.RULES[f"Kaltac {version}"] for version in ("v1", "v3")}
    table = mse.sweep(csiro_2003.scenarios(1), rules, csiro_2003.STATISTICS, 1)
    return table.set_index(["rule", "statistic", "scenario"])["median"].sort_index()


def test_version_1_behaves_as_its_paper_says_in_each_scenario(outcomes):
    catch, to_1980, to_2002 = (outcomes["v1", name] for name in ("mean_catch_20y", "ssb_2020_1980", "ssb_2022_2002"))
    for name in ("h3M10", "h3M15"):
        assert catch[name] < 4000 and to_2002[name] > 1 > to_1980[name]
    for name in ("h9M10", "h6M05"):
        assert catch[name] > 15966 and to_2002[name] > 1
    for name in ("h6M15", "h9M15", "h6M15d1"):
        assert catch[name] < 15966 and 1.3 < to_1980[name] < 2


def test_version_3_catches_less_and_leaves_more(outcomes):
    means = outcomes.groupby(["statistic", "rule"]).mean()
    assert means["mean_catch_20y", "v3"] < means["mean_catch_20y", "v1"]
    assert means["ssb_2020_1980", "v3"] > means["ssb_2020_1980", "v1"]
