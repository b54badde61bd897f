import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from media import assert_same, blobs, codes, histogram_of_box
from scipy import ndimage

import dask_surfcorr as sc
from dask_surfcorr._sample.level.classes import otsu_levels
from dask_surfcorr._sample.level.otsu import robust_otsu

PORE, GRAIN = 8000, 12000


def histogram(values):
    values = values.reshape(-1, 1, values.shape[-1])
    return histogram_of_box(values, np.zeros(values.shape, np.uint8))


def found(values, void_below=True):
    level, warnings = robust_otsu(histogram(values), void_below)
    return level, {warning.code for warning in warnings}


@functools.cache
def solid(porosity=0.35):
    """Below a fifth, the pores are balls, which keep their grey value under a blur."""
    eta = -np.log(porosity if porosity > 0.2 else 1 - porosity)
    inside = sc.models.overlapping_spheres((80,) * 3, radius=6, eta=eta).digitize() > 0
    return inside if porosity > 0.2 else ~inside


def scan(porosity=0.35, blur=0.8, noise=0.08):
    grey = ndimage.gaussian_filter(1.0 * solid(porosity), blur, mode="wrap")
    grey += noise * np.random.default_rng(0).standard_normal(grey.shape)
    return PORE + (GRAIN - PORE) * grey


def best_of_all_levels(values):
    def between(level):
        low = values <= level
        return low.mean() * (1 - low.mean()) * (values[low].mean() - values[~low].mean()) ** 2

    return max(np.unique(values)[:-1], key=between)


@pytest.mark.parametrize(("low", "high"), [(4000, 16000), (8000, 14000), (7000, 11900)])
@pytest.mark.parametrize(("blur", "noise"), [(0.8, 0.08), (0, 0.2), (1, 0)])
def test_an_ordinary_scan_has_otsus_own_level_even_if_it_is_clipped(blur, noise, low, high):
    grey = np.clip(255 * (scan(0.35, blur, noise)[:30] - low) / (high - low), 0, 255).astype("u1")
    assert found(grey) == (best_of_all_levels(grey), set())


@pytest.mark.parametrize("void_below", [True, False])
@pytest.mark.parametrize("share", [1e-5, 0.003, 0.03])
@pytest.mark.parametrize(
    ("value", "spread"),
    [(65535, 0), (0, 0), (40000, 300), (40000, 12000), (17000, 300), (1e30, 0), (-1e30, 1e28)],
)
def test_a_small_far_phase_leaves_the_level_alone(value, spread, share, void_below):
    grey, rng = scan(), np.random.default_rng(1)
    odd = rng.random(grey.shape) < share
    mixed = np.where(odd, value + spread * rng.standard_normal(grey.shape), grey).astype("f4")
    level, warnings = found(mixed, void_below)
    assert (grey <= level).mean() == pytest.approx((grey <= 10000).mean(), abs=0.015)
    assert bool(warnings) == (share > 0.01) or share == 0.003


@pytest.mark.parametrize("share", [0.2, 0.8])
@pytest.mark.parametrize(
    ("value", "dtype"),
    [(0, "u2"), (65535, "u2"), (10700, "u2"), (0, "f4"), (-3.4e38, "f4"), (-1.7e308, "f8")],
)
def test_padding_of_one_value(value, dtype, share):
    grey = scan().astype(dtype)
    padded = np.concatenate([grey, np.full((int(80 * share / (1 - share)), 80, 80), value, dtype)])
    level, warnings = found(padded)
    assert (grey <= level).mean() == pytest.approx((grey <= 10000).mean(), abs=0.015)
    assert warnings == {"padding"}


@pytest.mark.parametrize("porosity", [0.03, 0.01, 0.002])
@pytest.mark.parametrize(("blur", "noise"), [(0, 0), (0, 0.05), (0, 0.14), (0.8, 0.1), (0.8, 0)])
def test_a_low_porosity_and_a_low_share_of_solid(porosity, blur, noise):
    grey, pores = scan(porosity, blur, noise), 1 - solid(porosity).mean()
    for void_below in (True, False):
        level, warnings = found(grey, void_below)
        assert ((grey <= level).mean(), warnings) == (pytest.approx(pores, rel=0.2), set())


def test_few_pores_beside_more_bright_grains():
    grey = scan(0.01)
    grey[:2] += 20000
    level, warnings = found(grey)
    assert (PORE < level < GRAIN - 1000, warnings) == (True, {"many_peaks"})


@pytest.mark.parametrize("bright", [0, 1, 1500])
def test_one_peak(bright):
    for grey in (10000 + 900 * blobs((80,) * 3), scan(noise=0.45)):
        grey.flat[:bright] = 65535
        level, warnings = found(grey)
        assert (PORE < level < GRAIN, warnings) == (True, {"one_peak"})


