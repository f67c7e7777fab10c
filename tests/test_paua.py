from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mse_lib as mse
from mse_lib.conditioning.prior import Prior
from mse_lib.studies import paua
from mse_lib.studies.paua import conditioning
from mse_lib.studies.paua.operating_models import sensitivities_of
from mse_lib.widgets.paua import PauaExplorer

SAMPLE = Path(__file__).parent / "samples" / "paua_v1.nc"
METRICS = pd.DataFrame(
    {"mean_catch": [100, 80, 50], "p_below_soft_limit": [0.5, 0.0, 0.0], "tacc_changes": [10, 4, 12]}, list("abc")
)


@pytest.fixture(scope="module")
def run():
    return mse.simulate(paua.scenarios("5D"), paua.RULES["5D"], 40).squeeze("rule")


@pytest.fixture(scope="module")
def ratios(run):
    """Each scenario over the base case, under a catch so small that it is always taken."""
    fixed = mse.simulate(paua.scenarios("5D", paua.SCENARIOS), mse.rules.ConstantCatch(20), 5).squeeze("rule")
    return fixed / fixed.sel(scenario="base")


def test_every_row_of_table_2_exists():
    assert [len(paua.scenarios(stock)) for stock in paua.AREAS] == [20, 21, 20, 21]
    cells = mse.scoring.published("neubauer_2019_outcomes")
    assert set(cells.scenario) == {*paua.SCENARIOS, *paua.SENSITIVITIES} == set(paua.LABELS)
    assert len(set(paua.LABELS.values())) == len(paua.LABELS)
    assert paua.LABELS["m_trend_0.5"] == "Natural mortality +0.5% a year"
    assert set(cells.statistic) < {statistic.name for statistic in paua.STATISTICS}


def test_scenarios_leave_the_history_alone_and_share_their_luck(ratios):
    assert (ratios.ssb.sel(year=slice(None, 2015)) == 1).all()
    assert ratios.recruits.sel(scenario="recruitment_x0.6", year=2016).to_numpy() == pytest.approx(0.6)
    assert (ratios.ssb.sel(scenario=["cpue_error_x1.5", "q_trend_1"]) == 1).all()


def test_trends_compound_from_2016(ratios):
    assert ratios.cpue.sel(scenario="q_trend_1.5", year=[2016, 2036])[0].to_numpy() == pytest.approx([1.015, 1.015**21])
    noncommercial = 22 * ratios.noncommercial_catch.sel(year=2025, replicate=0)
    assert noncommercial.sel(scenario="recreational_trend_5") == pytest.approx(12 + 10 * 1.05**10)
    assert noncommercial.sel(scenario="recreational_x2") == pytest.approx(32)
    assert (ratios.ssb.sel(scenario="m_trend_1", year=slice(2017, None)) < 1).all()


def test_the_cpue_error_scenario_widens_the_same_errors(run):
    errors = np.log(run.index_cpue / run.offset_cpue).diff("year")
    assert errors.sel(scenario="cpue_error_x1.5").to_numpy() == pytest.approx(1.5 * errors.sel(scenario="base").values)


def test_the_rule_sees_last_years_offset_cpue(run):
    base = run.sel(scenario="base")
    assert (base.tac.sel(year=2016) == 62).all()
    expected = paua.RULES["5D"].curve(base.index_cpue.sel(year=slice(2016, 2035)))
    assert np.array_equal(base.tac.sel(year=slice(2017, None)), expected)


def test_each_draw_projects_with_its_own_recruitment_moments():
    draws = paua.posterior("5B").isel(draw=[0, 1])
    draws["recruitment_mean"][:], draws["recruitment_sigma"][:] = [-0.2, 0.1], [0.2, 0.5]
    draws["recruitment_autocorrelation"][:], draws["steepness"] = [0.7, 0.0], 1.0
    recruits = mse.simulate(paua.scenario("5B", fitted=draws), paua.RULES["5B"], 2000).recruits.squeeze()
    deviations = np.log(recruits.sel(year=slice(2016, None)) / recruits.sel(year=1965)).to_numpy()
    for own, expected in ((deviations[::2], [-0.2, 0.2, 0.7]), (deviations[1::2], [0.1, 0.5, 0.0])):
        correlation = np.corrcoef(own[:, 1:].ravel(), own[:, :-1].ravel())[0, 1]
        assert [own.mean(), own.std(), correlation] == pytest.approx(expected, abs=0.025)


