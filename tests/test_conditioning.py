import runpy
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares
from scipy.special import expit, logit
from scipy.stats import norm

import mse_lib as mse
from mse_lib.conditioning.assumptions import Assumptions
from mse_lib.conditioning.biomass_kernel import integrate
from mse_lib.conditioning.experience import features
from mse_lib.conditioning.fitting import Problem
from mse_lib.conditioning.models import AgeModel, BiomassModel
from mse_lib.conditioning.particles import sample
from mse_lib.conditioning.prior import Prior
from mse_lib.conditioning.solver import solve
from mse_lib.engine.draws import Draws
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
    return own_fishery.condition(SHORT, "schaefer", initial_depletion=1, process_sigma=0.08, draws=1500)


@pytest.fixture(scope="module")
def age_fit():
    return own_fishery.condition(SHORT, life_history=LIFE, draws=30)


def likelihood(abundance):
    """Of SHORT's index, with a flat ln q and the log-normal prior of σ integrated out."""
    seen = ~np.isnan(SHORT.indices["cpue"])
    errors = np.log(SHORT.indices["cpue"] / abundance)[:, seen]
    sigmas = 0.2 * np.exp(0.5 * norm.ppf((np.arange(20) + 0.5) / 20))
    return (np.exp(-seen.sum() * errors.var(axis=1)[:, None] / 2 / sigmas**2) / sigmas ** (seen.sum() - 1)).sum(axis=1)


def assert_same_distribution(fit, weights, **samples):
    table = own_fishery.estimates(fit)
    for name, values in samples.items():
        below = [np.average(values < table.loc[name, q], weights=weights) for q in ("lower", "median", "upper")]
        assert below[1] == pytest.approx(0.5, abs=0.08), name
        assert [below[0], below[2]] == pytest.approx([0.025, 0.975], abs=0.03), name


def between(rng, low, high, count):
    return rng.normal((low + high) / 2, (high - low) / 3.92, count)


def test_biomass_draws_match_the_posterior_found_by_brute_force(fit):
    rng, count = np.random.default_rng(1), 150_000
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


@pytest.mark.slow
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
    assert (past.late if timing == "mid" else past.early) * ssb0 == pytest.approx(history["available_biomass"])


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
        fit = own_fishery.condition(data, "schaefer", initial_depletion=1, draws=50)
    table = own_fishery.estimates(fit)
    for name, truth in (("r", 0.4), ("ssb0", 1000), ("msy", 100)):
        assert table.loc[name, "lower"] < truth < table.loc[name, "upper"] < 1.7 * truth
    assert own_fishery.profile(fit).rise.idxmin() == pytest.approx(0.4, rel=0.2)
    assert abs(own_fishery.mohns_rho(fit)) < 0.05
    assert 0.02 < own_fishery.residuals(fit).cpue.std() < 0.05
    assert own_fishery.require_usable(fit).level == "usable"
    assert own_fishery.hindcast(fit).mase["cpue"] < 1
    # The true F/Fmsy is the catch over the biomass, over r/2.
    true_fishing = data.catch / BiomassStock(0.4, 1000, data.catch).history["ssb"][0] / 0.2
    assert own_fishery.fishing_history(fit).fishing.values == pytest.approx(true_fishing, rel=0.15)


def test_a_retrospective_line_is_the_fit_to_the_shorter_series():
    # The σs of the two fits differ a little, as the retrospective keeps those of the whole series.
    data = replace(SHORT, indices={"cpue": [*SHORT.indices["cpue"][:-2], 0.7, 0.8]})
    fits = (own_fishery.condition(d, "fox", initial_depletion=1, draws=5) for d in (data, data.until(2007)))
    whole, shorter = map(own_fishery.retrospective, fits)
    assert whole["data to 2007"].dropna().values == pytest.approx(shorter["data to 2007"].values, rel=0.04)
    assert whole.loc[2007, "data to 2009"] > 1.06 * whole.loc[2007, "data to 2007"]


