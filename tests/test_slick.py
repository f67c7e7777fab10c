"""Files for Slick, read back by rdata, an independent reader of R's format."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import rdata
import toy
from numpy.testing import assert_allclose

import mse_lib as mse
from mse_lib.engine.metrics import Statistic, ssb_above
from mse_lib.formats.slick import export_slick

pytestmark = pytest.mark.filterwarnings("ignore:Missing constructor")
RULES = {"pāua 規則": toy.follow_trend, "<b>half</b>": lambda data: data.tac / 2, "same": lambda data: data.tac}


@pytest.fixture(scope="module")
def run():
    scenarios = [toy.noisy(), replace(toy.noisy(steepness=0.5), name="low <i>h</i>")]
    return mse.simulate(scenarios, RULES, replicates=4, progress=False)


def exported(run, folder, *statistics):
    export_slick(run, folder / "results.slick", *statistics)
    return rdata.read_rds(folder / "results.slick")


def test_values_and_names_come_back_in_slicks_order(run, tmp_path):
    slick = exported(run, tmp_path)
    assert (list(slick.MPs.Label), list(slick.OMs.Design.Scenario)) == (list(RULES), ["toy", "low <i>h</i>"])
    assert "<b" not in slick.MPs.Description[1]
    one = run.isel(replicate=3, scenario=1, rule=2)
    future = one.sel(year=slice(2015, None))
    assert_allclose(slick.Timeseries.Value[3, 1, 2], [one.ssb, one.ssb / one.ssb0, one.catch, one.tac])
    pressure = (future.catch / future.ssb) / (one.msy / one.ssb_msy)
    assert_allclose(slick.Kobe.Value[3, 1, 2], [future.ssb / one.ssb_msy, pressure])
    assert (slick.Timeseries.TimeNow, list(slick.Kobe.Time)) == (2014, list(range(2015, 2030)))
    assert_allclose(slick.Boxplot.Value[3, 1, 2, 0], future.reported_catch.mean())
    assert_allclose(slick.Quilt.Value.transpose(1, 0, 2).ravel(), mse.performance(run)["mean"])
    # Halving the TAC each year gives the least catch and the most change; keeping it gives no change.
    assert_allclose(slick.Spider.Value[:, 1, :2], 0)
    assert_allclose(slick.Spider.Value[:, 2, 1], 1)


def test_one_rule_in_one_scenario_without_msy(run, tmp_path):
    slick = exported(run.isel(rule=0, scenario=0)[["ssb", "ssb0"]], tmp_path)
    assert list(slick.Quilt.Code) == ["final_depletion", "lowest_depletion"]
    assert (slick.Boxplot.Value.shape, slick.Kobe.Value.shape) == ((4, 1, 1, 2), (4, 1, 1, 2, 15))
    assert np.isnan(slick.Kobe.Value).all()
    assert_allclose(slick.Spider.Value, 1)


def test_own_statistics(run, tmp_path):
    spread = Statistic("spread", "SD of final SSB", lambda run: run.ssb.isel(year=-1).std("replicate"))
    slick = exported(run, tmp_path, [ssb_above(0.4), spread])
    final = run.ssb.isel(year=-1, rule=0, scenario=1)
    assert_allclose(slick.Tradeoff.Value[1, 0], [(final > 400).mean(), final.std()])


def test_a_failure_leaves_the_earlier_file(run, tmp_path):
    (path := tmp_path / "results.slick").write_text("earlier")
    for arguments in [(mse.performance(run), path), (run, path, ssb_above(1, 2099)), (run, path / "below")]:
        with pytest.raises(mse.InputError):
            export_slick(*arguments)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def layout(item):
    if isinstance(item, SimpleNamespace):
        return {slot: str(value) if slot == "class" else layout(value) for slot, value in vars(item).items()}
    if isinstance(item, np.ndarray):
        return item.dtype.kind, item.ndim
    return type(item) if isinstance(item, pd.DataFrame) else repr(item)


def test_the_layout_is_that_of_a_file_that_slick_accepted(run, tmp_path, reference_data):
    assert layout(exported(run, tmp_path)) == layout(rdata.read_rds(reference_data / "example.slick"))