def test_the_eleven_metrics_by_hand():
    def series(*values):
        return ("rule", "scenario", "replicate", "year"), np.array(values, float).reshape(1, 1, 1, -1)

    made_up = xr.Dataset(
        {
            "available_biomass": series(200, *[100] * 7, *[400] * 14),
            "midseason_ssb": series(10, *[50] * 3, *[150] * 4, *[450] * 14),
            "catch": series(0, 42, *[63] * 20),
            "cpue": series(1, *[30] * 14, *[60] * 7),
            "tac": series(5, 42, *[63] * 10, 70, *[63] * 9),
            "ssb0": (("scenario", "replicate"), [[1000.0]]),
        },
        {"year": range(2015, 2037), "rule": ["r"], "scenario": ["s"]},
        {"first_managed_year": 2017},
    )
    assert mse.performance(made_up, paua.STATISTICS)["median"].tolist() == pytest.approx(
        [1.5, 0.5, 7 / 21, 3 / 21, 0.45, 0.15, 42, 62, 30, 40, 3]
    )


def test_utility_by_difference_by_hand():
    # Safe shares are 0.5, 1, 1 and years without change 10, 16, 8.
    utility = paua.utility(METRICS, {"mean_catch": 2, "p_below_soft_limit": 1, "tacc_changes": 4})
    assert utility.tolist() == pytest.approx([0 - 0.5 - 4 * 6 / 16, -2 * 0.2, -2 * 0.5 - 4 * 0.5])


def test_utility_by_rank_by_hand():
    utility = paua.utility(METRICS, {"mean_catch": 2, "p_below_soft_limit": 1, "tacc_changes": 4}, "rank")
    assert utility.tolist() == pytest.approx([6 + 1 + 8, 4 + 2.5 + 12, 2 + 2.5 + 4])


def test_a_best_value_of_zero_gives_a_finite_utility():
    assert paua.utility(METRICS.assign(mean_catch=0), {"mean_catch": 1}).tolist() == [0, 0, 0]


def test_the_best_rule_of_each_metric():
    rules = {"none": replace(paua.RULES["5B"], scale=0), "proposed": paua.RULES["5B"]}
    table = mse.sweep(paua.scenarios("5B", ["base", "m_trend_1"]), rules, paua.STATISTICS, 10)
    best = paua.best_by_metric(table).set_index(["scenario", "statistic"]).rule
    assert len(best) == 22
    assert best["base"][["mean_catch", "mean_cpue", "tacc_changes"]].tolist() == ["proposed", "none", "none"]


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: paua.scenario("5C"), "Unknown stock '5C'.*5A South"),
        (lambda: paua.scenario("5B", "drought"), "Unknown scenario"),
        (lambda: paua.scenario("5B", "m_prior_0.14"), "sensitivity of 5B"),
        (lambda: paua.scenario("5B", fitted=xr.Dataset()), "not a conditioning.*paua"),
        (lambda: paua.condition(sensitivities=["wet"]), "Unknown sensitivity"),
        (lambda: paua.utility(METRICS, {"profit": 1}), "Unknown metric"),
        (lambda: paua.utility(METRICS, {"mean_catch": -1}), "at least 0"),
        (lambda: paua.utility(METRICS, {"mean_catch": 0}), "above zero"),
        (lambda: paua.utility(METRICS, {"mean_catch": 1}, "vote"), "Unknown utility"),
    ],
)
def test_mistakes_are_named(call, reason):
    with pytest.raises(mse.InputError, match=reason):
        call()


