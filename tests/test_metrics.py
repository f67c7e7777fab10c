import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mse_lib as mse
from mse_lib import metrics, scoring

TABLE = "butterworth_mori_2003a_table2"


@pytest.fixture
def run():
    tac = np.array([[10, 10, 20, 10], [10, 0, 0, 30], [10, 10, 10, 10.0]])
    yearly = {"tac": tac, "reported_catch": tac, "ssb": np.array([[5, 50, 20, 40], [5, 9, 9, 10], [5, 60, 70, 80.0]])}
    variables = {name: (("replicate", "year"), values) for name, values in yearly.items()}
    coordinates = {"year": [2000, 2001, 2002, 2003], "rule": "r", "scenario": "s"}
    return xr.Dataset(variables | {"ssb0": ("replicate", [100.0] * 3)}, coordinates, {"first_managed_year": 2001})


def test_statistics_by_hand(run):
    chosen = [metrics.MEAN_CATCH, metrics.TAC_VARIABILITY, metrics.LOWEST_DEPLETION, metrics.ssb_above(0.3)]
    table = mse.performance(run, chosen)
    np.testing.assert_allclose(table["mean"], [100 / 9, (20 / 40 + 40 / 10 + 0) / 3, 0.89 / 3, 2 / 3])
    lowest = table.iloc[2]
    assert (lowest.lower, lowest["median"], lowest.upper) == pytest.approx((0.112, 0.2, 0.52))
    assert table.standard_error.iloc[3] == pytest.approx(1 / 3)


def test_a_statistic_that_keeps_years_is_pooled(run):
    changes = mse.Statistic("change", "Change", lambda run: metrics.relative_change(run.tac))
    row = mse.performance(run, changes, interval=1).iloc[0]
    assert (row.lower, row["median"], row.upper, row["mean"]) == pytest.approx((-1, 0, 1, 0.5 / 9))


def test_a_missing_year_names_the_statistic(run):
    with pytest.raises(mse.InputError, match=r"'p_2050_above_0\.2_ssb0' needs"):
        mse.performance(run, metrics.ssb_above(0.2, 2050))


def test_a_cell_agrees_within_the_larger_tolerance_of_its_corrected_target(tmp_path, monkeypatch):
    (tmp_path / "published").mkdir()
    rows = ["a,calibration,0.1,1,0,100", "b,validation,0.1,1,0,2", "c,validation,0.1,0,-50,100", "d,blind,0.1,0,0,"]
    text = "\n".join(["statistic,role,rel_tol,abs_tol,correction,value", *rows])
    (tmp_path / "published" / "paper.csv").write_text(text)
    monkeypatch.setattr("mse_lib.studies.published.DATA", tmp_path)
    cells = scoring.compare("paper", pd.DataFrame({"statistic": list("dcba"), "reproduced": [7, 56, 2.9, 109]}))
    assert cells.agrees.tolist() == [True, True, False, pd.NA]
    assert scoring.score(cells)[["cells", "compared", "agree"]].to_numpy().tolist() == [[1, 1, 1], [2, 2, 1], [1, 0, 0]]
    halves = scoring.score(cells.assign(reproduced=[104, 2.9, 52, 7])).within_half
    assert halves[["calibration", "validation"]].tolist() == [1, 0.5]
    assert scoring.calibration_cells("paper").statistic.tolist() == ["a"]


def test_a_table_with_an_unfilled_cell_is_refused():
    with pytest.raises(mse.InputError, match=r"1 cells of .* have no value"):
        scoring.compare(TABLE, scoring.published(TABLE).assign(reproduced=1.0).iloc[1:])
