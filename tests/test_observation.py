import numpy as np
import pytest
import toy
from scipy import stats

import mse_lib as mse
from mse_lib.engine.draws import Draws
from mse_lib.rules import ConstantCatch
from mse_lib.stocks import AgeSample, Implementation, Index, Recruitment, Step, Trend


def future(scenario, replicates=1, tac=0):
    return mse.simulate(scenario, ConstantCatch(tac), replicates).sel(year=slice(2010, None)).isel(rule=0, scenario=0)


def lag_one_correlation(values):
    return np.corrcoef(values[:, 1:].ravel(), values[:, :-1].ravel())[0, 1]


def test_draws_are_independent_standard_normals():
    noise = Draws(1, range(500)).normal("a", np.arange(2000, 2040))
    others = [
        Draws(2, range(500)).normal("a", np.arange(2000, 2040)),
        Draws(1, range(500)).normal("b", np.arange(2000, 2040)),
    ]
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.01
    correlations = [lag_one_correlation(noise), lag_one_correlation(noise.T)]
    correlations += [np.corrcoef(noise.ravel(), other.ravel())[0, 1] for other in others]
    assert np.abs(correlations).max() < 0.025


def test_weighted_parameter_sets_come_in_proportion():
    counts = np.bincount(Draws(3, range(1000)).choose(4, np.array([1, 0, 6, 3.0])))
    np.testing.assert_allclose(counts, [100, 0, 600, 300], atol=3)


def test_index_error_has_its_sigma_and_autocorrelation():
    run = future(toy.scenario(index=Index("cpue", "adults", sigma=0.3, autocorrelation=0.6)), 1000)
    errors = np.log(run.index_cpue / run.adults).to_numpy()
    assert errors.std() == pytest.approx(0.3, abs=0.01)
    assert lag_one_correlation(errors) == pytest.approx(0.6, abs=0.02)


def test_recruitment_variation_has_mean_one():
    run = future(toy.scenario(steepness=1.0, recruitment=Recruitment(0.6, 0.5)), 2000)
    luck = run.recruits.to_numpy() / toy.stock().history["recruits"][0, 0]
    assert (luck.mean(), np.log(luck).std()) == pytest.approx((1, 0.6), abs=0.02)
    assert lag_one_correlation(np.log(luck)) == pytest.approx(0.5, abs=0.02)


def test_hyperstability_steps_trends_and_gaps():
    changes = {"creep": Trend(2009, 0.02), "jump": Step(2012, 0.4, persistence=0.5)}
    index = Index("cpue", "adults", power=0.5, catchability=3.0, catchability_changes=changes, gaps=(2011,))
    run = future(toy.scenario(index=index), tac=80).isel(replicate=0, year=slice(4))
    expected = 3 * np.sqrt(run.adults) * 1.02 ** np.arange(1, 5) * np.exp([0, np.nan, 0.4, 0.2])
    np.testing.assert_allclose(run.index_cpue, expected)


def test_real_values_are_kept_and_fix_the_catchability():
    scenario, real = toy.scenario(), np.array([np.nan] * 8 + [2.0, 8.0])
    history = mse.Fishery(scenario.history.years, scenario.history.catch, {"cpue": real})
    run = mse.simulate(scenario.replace(history=history), ConstantCatch(0), 1).squeeze()
    np.testing.assert_allclose(run.index_cpue[:12], [*real, 4, 4])


def test_implementation_error_and_unreported_catch():
    scenario = toy.scenario().replace(implementation=Implementation(bias=1.1, sigma=0.2, unreported=0.5))
    run = future(scenario, 500, tac=10)
    assert run.reported_catch.mean() == pytest.approx(11, rel=0.01)
    assert np.log(run.reported_catch).std() == pytest.approx(0.2, abs=0.01)
    np.testing.assert_allclose(run.catch, 1.5 * run.reported_catch)


def test_age_samples_have_multinomial_error():
    truth = np.tile([500.0, 300, 200, 0], (4000, 1))
    seen = AgeSample("ages", "catch_at_age", sample_size=200).observe(truth, None, Draws(1, range(4000)), 2010)
    shares = truth[0] / 1000
    np.testing.assert_allclose(seen.mean(axis=0), truth[0], rtol=0.01)
    np.testing.assert_allclose(seen.std(axis=0) / 1000, np.sqrt(shares * (1 - shares) / 200), rtol=0.05)
