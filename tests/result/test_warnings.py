import re

import numpy as np
import pytest
import tifffile
from media import blobs, codes, spheres
from scipy import ndimage

import dask_surfcorr as sc

SHAPE = (128, 128, 128)


@pytest.mark.parametrize("seed", range(6))
def test_clean_input_gets_none(seed):
    assert not sc.correlate(spheres(128, 8, seed), void=0).warnings
    assert not sc.correlate(spheres(160, 12, seed, grey=True), level=0, void="below").warnings
    assert not sc.correlate(blobs(SHAPE, seed, 3) < -0.5, mask="cylinder").warnings
    assert not sc.correlate(spheres(1024, 10, seed, ndim=2), void=0).warnings
    assert not sc.correlate(spheres(128, 12, seed)[::2], void=0, voxel_size=(2, 1, 1)).warnings


def test_a_one_bit_tiff_is_clean_input(tmp_path):
    tifffile.imwrite(tmp_path / "v.tif", spheres(96, 8) > 0)
    assert not sc.correlate(tmp_path / "v.tif", void=0).warnings


def test_a_doubtful_spacing_is_reported_until_one_is_given(tmp_path):
    tifffile.imwrite(tmp_path / "v.tif", spheres(96, 8), resolution=(300, 300))
    assert not sc.correlate(tmp_path / "v.tif", void=0).warnings  # plainly a printer's
    tifffile.imwrite(tmp_path / "v.tif", spheres(96, 8), resolution=(4752, 4752))
    assert codes(sc.correlate(tmp_path / "v.tif", void=0)) == {"source_note"}
    assert not sc.correlate(tmp_path / "v.tif", void=0, voxel_size="2um").warnings


def test_specks_and_small_features():
    specks = np.random.default_rng(0).random(SHAPE) < 0.002
    assert codes(sc.correlate(spheres(128, 12) ^ specks, void=0)) == {"noisy_or_unresolved"}
    assert codes(sc.correlate(spheres(96, 3), void=0)) == {"noisy_or_unresolved"}


def test_clean_dense_spheres_and_parallel_cylinders_are_not_rough():
    dense = sc.models.overlapping_spheres((96,) * 3, radius=8, eta=3).digitize()
    cylinders = np.repeat(spheres(256, 8, ndim=2)[None], 16, 0)
    for clean in (dense, cylinders):
        assert "noisy_or_unresolved" not in codes(sc.correlate(clean, void=0, r_max=4))
        specks = np.random.default_rng(0).random(clean.shape) < 0.002
        assert "noisy_or_unresolved" in codes(sc.correlate(clean ^ specks, void=0, r_max=4))


def test_fine_features_are_not_to_be_smoothed():
    (warning,) = sc.correlate(spheres(96, 3), void=0).warnings
    assert warning.remedy.startswith("Scan finer")


def test_mild_noise_that_adds_a_twentieth_to_s():
    rng, solid = np.random.default_rng(0), spheres(128, 12)
    blurred = ndimage.gaussian_filter(1.0 * solid, 1, mode="wrap")
    scans = [
        (solid, solid ^ (rng.random(SHAPE) < 0.0008)),
        (blurred, blurred + 0.06 * rng.standard_normal(SHAPE)),
    ]
    for clean, noisy in scans:
        truth, found = (sc.correlate(v, level=0.5, void="below") for v in (clean, noisy))
        assert 1.04 < found.specific_surface / truth.specific_surface < 1.1
        assert codes(found) - codes(truth) == {"noisy_or_unresolved"}
        assert codes(truth) == ({"blurred"} if clean is blurred else set())
        sigma = float(re.search(r"sigma=([\d.]*\d)", found.warnings[-1].remedy)[1])
        mended = sc.correlate(noisy, level=0.5, void="below", smoothing_sigma=sigma)
        assert mended.specific_surface == pytest.approx(truth.specific_surface, rel=0.03)


def test_r_max_that_is_too_short():
    (warning,) = sc.correlate(spheres(128, 12), void=0, r_max=10).warnings
    assert (warning.code, "r_max=20" in warning.remedy) == ("r_max_short", True)
    assert str(warning).endswith(warning.remedy)


def test_axes_that_disagree():
    (warning,) = sc.correlate(blobs(SHAPE, length=(4, 2, 2)) < 0).warnings
    assert (warning.code, warning.value) == ("anisotropic", pytest.approx(0.5, abs=0.05))
    assert not sc.correlate(blobs(SHAPE, length=(4, 2, 2)) < 0, voxel_size=(1, 2, 2)).warnings


@pytest.mark.parametrize("axis", range(3))
def test_porosity_that_drifts(axis):
    level = -0.67 + 0.54 * np.indices(SHAPE)[axis] / 127  # from 0.25 to 0.45
    found = {w.code: w for w in sc.correlate(blobs(SHAPE, length=2) < level).warnings}
    assert found["porosity_drift"].value == pytest.approx(0.19, abs=0.03)
    assert f"axis {axis}" in str(found["porosity_drift"])
    assert "cupping" not in found


@pytest.mark.parametrize("mask", [None, "cylinder"])
def test_cupping(mask):
    radius = np.hypot(*(np.indices(SHAPE[1:]) - 63.5)) / 64
    found = codes(sc.correlate(blobs(SHAPE, length=2) < -0.1 - 0.4 * radius**2, mask=mask))
    assert found - {"r_max_short"} == {"cupping"}


def test_otsu_on_one_peak_and_a_hot_voxel():
    grey = blobs((40, 40, 40))
    grey[5, 5, 5] = 1e6
    result = sc.correlate(grey, level="otsu", void="below")
    assert (result.level, "one_peak" in codes(result)) == (pytest.approx(0, abs=0.1), True)


def test_otsu_that_finds_only_a_hot_voxel():
    grey = np.zeros((40, 40, 40), np.float32)
    grey[5, 5, 5] = 1e6
    assert "single_phase" in codes(sc.correlate(grey, level="otsu", void="below"))


def test_a_level_outside_the_values():
    assert codes(sc.correlate(blobs((20, 20)), level=99, void="below")) == {"single_phase"}


def test_a_spacing_without_a_unit(tmp_path):
    (tmp_path / "v.raw").write_bytes(spheres(96, 8).tobytes())
    (tmp_path / "v.mhd").write_text(
        "NDims = 3\nDimSize = 96 96 96\nElementSpacing = 0.5 0.5 0.5\n"
        "ElementType = MET_UCHAR\nElementDataFile = v.raw\n"
    )
    result = sc.correlate(tmp_path / "v.mhd", void=0)
    assert (result.unit, result.r[1], codes(result)) == (None, 0.5, {"unknown_unit"})
    named = sc.correlate(tmp_path / "v.mhd", void=0, unit="mm")
    assert (named.unit, named.r[1], named.warnings) == ("mm", 0.5, ())
