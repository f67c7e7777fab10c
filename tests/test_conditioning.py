import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.special import expit, logit

import mse_lib as mse
from mse_lib.conditioning.models import AgeModel
from mse_lib.conditioning.solver import solve
from mse_lib.stocks import BiomassStock
from mse_lib.studies import own_fishery

pytestmark = pytest.mark.filterwarnings("ignore::mse_lib.studies.own_fishery.ConditioningWarning")

LIFE = own_fishery.LifeHistory(natural_mortality=0.3, growth_rate=0.4, age_at_maturity=3, age_at_capture=2)
SHORT = mse.Fishery(
    np.arange(2000, 2010),
    [20, 60, 100, 100, 90, 80, 60, 50, 40, 40],
    {"cpue": [1.0, 1.1, 0.75, 0.8, np.nan, 0.5, 0.62, 0.45, 0.6, 0.52]},
)


def simulated(catch, r, sigma, initial_depletion=1.0):
    """A Schaefer stock with K = 1000, and its index."""
    truth = BiomassStock(r, 1000, np.array(catch, float), initial_depletion=initial_depletion).history
    index = truth["mid_year_biomass"][0] * np.exp(sigma * np.random.default_rng(1).standard_normal(len(catch)))
    return mse.Fishery(1990 + np.arange(len(catch)), catch, {"cpue": index})


@pytest.fixture(scope="module")
def fit():
    return own_fishery.condition(SHORT, "schaefer", process_sigma=0.08, draws=600)


@pytest.fixture(scope="module")
def age_fit():
    return own_fishery.condition(SHORT, life_history=LIFE, draws=600)


def likelihood(abundance):
    """Of SHORT's index, with a flat ln q and the inverse-χ² prior of σ² integrated out by hand."""
    seen = ~np.isnan(SHORT.indices["cpue"])
    errors = np.log(SHORT.indices["cpue"] / abundance)[:, seen]
    return (seen.sum() * errors.var(axis=1) + 3 * 0.15**2) ** -((seen.sum() - 1 + 3) / 2)


def assert_same_distribution(fit, weights, **samples):
    table = own_fishery.estimates(fit)
    for name, values in samples.items():
        below = [np.average(values < table.loc[name, q], weights=weights) for q in ("lower", "median", "upper")]
        assert below[1] == pytest.approx(0.5, abs=0.08), name
        assert [below[0], below[2]] == pytest.approx([0.025, 0.975], abs=0.03), name


def between(rng, low, high, count):
    return rng.normal((low + high) / 2, (high - low) / 3.92, count)


def test_biomass_draws_match_the_posterior_found_by_brute_force(fit):
    rng, count = np.random.default_rng(1), 300_000
    r, capacity = np.exp(between(rng, *np.log([0.05, 1]), count)), np.exp(between(rng, *np.log([100, 10_000]), count))
    biomass, alive = [capacity * rng.lognormal(0, 0.1, count)], True
    for catch in SHORT.catch:
        now = biomass[-1]
        available = (now + r * now * (1 - now / capacity)) * rng.lognormal(-(0.08**2) / 2, 0.08, count)
        alive &= catch < 0.8 * available
        biomass.append(np.maximum(available - catch, 1e-3))
    biomass = np.transpose(biomass)
    weights = alive * likelihood(biomass[:, 1:] + biomass[:, :-1])
    assert_same_distribution(fit, weights, r=r, ssb0=capacity, last_depletion=biomass[:, -2] / capacity)


def test_age_draws_match_the_posterior_found_by_brute_force():
    fit = own_fishery.condition(SHORT, life_history=LIFE, initial_depletion_cv=0.001, draws=600)
    rng, count = np.random.default_rng(1), 60_000
    p = {
        "steepness": 0.2 + 0.8 * expit(between(rng, *logit([0.25, 0.9375]), count)),
        "ssb0": np.exp(between(rng, *np.log([100, 10_000]), count)),
        "natural_mortality": rng.lognormal(np.log(0.3), 0.2, count),
        "initial_fishing_mortality": np.zeros(count),
        "deviations": rng.normal(-(0.4**2) / 2, 0.4, (count, 10)),
    }
    history = AgeModel(SHORT.catch, LIFE, "mid", 2000).stock(p).history
    weights = (0.8 * history["available_biomass"] > SHORT.catch).all(axis=1) * likelihood(history["available_biomass"])
    depletion = history["ssb"][:, -1] / p["ssb0"]
    assert_same_distribution(fit, weights, steepness=p["steepness"], ssb0=p["ssb0"], last_depletion=depletion)


