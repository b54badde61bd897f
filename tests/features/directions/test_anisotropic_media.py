"""The fabric, and the means over directions, on media whose values are known."""

import numpy as np
import pytest
from media import blobs, codes, spheres
from scipy.spatial.transform import Rotation

import dask_surfcorr as sc
from dask_surfcorr._features.directions.fabric import normal_density
from dask_surfcorr._features.directions.lag_grid import lag_grid
from dask_surfcorr._slabs.lattice import line_set

TURNED = Rotation.from_rotvec((0.3, 0.9, 0.5))


def test_the_weights_on_cubes_are_lebedevs():
    lines = line_set((1, 1, 1), 8, "lattice", False)
    by_kind = {1: 2 / 21, 2: 8 / 105, 3: 27 / 420}
    expected = [by_kind[np.count_nonzero(vector)] for vector in lines.vectors]
    assert len(expected) == 13
    np.testing.assert_allclose(lines.weights, expected, rtol=1e-6)
    np.testing.assert_allclose(line_set((1, 1), 8, "lattice", False).weights, [0.25] * 4, rtol=1e-6)


@pytest.mark.parametrize("sizes", [(1, 1, 1), (2, 1, 1), (1.3, 1, 2), (1, 3, 3), (1, 2.5)])
def test_means_of_the_exact_function(sizes):
    """Without a sample's scatter, all that is left is the error of the weights."""
    ndim, r = len(sizes), np.arange(13)
    model = {"lengths": (12, 4, 4)[:ndim], "rotation": TURNED if ndim == 3 else 0.5}
    exact = sc.analytic.stretched_level_cut(r, **model)
    lines = line_set(sizes, 12, "lattice", False)
    along = [exact.along(np.multiply(vector, sizes)).s2 for vector in lines.vectors]
    np.testing.assert_allclose(lines.weights @ along, exact.s2, rtol=0.01)
    grid = lag_grid(sizes, 12)
    covariance = np.exp(-(((grid.vectors(slice(None)) * sizes) @ exact._stretch) ** 2).sum(1) / 2)
    s2 = 0.25 + np.arcsin(covariance) / (2 * np.pi)
    np.testing.assert_allclose(grid.sphere_means(np.array([s2] * 3))[2], exact.s2, rtol=0.01)


@pytest.mark.parametrize(("lengths", "sizes"), [((7.5, 2.5, 2.5), 1), ((3, 9, 9), (1.5, 1, 1))])
def test_a_stretched_field(lengths, sizes):
    model, sizes = {"lengths": lengths, "rotation": TURNED}, np.broadcast_to(sizes, 3)
    field = sc.models.stretched_gaussian_field((180 / sizes).astype(int), voxel_size=sizes, **model)
    assert field.std() == pytest.approx(1, abs=0.03)
    void = field < np.median(field[::2, ::2])  # without the sample's scatter in porosity
    result = sc.correlate(void, r_max=12, voxel_size=sizes, directions="lattice")
    exact, fabric = sc.analytic.stretched_level_cut(result.r, **model), result.fabric
    assert result.specific_surface == pytest.approx(exact.specific_surface, rel=0.02)
    np.testing.assert_allclose(fabric.tensor, exact.fabric, atol=0.01)
    assert 0 < fabric.stderr("tensor").max() < 0.01
    odd = 0 if lengths[0] > lengths[1] else 2
    assert abs(fabric.axes[:, odd] @ TURNED.as_matrix()[:, 0]) > np.cos(np.radians(2))
    assert fabric.stderr("axes")[:, odd].max() < 0.03
    np.testing.assert_allclose(result.s2, exact.s2, rtol=0.01)
    line = result.along((1, -1, 1))
    true = sc.analytic.stretched_level_cut(line.r, **model).along((1, -1, 1) * sizes)
    assert (abs(line.s2 - true.s2) < 3 * line.stderr("s2")).all()
    (warning,) = (w for w in result.warnings if w.code == "anisotropic")
    assert warning.value == pytest.approx(2 / 3, abs=0.05)


