"""sc.models.scan against what a Gaussian bell, fringes and noise must give."""

import numpy as np
import pytest
from scipy import special

import dask_surfcorr as sc


def slab(axis, ndim=3, side=48):
    """Solid between 12 and 36 along one axis."""
    return sc.models.LevelCut(lambda *x: 12 - abs(x[axis] - 24), (side,) * ndim, step=1)


@pytest.mark.parametrize("axis", range(3))
def test_an_edge_is_an_error_function_of_its_own_axis_blur(axis):
    blur, sizes = (2.0, 1.0, 1.5), (2, 1, 1)
    image = sc.models.scan(slab(axis), blur=blur, voxel_size=sizes, levels=(100, 20))
    line = np.moveaxis(image, axis, 0)[:, 3, 5]
    depth = 12 - abs((np.arange(len(line)) + 0.5) * sizes[axis] - 24)
    assert image.shape == (24, 48, 48)
    assert image.dtype == np.float32
    np.testing.assert_allclose(line, 100 - 80 * special.ndtr(depth / blur[axis]), atol=0.15)


def test_fringes_take_the_second_derivative_off_an_edge():
    line = sc.models.scan(slab(1, ndim=2), blur=1.5, fringe=3)[7]
    x = (12 - abs(np.arange(48) + 0.5 - 24)) / 1.5
    expected = special.ndtr(x) + 3 / 1.5**2 * x * np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
    np.testing.assert_allclose(line, expected, atol=0.004)


def test_noise_has_its_size_and_its_grain_by_axis():
    empty = np.zeros((400, 400), bool)
    noise = sc.models.scan(empty, noise=0.1, grain=(0, 1.5), levels=(0, 10))
    neighbours = [np.mean(noise * np.roll(noise, 1, axis)) for axis in range(2)]
    assert noise.std() == pytest.approx(1, abs=0.001)
    assert neighbours == pytest.approx([0, np.exp(-1 / (4 * 1.5**2))], abs=0.015)
    assert (noise != sc.models.scan(empty, noise=0.1, grain=(0, 1.5), seed=1)).any()


def test_every_kind_of_model_keeps_its_solid_share():
    disks = sc.models.overlapping_spheres((90, 120), radius=6, eta=0.8)
    fine = disks.digitize(1 / 3)
    assert sc.models.scan(disks).mean() == pytest.approx(fine.mean(), abs=1e-4)
    np.testing.assert_allclose(sc.models.scan(fine, voxel_size=3), sc.models.scan(disks), atol=1e-5)
    wave = np.cos(2 * np.pi * np.arange(24) / 24)[:, None] - np.full(6, np.cos(np.pi * 19 / 72))
    assert sc.models.scan(wave).mean() == pytest.approx(19 / 72, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"blur": 0.1}, "sharper than the voxels"),
        ({"blur": (1, 1, 1)}, "one number, or 2"),
        ({"noise": -1}, "noise is -1"),
        ({"levels": (5, 5)}, "two grey values"),
        ({"model": "rock"}, "Give Spheres"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(sc.InputError, match=words):
        sc.models.scan(**{"model": np.zeros((8, 8), bool), **arguments})
