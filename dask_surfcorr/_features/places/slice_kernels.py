"""Counts of void voxels and of phase changes in every slice of every axis.

One byte holds two counts: the hits in its low half, and the tries in its high half.
"""

from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Integers, Values
from dask_surfcorr._jit import filled, inline, jit
from dask_surfcorr._jit.lanes import REGISTER, convert, load, splat, store, total, where
from dask_surfcorr._slabs.kernels.codes import OUTSIDE, Triple

WIDTH = REGISTER
TRY, MOST = 16, 15  # one try, and the most that half a byte counts
KINDS = 4  # the voxel itself, and its pairs along three axes


@inline
def _pair(phase: Any, other: Any, own: Any) -> Any:
    return where((phase | other) < OUTSIDE, (phase ^ other) | TRY, 0) & own


@inline
def _add(array: Values, at: int, lanes: Any) -> None:
    store(array, at, load(array, at, WIDTH) + lanes)


@inline
def _add_row(by_plane: Integers, by_row: Integers, z: int, y: int, kind: int, packed: Any) -> None:
    for half, count in ((0, total(packed & MOST)), (KINDS, total(packed >> 4))):
        by_plane[np.uint64(2 * KINDS * z + half + kind)] += count
        by_row[np.uint64(2 * KINDS * y + half + kind)] += count


@inline
def _unpack(packed: Bytes, hits: Values, tries: Values) -> None:
    for at in range(0, len(packed), WIDTH):
        both = load(packed, at, WIDTH)
        _add(hits, at, convert(both & MOST, np.int32))
        _add(tries, at, convert(both >> 4, np.int32))
        store(packed, at, both & 0)


@jit
def count_slices(
    phases: Bytes, first: int, shape: tuple[int, ...], strides: Triple
) -> tuple[Integers, Integers, Integers]:
    """For each axis of a box, flat counts by slice, by hits and then tries, and by kind."""
    planes, rows, columns = shape[0], shape[1], shape[2]
    vectors = -(-columns // WIDTH)
    by_plane, by_row = filled(planes * 2 * KINDS, 0), filled(rows * 2 * KINDS, 0)
    packed, own = filled(vectors * KINDS * WIDTH, np.uint8(0)), filled(vectors * WIDTH, np.uint8(0))
    hits, tries = filled(len(packed), np.int32(0)), filled(len(packed), np.int32(0))
    for x in range(columns):
        own[x] = 255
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
                _add_row(by_plane, by_row, z, y, 0, voxels)
                _add_row(by_plane, by_row, z, y, 1, deep)
                _add_row(by_plane, by_row, z, y, 2, down)
                _add_row(by_plane, by_row, z, y, 3, across)
            left -= 1
            if left % MOST == 0:
                _unpack(packed, hits, tries)
    by_column = filled(columns * 2 * KINDS, 0)
    for x in range(columns):
        for kind in range(KINDS):
            at, to = (x // WIDTH * KINDS + kind) * WIDTH + x % WIDTH, 2 * KINDS * x + kind
            by_column[to], by_column[to + KINDS] = hits[at], tries[at]
    return by_plane, by_row, by_column
