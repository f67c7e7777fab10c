"""The state-space Fox fit, against a dense SciPy optimum and known answers."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import mse_lib as mse
from mse_lib.engine.observations import Observations, Series, Source
from mse_lib.estimators import fit_state_space
from mse_lib.studies import sbt


def dense_fit(fishery, process_sigma=0.1, index_sigma=0.2, delta=1.0, initial_depletion=1.0):
    """The paper's likelihood as printed, minimised by SciPy's BFGS over ln r, ln K, each ln q and every ln B."""
    catch, log_index = fishery.catch, np.log(list(fishery.indices.values()))
    count, seen = len(log_index), ~np.isnan(log_index)
    sigma, power = (np.broadcast_to(value, count)[:, None] for value in (index_sigma, delta))

    def unpack(x):
        log_biomass = np.r_[x[1] + np.log(initial_depletion), x[2 + count :]]
        return np.exp(x[0]), np.exp(x[1]), x[2 : 2 + count, None], log_biomass

    def negative_log_likelihood(x):
        r, capacity, log_q, log_biomass = unpack(x)
        biomass = np.exp(log_biomass)
        expected = biomass + r * biomass * (1 - log_biomass / np.log(capacity)) - catch
        process = log_biomass[1:] - np.log(np.maximum(expected[:-1], 1e-9 * capacity))
        observed = np.log(sigma) + (log_index - log_q - power * log_biomass) ** 2 / (2 * sigma**2)
        return observed[seen].sum() + np.sum(np.log(process_sigma) + process**2 / (2 * process_sigma**2))

    log_k = np.log(12 * catch.max())
    path = log_k + np.linspace(0, -1, len(catch))
    start = np.r_[np.log(0.1 * log_k), log_k, np.nanmean(log_index - power * path, axis=1), path[1:]]
    best = minimize(negative_log_likelihood, start, method="BFGS")
    r, capacity, log_q, log_biomass = unpack(best.x)
    return {
        "r": r,
        "K": capacity,
        "msy": r * capacity / (np.e * np.log(capacity)),
        "qs": np.exp(log_q[:, 0]),
        "biomass": np.exp(log_biomass),
        "negative_log_likelihood": best.fun,
    }


def simulated(seed=0, years=30, noise=1.0, powers=(1.0, 1.0), r=1.8, capacity=5000.0):
    """A stock that is fished down and recovers, with two indices, the second of which has gaps."""
    rng = np.random.default_rng(seed)
    harvest = np.interp(np.arange(years), [0, 0.5 * years, 0.7 * years], [0.05, 0.4, 0.1])
    biomass = [capacity]
    for rate in harvest:
        b = biomass[-1]
        biomass.append(
            (b + r * b * (1 - np.log(b) / np.log(capacity)) - rate * b) * np.exp(noise * rng.normal(0, 0.05))
        )
    biomass = np.array(biomass)
    cpue, survey = (
        q * biomass[:-1] ** power * np.exp(noise * rng.normal(0, 0.15, years))
        for q, power in zip((0.002, 7.0), powers, strict=True)
    )
    survey[:5] = survey[::4] = np.nan
    return mse.Fishery(1980 + np.arange(years), harvest * biomass[:-1], {"cpue": cpue, "survey": survey}), biomass


def together(fisheries, year=None):
    """Fisheries as the replicates of one rule's observations."""

    def source(rows):
        return Source(Series(fisheries[0].first_year, np.array(rows)).until)

    indices = {name: source([f.indices[name] for f in fisheries]) for name in fisheries[0].indices}
    year, tac = year or fisheries[0].last_year + 1, np.ones(len(fisheries))
    return Observations(year, year, tac, tac, source([f.catch for f in fisheries]), indices)


@pytest.mark.parametrize(
    ("fishery", "options"),
    [
        (sbt.history(), {}),
        (simulated(1)[0], {"index_sigma": (0.15, 0.4), "process_sigma": 0.05}),
        (simulated(2, powers=(0.7, 1.3))[0], {"delta": (0.7, 1.3), "process_sigma": 0.3}),
        (simulated(3)[0], {"initial_depletion": 0.7}),
    ],
)
def test_the_fit_is_the_dense_optimum(fishery, options):
    fit, dense = fit_state_space(fishery, **options), dense_fit(fishery, **options)
    assert fit.converged
    assert fit.negative_log_likelihood == pytest.approx(dense["negative_log_likelihood"], abs=1e-5)
    for name in ("r", "K", "msy", "qs"):
        assert getattr(fit, name) == pytest.approx(dense[name], rel=2e-3)
    assert fit.biomass[:-1] == pytest.approx(dense["biomass"], rel=2e-3)


