import numpy as np
import pytest
from media import assert_same, spheres

import dask_surfcorr as sc


def stretched(*lengths):
    return sc.models.stretched_gaussian_field((64,) * len(lengths), lengths=lengths) > 0


def chosen(source, **options):
    return sc.correlate(source, void=0, r_max=4, **options).options["directions"]


def test_fibres_get_the_lattice_and_keep_it_on_resuming(tmp_path):
    fibres, options = stretched(8, 2, 2), {"r_max": 8, "checkpoint": tmp_path}
    lattice = sc.correlate(fibres, r_max=8, directions="lattice")
    for _ in range(2):
        assert_same(sc.correlate(fibres, **options), lattice, rtol=0)


def test_facets_along_the_axes_have_an_isotropic_fabric_but_get_the_lattice():
    assert chosen(sum(u % 16 < 6 for u in np.ogrid[:64, :64, :64]) > 1) == "lattice"


@pytest.mark.parametrize("ndim", [2, 3])
def test_isotropic_media_keep_the_axes(ndim):
    for seed, radius in enumerate((3, 6, 12)):
        assert chosen(spheres(64, radius, seed, ndim)) == "axes"


def test_the_voxel_size_counts():
    assert chosen(stretched(2, 4)) == "lattice"
    assert chosen(stretched(2, 4), voxel_size=(2, 1)) == "axes"


@pytest.mark.parametrize("options", [{"method": "paper"}, {"directions": "axes"}])
def test_what_needs_the_axes_keeps_them(options):
    assert chosen(stretched(2, 6), **options) == "axes"
