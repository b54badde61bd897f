"""The files that 0.3.0 stored. They are never made again."""

import shutil

import numpy as np
import pytest
import xarray
from media import STORED
from scipy import ndimage

import dask_surfcorr as sc

EXTRAS = ["tortuosity", "permeability", "thickness", "intrusion", "connectivity", "spectrum"]
OPTIONS = {"void": "below", "r_max": 8, "voxel_size": "2um", "extras": EXTRAS}
Y, X = np.indices((192, 192)) - 95.5
GRAINS = np.hypot(Y % 16 - 8, X % 16 - 8) < 6
CORE = np.hypot(Y, X) < 86


def raw_core():
    """A square array of disks, cut to a circle, and blurred."""
    grey = ndimage.gaussian_filter(100.0 * (GRAINS & CORE), 0.9) + 50
    return (grey + np.arange(grey.size).reshape(grey.shape) ** 2 % 11 % 5).astype(np.uint8)


def stripes():
    return [np.indices((32, 32))[0] % 8 // width for width in (3, 4)]


SOLVED = ("formation_factor", "tortuosity", "permeability")  # their errors are derived on loading


def test_result_3_opens_whole():
    result = sc.load_result(STORED / "result-v3.nc")
    assert result.porosity == pytest.approx(1 - GRAINS.mean(), abs=0.02)
    assert 0.8 < result.sample_share / CORE.mean() <= 1
    with xarray.open_dataset(STORED / "result-v3.nc") as written:
        assert written.format_version == 3
        now, widened = result.to_xarray()[list(written)], [f"{name}_stderr" for name in SOLVED]
        xarray.testing.assert_allclose(*(x.drop_vars(widened) for x in (now, written)), rtol=1e-9)
        assert (now[widened] >= written[widened]).to_array().all()


def test_checkpoint_3_opens_and_resumes(tmp_path):
    """It was stopped after the first passes and the main one."""
    folder = shutil.copytree(STORED / "checkpoint-v3", tmp_path / "c")
    whole, so_far = sc.load_result(STORED / "result-v3.nc"), sc.load_result(folder)
    assert (so_far.specific_surface, so_far.pores) == (pytest.approx(whole.specific_surface), None)
    resumed = sc.correlate(raw_core(), checkpoint=folder, **OPTIONS)
    assert (resumed.level, resumed.sample_share) == (whole.level, whole.sample_share)
    assert resumed.pores.mean_thickness == pytest.approx(whole.pores.mean_thickness)


def test_series_2_opens_whole():
    series = sc.load_series(STORED / "series-v2.nc")
    for phases, labels in zip(series, stripes(), strict=True):
        assert [phases.fraction(name) for name in "ab"] == [
            (labels == 0).mean(),
            labels.astype(bool).mean(),
        ]
    with xarray.open_dataset(STORED / "series-v2.nc", engine="h5netcdf") as written:
        assert written.format_version == 2
        np.testing.assert_allclose(series.to_xarray().fss, written.fss, 1e-9, 1e-12)