def test_the_stored_fits_converged_and_their_histories_can_be_rebuilt():
    fitted = paua.load_fitted()
    assert fitted.sizes["draw"] >= 300
    assert fitted.converged.sum() == 18
    for stock in paua.AREAS:
        draws = paua.posterior(stock, "steepness_0.6")
        ssb = paua.scenario(stock, "steepness_0.6").stock.reconstruct().quantities["midseason_ssb"]
        assert ssb[:, -1] / draws.ssb0.to_numpy() == pytest.approx(draws.depletion.to_numpy(), rel=1e-4)


def test_the_base_cases_agree_with_their_calibration_cells():
    tables = [
        mse.sweep(paua.scenario(stock), rule, paua.STATISTICS, 600, interval=0.9).assign(stock=stock)
        for stock, rule in paua.RULES.items()
    ]
    cells = mse.scoring.calibration_cells("neubauer_2019_outcomes").merge(paua.outcomes(pd.concat(tables)))
    assert len(cells) == 108
    assert ((cells.reproduced - cells.published).abs() <= cells.tolerance).mean() >= 0.9


def test_each_calibration_cell_is_taken_once_by_its_own_fit():
    fits = [(stock, name) for stock in paua.AREAS for name in sensitivities_of(stock)]
    taken = pd.concat(conditioning._targets(*fit) for fit in fits)
    assert len(taken) == 84 + 108
    assert (taken.role == "calibration").all()
    assert not taken.duplicated(["stock", "scenario", "statistic", "quantile"]).any()
    # A sensitivity is fitted to its row of Table 3, and its outcomes are left to be predicted.
    assert set(taken[taken.scenario != "base"].statistic) == {"ssb_2015_ssb0", "natural_mortality"}


def test_calibration_finds_the_precision_weighted_mean():
    priors = {"level": Prior("", 1.0, 2.0)}
    found = conditioning._calibrate(lambda at: np.array([at["level"] - 6]), priors, {"level": 0, "other": 3}, 30)
    assert found == pytest.approx({"level": (1 / 4 + 6) / (1 / 4 + 1), "other": 3}, abs=0.01)


def test_a_fit_stored_by_the_first_release_still_opens():
    run = mse.simulate(paua.scenario("5D", "hyperstable_0.8", fitted=SAMPLE), paua.RULES["5D"], 3).squeeze()
    stored = paua.posterior("5D", "hyperstable_0.8", SAMPLE).depletion.to_numpy()
    assert (run.midseason_ssb.sel(year=2015) / run.ssb0).to_numpy() == pytest.approx(stored, rel=1e-4)


def test_rules_of_other_studies_run_on_paua():
    rules = {"trend": mse.rules.CpueTrend(), "relative plateau": mse.rules.Plateau()}
    assert mse.performance(mse.simulate(paua.scenario("5B"), rules, 5))["median"].notna().all()


def test_the_explorer_follows_its_controls():
    explorer = PauaExplorer("5D", replicates=10)
    assert explorer.metrics.loc["your rule"].equals(explorer.metrics.loc["proposed"])

    explorer.controls["stock"].value = "5B"
    assert explorer.values["middle_catch"] == 90
    explorer.set(high_catch=120, stock="5A South", **dict.fromkeys(paua.WEIGHTS, 0) | {"mean_catch": 5})
    assert (explorer.error, explorer.values["low_catch"], explorer.values["high_catch"]) == ("", 36, 120)
    assert explorer.best == explorer.metrics.mean_catch.drop("your rule").idxmax()
    yours = replace(paua.RULES["5A South"], high_catch=120)
    expected = paua.scores(mse.sweep(paua.scenario("5A South"), yours, paua.STATISTICS, 10)).iloc[0]
    assert explorer.metrics.loc["your rule"].to_numpy() == pytest.approx(expected.to_numpy())

    explorer.set(low_catch=100)
    assert "L2 = 48" in explorer.error
    explorer.reset()
    assert (explorer.error, explorer.values["stock"], explorer.values["low_catch"]) == ("", "5D", 62)

    explorer.controls["low_catch"].value = 80
    explorer.controls["middle_from"].value = 15
    shown = [explorer.values[name] for name in ("middle_catch", "high_catch", "closed_below", "low_from", "high_from")]
    assert (explorer.error, shown) == ("", [80, 89, 14, 15, 42])