def test_exact_data_give_back_the_truth():
    fishery, biomass = simulated(noise=0, powers=(0.8, 1.0))
    fit = fit_state_space(fishery, delta=(0.8, 1.0))
    assert (fit.r, fit.K, *fit.qs) == pytest.approx((1.8, 5000, 0.002, 7), rel=1e-5)
    assert (fit.bmsy, fit.msy) == pytest.approx((5000 / np.e, 5000 * 1.8 / (np.e * np.log(5000))), rel=1e-5)
    assert fit.biomass == pytest.approx(biomass, rel=1e-5)
    assert fit.next_biomass == pytest.approx(biomass[-1], rel=1e-5)
    assert fit.fitted[0] == pytest.approx(fishery.indices["cpue"], rel=1e-5)
    assert fit.process_errors == pytest.approx(0, abs=1e-6)


def test_the_residuals_add_up_to_the_likelihood():
    fishery = simulated(4)[0]
    fit = fit_state_space(fishery)
    observed = np.log(np.array(list(fishery.indices.values())) / fit.fitted)
    total = np.nansum(np.log(0.2) + observed**2 / 0.08) + np.sum(np.log(0.1) + fit.process_errors**2 / 0.02)
    assert fit.negative_log_likelihood == pytest.approx(total, abs=1e-6)


def test_without_process_error_it_is_the_production_model():
    plain = mse.fit_production(sbt.history(), "fox", index_timing="start")
    fit = fit_state_space(sbt.history(), process_sigma=1e-4)
    assert (fit.r, fit.K) == pytest.approx((plain.r, plain.K), rel=1e-3)


@given(st.integers(0, 1000), st.floats(-6, 6), st.floats(-6, 6))
def test_units_do_not_matter(seed, log_catch_unit, log_index_unit):
    fishery, scale = simulated(seed)[0], 10**log_catch_unit
    indices = {name: values * 10**log_index_unit for name, values in fishery.indices.items()}
    fit, other = (
        fit_state_space(fishery),
        fit_state_space(replace(fishery, catch=fishery.catch * scale, indices=indices)),
    )
    assert (other.fmsy, other.K / scale) == pytest.approx((fit.fmsy, fit.K), rel=1e-4)


def test_warm_cold_and_single_fits_agree():
    fisheries = [simulated(seed)[0] for seed in range(40)]
    earlier = fit_state_space(together(fisheries, 2007))
    warm, cold = fit_state_space(together(fisheries), start=earlier.start), fit_state_space(together(fisheries))
    assert warm.converged.all()
    assert warm.biomass == pytest.approx(cold.biomass, rel=1e-4)
    assert fit_state_space(fisheries[7]).msy == cold.msy[7]
    assert fit_state_space(together(fisheries, 2007), start=cold.start).msy == pytest.approx(earlier.msy, rel=1e-4)


def test_an_index_without_values_changes_nothing():
    fishery = simulated(5)[0]
    fit = fit_state_space(together([replace(fishery, indices={**fishery.indices, "new": np.full(30, np.nan)})]))
    assert fit.msy[0] == pytest.approx(fit_state_space(fishery).msy)
    assert np.isnan(fit.qs[0, 2])


def test_an_index_that_ignores_the_catch_ends_on_a_bound():
    fit = fit_state_space(replace(simulated()[0], indices={"flat": np.ones(30)}))
    assert fit.at_bound
    assert not fit.converged


@given(st.integers(0, 10_000), st.integers(6, 60), st.floats(0.1, 3))
def test_any_data_give_finite_estimates(seed, years, roughness):
    rng = np.random.default_rng(seed)
    catch, index = np.exp(rng.normal(0, roughness, (2, years)))
    fit = fit_state_space(mse.Fishery(np.arange(years), catch, {"cpue": index}))
    assert np.isfinite([fit.msy, fit.K, fit.negative_log_likelihood, *fit.biomass]).all()
    assert (fit.biomass > 0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"process_sigma": 0}, "process_sigma"),
        ({"index_sigma": (0.1, 0.2, 0.3)}, "3 values, but the number of indices is 2"),
        ({"index_sigma": "wide"}, "index_sigma must be a number"),
        ({"delta": -1}, "delta"),
        ({"initial_depletion": np.nan}, "initial_depletion"),
        ({"index": "aerial"}, "aerial"),
        ({"start": np.zeros(2)}, "earlier state-space fit"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(mse.InputError, match=message):
        fit_state_space(simulated()[0], **options)
