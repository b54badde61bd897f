import functools

import pytest

import dask_surfcorr as sc


@pytest.fixture(scope="session")
def grains():
    return sc.models.overlapping_spheres((96, 96, 96), radius=10, eta=1.0, seed=2)


@pytest.fixture(scope="session")
def truth(grains):
    """These very spheres' curves, from exact lines, in bins of half a voxel."""
    return sc.correlate_geometry(grains, lines=400_000, r_max=31, bin_width=0.5, max_weight=10)


@pytest.fixture(scope="session")
def scanned(grains):
    return functools.cache(functools.partial(sc.models.scan, grains, levels=(100, 300)))


@pytest.fixture(scope="session")
def image(scanned):
    return scanned(blur=1.0, noise=0.08, grain=0.5)


@pytest.fixture(scope="session")
def corrected(image):
    options = {"level": "otsu", "void": "below", "boundary": "periodic", "r_max": 30}
    return sc.correlate(image, **options, blur="auto", voxel_size="2um")
