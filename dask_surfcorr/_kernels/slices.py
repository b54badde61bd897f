"""Counts of void voxels and of phase changes in every slice of every axis.

One byte holds two counts: the hits in its low half, and the tries in its high half.
"""

from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Integers, Values
from dask_surfcorr._kernels.codes import OUTSIDE, Triple
from dask_surfcorr._kernels.jit import inline, jit
from dask_surfcorr._kernels.lanes import load, splat, store, total, where, convert

WIDTH = 32
TRY, MOST = 16, 15  # one try, and the most that half a byte counts
KINDS = 4  # the voxel itself, and its pairs along three axes


@inline
def _pair(phase: Any, other: Any, own: Any) -> Any:
    return where((phase | other) < OUTSIDE, (phase ^ other) | TRY, 0) & own


@inline
def _add(array: Values, at: int, lanes: Any) -> None:
    store(array, at, load(array, at, WIDTH) + lanes)


@inline
def _add_row(counts: Integers, y: int, kind: int, packed: Any) -> None:
    counts[y, 0, kind] += total(packed & MOST)
    counts[y, 1, kind] += total(packed >> 4)


@inline
def _unpack(packed: Bytes, hits: Values, tries: Values) -> None:
    for at in range(0, len(packed), WIDTH):
        both = load(packed, at, WIDTH)
        _add(hits, at, convert(both & MOST, np.uint32))
        _add(tries, at, convert(both >> 4, np.uint32))
    packed[:] = 0


@jit
def count_slices(
    phases: Bytes, first: int, shape: tuple[int, ...], strides: Triple
) -> tuple[Integers, Integers, Integers]:
    """For each axis of a box, counts by slice, by hits and then tries, and by kind."""
    planes, rows, columns = shape[0], shape[1], shape[2]
    vectors = -(-columns // WIDTH)
    by_plane, by_row = np.zeros((planes, 2, KINDS), np.int64), np.zeros((rows, 2, KINDS), np.int64)
    in_plane = np.zeros((rows, 2, KINDS), np.int64)
    packed, own = np.zeros(vectors * KINDS * WIDTH, np.uint8), np.zeros(vectors * WIDTH, np.uint8)
    hits, tries = np.zeros(len(packed), np.uint32), np.zeros(len(packed), np.uint32)
    own[:columns] = 255
    left = planes * rows
    for z in range(planes):
        for y in range(rows):
            row = first + z * strides[0] + y * strides[1]
            for start in range(0, columns, MOST * WIDTH):
                voxels = deep = down = across = splat(0, np.uint8, WIDTH)
                for x in range(start, min(start + MOST * WIDTH, columns), WIDTH):
                    phase, mine = load(phases, row + x, WIDTH), load(own, x, WIDTH)
                    a = where(phase < OUTSIDE, phase | TRY, 0) & mine
                    b = _pair(phase, load(phases, row + x + strides[0], WIDTH), mine)
                    c = _pair(phase, load(phases, row + x + strides[1], WIDTH), mine)
                    d = _pair(phase, load(phases, row + x + 1, WIDTH), mine)
                    voxels, deep, down, across = voxels + a, deep + b, down + c, across + d
                    _add(packed, KINDS * x, a)
                    _add(packed, KINDS * x + WIDTH, b)
                    _add(packed, KINDS * x + 2 * WIDTH, c)
                    _add(packed, KINDS * x + 3 * WIDTH, d)
                _add_row(in_plane, y, 0, voxels)
                _add_row(in_plane, y, 1, deep)
                _add_row(in_plane, y, 2, down)
                _add_row(in_plane, y, 3, across)
            left -= 1
            if left % MOST == 0:
                _unpack(packed, hits, tries)
        for y in range(rows):
            for half in range(2):
                for kind in range(KINDS):
                    by_plane[z, half, kind] += in_plane[y, half, kind]
                    by_row[y, half, kind] += in_plane[y, half, kind]
                    in_plane[y, half, kind] = 0
    by_column = np.empty((columns, 2, KINDS), np.int64)
    for x in range(columns):
        for kind in range(KINDS):
            at = (x // WIDTH * KINDS + kind) * WIDTH + x % WIDTH
            by_column[x, 0, kind], by_column[x, 1, kind] = hits[at], tries[at]
    return by_plane, by_row, by_column