@pytest.mark.parametrize("timing", ["mid", "start"])
def test_the_age_model_that_is_fitted_is_the_one_that_is_projected(timing):
    model, x = AgeModel(SHORT.catch, LIFE, timing, 2000), np.random.default_rng(1).normal(0, 0.3, (20, 14))
    x[:, 1:4] += [6, 0.5, -1.2]
    past, history, ssb0 = model.past(x), model.stock(model.parameters(x)).history, np.exp(x[:, 1:2])
    assert past.harvest_rate.max() > 0.9
    assert past.depletion * ssb0 == pytest.approx(history["ssb"])
    assert past.abundance * ssb0 == pytest.approx(history["available_biomass"])


def test_the_solver_agrees_with_scipy():
    def predict(x):
        return x[:, :1] * np.exp(-x[:, 1:] * np.arange(6))

    targets = np.array([[5, 3.2, 1.7, 1.2, 0.5, 0.4], [2, 1.9, 1.5, 1.5, 1.2, 1.0]])
    found = solve(predict, np.ones(2), targets, np.full(6, 100.0))
    for x, target in zip(found.parameters, targets, strict=True):
        assert x == pytest.approx(least_squares(lambda p, t=target: predict(p[None])[0] - t, [1, 1]).x, rel=1e-3)


def test_contrast_reveals_the_truth_without_a_warning():
    data = simulated([20, 80] + [190] * 6 + [20] * 8 + [170] * 6 + [30] * 6, r=0.4, sigma=0.04)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = own_fishery.condition(data, "schaefer", draws=50)
    table = own_fishery.estimates(fit)
    for name, truth in (("r", 0.4), ("ssb0", 1000), ("msy", 100)):
        assert table.loc[name, "lower"] < truth < table.loc[name, "upper"] < 1.7 * truth
    assert own_fishery.profile(fit).rise.idxmin() == pytest.approx(0.4, rel=0.2)
    assert abs(own_fishery.mohns_rho(fit)) < 0.05
    assert 0.02 < own_fishery.residuals(fit).cpue.std() < 0.05


def test_a_one_way_trip_warns_that_r_and_k_cannot_be_told_apart():
    with pytest.warns(own_fishery.ConditioningWarning, match="cannot tell r from K"):
        own_fishery.condition(simulated(np.linspace(10, 80, 18), r=0.2, sigma=0.15), "schaefer", draws=10)


def test_a_retrospective_line_is_the_fit_to_the_shorter_series():
    # The σs of the two fits differ a little, as the retrospective keeps those of the whole series.
    data = replace(SHORT, indices={"cpue": [*SHORT.indices["cpue"][:-2], 0.7, 0.8]})
    whole, shorter = (own_fishery.retrospective(own_fishery.condition(d, draws=5)) for d in (data, data.until(2007)))
    assert whole["data to 2007"].dropna().values == pytest.approx(shorter["data to 2007"].values, rel=0.04)
    assert whole.loc[2007, "data to 2009"] > 1.06 * whole.loc[2007, "data to 2007"]


@pytest.mark.parametrize("life", [None, LIFE])
def test_starting_depletion_is_honoured(life):
    data = simulated([20] * 14, r=0.3, sigma=0.05, initial_depletion=0.3)
    fit = own_fishery.condition(data, life_history=life, initial_depletion=0.3, initial_depletion_cv=0.01, draws=20)
    run = mse.simulate(own_fishery.scenario(fit, 1), mse.rules.ConstantCatch(), 20)
    assert (run.ssb.isel(year=0) / run.ssb0).values == pytest.approx(0.3, rel=0.05)
    assert "start" not in own_fishery.cautions(fit)
    assert "start" in own_fishery.cautions(own_fishery.condition(data, life_history=life, draws=5))


def test_every_draw_yields_the_past_catches_and_survives_saving(fit, age_fit, tmp_path):
    for fitted in (fit, age_fit):
        mse.save(fitted, tmp_path / "fit.nc")
        runs = [
            mse.simulate(own_fishery.scenario(f, 3), mse.rules.CpueTrend(), 50) for f in (fitted, tmp_path / "fit.nc")
        ]
        assert runs[0].equals(runs[1])
        assert (abs(runs[0].catch.sel(year=SHORT.years) - SHORT.catch) < 1e-9).all()


