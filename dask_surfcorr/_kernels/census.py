"""Counts of void and valid voxels on a coarse grid, which show drift and unmasked air."""

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Integers
from dask_surfcorr._kernels.codes import OUTSIDE, SLACK, VOID, Triple
from dask_surfcorr._kernels.jit import jit
from dask_surfcorr._kernels.lanes import load, splat, store, where

MOST_ROWS = 255  # that a byte can count


@jit
def add_census(
    phases: Bytes, strides: Triple, edges: tuple[Integers, Integers, Integers], counts: Floats
) -> None:
    """Add to counts[0] (void) and counts[1] (valid), whose cells lie between these indices."""
    columns = edges[2] - edges[2][0]
    void, valid = np.zeros(columns[-1] + SLACK, np.uint8), np.zeros(columns[-1] + SLACK, np.uint8)
    one = splat(1, np.uint8, 32)
    for i in range(len(edges[0]) - 1):
        for j in range(len(edges[1]) - 1):
            left = (edges[0][i + 1] - edges[0][i]) * (edges[1][j + 1] - edges[1][j])
            for z in range(edges[0][i], edges[0][i + 1]):
                for y in range(edges[1][j], edges[1][j + 1]):
                    row = z * strides[0] + y * strides[1] + edges[2][0]
                    for x in range(0, columns[-1], 32):
                        phase = load(phases, row + x, 32)
                        store(void, x, load(void, x, 32) + where(phase == VOID, one, 0))
                        store(valid, x, load(valid, x, 32) + where(phase < OUTSIDE, one, 0))
                    left -= 1
                    if left % MOST_ROWS == 0:
                        for k in range(len(columns) - 1):
                            counts[0, i, j, k] += void[columns[k] : columns[k + 1]].sum()
                            counts[1, i, j, k] += valid[columns[k] : columns[k + 1]].sum()
                        void[:], valid[:] = 0, 0
