"""The frames of a long series share an assessment, but only if they are alike."""

import numpy as np
import pytest
import xarray
from media import assert_same

import dask_surfcorr as sc

CUT = {"void": "below", "level": 0.5, "r_max": 4, "mask": None}
SOLID = sc.models.gaussian_field((256, 256), length=5, seed=1) > 0
LENT = "an earlier frame that is alike"


def frame(seed, solid=SOLID, **scanner):
    return sc.models.scan(solid, **{"blur": 1.0, "noise": 0.05, "seed": 100 + seed} | scanner)


UNLIKE = {
    3: frame(3, noise=0.06),
    5: frame(5, blur=1.25),
    7: frame(7, levels=(0.03, 1.03)),
    9: frame(9, sc.models.gaussian_field((256, 256), length=5, seed=1) > 0.3),
    11: np.zeros(SOLID.shape, np.float32),
}
FRAMES = [UNLIKE[n] if n in UNLIKE else frame(n) for n in range(16)]


def series_of(frames, **options):
    stack = xarray.DataArray(np.stack(frames), dims=("time", "y", "x"))
    return sc.correlate_many(stack, time="all", **CUT | options)


@pytest.fixture(scope="module")
def series():
    return series_of(FRAMES)


def test_only_frames_that_are_alike_borrow(series):
    borrowing = [n for n, result in enumerate(series) if LENT in repr(result._quality)]
    assert borrowing == [n for n in range(1, 16) if n not in UNLIKE]


@pytest.mark.parametrize("number", [1, 3, 5, 7, 9, 15])
def test_a_frame_has_its_own_curves_and_nearly_its_own_quality(series, number):
    found, alone = series[number], sc.correlate(FRAMES[number], **CUT)
    assert_same(found, alone, rtol=0)
    assert found._quality.blur == pytest.approx(alone._quality.blur, rel=0.05)
    assert found._quality.noise == pytest.approx(alone._quality.noise, rel=0.05)
    assert found.systematic("porosity") == pytest.approx(alone.systematic("porosity"), rel=0.1)


def test_a_cluster_and_a_file_give_the_same(series, cluster, tmp_path):
    series_of(FRAMES, client=cluster).save(tmp_path / "s.nc")
    for one, other in zip(sc.load_series(tmp_path / "s.nc"), series, strict=True):
        assert repr(one._quality) == repr(other._quality)


def test_a_found_level_or_a_short_series_borrows_nothing():
    for each in (series_of(FRAMES[:2]), series_of(FRAMES[:2] * 8, level="otsu")):
        assert not any(LENT in repr(result._quality) for result in each)