@pytest.mark.parametrize("noise", [0, 0.08])
def test_three_peaks(noise):
    grey = scan(blur=0, noise=noise)
    grey[:30] += 5000 * solid()[:30]
    assert found(grey)[1] == {"many_peaks"}


@pytest.mark.parametrize(("blur", "noise"), [(0, 0), (0.7, 0), (0.7, 0.04)])
def test_a_third_phase_between_the_two(blur, noise):
    grey = 1.0 * solid()
    grey[:16] /= 2
    grey = ndimage.gaussian_filter(grey, blur) + noise * blobs(grey.shape, length=0)
    assert found(grey)[1] == {"many_peaks"}


def test_two_values_with_hot_pixels():
    grey = scan(blur=0, noise=0)
    grey.flat[:40] = np.random.default_rng(0).uniform(1e5, 1e7, 40)
    assert found(grey) == (10000, set())


@given(st.integers(0, 99), st.integers(1, 19), st.sampled_from([1e6, 1e30, -1e300]))
def test_histograms_with_outliers_add_to_that_of_the_whole(seed, cut, far):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((20, 5000)) + 1e9 * (seed % 2)
    values.flat[rng.integers(0, values.size, 1 + seed % 4)] = far * (1 + rng.random(1 + seed % 4))
    whole, parts = histogram(values), histogram(values[:cut]) + histogram(values[cut:])
    for name in ("count", "least", "greatest"):
        np.testing.assert_array_equal(getattr(parts, name), getattr(whole, name))
    assert whole.count.max() < 50
    running = np.searchsorted(np.sort(values, None), whole.greatest, "right")
    np.testing.assert_array_equal(np.cumsum(whole.count), running)


def test_a_run_with_far_outliers_finds_its_level_and_its_porosity():
    grey = scan().astype("f4")
    grey[3, 4, 5], grey[70, 4, 5] = 1e30, -1e30
    options = {"void": "below", "r_max": 4}
    result = sc.correlate(grey, level="otsu", **options)
    assert result.porosity == pytest.approx(1 - solid().mean(), abs=0.015)
    assert_same(result, sc.correlate(grey, level="otsu", task_memory="30MB", **options))
    assert sc.correlate(grey, porosity=0.3, **options).porosity == pytest.approx(0.3, abs=1e-3)


def test_the_remedy_for_padding_works():
    grey = np.pad(scan().astype("u2"), ((0, 0), (0, 0), (0, 40)))
    first, given_level = sc.sweep(grey, levels=["otsu", 10000], void="below", r_max=4, mask=None)
    (warning,) = (w for w in first.warnings if w.code == "padding")
    assert (warning.value, "ignore=0." in warning.remedy) == (pytest.approx(1 / 3), True)
    assert "padding" not in codes(given_level)
    mended = sc.correlate(grey, level="otsu", void="below", r_max=4, ignore=0)
    assert (mended.level, "padding" in codes(mended)) == (first.level, False)


@pytest.mark.parametrize(
    "name",
    [
        "100_fiberform.tif",
        "bentheimer_grey_2um.tif",
        "bentheimer_grey_6um.tif",
        "soil_bean_bucket_100",
    ],
)
def test_real_scans_have_otsus_own_level(shared, name):
    volume = sc.open_volume(shared / "data/grey" / name)
    values = volume.read(tuple(slice(0, n) for n in volume.shape))
    shoulder = {"one_peak"} if "soil" in name else set()  # its pores make no peak of their own
    assert found(values) == (histogram(values).otsu(), shoulder)


def test_like_parts_of_a_scan_of_small_pores_have_like_levels():
    rng = np.random.default_rng(5)
    pores = sc.models.Spheres(rng.random((1000, 3)) * 96, rng.uniform(1, 4, 1000), (96,) * 3)
    grey = 100 - 70 * ndimage.gaussian_filter(1.0 * pores.digitize(), 1.2)
    grey = np.rint(grey + 5 * blobs(grey.shape, length=1))
    halves = [half for axis in range(3) for half in np.split(grey, 2, axis)]
    assert np.ptp([found(half)[0] for half in halves]) <= 3


@pytest.mark.parametrize("shares", [(0.3, 0.2, 0.5), (0.03, 0.07, 0.9)])
@pytest.mark.parametrize("bright", [0, 300])
def test_three_phases_are_parted_whatever_their_shares_and_outliers(shares, bright):
    rng = np.random.default_rng(0)
    grey = rng.choice([100.0, 150, 200], (100, 1000), p=shares) + rng.normal(0, 9, (100, 1000))
    grey.flat[:bright] = rng.normal(3000, 200, bright)
    assert otsu_levels(histogram(grey), 3) == pytest.approx([125, 175], abs=7)
