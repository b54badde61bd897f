"""Pore sizes against theory."""

import numpy as np
import pytest
from media import codes, spheres
from scipy import integrate

import dask_surfcorr as sc
from dask_surfcorr._features.pores.sizes import size_moments


def beyond(size, porosity, ndim):
    """The share of the void that lies further than this from overlapping spheres of radius 8."""
    return porosity ** ((1 + size / 8) ** ndim - 1)


@pytest.fixture(scope="module")
def grains():
    return spheres(224, 8)


@pytest.mark.parametrize(
    "options",
    [
        {"boundary": "periodic"},
        {},
        {"mask": "cylinder"},
        pytest.param({"voxel_size": (1, 0.5, 0.5)}, marks=pytest.mark.validation),
        {"ndim": 2},
    ],
    ids=str,
)
def test_overlapping_spheres_of_radius_8(grains, options):
    options = dict(options)
    ndim = options.pop("ndim", 3)
    medium = grains if ndim == 3 else spheres(3072, 8, ndim=2)
    if "voxel_size" in options:  # the radius is 8 of the longest side
        medium = spheres(336, 16)[::2]
    result = sc.correlate(medium, void=0, r_max=24, extras="pore_size", **options)
    mean, square = (
        integrate.quad(lambda x, n=n: n * x ** (n - 1) * beyond(x, result.porosity, ndim), 0, 99)[0]
        for n in (1, 2)
    )
    assert result.pores.mean_size == pytest.approx(mean, rel=0.03)
    assert result.pores.mean_square_size == pytest.approx(square, rel=0.05)
    edges = np.array([0, 0.5, 1.5, 2.5, 3.5, 4.5]) * result.r[1]
    density = -np.diff(beyond(edges, result.porosity, ndim)) / np.diff(edges)
    np.testing.assert_allclose(result.extras["pore_size"][:5], density, 0.08)
    assert np.trapezoid(result.extras["pore_size"], result.r) == pytest.approx(1)
    assert 0.002 < result.stderr("mean_size") / mean < 0.03
    assert result.pores.percolates is None


def test_walls_do_not_make_pores_look_wider(grains):
    cut = np.ones(grains.shape, bool)
    cut[np.arange(224) % 32 > 23] = False
    whole, slabs = (
        sc.correlate(grains, void=0, r_max=16, extras="pore_size", boundary="periodic", mask=mask)
        for mask in (None, cut)
    )
    assert slabs.pores.mean_square_size == pytest.approx(whole.pores.mean_square_size, rel=0.02)
    as_they_are = size_moments(slabs._sums.pooled()["pore_sizes"] * [[1], [0], [0]], (1, 1, 1), 16)
    assert as_they_are[1] > 1.05 * whole.pores.mean_square_size


def test_a_round_pore():
    void = ((np.indices((48,) * 3).T - (23.2, 23.6, 23.9)) ** 2).sum(-1) < 20**2
    pores = sc.correlate(void, voxel_size="3um", extras="pore_size").pores
    assert pores.mean_size == pytest.approx(60 / 4, rel=0.02)
    assert pores.mean_square_size == pytest.approx(60**2 / 10, rel=0.02)


@pytest.mark.parametrize("masked", [False, True])
def test_walls_and_masks_are_no_interface(masked):
    depth = np.indices((40, 20, 20))[0]
    mask = depth < 30 if masked else None
    result = sc.correlate(depth >= 10, mask=mask, r_max=32, extras="pore_size")
    assert result.pores.mean_size == pytest.approx(10 if masked else 15, abs=0.4)


def test_pores_wider_than_r_max_are_warned_of():
    void = np.indices((40, 12, 12))[0] % 20 > 1
    for r_max, wide in ((5, True), (19, False)):
        result = sc.correlate(void, r_max=r_max, boundary="periodic", extras="pore_size")
        assert any("beyond r_max" in str(warning) for warning in result.warnings) == wide


@pytest.mark.parametrize("sizes", [(1, 1, 1), (2, 1, 1), (1.5, 1, 1.25)])
@pytest.mark.parametrize("error", [-1e-7, 1e-7, 5e-5])
def test_voxel_sizes_that_differ_by_rounding_give_the_same_sizes(sizes, error):
    exact, rounded = (
        sc.correlate(spheres(48, 4), void=0, voxel_size=each, r_max=12, extras="pore_size").pores
        for each in (sizes, np.multiply(sizes, (1 + error, 1, 1)))
    )
    assert rounded.mean_size == pytest.approx(exact.mean_size, rel=2 * abs(error))


def test_a_single_phase():
    extras = ["pore_size", "c2", "critical_radius"]
    solid, void = (sc.correlate(np.full((9, 9, 9), x), extras=extras) for x in (False, True))
    assert np.isnan([solid.pores.mean_size, *solid.extras["pore_size"]]).all()
    assert (sc.derived.permeability(solid).value, solid.extras["c2"].max()) == (0, 0)
    assert void.pores.connected_porosity.tolist() == [1, 1, 1]
    assert (codes(solid), codes(void)) == ({"not_percolating"}, {"r_max_short"})
    assert np.isnan(sc.derived.permeability(void).value)
