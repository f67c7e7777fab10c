"""Arithmetic in lanes, against NumPy; and that a replicate's fit owes nothing to its lane or its company."""

import numba
import numpy as np
import pytest
from test_state_space import simulated, together

import mse_lib as mse
from mse_lib.estimators import fit_kalman, fit_state_space
from mse_lib.runtime import kernels
from mse_lib.runtime.lanes import LANES, exp, if_less, load, log, store, zero_lanes


@numba.njit
def apply(x, exponentials, logarithms, mixed):
    for row in range(len(x)):
        value = load(x, row)
        store(exponentials, row, exp(value))
        store(logarithms, row, log(value))
        value += 1
        store(mixed, row, if_less(value, 0.5, 2 / value - value * value, 3.5 - value / 7))


def in_lanes(values):
    results = np.empty((3, len(values) // LANES, LANES))
    apply(values.reshape(-1, LANES), *results)
    return results.reshape(3, -1)


def test_exp_and_log_are_good_to_the_last_places():
    rng = np.random.default_rng(1)
    powers = np.concatenate([rng.uniform(-690, 690, 40_000), rng.normal(0, 1, 40_000), rng.normal(0, 1e-9, 800)])
    np.testing.assert_allclose(in_lanes(powers)[0], np.exp(powers), rtol=1e-15)
    np.testing.assert_allclose(in_lanes(np.exp(powers))[1], np.log(np.exp(powers)), rtol=1e-15)
    extremes = np.array([0, np.nan, -np.inf, np.inf, -701, 1e300, -1e300, 700])
    np.testing.assert_allclose(in_lanes(extremes)[0], np.exp(np.clip(extremes, -700, 700)), rtol=1e-15)


def test_arithmetic_is_numpys_to_the_bit():
    x = np.random.default_rng(2).normal(0, 2, 800)
    y = x + 1
    assert (in_lanes(x)[2] == np.where(y < 0.5, 2 / y - y * y, 3.5 - y / 7)).all()


def test_rows_start_at_a_cache_line():
    for rows in range(1, 20):
        lanes = zero_lanes(2, rows)
        assert lanes.shape == (2, rows, LANES) and lanes.ctypes.data % 64 == 0 and not lanes.any()


def state_space(fisheries):
    earlier = fit_state_space(together(fisheries, 2006))
    fit = fit_state_space(together(fisheries), start=earlier.start)
    return np.column_stack([earlier.start, fit.start, fit.qs, fit.negative_log_likelihood, fit.at_bound])


def kalman(fisheries):
    fit = fit_kalman(*np.swapaxes([(f.indices["survey"], f.indices["cpue"], f.catch) for f in fisheries], 0, 1))
    return np.column_stack([fit.q, fit.adults, fit.negative_log_likelihood])


def fox(fisheries):
    return mse.fit_production(together(fisheries)).biomass


@pytest.mark.parametrize("fit", [state_space, kalman, fox])
def test_order_company_and_threads_change_no_bit(monkeypatch, fit):
    # The noisiest are slow to converge, or end on a bound, so that lanes finish at different times.
    fisheries = [simulated(seed, noise=seed % 7)[0] for seed in range(300)]
    monkeypatch.setattr(kernels, "thread_count", lambda: 1)
    whole = fit(fisheries)
    for position in (0, 6, 299):
        np.testing.assert_array_equal(fit([fisheries[position]])[0], whole[position])
    monkeypatch.setattr(kernels, "thread_count", lambda: 3)
    np.testing.assert_array_equal(fit(fisheries[:2:-1]), whole[:2:-1])
