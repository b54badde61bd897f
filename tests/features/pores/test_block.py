"""The labels of one block, against SciPy's."""

import numpy as np
import pytest
from scipy import ndimage

from dask_surfcorr._features.pores.block import euler_number, label_void
from dask_surfcorr._features.pores.cluster_kernels import count_labels
from dask_surfcorr._slabs.kernels.codes import OUTSIDE, SOLID, VOID


@pytest.mark.parametrize("shape", [(9, 14, 23), (1, 17, 5), (12, 1, 30), (7, 6, 1), (31, 18)])
@pytest.mark.parametrize("porosity", [0, 0.2, 0.4, 0.7, 1])
def test_labels_are_scipys(shape, porosity):
    random = np.random.default_rng(0)
    others = random.choice([SOLID, OUTSIDE], shape)
    phases = np.where(random.random(shape) < porosity, VOID, others).astype(np.uint8)
    labels, count = label_void(phases)
    expected, clusters = ndimage.label(phases == VOID)
    assert count == clusters
    np.testing.assert_array_equal(labels, expected)
    labels, counts = labels.reshape((1, *shape)[-3:]), np.zeros(count + 1, np.int64)
    count_labels(labels, (0, 0, 0), labels.shape, counts)
    np.testing.assert_array_equal(counts, np.bincount(expected[expected > 0], minlength=1))


def test_euler_number_of_a_block_that_is_taken_in_parts():
    phases = np.zeros((12, 256, 256), np.uint8)
    phases[1:11, 2:9, 2:9] = phases[1:11, 20:29, 20:29] = VOID
    phases[3:9, 22:25, 22:25] = SOLID  # two bodies and a cavity
    assert euler_number(phases, phases.shape) == 3