@pytest.mark.parametrize("life", [None, LIFE])
def test_starting_depletion_is_honoured(life):
    data = simulated([20] * 14, r=0.3, sigma=0.05, initial_depletion=0.3)
    fit = own_fishery.condition(data, life_history=life, initial_depletion=0.3, initial_depletion_cv=0.01, draws=20)
    run = mse.simulate(own_fishery.scenario(fit, 1), mse.rules.ConstantCatch(), 20)
    assert (run.ssb.isel(year=0) / run.ssb0).values == pytest.approx(0.3, rel=0.05)
    assert "start" not in own_fishery.cautions(fit)
    assert "start" in own_fishery.cautions(own_fishery.condition(data, life_history=life, initial_depletion=1, draws=5))


def test_every_draw_yields_the_past_catches_and_survives_saving(age_fit, tmp_path):
    for fitted in (own_fishery.condition(SHORT, draws=50), age_fit):
        mse.save(fitted, tmp_path / "fit.nc")
        runs = [
            mse.simulate(own_fishery.scenario(f, 3), mse.rules.CpueTrend(), 50) for f in (fitted, tmp_path / "fit.nc")
        ]
        assert runs[0].equals(runs[1])
        assert (abs(runs[0].catch.sel(year=SHORT.years) - SHORT.catch) < 1e-9).all()


@pytest.mark.parametrize("life", [None, LIFE])
def test_other_units_change_only_the_units(life):
    rescaled = replace(SHORT, catch=SHORT.catch * 1000, indices={"cpue": SHORT.indices["cpue"] / 37})
    fits = [own_fishery.condition(data, life_history=life, draws=20) for data in (SHORT, rescaled)]
    usual, other = (mse.simulate(own_fishery.scenario(fit, 8), mse.rules.CpueTrend(), 20) for fit in fits)
    for name, factor in (("tac", 1000), ("ssb", 1000), ("msy", 1000), ("index_cpue", 1 / 37)):
        np.testing.assert_allclose(other[name], factor * usual[name], rtol=1e-4)


def test_the_kernel_finds_the_fit_and_the_integral_that_dense_matrices_do():
    survey = [np.nan] * 5 + [40, 35, np.nan, 44, 50]
    cvs, times = {"survey": np.linspace(0.1, 0.3, 10)}, {"survey": 0.8}
    data = replace(SHORT, indices={**SHORT.indices, "survey": survey}, index_cvs=cvs, index_times=times)
    assumed = Assumptions("pella", None, "mid", 0.9, status_ranges={2004: (0.8, 2)})
    record, priors = assumed.record(data), tuple(assumed.priors(data).values())
    problem, sigmas = Problem(BiomassModel(record.catch, -0.5), priors[:3], priors[5:], record, 0.6), [0.1, 0.15, 0.2]
    targets, weights = (terms[0, 3:] for terms in problem._terms(np.array([sigmas])))
    for f_msy, capacity in ((0.1, 12), (0.3, 6)):
        pinned = np.log([f_msy, capacity, 0.9])
        dense = least_squares(
            lambda x, p=pinned: weights * (problem.predict(np.r_[p, x][None])[0, 3:] - targets), np.zeros(12)
        )
        volume = np.linalg.slogdet(dense.jac[10:20, :10] / weights[10:20, None])[1]
        integral = np.log(weights[10:]).sum() - dense.cost + volume - np.linalg.slogdet(dense.jac.T @ dense.jac)[1] / 2
        path, parameters = (
            np.full((1, 13), pinned[2]),
            np.array([[f_msy / 2, capacity, -0.5, np.log(0.25), 0.6, *sigmas]]),
        )
        assert integrate(record, parameters, path, np.zeros((1, len(weights))))[0] == pytest.approx(integral, abs=0.1)
        assert path[0, 1:] == pytest.approx(dense.x, abs=0.03)


def test_the_particles_keep_both_peaks_of_a_posterior():
    def log_likelihood(values, _):
        return np.log(0.3 * norm.pdf(values[:, 0], -1, 0.1) + 0.7 * norm.pdf(values[:, 0], 1, 0.1) + 1e-300)

    priors = Prior("peaked", 0, 1), Prior("cut off", 0, 1, (0, np.inf)), Prior("fixed", 3, 0)
    values, _ = sample(log_likelihood, priors, np.zeros((3000, 1)), Draws(1, range(3000)))
    assert np.mean(values[:, 0] > 0) == pytest.approx(0.7, abs=0.05)
    assert values[:, 1:].mean(axis=0) == pytest.approx([np.sqrt(2 / np.pi), 3], abs=0.05)


