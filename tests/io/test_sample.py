import numpy as np
import pytest
from scipy import ndimage, spatial

from dask_surfcorr._io.probe import looks_grey

RANDOM = np.random.default_rng(0)
NOISE = RANDOM.normal(size=(48, 48, 48))
FIELD = ndimage.gaussian_filter(NOISE, 4)
FIELD /= FIELD.std()


def grains(count, in_raster_order):
    seeds = RANDOM.uniform(0, 48, (count, 3))
    seeds = seeds[np.lexsort((seeds // 4).T[::-1])] if in_raster_order else seeds
    return spatial.KDTree(seeds).query(np.indices(NOISE.shape).T)[1]


GREY = {
    "noisy": (100 + 60 * (FIELD > 0) + 9 * NOISE).astype("u1"),
    "faint noise": (100 + 14 * (FIELD > 0) + NOISE).astype("u1"),
    "smooth": (128 + 4 * FIELD).astype("u1"),
    "smooth, scaled to 16 bits": (128 + 4 * FIELD).astype("u2") * 257,
    "only edges": np.clip(128 + 1200 * FIELD, 0, 255).astype("u1"),
    "floats with NaN": np.where(NOISE > 2, np.nan, FIELD).astype("f2"),
    "2D": (1000 * FIELD[0]).astype("i2"),
}
LABELS = {
    "binary noise": NOISE > 0,
    "three phases": np.digitize(FIELD, [-1, 1]) * 127.5,
    "few grains": grains(30, True),
    "many grains": grains(2000, False),
    "many grains in order": grains(2000, True).astype("f4"),
    "grains in pore space": grains(2000, True) * (FIELD > 0),
    "components": ndimage.label(ndimage.gaussian_filter(NOISE, 1) > 0.2)[0],
    "all NaN": np.full((4, 4), np.nan),
}


@pytest.mark.parametrize("name", GREY | LABELS)
def test_grey_is_told_from_labels(name):
    assert looks_grey([(GREY | LABELS)[name]]) == (name in GREY)
