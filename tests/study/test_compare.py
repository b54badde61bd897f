import numpy as np
import pytest
from media import blobs
from scipy import ndimage, stats

import dask_surfcorr as sc


def image(seed, level=0.0):
    noise = np.random.default_rng(seed).normal(0, 5.3, (160, 160))  # `blobs` would fix the mean
    return sc.correlate(ndimage.gaussian_filter(noise, 1.5, mode="wrap") < level, r_max=12)


@pytest.fixture(scope="module")
def images():
    return [image(seed) for seed in range(80)]


@pytest.mark.parametrize("name", ["porosity", "specific_surface", "fss", "s2"])
def test_equal_media_give_even_p_values(images, name):
    chances = [
        sc.compare(a, b).p_value(name) for a, b in zip(images[::2], images[1::2], strict=True)
    ]
    assert stats.kstest(chances, "uniform").pvalue > 0.01


def test_a_difference_is_b_less_a_with_both_errors(images):
    a, b = images[0], image(100, 0.4)
    compared = sc.compare(a, b)
    for name in ("porosity", "fsv"):
        np.testing.assert_allclose(compared.difference(name), getattr(b, name) - getattr(a, name))
        np.testing.assert_allclose(compared.stderr(name), np.hypot(a.stderr(name), b.stderr(name)))
    assert max(compared.p_value("porosity"), compared.p_value("s2")) < 1e-4
    assert compared.p_value("s2", pointwise=True).shape == a.r.shape
    assert compared.difference(lambda c: 1 - c.porosity) == pytest.approx(a.porosity - b.porosity)


def test_pairing_shows_a_thin_coating_and_its_error_is_the_scatter(images):
    coated = [image(seed, -0.03) for seed in range(40)]
    paired = [sc.compare(a, b, paired=True) for a, b in zip(images, coated, strict=False)]
    assert paired[0].p_value("porosity") < 1e-10
    assert sc.compare(images[0], coated[0]).p_value("porosity") > 0.2
    scatter = np.std([each.difference("porosity") for each in paired], ddof=1)
    assert np.mean([x.stderr("porosity") for x in paired]) == pytest.approx(scatter, rel=0.3)


@pytest.mark.parametrize("paired", [False, True])
def test_units_are_converted(paired):
    void, options = blobs((24, 24, 24)) < 0, {"extras": ["fssv", "pore_size", "connectivity"]}
    a = sc.correlate(void, voxel_size="2um", r_max=8, **options)
    compared = sc.compare(a, sc.correlate(void, voxel_size="0.002mm", r_max=6, **options), paired)
    assert compared.r.tolist() == [0, 2, 4, 6, 8, 10, 12]
    for name in ("specific_surface", "fss", "fssv"):
        assert np.nanmax(abs(compared.difference(name))) < 1e-12
    assert "connected_porosity" in repr(compared)
    assert (
        sc.compare(a, a, paired).p_value("fss") == sc.compare(a, a, paired).p_value("porosity") == 1
    )


def test_scans_of_unlike_blur_are_warned_of():
    solid = 1.0 * (blobs((400, 400), length=8) < 0)
    options = {"level": 0.5, "void": "below", "r_max": 4}
    sharp, soft = (sc.correlate(ndimage.gaussian_filter(solid, x), **options) for x in (1, 2))
    assert [warning.code for warning in sc.compare(sharp, soft).warnings] == ["blurred"]
    assert not sc.compare(soft, soft).warnings


def test_refusals(images):
    other = sc.correlate(blobs((90, 90)) < 0, r_max=12)
    with pytest.raises(sc.InputError, match="cannot be paired"):
        sc.compare(images[0], other, paired=True)
    with pytest.raises(sc.InputError, match="do not convert"):
        sc.compare(other, sc.correlate(blobs((90, 90)) < 0, voxel_size="1um"))
    with pytest.raises(sc.InputError, match="cannot be compared"):
        sc.compare(other, other).p_value("lineal_path")


@pytest.mark.parametrize("paired", [False, True])
def test_phases_are_compared_by_name(paired, tmp_path):
    field, names = blobs((96, 96), length=3), {"pore": 0, "film": 1, "rock": 2}
    a = sc.correlate_phases(np.digitize(field, [-0.5, 0.5]), names, voxel_size="1um", r_max=6)
    b = sc.correlate_phases(
        np.digitize(field, [-0.4, 0.5]), dict(reversed(names.items())), voxel_size="1000nm", r_max=6
    )
    compared, pair = sc.compare(a, b, paired), ("pore", "film")
    assert compared.difference("fraction", "pore") == pytest.approx(
        (abs(field + 0.45) < 0.05).mean()
    )
    assert compared.difference("area", *pair) == pytest.approx(1000 * b.area(*pair) - a.area(*pair))
    np.testing.assert_allclose(compared.difference("s2", *pair), b.s2(*pair) - a.s2(*pair))
    assert compared["rock"].difference("fsv") == pytest.approx(0)
    apart = np.hypot(a.stderr("area", *pair), 1000 * b.stderr("area", *pair))
    error = compared.stderr("area", *pair)
    assert error < apart / 2 if paired else error == pytest.approx(apart)
    assert "area pore | film" in repr(compared)
    compared.save(tmp_path / ("c.json" if paired else "c.html"))
    with pytest.raises(sc.InputError, match="two Phases with the same names"):
        sc.compare(a, b["pore"])