def test_the_features_ignore_units_and_how_an_index_is_split():
    data = simulated(np.linspace(10, 110, 24), r=0.3, sigma=0.05)
    cpue, late = data.indices["cpue"], data.years > 2002
    parts = {"old": np.where(late, np.nan, cpue * 1e4), "new": np.where(data.years > 2000, cpue / 50, np.nan)}
    assert features(replace(data, catch=data.catch / 1e3, indices={"cpue": cpue * 1e6})) == pytest.approx(
        features(data)
    )
    assert features(replace(data, indices=parts)) == pytest.approx(features(data), abs=0.05)


def test_by_default_the_start_and_shape_are_uncertain_as_the_record_suggests():
    new, old = simulated(np.linspace(1, 110, 24), r=0.3, sigma=0.1), simulated([50] * 24, 0.3, 0.1, 0.25)
    new, old = (own_fishery.estimates(own_fishery.condition(data, draws=100)) for data in (new, old))
    assert old.prior_lower["initial_depletion"] < 0.25 < new.prior_lower["initial_depletion"]
    assert old.lower["initial_depletion"] < 0.25 and new.upper["initial_depletion"] > 1
    assert new.lower["shape"] < -0.3 and new.upper["shape"] > 0.3


@pytest.mark.parametrize(("life", "year"), [(None, 2000), (None, 2006), (LIFE, 2006)])
def test_a_prior_on_status_holds_in_its_year(life, year):
    fit = own_fishery.condition(SHORT, life_history=life, status_ranges={year: (0.68, 0.72)}, draws=20)
    assert own_fishery.stock_history(fit).stock[year] == pytest.approx(0.7, rel=0.05)


@pytest.mark.parametrize("life", [None, LIFE])
def test_a_value_with_a_large_cv_counts_for_little(life):
    def last_depletion(value, cv):
        cvs = {"cpue": [*[0.1] * 9, cv]}
        data = replace(SHORT, indices={"cpue": [*SHORT.indices["cpue"][:-1], value]}, index_cvs=cvs)
        fit = own_fishery.condition(data, "fox", life_history=life, initial_depletion=1, draws=5)
        return own_fishery.retrospective(fit).iloc[-1, 0]

    without = last_depletion(np.nan, 0.1)
    assert last_depletion(1.2, 50) == pytest.approx(without, rel=0.03)
    assert last_depletion(1.2, 0.1) > 1.2 * without


def test_priors_on_the_sigmas_hold_and_given_cvs_add_to_them():
    data = replace(SHORT, index_cvs={"cpue": np.full(10, np.sqrt(np.expm1(0.4**2)))})
    ranges = {"process_sigma_range": (0.19, 0.21), "index_sigma_ranges": {"cpue": (0.29, 0.31)}}
    found = own_fishery.estimates(own_fishery.condition(data, **ranges, draws=20))["median"]
    assert found[["process_sigma", "sigma of cpue"]].values == pytest.approx([0.2, 0.5], rel=0.03)


def test_an_index_is_fitted_and_simulated_at_its_time_of_year():
    data = simulated([20, 300, 20, 20, 300, 20, 250, 20, 20, 200, 20, 20], r=0.5, sigma=0)
    truth = BiomassStock(0.5, 1000, data.catch, times=(0.9,)).history["biomass_at_0.9"][0]
    data = replace(data, indices={"cpue": truth})
    fits = [
        own_fishery.condition(replace(data, index_times=times), "schaefer", initial_depletion=1, process_sigma=0.005)
        for times in ({"cpue": 0.9}, {})
    ]
    right, wrong = (own_fishery.residuals(fit).cpue.std() for fit in fits)
    assert right < 0.01 and wrong > 0.04
    assert own_fishery.scenario(fits[0]).index().follows == "biomass_at_0.9"


def test_the_runs_test_and_mase_match_a_hand_calculation(fit):
    signs, errors = [1, 1, 1, 1, np.nan, -1, -1, -1, -1, -1], [np.nan] * 8 + [0.1, -0.2]
    made_up = fit.assign(residuals=(("series", "year"), [signs]), hindcast=(("series", "year"), [errors]))
    # Four above and five below make 1 + 40/9 runs on average, with variance 40 · 31 / (81 · 8).
    p_value = norm.cdf((2 - 49 / 9) / np.sqrt(1240 / 648))
    assert own_fishery.runs_test(made_up).loc["cpue"].tolist() == pytest.approx([9, 2, 49 / 9, p_value, False])
    assert own_fishery.hindcast(made_up).loc["cpue"].tolist() == pytest.approx([2, 0.3 / np.log(0.6**2 / 0.45 / 0.52)])