@pytest.mark.parametrize("directions", ["lattice", "all"])
def test_the_mean_fss_of_an_image_however_it_is_turned(directions):
    """Over s², since in 2D s itself changes by up to 3% with the turn."""

    def measure(angle):
        field = sc.models.stretched_gaussian_field((1500, 1500), lengths=(6, 3), rotation=angle)
        return sc.correlate(field < 0, r_max=16, directions=directions)

    one, other = measure(0.1), measure(0.7)
    shapes = (each.fss[3:] / each.specific_surface**2 for each in (one, other))
    np.testing.assert_allclose(*shapes, rtol=0.03)
    exact = sc.analytic.stretched_level_cut([0], lengths=(6, 3), rotation=0.7)
    np.testing.assert_allclose(other.fabric.tensor, exact.fabric, atol=0.01)


@pytest.mark.parametrize("directions", ["lattice", "all"])
def test_spheres_keep_their_curves(directions):
    count = round(128**3 / (4 / 3 * np.pi * 7**3))
    void = sc.models.overlapping_spheres((128,) * 3, radius=7, count=count).digitize() == 0
    result = sc.correlate(void, r_max=12, boundary="periodic", directions=directions)
    exact = sc.analytic.overlapping_spheres(result.r, radius=7, eta=-np.log(result.porosity))
    for name in ("fss", "fsv", "s2"):
        np.testing.assert_allclose(getattr(result, name)[2:], getattr(exact, name)[2:], rtol=0.03)
    assert "anisotropic" not in codes(result)


def test_errors_of_the_mean_over_all_lags_match_its_scatter():
    """At a distance at which many pairs end in another block than they start in."""
    samples = (spheres(240, 5, seed, ndim=2)[:200, :200] for seed in range(30))
    runs = [sc.correlate(each, void=0, r_max=24, directions="all") for each in samples]
    for name in ("fss", "fsv", "s2"):
        scatter = np.std([getattr(run, name)[24] for run in runs], ddof=1)
        assert 0.75 < scatter / np.mean([run.stderr(name)[24] for run in runs]) < 1.25


def test_fibres_along_a_diagonal_are_named():
    z, y, x = np.indices((64, 64, 64))
    result = sc.correlate(blobs((128, 128), length=4)[z - y, z - x] < 0, r_max=8)
    (warning,) = (w for w in result.warnings if w.code == "anisotropic")
    assert "lines along (0.58, 0.58, 0.58)" in str(warning)
    assert result.fabric.values[0] < 0.01


def test_layers_face_their_normal():
    normal = np.array([1, 2, 2]) / 3
    result = sc.correlate(np.sin(np.tensordot(normal, np.indices((48,) * 3), 1) / 2.7) < 0, r_max=4)
    np.testing.assert_allclose(result.fabric.tensor, np.outer(normal, normal), atol=0.05)
    across = np.array([0, 1, -1]) / np.sqrt(2)
    counts = result._curves.offset_counts
    peak, rest = normal_density(counts, result.voxel_size, np.array([normal, across]))
    assert peak > 10
    assert rest < 0.2


def test_no_fabric_without_an_interface():
    result = sc.correlate(np.ones((8, 8, 8), bool), directions="all")
    assert np.isnan(result.fabric.tensor).all()
    assert np.isnan(result.fabric.stderr("axes")).all()
    np.testing.assert_allclose(result.s2, 1)
    assert not result.fsv.any()


def test_the_mean_of_a_list_is_over_its_vectors():
    void = blobs((60, 50), length=(2, 4)) < 0
    result = sc.correlate(void, r_max=10, directions=[(-3, 4), (1, 0)])
    expected = (result.along((3, -4)).s2 + result.along(0).s2[::5]) / 2
    np.testing.assert_allclose(result.s2[::5], expected)
    np.testing.assert_array_equal(result.along((6, -8)).s2, result.along((3, -4)).s2[::2])
