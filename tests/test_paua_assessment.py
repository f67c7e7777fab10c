from dataclasses import replace

import emcee
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mse_lib as mse
from mse_lib.stocks import Recruitment
from mse_lib.studies import paua
from mse_lib.studies.paua import conditioning, sampling
from mse_lib.studies.paua.assessment import moments

AREA, SAMPLED = paua.AREAS["5B"], range(2000, 2016)
TRUTH = {"ssb0": 4000.0, "natural_mortality": 0.12, "catchability": 0.03, "selectivity_offset": 2.0}


@pytest.fixture(scope="module")
def assessment():
    random, years = np.random.default_rng(3), AREA.history.years
    deviations = np.where((years >= 1986) & (years <= 2011), random.normal(-0.08, 0.4, len(years)), 0)
    past = AREA.stock(**TRUTH, recruitment=Recruitment(past_deviations=deviations)).reconstruct(SAMPLED)
    cpue = pd.Series(past.quantities["cpue"][0] * random.lognormal(0, 0.05, len(years)), years).loc[1985:]
    lengths = pd.DataFrame(random.multinomial(500, past.length_shares[0]), SAMPLED, paua.BIOLOGY.lengths)
    return paua.Assessment(AREA, cpue, lengths, cpue_sigma=0.05, effective_sample_size=500)


def test_the_fit_recovers_known_values_and_can_be_projected(assessment):
    fit = paua.sample(assessment, draws=200, steps=200)
    for name, value in TRUTH.items():
        low, high = fit[name].quantile([0.005, 0.995])
        assert low < value < high, name
    assert fit.natural_mortality.std() < 0.015
    assert float(fit.cpue_error_sigma.median()) == pytest.approx(0.05, rel=0.3)
    run = mse.simulate(paua.scenarios(AREA, fitted=fit)[:2], paua.RULES["5B"], 5)
    assert run.ssb0[0].to_numpy() == pytest.approx(fit.ssb0[:5].to_numpy())


@pytest.mark.parametrize("prior", [None, (0.1, 0.1)])
def test_the_posterior_is_the_product_of_scipys_densities(assessment, prior):
    model = replace(assessment, area=replace(AREA, mortality_prior=prior), length_frequencies=None, hyperstability=0.8)
    vectors = model.first_guess + np.random.default_rng(1).normal(0, 0.1, (4, len(model.names)))
    draws = model.describe(vectors)
    cpue = paua.scenario(AREA, fitted=draws).stock.reconstruct().quantities["cpue"][:, 1985 - 1965 :]
    mortality = stats.uniform(0.01, 0.49) if prior is None else stats.lognorm(np.log(1.01) ** 0.5, 0, 0.1 / 1.01**0.5)
    expected = (
        stats.norm(np.log(cpue), 0.05).logpdf(np.log(model.cpue.to_numpy())).sum(axis=1)
        + stats.norm(-0.08, 0.4).logpdf(draws.deviations).sum(axis=1)
        + mortality.logpdf(draws.natural_mortality)
        + vectors[:, 1]  # the Jacobian of log M
        + stats.norm([np.log(3620), 1, np.log(5)], [0.5, 1.5, 0.3]).logpdf(vectors[:, [0, 3, 4]]).sum(axis=1)
    )
    assert np.diff(model.log_posterior(vectors)) == pytest.approx(np.diff(expected))


def test_lengths_to_the_millimetre_are_binned_and_gaps_skipped(assessment):
    halves = assessment.length_frequencies / 2
    by_millimetre = pd.concat([halves.rename(columns=lambda length: length - 1), halves], axis=1)
    by_millimetre.loc[1990] = np.nan
    other = replace(assessment, length_frequencies=by_millimetre, cpue=assessment.cpue.reindex(range(1970, 2016)))
    guess = assessment.first_guess[None]
    assert other.log_posterior(guess) == pytest.approx(assessment.log_posterior(guess))


def test_the_proposal_samples_a_known_distribution_from_a_poor_guide():
    random = np.random.default_rng(1)
    guide = random.normal(0.5, 1.5, (200, 3))
    guide[:, 0] += 0.2 * guide[:, 1] ** 2
    move = emcee.moves.MHMove(sampling._CrankNicolson(guide))
    sampler = emcee.EnsembleSampler(200, 3, lambda x: -0.5 * (x**2).sum(axis=1), moves=move, vectorize=True)
    sampler.run_mcmc(emcee.State(guide, random_state=np.random.RandomState(1).get_state()), 500)
    chain = sampler.get_chain(discard=100, flat=True)
    assert chain.mean(axis=0) == pytest.approx(0, abs=0.04)
    assert np.cov(chain.T) == pytest.approx(np.eye(3), abs=0.05)


def test_r_hat_sees_a_stray_walker_and_a_drift():
    chain = np.random.default_rng(1).normal(size=(500, 8, 3))
    chain[:, 0, 1] += 3
    chain[:, :, 2] += np.linspace(0, 3, 500)[:, None]
    assert (sampling.split_r_hat(chain) > 1.05).tolist() == [False, True, True]


def test_moments_by_hand():
    found = moments("x", np.array([[1.0, 2.0, 3.0, 6.0]]))
    assert np.hstack(list(found.values())) == pytest.approx([3, np.sqrt(14 / 3), 2 / 14])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"cpue": pd.Series([1.0, 2.0], [2000, 2001])}, "at least 3"),
        ({"cpue": pd.Series([1.0, 2.0, 3.0])}, "years of 1965–2015"),
        ({"cpue": pd.Series([1.0, 2.0, 3.0], [2000, 2001, 2001])}, "each once"),
        ({"cpue": pd.Series([1.0, 0.0, 3.0], [2000, 2001, 2002])}, "CPUE must be"),
        ({"cpue": pd.Series([1.0, "high", 3.0], [2000, 2001, 2002])}, "must be numbers"),
        ({"length_frequencies": pd.DataFrame({130: [-1]}, [2000])}, "A count"),
        ({"length_frequencies": pd.DataFrame({13: [5]}, [2000])}, "length in mm"),
        ({"length_frequencies": pd.DataFrame({"big": [5]}, [2000])}, "column names"),
        ({"evidence": {"growth": (1, 1)}}, "Unknown kind of evidence"),
        ({"deviation_years": 60}, "deviation_years"),
    ],
)
def test_bad_data_are_refused_at_once(assessment, change, reason):
    with pytest.raises(mse.InputError, match=reason):
        replace(assessment, **change)


@pytest.mark.slow
def test_a_short_reconditioning_lands_near_table_3_and_admits_that_it_has_not_converged(monkeypatch, tmp_path):
    monkeypatch.setattr(conditioning, "_CORRECTIONS", 1)
    monkeypatch.setattr(conditioning, "_CALIBRATION_DRAWS", 40)
    mse.save(paua.condition(["5A North"], ["hyperstable_0.5"], draws=100, steps=100), tmp_path / "fit.nc")
    fit = paua.posterior("5A North", "base", tmp_path / "fit.nc")
    assert [fit.depletion.median(), fit.natural_mortality.median()] == pytest.approx([0.47, 0.15], rel=0.1)
    assert not fit.converged
    assert paua.stand_in_assessment("5A North", "hyperstable_0.5", tmp_path / "fit.nc").hyperstability == 0.5
