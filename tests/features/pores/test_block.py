"""The labels of one block, against SciPy's."""

import numpy as np
import pytest
from scipy import ndimage

from dask_surfcorr._features.pores.runs import Clusters
from dask_surfcorr._slabs.kernels.codes import OUTSIDE, SOLID, VOID


@pytest.mark.parametrize("shape", [(9, 14, 23), (1, 17, 5), (12, 1, 128), (7, 6, 1), (3, 4, 150)])
@pytest.mark.parametrize("porosity", [0, 0.2, 0.4, 0.7, 0.97, 1])
def test_labels_are_scipys(shape, porosity):
    random = np.random.default_rng(0)
    others = random.choice([SOLID, OUTSIDE], shape)
    phases = np.where(random.random(shape) < porosity, VOID, others).astype(np.uint8)
    clusters = Clusters.of(phases)
    expected, count = ndimage.label(phases == VOID)
    assert clusters.total == count
    np.testing.assert_array_equal(clusters.at(np.nonzero(expected)), expected[expected > 0])
    corner = tuple(slice(0, n - n // 3) for n in shape)
    painted = clusters.painted(expected[corner].shape, 2 * np.arange(count + 1, dtype=np.int32))
    np.testing.assert_array_equal(painted, 2 * expected[corner])
    inner = expected[box := tuple(slice(n // 2, n - n // 9) for n in shape)]
    counts = np.bincount(inner[inner > 0], minlength=count + 1)
    np.testing.assert_array_equal(clusters.volumes(box), counts)


def test_euler_number_of_bodies_across_words():
    phases = np.zeros((12, 256, 256), np.uint8)
    phases[1:11, 2:9, 2:9] = phases[1:11, 20:29, 60:69] = VOID
    phases[3:9, 22:25, 62:66] = SOLID  # two bodies and a cavity
    assert Clusters.of(phases).euler_number(phases.shape) == 3
