import matplotlib
import pytest
from matplotlib import pyplot

import dask_surfcorr as sc

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def grey():
    """Depths in overlapping spheres: the solid is above 0."""
    return sc.models.overlapping_spheres((48, 60, 72), radius=4, eta=1).digitize(grey=True)


@pytest.fixture(scope="session")
def result(grey):
    return sc.correlate(grey, level=0, void="below", r_max=16, voxel_size="2um")
