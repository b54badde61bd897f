"""The oblique lines of a box, copied into rows that the kernels for grid lines can read.

Lines are taken in fans: neighbours along the last axis, which cross the same rows of the box. Each
line is placed so that its last own voxel falls in one column, and is padded with the outside.
"""

from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Integers
from dask_surfcorr._jit import inline, jit
from dask_surfcorr._jit.lanes import TILE, load, splat, store
from dask_surfcorr._slabs.kernels.codes import OUTSIDE_SITE, SLACK, Triple
from dask_surfcorr._slabs.kernels.lines import BATCH, Comb, is_picked, turn_lines

FAN = BATCH  # lines
OWN, HALO, COUNT, Z, Y, X = range(6)  # a fan's longest own part and halo, its lines, and its start
SPARSE = 8  # with one line in so many, it is quicker to copy them singly
_ENDLESS = 2**40


class Crossing(NamedTuple):
    """Lines through a box. Places count from the box's first voxel."""

    first: int  # that voxel's flat index
    strides: Triple
    shape: Triple
    vector: Triple  # it moves along the first or the second axis
    room: Triple  # the voxels that lie beyond the box, on the side to which the vector points
    reach: int  # steps beyond the box
    comb: Comb


@inline
def _steps(place: int, move: int, length: int, room: int) -> int:
    """How many steps from this place come before the far side of the box and so much room."""
    if move == 0:
        return _ENDLESS
    ahead = (length - place if move > 0 else place + 1) + room
    return ahead if abs(move) == 1 else -(-ahead // abs(move))


@inline
def _rows(box: Crossing, z: int, y: int) -> tuple[int, int]:
    """The steps that a fan takes in the box, and before it leaves the room too."""
    (dz, dy, _), (depth, height, _) = box.vector, box.shape
    own = min(_steps(z, dz, depth, 0), _steps(y, dy, height, 0))
    return own, min(_steps(z, dz, depth, box.room[0]), _steps(y, dy, height, box.room[1]))


@inline
def _span(box: Crossing, rows: tuple[int, int], x: int) -> Triple:
    """The steps at which a line enters the box, leaves it, and ends."""
    move, width = box.vector[2], box.shape[2]
    start = max(0, _steps(x, move, width, -width)) if move else 0
    stop = min(rows[0], _steps(x, move, width, 0))
    return start, stop, min(rows[1], _steps(x, move, width, box.room[2]), stop + box.reach)


@jit
def list_fans(box: Crossing) -> Integers:
    """A row for each fan. Between them they hold every voxel of the box once."""
    (dz, dy, dx), (depth, height, width) = box.vector, box.shape
    sheets = min(abs(dz), depth) * height + min(abs(dy), height) * depth
    fans = np.empty((sheets * (width // FAN + 2) + depth * height * abs(dx) // FAN, 6), np.int64)
    found = 0
    for z in range(depth):
        for y in range(height):
            if 0 <= z - dz < depth and 0 <= y - dy < height:
                continue
            rows = _rows(box, z, y)
            drift = (rows[0] - 1) * dx
            last = width + max(0, -drift)
            for x in range(min(0, -drift), last, FAN):
                own = halo = 0
                for line in range(x, min(x + FAN, last)):
                    start, stop, end = _span(box, rows, line)
                    if start < stop:
                        own, halo = max(own, stop - start), max(halo, end - stop)
                if own:
                    fans[found] = own, halo, min(FAN, last - x), z, y, x
                    found += 1
    return fans[:found]


@jit
def copy_fans(
    sites: Bytes, box: Crossing, fans: Integers, own: int, length: int, out: Bytes
) -> int:
    """Write rows of this length, whose own part ends at `own`. Returns how many there are."""
    (dz, dy, dx), (plane, row, _) = box.vector, box.strides
    step, padding = dz * plane + dy * row + dx, splat(OUTSIDE_SITE, np.uint8, FAN)
    pitch = length + 2 * FAN + TILE
    side_by_side, spans = np.empty(FAN * pitch + SLACK, np.uint8), np.empty((FAN, 3), np.int64)
    written = 0
    for k in range(len(fans)):
        count, z, y, x = fans[k, COUNT], fans[k, Z], fans[k, Y], fans[k, X]
        rows, low, high = _rows(box, z, y), _ENDLESS, 0
        for line in range(count):
            picked = is_picked(box.comb, z, y, x + line)
            start, stop, end = _span(box, rows, x + line) if picked else (0, 0, 0)
            spans[line, 0], spans[line, 1], spans[line, 2] = start, stop, end
            if start < stop:
                low, high = min(low, start), max(high, end)
        first, steps = box.first + z * plane + y * row + x + low * step, max(high - low, TILE)
        last = first + (steps - 1) * step
        # Whole tiles overhang the lines, which at the ends of the array they must not.
        tiled = min(first, last) >= 0 and max(first, last) + FAN <= len(sites)
        tiled &= high > 0 and box.comb.period < SPARSE * box.comb.kept
        if tiled:
            turn_lines(sites, first, step, steps, count, side_by_side, pitch)
        for line in range(count):
            start, stop, end = spans[line, 0], spans[line, 1], spans[line, 2]
            if start >= stop:
                continue
            shift = written * length + own - stop
            for i in range(0, length, FAN):
                store(out, written * length + i, padding)
            if tiled:
                for i in range(start, end, FAN):
                    store(out, shift + i, load(side_by_side, line * pitch + i - low, FAN))
                store(out, shift + end, padding)
            else:
                for i in range(start, end):
                    out[shift + i] = sites[first + line + (i - low) * step]
            written += 1
    return written
