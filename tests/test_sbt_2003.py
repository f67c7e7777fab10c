from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mse_lib as mse
from mse_lib.rules import ButterworthMori
from mse_lib.studies import sbt_2003
from mse_lib.studies.sbt_2003 import conditioning, cpue_fit, model, paper


@pytest.mark.parametrize(("name", "gamma"), [("schae1", 1), ("schae08", 0.8), ("fox06", 0.6), ("fox04", 0.4)])
def test_the_first_tac_is_equation_7_by_hand(name, gamma):
    fox = name.startswith("fox")
    fit = mse.fit_production(sbt_2003.HISTORY, "fox" if fox else "schaefer")
    msy_rate, msy_level = (fit.r / np.log(fit.K), fit.K / np.e) if fox else (fit.r / 2, fit.K / 2)
    expected = 0.7 * 15966 + 0.3 * msy_rate * msy_level * (fit.biomass[2001 - 1952] / msy_level) ** gamma
    run = mse.simulate(sbt_2003.scenario("h6M10"), sbt_2003.RULES[name], 2)
    np.testing.assert_allclose(run.tac.sel(year=2002), expected)


def test_equation_8_is_phased_in_from_2007_to_2012_below_r_of_one():
    run = mse.simulate(sbt_2003.scenario("h3M10", 1), ButterworthMori(low_r_power=3), 1).squeeze()
    for y in range(2001, 2021):
        found = run.sel(year=y + 1)
        r, share = found.estimate_r.item(), np.clip((y - 2007) / 5, 0, 1)
        starred = r if r >= 1 else (1 - share) * r + share * r**3
        target = starred / np.log(found.estimate_K) * found.estimate_bmsy**0.4 * found.estimate_biomass**0.6
        assert found.tac.item() == pytest.approx(0.7 * run.tac.sel(year=y).item() + 0.3 * target.item())
    assert run.estimate_r.sel(year=2002) > 1 > run.estimate_r.sel(year=2010)


def test_table_2_is_reproduced():
    rule, tables = sbt_2003.RULES["fox06"], []
    for hierarchy in (1, 2, 3, 4):
        summary = mse.sweep(sbt_2003.scenarios(hierarchy), rule, sbt_2003.STATISTICS, 1 if hierarchy == 1 else 400, 5)
        tables.append(sbt_2003.as_table_2(summary, hierarchy))
    shares = mse.scoring.score(mse.scoring.compare(sbt_2003.TABLE, pd.concat(tables))).share
    assert shares["calibration"] >= 0.95 and shares["validation"] >= 0.9


def test_recalibrating_a_scenario_meets_its_targets():
    targets = paper.calibration_targets(1, "h3M15")
    ours = paper.cell_values(model.build("again", conditioning.calibrate_scenario("h3M15")), targets, 1)[0]
    assert (np.abs(ours - targets.published) < targets.tolerance).all()


def test_the_cpue_fit_recovers_the_stock_behind_exact_data():
    truth = sbt_2003.load_fitted().calibrated.sel(scenario="h6M10").to_numpy()
    scenario, history = model.build("truth", truth), sbt_2003.HISTORY
    exact = scenario.index().expected(scenario.stock.history, history)[0] + 0 * history.indices["cpue"]
    start = truth + 0.1 * np.sin(np.arange(len(truth))) * (np.arange(len(truth)) > 1)
    fit = cpue_fit.fit_to_cpue(
        truth, start=start[None], history=mse.Fishery(history.years, history.catch, {"cpue": exact})
    )
    np.testing.assert_allclose(fit.vectors[0], truth, atol=0.01)


def test_each_hierarchy_adds_its_own_uncertainty():
    def varies(scenario):
        run = mse.simulate(scenario, mse.rules.ConstantCatch(), 4).squeeze().std("replicate") > 1e-6
        return [bool(run[name].sel(year=year)) for name, year in (("index_cpue", 2001), ("ssb", 2020), ("ssb", 1980))]

    found = [varies(sbt_2003.scenario("h6M10", level)) for level in (1, 2, 3)] + [varies(sbt_2003.scenario("hestmcmc"))]
    assert found == [[i < level for i in range(3)] for level in range(4)]


def test_the_cpue_step_can_be_switched_off():
    run = mse.simulate(sbt_2003.scenario("h6M10", 1, cpue_step=False), mse.rules.ConstantCatch(), 1).squeeze()
    catchability = (run.index_cpue / run.cpue).sel(year=slice(2001, None))
    np.testing.assert_allclose(catchability, catchability[0].item())


def test_a_stored_conditioning_of_format_1_opens():
    path = Path(__file__).parent / "samples" / "sbt_2003_v1.nc"
    assert sbt_2003.scenario("hestmcmc", fitted=path).stock.set_count == 3
    run = mse.simulate(sbt_2003.scenario("h6M10", 1, fitted=path), sbt_2003.RULES["fox06"], 1).squeeze()
    assert (run.ssb.sel(year=2022) / run.ssb.sel(year=2002)).item() == pytest.approx(1.531, rel=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "h5M10"}, "Choose from: h3M10"),
        ({"name": "h6M10", "hierarchy": 4}, "Choose from: 1, 2, 3"),
        ({"name": "h6M10", "fitted": Path(__file__).parent / "samples" / "run_v1.nc"}, "not a conditioning"),
    ],
)
def test_a_bad_request_names_its_cause(arguments, message):
    with pytest.raises(mse.InputError, match=message):
        sbt_2003.scenario(**arguments)
