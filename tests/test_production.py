import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import mse_lib as mse
from mse_lib.files import DATA
from mse_lib.rules import ButterworthMori
from mse_lib.studies import sbt_2003

TUNA = sbt_2003.HISTORY


def biomass(model, r, capacity, catches):
    path = [capacity]
    for catch in catches:
        crowding = np.log(path[-1]) / np.log(capacity) if model == "fox" else path[-1] / capacity
        path.append(max(path[-1] + r * path[-1] * (1 - crowding) - catch, 1e-3))
    return np.array(path)


def mid_year(path):
    return (path[1:] + path[:-1]) / 2


def test_fits_equal_the_independent_global_optima(reference_data):
    rows = pd.read_csv(reference_data / "production_fits.csv")
    assert len(rows) > 0
    for row in rows.itertuples():
        path = DATA / row.file if row.file.startswith("published") else reference_data / row.file.split("/", 1)[1]
        fit = mse.fit_production(
            mse.read_fishery(path), row.model, index_timing=row.index_timing, decay=row.decay, delta=row.delta
        )
        assert fit.converged
        assert (fit.r, fit.K, fit.msy, fit.sigma) == pytest.approx((row.r, row.K, row.msy, row.sigma), rel=1e-3), row


@pytest.mark.parametrize(("model", "r", "capacity"), [("fox", 1.2, 9e5), ("schaefer", 0.2, 7.5e5)])
def test_exact_data_give_back_the_parameters(model, r, capacity):
    path = biomass(model, r, capacity, TUNA.catch)
    index = np.where(TUNA.years % 3 == 0, np.nan, 2e-6 * mid_year(path))
    fit = mse.fit_production(mse.Fishery(TUNA.years, TUNA.catch, {"cpue": index}), model)
    msy = r * capacity / (np.e * np.log(capacity) if model == "fox" else 4)
    assert fit.converged and (fit.r, fit.K, fit.q, fit.msy) == pytest.approx((r, capacity, 2e-6, msy), rel=1e-5)
    np.testing.assert_allclose(fit.biomass, path, rtol=1e-5)


def test_a_weighted_fit_to_two_indices_equals_scipy():
    random = np.random.default_rng(1)
    indices = {"a": TUNA.indices["cpue"], "b": 50 * TUNA.indices["cpue"] * random.lognormal(0, 0.3, 50)}
    weights, known = np.exp(-0.03 * np.arange(50)[::-1]), ~np.isnan(indices["a"])

    def objective(logs):
        expected = 0.8 * np.log(mid_year(biomass("fox", *np.exp(logs), TUNA.catch)))
        residuals = [(np.log(values) - expected)[known] for values in indices.values()]
        return sum(np.log(np.cov(e, aweights=weights[known], bias=True)) for e in residuals)

    best = minimize(objective, np.log([1.2, 9e5]), method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    fit = mse.fit_production(mse.Fishery(TUNA.years, TUNA.catch, indices), decay=0.03, delta=0.8)
    assert (fit.r, fit.K) == pytest.approx(tuple(np.exp(best.x)), rel=1e-5)


@given(st.sampled_from(["fox", "schaefer"]), st.floats(-4, 4), st.floats(-8, 8))
def test_units_change_nothing_but_units(model, catch_power, index_power):
    scaled = mse.Fishery(TUNA.years, TUNA.catch * 10**catch_power, {"cpue": TUNA.indices["cpue"] * 10**index_power})
    fit, base = mse.fit_production(scaled, model), mse.fit_production(TUNA, model)
    assert (fit.msy / 10**catch_power, fit.fmsy, fit.sigma) == pytest.approx(
        (base.msy, base.fmsy, base.sigma), rel=1e-5
    )


@pytest.mark.parametrize("model", ["fox", "schaefer"])
def test_warm_starts_reach_the_optimum_of_a_cold_search(model):
    ratios = []

    def rule(data):
        advice = ButterworthMori(model)(data)
        ratios.append(advice.estimates["msy"] / mse.fit_production(data, model).msy)
        return advice

    run = mse.simulate(sbt_2003.scenario("h3M15"), rule, 30).sel(year=slice(2002, None))
    assert (run.status == mse.Status.FITTED).all()
    np.testing.assert_allclose(np.concatenate(ratios), 1, rtol=1e-4)


def test_data_without_information_do_not_converge():
    rising = mse.Fishery(np.arange(2000, 2012), np.full(12, 100.0), {"cpue": np.linspace(1, 2, 12)})
    fit = mse.fit_production(rising)
    assert not fit.converged and np.isfinite([fit.r, fit.K, fit.msy]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "pella"}, "fox, schaefer"),
        ({"index": "survey"}, "Unknown index 'survey'.*cpue"),
        ({"decay": -1}, "decay must"),
        ({"data": TUNA.until(1971)}, "has 3 values"),
    ],
)
def test_a_bad_request_names_its_cause(arguments, message):
    with pytest.raises(mse.InputError, match=message):
        mse.fit_production(**{"data": TUNA} | arguments)
