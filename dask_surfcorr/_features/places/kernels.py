"""Counts of void voxels and of phase changes: by cell, and on a coarse grid.

One byte holds two counts: the hits in its low half, and the tries in its high half.
"""

from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Integers
from dask_surfcorr._jit import filled, inline, jit
from dask_surfcorr._jit.lanes import load, splat, store, where
from dask_surfcorr._slabs.kernels.codes import OUTSIDE, SLACK, VOID, Triple

CENSUS_ROWS = 255  # that a byte can count
WIDTH = 64
KINDS = 6  # void and valid voxels, valid pairs, and phase changes along three axes
MOST_ROWS = 85  # whose three pairs a byte can count


@inline
def _add(tallies: Bytes, kind: int, x: int, lanes: Any) -> None:
    at = KINDS * x + kind * WIDTH
    store(tallies, at, load(tallies, at, WIDTH) + lanes)


@inline
def _empty(tallies: Bytes, columns: Integers, areas: Floats, cells: Floats) -> None:
    for k in range(len(columns) - 1):
        void = valid = pairs = deep = down = across = 0
        for x in range(columns[k], columns[k + 1]):
            at = np.uint64(x // WIDTH * KINDS * WIDTH + x % WIDTH)
            void += tallies[at]
            valid += tallies[at + np.uint64(WIDTH)]
            pairs += tallies[at + np.uint64(2 * WIDTH)]
            deep += tallies[at + np.uint64(3 * WIDTH)]
            down += tallies[at + np.uint64(4 * WIDTH)]
            across += tallies[at + np.uint64(5 * WIDTH)]
        cells[k, 0] += void
        cells[k, 1] += valid
        cells[k, 2] += deep * areas[0] + down * areas[1] + across * areas[2]
        cells[k, 3] += pairs
    tallies[:] = 0


@jit
def add_cells(
    phases: Bytes,
    strides: Triple,
    edges: tuple[Integers, Integers, Integers],
    areas: Floats,
    cells: Floats,
) -> None:
    """Add to each cell its void and valid voxels, its changes times their `areas`, and its pairs.

    The cells lie between these indices. A pair is a voxel and the next one along an axis.
    """
    columns = edges[2] - edges[2][0]
    tallies = np.zeros(-(-columns[-1] // WIDTH) * KINDS * WIDTH, np.uint8)
    one = splat(1, np.uint8, WIDTH)
    for i in range(len(edges[0]) - 1):
        for j in range(len(edges[1]) - 1):
            left = (edges[0][i + 1] - edges[0][i]) * (edges[1][j + 1] - edges[1][j])
            for z in range(edges[0][i], edges[0][i + 1]):
                for y in range(edges[1][j], edges[1][j + 1]):
                    row = z * strides[0] + y * strides[1] + edges[2][0]
                    for x in range(0, columns[-1], WIDTH):
                        phase = load(phases, row + x, WIDTH)
                        a = load(phases, row + x + strides[0], WIDTH)
                        b = load(phases, row + x + strides[1], WIDTH)
                        c = load(phases, row + x + 1, WIDTH)
                        deep = where((phase | a) < OUTSIDE, one, 0)
                        down = where((phase | b) < OUTSIDE, one, 0)
                        across = where((phase | c) < OUTSIDE, one, 0)
                        _add(tallies, 0, x, where(phase == VOID, one, 0))
                        _add(tallies, 1, x, where(phase < OUTSIDE, one, 0))
                        _add(tallies, 2, x, deep + down + across)
                        _add(tallies, 3, x, (phase ^ a) & deep)
                        _add(tallies, 4, x, (phase ^ b) & down)
                        _add(tallies, 5, x, (phase ^ c) & across)
                    left -= 1
                    if left % MOST_ROWS == 0:
                        _empty(tallies, columns, areas, cells[i, j])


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
    one = splat(1, np.uint8, WIDTH)
    for i in range(len(edges[0]) - 1):
        for j in range(len(edges[1]) - 1):
            rows = (edges[0][i + 1] - edges[0][i]) * (edges[1][j + 1] - edges[1][j])
            for z in range(edges[0][i], edges[0][i + 1]):
                for y in range(edges[1][j], edges[1][j + 1]):
                    row = z * strides[0] + y * strides[1] + left
                    for x in range(0, width, WIDTH):
                        phase = load(phases, row + x, WIDTH)
                        store(void, x, load(void, x, WIDTH) + where(phase == VOID, one, 0))
                        store(valid, x, load(valid, x, WIDTH) + where(phase < OUTSIDE, one, 0))
                    rows -= 1
                    for k in range(0 if rows % CENSUS_ROWS else len(edges[2]) - 1):
                        counts[0, i, j, k] += _taken(
                            void, edges[2][k] - left, edges[2][k + 1] - left
                        )
                        counts[1, i, j, k] += _taken(
                            valid, edges[2][k] - left, edges[2][k + 1] - left
                        )
