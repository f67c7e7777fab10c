from pathlib import Path

import numpy as np
import pytest
import toy
import xarray as xr

import mse_lib as mse
from mse_lib.stocks import Index

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture(scope="module")
def run():
    scenario = toy.noisy().replace(name="pāua <b>", indices=(Index("kg/h 50%", "adults", 0.2),))
    return mse.simulate(scenario, {"=trend": toy.follow_trend, "fox": mse.rules.ButterworthMori()}, 3)


def test_a_saved_run_comes_back_whole(run, tmp_path):
    mse.save(run, tmp_path / "new" / "run.nc")
    loaded = mse.load(tmp_path / "new" / "run.nc")
    xr.testing.assert_identical(loaded, run)
    assert mse.performance(loaded).equals(mse.performance(run))


def test_a_run_of_format_1_opens():
    run = mse.load(SAMPLES / "run_v1.nc")
    assert dict(run.sizes) == {"rule": 1, "scenario": 1, "replicate": 2, "year": 13}
    np.testing.assert_allclose(run.ssb.sel(year=2010), 1000)
    assert mse.performance(run)["mean"][0] == pytest.approx(25) and run.attrs["seed"] == 7


def test_a_failed_save_leaves_the_earlier_file(run, tmp_path):
    mse.save(run, tmp_path / "run.nc")
    with pytest.raises(TypeError):
        mse.save(run.assign_attrs(unstorable=object()), tmp_path / "run.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["run.nc"] and mse.load(tmp_path / "run.nc").identical(run)


def test_other_files_are_refused_with_the_cause(run, tmp_path):
    (tmp_path / "text.nc").write_text("year,catch")
    (tmp_path / "cut.nc").write_bytes((SAMPLES / "run_v1.nc").read_bytes()[:3000])
    run[["tac"]].to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    run[["tac"]].assign_attrs(mse_format_version=99).to_netcdf(tmp_path / "newer.nc", engine="h5netcdf")
    causes = {
        "absent": "no such file",
        "text": "not a netCDF",
        "cut": "damaged",
        "foreign": "no format version",
        "newer": "Upgrade",
    }
    for name, cause in causes.items():
        with pytest.raises(mse.InputError, match=f"{name}.nc: .*{cause}"):
            mse.load(tmp_path / f"{name}.nc")


def test_netcdf_3_is_read_or_called_by_its_name(run, tmp_path):
    run[["tac"]].to_netcdf(tmp_path / "foreign.nc", engine="scipy")
    with pytest.raises(mse.InputError, match="netCDF-3 file was not written by `save`"):
        mse.load(tmp_path / "foreign.nc")
    run[["tac"]].assign_attrs(mse_format_version=1).to_netcdf(tmp_path / "converted.nc", engine="scipy")
    assert mse.load(tmp_path / "converted.nc").tac.equals(run.tac)
    (tmp_path / "cut.nc").write_bytes((tmp_path / "converted.nc").read_bytes()[:200])
    with pytest.raises(mse.InputError, match="netCDF-3 file is damaged"):
        mse.load(tmp_path / "cut.nc")
