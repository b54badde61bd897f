"""Squared distances to the nearest solid voxel, in whole numbers, so that no split changes them.

The transform is taken one axis at a time. Along the last it is two scans. Along the others, whole
rows are compared with rows further and further away, until none can hold a nearer solid.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Bytes, Floats, Integers, Values
from dask_surfcorr._jit import bare, inline
from dask_surfcorr._slabs.kernels.codes import SOLID, Triple

Squares = NDArray[np.int32]

LARGEST_SQUARE = 2**30 - 1  # two of them can be added
_FAR = 2**20  # voxels


@inline
def _scan_row(phases: Bytes, first: int, weight: int, limit: int, out: Squares) -> None:
    """`out[0]` lies at the index `first` of the row, which may be past either end."""
    width, length, solid = len(out), len(phases), -_FAR
    for x in range(min(first, 0), first + width):
        solid = x if 0 <= x < length and phases[np.uintp(x)] == SOLID else solid
        if x >= first:
            out[np.uintp(x - first)] = x - solid
    solid = 2 * _FAR
    for x in range(max(length, first + width) - 1, first - 1, -1):
        solid = x if 0 <= x < length and phases[np.uintp(x)] == SOLID else solid
        if x < first + width:
            steps = min(solid - x, out[np.uintp(x - first)], 2**15)
            out[np.uintp(x - first)] = min(weight * steps * steps, limit)


@inline
def _lower_row(
    out: Squares, start: int, width: int, rows: Squares, layout: Triple, at: int, weight: int
) -> None:
    """Lower a row of `out`, which lies at the index `at` among `rows`. Both arrays are flat."""
    first, pitch, count = layout
    own, steps, highest = np.uintp(start), max(0, -at, at - count + 1), np.int32(LARGEST_SQUARE)
    while weight * steps * steps < highest and (at - steps >= 0 or at + steps < count):
        before = at - steps if 0 <= at - steps < count else at + steps
        after = at + steps if 0 <= at + steps < count else before
        one, other = np.uintp(first + before * pitch), np.uintp(first + after * pitch)
        added, highest = np.int32(weight * steps * steps), np.int32(0)
        for x in range(np.uintp(width)):
            value = min(out[own + x], np.int32(min(rows[one + x], rows[other + x]) + added))
            out[own + x] = value
            highest = max(highest, value)
        steps += 1


@bare
def lower_squares(
    phases: Bytes,
    corner: Triple,
    weights: Triple,
    limit: int,
    squares: Squares,
    low: Triple,
    high: Triple,
    spare: Squares,
) -> None:
    """Lower `squares`, from `low` to `high`, to the distances from the solid in `phases`.

    `corner` is the index in `squares` of the first phase. `weights` are the squared voxel sizes.
    `spare` has room for `low` to `high` in each plane of the phases, and for the rows of one.
    """
    planes, rows, _ = phases.shape
    height, width = high[1] - low[1], high[2] - low[2]
    in_row, in_plane = spare[: rows * width], spare[rows * width :]
    for z in range(planes):
        for y in range(rows):
            row = in_row[y * width : (y + 1) * width]
            _scan_row(phases[z, y], low[2] - corner[2], weights[2], limit, row)
        for y in range(height):
            start, at = (z * height + y) * width, low[1] + y - corner[1]
            in_plane[start : start + width] = limit
            _lower_row(in_plane, start, width, in_row, (0, width, rows), at, weights[1])
    flat = squares.reshape(-1)
    for y in range(height):
        layout = y * width, height * width, planes
        for z in range(low[0], high[0]):
            start = (z * squares.shape[1] + low[1] + y) * squares.shape[2] + low[2]
            _lower_row(flat, start, width, in_plane, layout, z - corner[0], weights[0])


@inline
def _bin(square: int, per_square: float, last: int) -> int:
    return min(math.ceil(math.sqrt(square * per_square) - 1e-9), last)


@bare
def count_bins(
    sizes: Values,
    bins: Integers,
    to_walls: tuple[Integers, Integers, Integers],
    to_mask: Squares,
    low: Triple,
    high: Triple,
    per_square: float,
    counts: Floats,
) -> None:
    """Count the void voxels in the three rows of `sizes.py`. `to_mask` may be empty.

    A size that `bins` does not list is a square, whose bin is ⌈√(square × per_square)⌉ or the last.
    """
    last = counts.shape[1] - 1
    for z in range(low[0], high[0]):
        for y in range(low[1], high[1]):
            across = min(to_walls[0][z], to_walls[1][y])
            for x in range(low[2], high[2]):
                size = sizes[z, y, x]
                if not size:
                    continue
                own = bins[size] if size < len(bins) else _bin(size, per_square, last)
                boundary = min(across, to_walls[2][x], to_mask[z, y, x] if to_mask.size else across)
                counts[0, own] += 1
                if boundary * per_square < own * own + 1:
                    other = _bin(boundary, per_square, last)
                    if other <= own and other < last:
                        counts[1, own] += 1
                        counts[2, other] += 1
