import numpy as np
import pytest
import toy
from scipy.stats import norm, truncnorm

import mse_lib as mse
from mse_lib.rules import ConstantCatch
from mse_lib.stocks import LengthStructuredStock, with_mean_length
from mse_lib.studies.paua import BIOLOGY

LENGTHS = 100 * (1 - np.exp(-0.3 * (toy.AGES + 1)))


def test_mean_length_by_age_equals_that_of_truncated_normals():
    scenario = with_mean_length(toy.scenario((60.0,) * 10), 100, LENGTHS, first_capture=55.0, sigma=0)
    run = mse.simulate(scenario, ConstantCatch(60), 1).squeeze()
    cut = (55 - LENGTHS) / (0.1 * LENGTHS)
    counted = scenario.stock.history["catch_at_age"][0] * norm.sf(cut)
    expected = counted @ truncnorm.mean(cut, np.inf, LENGTHS, 0.1 * LENGTHS) / counted.sum(axis=1)
    np.testing.assert_allclose(run.mean_length[:10], expected, rtol=2e-4)
    np.testing.assert_allclose(run.observed_mean_length, run.mean_length)
    assert scenario.history.reference_length == 0.75 * 55 + 25


def test_mean_length_changes_nothing_else_and_is_not_seen_in_a_closure():
    rules = {"open": toy.follow_trend, "closed": ConstantCatch(0)}
    plain, measured = (mse.simulate(s, rules, 3) for s in (toy.noisy(), with_mean_length(toy.noisy(), 100, LENGTHS)))
    assert measured.drop_vars(["mean_length", "observed_mean_length"]).equals(plain)
    assert measured.observed_mean_length.isel(year=-1).isnull().all("replicate").values.ravel().tolist() == [0, 1]


def test_a_stock_by_length_has_the_mean_of_its_catch_and_fishing_lowers_it():
    stock = LengthStructuredStock(BIOLOGY, 2000, np.full(12, 50.0), ssb0=2000.0, natural_mortality=0.15)
    plain = mse.Scenario("test", stock, mse.Fishery(np.arange(2000, 2012), stock.past_catch, {}), (), 2030)
    scenario = with_mean_length(plain, 160)
    shares = stock.reconstruct(range(2007, 2012)).length_shares[0]
    first = np.argmax(shares.mean(axis=0) >= shares.mean(axis=0)[:-1].max() / 2)
    run = mse.simulate(scenario, {"light": ConstantCatch(20), "heavy": ConstantCatch(150)}, 1).squeeze()
    expected = np.average(BIOLOGY.lengths[first:], weights=shares[-1, first:])
    assert run.mean_length.sel(year=2011).values == pytest.approx(expected)
    assert run.mean_length[1, -1] < expected - 3 < run.mean_length[0, -1]


def test_a_stock_with_ages_needs_their_lengths():
    with pytest.raises(mse.InputError, match="each of the stock's 9 ages"):
        with_mean_length(toy.scenario(), 100)