@pytest.mark.parametrize("name", ["biomass", "age"])
def test_the_stored_layout_still_opens(name):
    path = Path(__file__).parent / "samples" / f"own_fishery_{name}.nc"
    run = mse.simulate(own_fishery.scenario(path, 2), mse.rules.ConstantCatch(10), 3)
    assert run.catch.isel(year=-1).values == pytest.approx(10)
    assert "confounding" in own_fishery.cautions(path)


@pytest.mark.parametrize("life", [None, LIFE])
def test_other_units_change_only_the_units(life):
    rescaled = replace(SHORT, catch=SHORT.catch * 1000, indices={"cpue": SHORT.indices["cpue"] / 37})
    fits = [own_fishery.condition(data, life_history=life, draws=20) for data in (SHORT, rescaled)]
    usual, other = (mse.simulate(own_fishery.scenario(fit, 8), mse.rules.ButterworthMori(), 20) for fit in fits)
    for name, factor in (("tac", 1000), ("ssb", 1000), ("msy", 1000), ("index_cpue", 1 / 37)):
        np.testing.assert_allclose(other[name], factor * usual[name], rtol=1e-4)


def test_indices_go_on_as_often_as_of_late_and_past_gaps_stay_gaps():
    years, cpue = np.arange(1990, 2010), np.linspace(2, 1, 20)
    kept = {"late": years < 2009, "biennial": years % 2 == 0, "ended": years < 1993}
    data = mse.Fishery(years, np.full(20, 10), {n: np.where(k, cpue, np.nan) for n, k in kept.items()}, {"late": 2})
    fit = own_fishery.condition(data, draws=5)

    def observed(name, **options):
        run = mse.simulate(own_fishery.scenario(fit, 4, **options), mse.rules.ConstantCatch(), 1)
        return run[f"index_{name}"].dropna("year").year.values.tolist()

    assert observed("late") == list(range(1990, 2014))
    assert observed("biennial") == list(range(1990, 2014, 2))
    assert observed("ended") == [1990, 1991, 1992]
    assert observed("ended", index_intervals={"ended": 1}) == [1990, 1991, 1992, 2010, 2011, 2012, 2013]
    assert "end of ended" in own_fishery.cautions(fit)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("stock.csv", {}, "needs a Fishery"),
        (SHORT.until(2003), {}, "'cpue' has 4"),
        (replace(SHORT, indices={}), {}, "there is none"),
        (replace(SHORT, catch=np.zeros(10)), {}, "every catch is zero"),
        (mse.Fishery(np.arange(201), np.ones(201), {}), {}, "201 years"),
        (SHORT, {"model": "ricker"}, "Choose from"),
        (SHORT, {"initial_depletion": 40}, "initial_depletion must be"),
        (SHORT, {"r_range": (0.4, 0.1)}, "r_range must be two rising"),
        (SHORT, {"r_range": (0.1, 0.4), "life_history": LIFE}, "steepness_range"),
        (SHORT, {"life_history": {"natural_mortality": 0.2}}, "growth_rate"),
        (SHORT, {"draws": 0}, "draws must be"),
    ],
)
def test_bad_input_names_its_cause(data, options, message):
    with pytest.raises(mse.InputError, match=message):
        own_fishery.condition(data, **options)


@pytest.mark.parametrize("name", ["albacore", "hake", "lobster"])
def test_without_process_error_the_profile_finds_the_reference_optimum(name, reference_data):
    rows = (reference_data / "production_fits.csv").read_text().splitlines()
    r, capacity = (float(value) for value in next(row for row in rows if name in row).split(",")[5:7])
    data = mse.read_fishery(reference_data / "stocks" / f"{name}.csv")
    exact = {"process_sigma": 0.001, "initial_depletion_cv": 0.001, "index_timing": "start"}
    profile = own_fishery.profile(own_fishery.condition(data, "schaefer", **exact, draws=5))
    assert np.interp(r, profile.index, profile.rise) < 0.3
    assert np.interp(np.log(r), np.log(profile.index), profile.ssb0) == pytest.approx(capacity, rel=0.03)
