import numpy as np
import pytest
from scipy.optimize import minimize
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from mse_lib import InputError
from mse_lib.estimators import fit_kalman

SURVIVAL = np.exp(-0.2)


def simulated(seed, years=35, q=0.5, sigma=0.05, catchability_ratio=1.0):
    """Indices from the filter's own model, with a variance ratio of 1."""
    random = np.random.default_rng(seed)
    catch = 0.5 + 0.4 * np.sin(np.arange(years) / 4)
    recruits, adults, states = 1.5, 7.0, []
    for caught in catch:
        recruits, adults = np.array([recruits, SURVIVAL * adults + recruits - caught]) + random.normal(0, sigma, 2)
        states.append((recruits, adults))
    index = q * np.array(states) * [catchability_ratio, 1] + random.normal(0, sigma, (years, 2))
    return index, catch


def statsmodels_filter(index, catch, q, sigma, recruits, adults, catchability_ratio=1.0, variance_ratio=1.0):
    transition, process = np.array([[1, 0], [1, SURVIVAL]]), sigma**2 * variance_ratio * np.eye(2)
    model = KalmanFilter(2, 2, tolerance=0)
    model.bind(np.ascontiguousarray(index))
    model["design"], model["obs_cov"] = np.diag([q * catchability_ratio, q]), sigma**2 * np.eye(2)
    model["transition"], model["selection"], model["state_cov"] = transition, np.eye(2), process
    model["state_intercept"] = np.array([0 * catch, -np.append(catch[1:], 0)])
    model.initialize_known(transition @ [recruits, adults] - [0, catch[0]], process)
    return model.filter()


def estimates(fit):
    return fit.q[0], fit.sigma[0], fit.initial_recruits[0], fit.initial_adults[0]


@pytest.mark.parametrize(("catchability_ratio", "variance_ratio"), [(1, 1), (0.5, 2), (2, 0.5)])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_likelihood_and_states_are_those_of_statsmodels(catchability_ratio, variance_ratio, gaps):
    index, catch = simulated(1, catchability_ratio=catchability_ratio)
    if gaps:
        index[3, 0] = index[9, 1] = index[20] = np.nan
    fit = fit_kalman(*index.T, catch, catchability_ratio=catchability_ratio, variance_ratio=variance_ratio)
    theirs = statsmodels_filter(index, catch, *estimates(fit), catchability_ratio, variance_ratio)
    assert fit.converged[0]
    assert fit.negative_log_likelihood[0] == pytest.approx(-theirs.llf, abs=1e-7)
    np.testing.assert_allclose([fit.recruits[0], fit.adults[0]], theirs.filtered_state, rtol=1e-8)


@pytest.mark.parametrize("empty_start", [False, True])
def test_the_profile_finds_the_optimum_of_all_four_parameters(empty_start):
    index, catch = simulated(2)
    if empty_start:
        index[:6, 1] = np.linspace(0.01, 2, 6)
    fit = fit_kalman(*index.T, catch)

    def objective(x):
        return -statsmodels_filter(index, catch, *np.exp(x[:2]), *x[2:]).llf

    bounds = [(-5, 3), (-6, 2), (0, None), (0, None)]
    general = minimize(objective, [-0.5, -2.5, 1, 5], method="L-BFGS-B", bounds=bounds)
    assert fit.negative_log_likelihood[0] == pytest.approx(general.fun, abs=1e-4)
    np.testing.assert_allclose(estimates(fit), [*np.exp(general.x[:2]), *general.x[2:]], rtol=0.01, atol=1e-3)
    assert (fit.initial_adults[0] == 0) == empty_start


def test_long_series_give_back_the_true_parameters():
    data = [simulated(seed, years=200) for seed in range(20)]
    index, catch = (np.array(part) for part in zip(*data, strict=True))
    fit = fit_kalman(index[..., 0], index[..., 1], catch)
    assert np.median(fit.q) == pytest.approx(0.5, rel=0.05)
    assert np.median(fit.sigma) == pytest.approx(0.05, rel=0.05)


def test_data_without_information_do_not_converge():
    index, catch = simulated(3)
    assert not fit_kalman(*index.T, 0 * catch).converged[0]
    assert not fit_kalman(*index[:4].T, catch[:4]).converged[0]
    assert not fit_kalman(*np.full_like(index, np.nan).T, catch).converged[0]


def test_bad_input_is_named():
    index, catch = simulated(3)
    with pytest.raises(InputError, match="one shape"):
        fit_kalman(*index.T, catch[1:])
    with pytest.raises(InputError, match="Every catch"):
        fit_kalman(*index.T, -catch)
    with pytest.raises(InputError, match="catchability_ratio above 0"):
        fit_kalman(*index.T, catch, catchability_ratio=0)
