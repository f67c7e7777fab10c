from pathlib import Path

import numpy as np
import pytest

import mse_lib as mse
from mse_lib.studies import csiro_2003, sbt, sbt_2003


def last_data(scenario, replicates=1):
    """What a rule sees at its last decision under a constant catch, and the run."""
    seen = []

    def watch(data):
        seen.append(data)
        return data.initial_tac

    run = mse.simulate(scenario, watch, replicates)
    return seen[-1], run.isel(rule=0, scenario=0)


def test_every_version_in_the_appendices_has_its_name():
    numbers = {family: [int(name.split(" v")[1]) for name in rules] for family, rules in csiro_2003.FAMILIES.items()}
    assert numbers == {
        "Const": [1, 2, 3, 4, 5, 6],
        "Incr": [1, 2, 3, 8, 15, 20],
        "Decr": list(range(1, 9)),
        "MeanCPUE": list(range(1, 10)),
        "CPUE": [4, 5, 7, 8, 9],
        "CPUE_age": [4, 5, 7, 9, 11, 13, 15],
        "Stinky": list(range(1, 18)),
        "Fox": [1, 4, 7, 10],
        "Fox_var": [1, 3, 5],
        "Kaltac": list(range(1, 9)),
        "Comp_FC": [1, 2, 3, 4, 5, 6],
    }


@pytest.fixture(scope="module")
def tacs():
    run = mse.simulate(csiro_2003.scenario("h6M10"), csiro_2003.RULES, 2, variables=["tac"])
    return run.tac.sel(scenario="h6M10", year=slice(2001, None))


def test_all_but_the_exempt_versions_keep_to_a_fifth(tacs):
    largest = abs(mse.metrics.relative_change(tacs)).max(["replicate", "year"]).to_series()
    exempt = {f"Const v{n}" for n in range(2, 7)} | {f"Stinky v{n}" for n in (8, 12, 16, 17)}
    exempt |= {f"Decr v{n}" for n in (1, 2, 4)}
    assert set(largest.index[largest > 0.2 + 1e-12]) <= exempt
    assert largest["Stinky v8"] > 0.2


@pytest.mark.parametrize(
    ("name", "year", "multiple"),
    [
        ("Incr v8", 2006, 1),
        ("Incr v8", 2008, 1.3),
        ("Incr v20", 2021, 1.1**15),
        ("Decr v2", 2007, 0),
        ("Decr v3", 2011, 0.8),
        ("Decr v8", 2012, 0.8**3),
        ("Stinky v5", 2003, 0.64),
    ],
)
def test_schedules_without_feedback(tacs, name, year, multiple):
    own = tacs.sel(rule=name, replicate=0)
    assert float(own.sel(year=year) / own.sel(year=2001)) == pytest.approx(multiple)


def test_exact_data_at_age_add_up_to_the_index_and_follow_the_longline():
    scenario = csiro_2003.scenario("h6M10", 1)
    data, run = last_data(scenario)
    numbers, biomass = (data.at_age(name) for name in ("cpue_at_age", "cpue_biomass_at_age"))
    assert numbers.last_year == data.at_age("catch_at_age").last_year == data.year - 2
    np.testing.assert_allclose(numbers.values.sum(axis=2), run.index_cpue[:, :-2])
    assert numbers.at(1980).sum() == pytest.approx(1.1299)
    available = (scenario.stock.history["numbers_at_age"][0, -1] * scenario.stock.fleets[0].selectivity)[0, 4:]
    # The stock's own ages take over from the shared past with only a small jump.
    np.testing.assert_allclose(numbers.at(2001)[0, 4:] / numbers.at(2001).sum(), available / available.sum(), atol=0.05)
    assert biomass.at(2010)[0, 12] / numbers.at(2010)[0, 12] == pytest.approx(sbt.weight_at_age("longline", 2)[12])


def test_every_scenario_and_replicate_shows_rules_one_past_and_its_own_future():
    seen = [last_data(csiro_2003.scenario(name, last_year=2004), 2)[0] for name in ("h6M05", "h9M15", "hestmcmc")]
    for series in ("cpue_at_age", "cpue_biomass_at_age", "catch_at_age"):
        values = np.concatenate([data.at_age(series).between(1969, 2002) for data in seen])
        np.testing.assert_allclose(values[:, :-2], values[[0] * 6, :-2])
        assert len(set(values[:, -1, 5])) == 6


def test_the_shared_past_is_near_the_real_lengths(reference_data):
    real = sbt_2003.read_compositions(reference_data)["Longline lengths"]
    shared = sbt_2003.load_fitted().fitted_longline_at_age.to_numpy()[None]
    assert abs(real.expected({"longline": shared})[0] - real.shares).mean() < 0.025


@pytest.mark.parametrize("name", ["h6M05", "h9M15"])
def test_a_model_fitted_to_no_ages_shows_the_mean_composition_of_the_real_catch(name):
    scenario = csiro_2003.scenario(name, 1, fitted=Path(__file__).parent / "samples" / "sbt_2003_v1.nc")
    past = last_data(scenario)[0].at_age("cpue_at_age").between(1990, 2000)[0]
    shares = (past / past.sum(axis=1, keepdims=True)).mean(axis=0)
    assert [shares[:4].sum(), shares[5], shares[8:10].sum(), shares[16:].sum()] == pytest.approx(
        [0, 0.157, 0.147, 0.080], abs=3e-4
    )


def test_sampled_ages_have_the_error_of_their_sample_size():
    exact, sampled = (last_data(csiro_2003.scenario("h6M10", h), n)[0] for h, n in ((1, 1), (2, 300)))
    true, shares = (d.at_age("cpue_at_age").at(2005)[:, 5] / d.index().at(2005) for d in (exact, sampled))
    assert shares.mean() == pytest.approx(true[0], rel=0.03)
    assert shares.std() == pytest.approx(np.sqrt(true[0] * (1 - true[0]) / csiro_2003.SAMPLE_SIZE), rel=0.15)


def test_data_at_age_leave_other_rules_results_as_they_were():
    plain, aged = (
        mse.simulate(study.scenario("hestmcmc"), csiro_2003.RULES["CPUE v9"], 3).ssb for study in (sbt_2003, csiro_2003)
    )
    np.testing.assert_array_equal(plain, aged)


def test_catch_variability_divides_by_the_later_catch():
    run = mse.simulate(csiro_2003.scenario("h9M10", 1), csiro_2003.RULES["Decr v6"], 1)
    table = mse.performance(run, csiro_2003.STATISTICS).set_index("statistic")
    assert table["median"]["catch_variability"] == pytest.approx(0.2 / 0.8)


def test_kaltac_runs_for_fifty_years_and_is_refused_without_ages():
    run = mse.simulate(csiro_2003.scenario("h9M10", last_year=2051), csiro_2003.RULES["Kaltac v1"], 4)
    assert (run.status.sel(year=slice(2002, None)) == mse.Status.FITTED).all()
    np.testing.assert_allclose(run.estimate_aim.sel(year=slice(2020, None)), 1)
    with pytest.raises(mse.InputError, match="needs cpue_at_age"):
        mse.simulate(sbt_2003.scenario("h9M10"), csiro_2003.RULES["Kaltac v1"])
