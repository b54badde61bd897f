"""Counts of void and valid voxels on a coarse grid, which show drift and unmasked air."""

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Integers
from dask_surfcorr._kernels.codes import OUTSIDE, SLACK, VOID, Triple
from dask_surfcorr._kernels.jit import filled, inline, jit
from dask_surfcorr._kernels.lanes import load, splat, store, where

MOST_ROWS = 255  # that a byte can count


@inline
def _taken(tallies: Bytes, start: int, stop: int) -> int:
    total = 0
    for x in range(np.uint64(start), np.uint64(stop)):
        total, tallies[x] = total + tallies[x], 0
    return total


@jit
def add_census(
    phases: Bytes, strides: Triple, edges: tuple[Integers, Integers, Integers], counts: Floats
) -> None:
    """Add to counts[0] (void) and counts[1] (valid), whose cells lie between these indices."""
    left, width = edges[2][0], edges[2][-1] - edges[2][0]
    void, valid = filled(width + SLACK, np.uint8(0)), filled(width + SLACK, np.uint8(0))
    one = splat(1, np.uint8, 32)
    for i in range(len(edges[0]) - 1):
        for j in range(len(edges[1]) - 1):
            rows = (edges[0][i + 1] - edges[0][i]) * (edges[1][j + 1] - edges[1][j])
            for z in range(edges[0][i], edges[0][i + 1]):
                for y in range(edges[1][j], edges[1][j + 1]):
                    row = z * strides[0] + y * strides[1] + left
                    for x in range(0, width, 32):
                        phase = load(phases, row + x, 32)
                        store(void, x, load(void, x, 32) + where(phase == VOID, one, 0))
                        store(valid, x, load(valid, x, 32) + where(phase < OUTSIDE, one, 0))
                    rows -= 1
                    for k in range(0 if rows % MOST_ROWS else len(edges[2]) - 1):
                        counts[0, i, j, k] += _taken(
                            void, edges[2][k] - left, edges[2][k + 1] - left
                        )
                        counts[1, i, j, k] += _taken(
                            valid, edges[2][k] - left, edges[2][k + 1] - left
                        )