def test_a_hindcast_has_not_seen_the_value_that_it_predicts():
    def error(last):
        data = replace(SHORT, indices={"cpue": [*SHORT.indices["cpue"][:-1], last]})
        exact = {"process_sigma": 0.1, "index_sigma_ranges": {"cpue": (0.099, 0.101)}}
        return float(own_fishery.condition(data, "fox", initial_depletion=1, **exact, draws=5).hindcast[0, -1])

    assert error(1.0) - error(0.5) == pytest.approx(np.log(2), abs=0.02)


def test_with_its_priors_the_swordfish_assessment_agrees_with_jabba(reference_data):
    folder = reference_data / "real_stocks" / "swordfish"
    catch, cpue, errors = (pd.read_csv(folder / f"{name}.csv", index_col=0) for name in ("catch", "cpue", "se"))
    indices = dict(cpue.drop(columns="BRA_LL1").items())
    # JABBA's example adds 0.2 to each standard error, and its σp² is inverse gamma (4, 0.01).
    cvs = {name: np.sqrt(np.expm1(errors[name] ** 2 + 0.2**2)) for name in indices}
    ends = np.array([-1.96, 1.96])
    fit = own_fishery.condition(
        mse.Fishery(catch.index, catch.Catch, indices, index_cvs=cvs),
        shape=0.188,
        r_range=0.42 * np.exp(0.37 * ends),
        ssb0_range=200_000 * np.exp(np.sqrt(np.log(2)) * ends),
        initial_depletion_cv=0.25,
        process_sigma_range=(0.034, 0.096),
        index_sigma_ranges=dict.fromkeys(indices, (0.02, 0.4)),
        index_timing="start",
        draws=800,
    )
    table = own_fishery.estimates(fit)[["lower", "median", "upper"]]
    assert table.loc["msy"].values == pytest.approx([12_616, 13_978, 15_370], rel=0.1)
    assert table.loc["last_ssb_over_ssb_msy"].values == pytest.approx([0.55, 0.75, 1.02], rel=0.2)
    assert table["median"][["msy", "last_ssb_over_ssb_msy"]].values == pytest.approx([13_978, 0.75], rel=0.05)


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
        (SHORT, {"model": "fox", "shape": 0.5}, "has its own shape"),
        (SHORT, {"shape": -1}, "shape must be"),
        (SHORT, {"status_ranges": {1990: (0.5, 1)}}, "not a year from 2000"),
        (SHORT, {"status_ranges": (0.5, 1)}, "as a dictionary"),
        (SHORT, {"index_sigma_ranges": {"survey": (0.1, 0.2)}}, "Choose from: cpue"),
        (SHORT, {"process_sigma": 0.1, "process_sigma_range": (0.1, 0.2)}, "not both"),
        (SHORT, {"status_ranges": {2000: ("low", "high")}}, "two rising numbers"),
        (SHORT, {"tac": -1}, "tac must be"),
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


@pytest.mark.slow
def test_the_priors_can_be_estimated_again_and_score_stocks_that_were_left_out(
    reference_data, tmp_path, monkeypatch, capsys
):
    stocks = (
        pd.read_csv(reference_data / "real_stocks" / "ram.csv").groupby("stock").filter(lambda rows: len(rows) < 56)
    )
    (tmp_path / "real_stocks").mkdir()
    stocks[stocks.stock.isin(stocks.stock.unique()[::6])].to_csv(tmp_path / "real_stocks" / "ram.csv")
    monkeypatch.setenv("MSE_REFERENCE_DATA", str(tmp_path))
    monkeypatch.setattr("sys.argv", ["estimate_priors.py"])
    runpy.run_path(str(Path(__file__).parent.parent / "tools" / "estimate_priors.py"), run_name="__main__")
    printed = capsys.readouterr().out.splitlines()
    assert "[priors.initial_depletion]" in printed
    assert float(next(line for line in printed if line.startswith("as given")).split()[3]) > 0.6
