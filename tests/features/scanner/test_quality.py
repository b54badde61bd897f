"""scan_quality against the settings of simulated scanners, and the warnings of plain runs."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage

import dask_surfcorr as sc
from dask_surfcorr._cli import main

GREY = {"level": "otsu", "void": "below", "r_max": 4}
SCAN_CODES = {"blurred", "fringes", "level_sensitive"}


def warnings_of(image, **options):
    result = sc.correlate(image, **GREY | options)
    return {w.code: w for w in result.warnings if w.code in SCAN_CODES}


def test_levels_noise_and_blur_in_the_scans_unit(image):
    quality = sc.scan_quality(image, voxel_size="2um")
    assert quality.levels == pytest.approx((100, 300), abs=2)
    assert quality.noise == pytest.approx(0.08, rel=0.05)
    assert quality.blur == pytest.approx(2.0, rel=0.04)
    assert (quality.fringe, quality.problem, quality.unit) == (0, None, "um")


def test_blur_and_noise_that_differ_by_axis(scanned):
    quality = sc.scan_quality(scanned(blur=(1.4, 0.8, 1.0), noise=0.06, grain=(0, 1.0, 1.0)))
    alike = np.exp(-1 / 4)  # of neighbours, in white noise that is smoothed by one voxel
    assert quality.blur_by_axis == pytest.approx((1.4, 0.8, 1.0), rel=0.08)
    assert quality.noise_correlation == pytest.approx((0, alike, alike), abs=0.05)


def test_fringes_are_told_from_a_sharper_blur(scanned):
    image = scanned(blur=1.1, noise=0.03, fringe=2.5)
    quality = sc.scan_quality(image)
    assert (quality.blur, quality.fringe) == pytest.approx((1.1, 2.5), rel=0.08)
    assert quality.levels == pytest.approx((100, 300), abs=3)
    assert set(warnings_of(image)) == {"fringes"}


def test_what_lies_outside_the_sample_is_not_seen(image):
    y, x = np.indices(image.shape[1:]) - 47.5
    padded = np.where(np.hypot(y, x) <= 48, image, -5000)
    for options in ({"mask": "cylinder"}, {"ignore": -5000}):
        quality = sc.scan_quality(padded, **options)
        assert (*quality.levels, quality.blur) == pytest.approx((100, 300, 1), rel=0.04)


def test_the_warning_of_blur_brackets_the_true_loss(scanned, truth):
    image = scanned(blur=1.0)
    result = sc.correlate(image, level=200, void="below", boundary="periodic", r_max=4)
    (warning,) = (w for w in result.warnings if w.code in SCAN_CODES)
    least, most = result._findings.imaging.loss
    assert warning.code == "blurred"
    assert "Leave level" in warning.remedy
    assert 0.02 < least < 1 - result.specific_surface / truth.specific_surface < most < 0.2


def test_images_that_no_scanner_blurred_get_no_such_warning(grains):
    assert not warnings_of(grains.digitize(grey=True), level=0)
    assert not warnings_of(grains.digitize(), level=0.5)


def test_the_systematic_error_of_a_plain_run_is_the_change_with_the_level(image):
    result = sc.correlate(image, level=200, void="below", r_max=8)
    lower, higher = sc.sweep(image, levels=[190, 210], void="below", r_max=8)  # ±5% of the contrast
    for name in ("porosity", "s2"):
        change = (getattr(higher, name) - getattr(lower, name)) / 2
        assert result.systematic(name) == pytest.approx(change, rel=0.15)
    assert lower.systematic("porosity") > 0
    assert np.isnan(sc.correlate(image > 200, r_max=4).systematic("fsv")).all()


def test_features_of_a_few_blurs_hang_on_the_level(grains):
    image = ndimage.gaussian_filter(1.0 * grains.digitize(2), 2.5, mode="wrap")
    assert set(warnings_of(image)) == {"level_sensitive"}
    assert sc.scan_quality(image).problem


@given(
    arrays(
        st.sampled_from(["u1", "i2", "f4"]),
        array_shapes(min_dims=2, max_dims=3, min_side=2, max_side=14),
        elements=st.integers(0, 9),
    )
)
@pytest.mark.filterwarnings("error")
def test_any_small_image_is_looked_at_without_a_fault(values):
    result = sc.correlate(values, level=4, void="below")
    assert result.porosity == pytest.approx(np.mean(values <= 4))
    assert not result.systematic("porosity") < 0


def test_an_even_image_is_refused():
    with pytest.raises(sc.InputError, match="No two phases"):
        sc.scan_quality(np.full((20, 20, 20), 7))


def test_info_prints_the_quality(image, tmp_path):
    np.save(path := str(tmp_path / "scan.npy"), image)
    text, data = (
        CliRunner().invoke(main, ["info", path, *more]).stdout for more in ([], ["--json"])
    )
    assert f"{path} --void below\n" in text
    assert "% of the contrast" in text
    assert json.loads(data)["quality"]["blur"] == pytest.approx(1, rel=0.04)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("factor", "offset"), [(1e25, 0), (1e-25, 0), (1e-2, 1e9)])
def test_the_scale_of_the_greys_does_not_matter(image, factor, offset):
    quality = sc.scan_quality(image[:64, :64, :64].astype(float) * factor + offset)
    assert (np.array(quality.levels) - offset) / factor == pytest.approx([100, 300], abs=3)
    assert (quality.blur, quality.noise) == pytest.approx((1, 0.08), rel=0.06)
