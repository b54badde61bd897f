"""The lines of a box that are taken: some, with `line_step`, and oblique ones as rows.

Every n-th line of the grid would misread a medium whose period is a multiple of n. So the square
lattice of lines is turned a little: its sides are (n, -1) and (1, n), and it holds one line in
n² + 1. In an image the lines are n + 1/n apart. The jackknife's blocks take its shifts in turn.
So even a medium that has the lattice's own period is met everywhere, and the errors include what
the lines miss.
"""

import functools
import math
import zlib
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from dask_surfcorr._core.arrays import Box, Bytes, Integers, Shape, box_shape, box_size
from dask_surfcorr._slabs.column import Column
from dask_surfcorr._slabs.kernels.codes import SLACK, SLOT, Triple
from dask_surfcorr._slabs.kernels.lines import Comb, Lines
from dask_surfcorr._slabs.kernels.oblique import FAN, HALO, OWN, Crossing, copy_fans, list_fans
from dask_surfcorr._slabs.lattice import Direction, Lattice

ROWS_BYTES = 2**19
SMALL_BOX = 2**22  # voxels
_FAN_BYTES = 120  # its row, twice, and its place in the order


def share_of_lines(line_step: int, ndim: int) -> float:
    return 1.0 if line_step == 1 else line_step ** (3 - ndim) / (line_step**2 + 1)


def comb_for(lattice: Lattice, vector: Shape, block: int, box: Box, order: Shape) -> Comb:
    """For the lines along a vector in a box of one block. The box and the comb are in `order`."""
    step, seed = lattice.options.line_step, lattice.options.seed
    if step == 1:
        return Comb()
    period, (one, other) = step**2 + 1, _across(vector)
    if len(lattice.axes) == 2:
        weights, kept = step * np.array([vector[2], 0, -vector[0]]), step
    else:
        weights, kept = np.add(one, np.multiply(step, other)), 1
    z, y, x = (int(weights[axis]) % period for axis in order)
    shift = zlib.crc32(repr((seed, *map(int, vector))).encode()) + block
    shift += sum(weight * side.start for weight, side in zip((z, y, x), box, strict=True))
    return Comb((z, y, x), int(shift % period), period, kept)


def _across(vector: Shape) -> tuple[Shape, Shape]:
    """Two sets of weights that are constant along the lines, and together number them all."""
    a, b, c = vector
    if not (common := math.gcd(b, c)):
        return (0, 1, 0), (0, 0, 1)
    b, c = b // common, c // common
    s = pow(b, -1, abs(c)) if c else b  # so that s b + t c = 1
    t = (1 - s * b) // c if c else 0
    return (0, c, -b), (common, -a * s, -a * t)


def oblique_rows(
    sites: Bytes, column: Column, box: Box, start: int, direction: Direction, reach: int, comb: Comb
) -> Iterator[tuple[Bytes, Lines]]:
    """From an array whose first plane is `start`. Each array is overwritten by the next."""
    vector = tuple(direction.vector[axis] for axis in column.order)
    sides = zip(vector, column.encoded, box, strict=True)
    beyond = tuple(
        min(reach * abs(move), a.stop - b.stop if move > 0 else b.start - a.start)
        for move, a, b in sides
    )
    shape, moves, room = (cast(Triple, each) for each in (box_shape(box), vector, beyond))
    crossing = Crossing(column.index(box, start), column.strides, shape, moves, room, reach, comb)
    listed = _kept_fans if box_size(box) <= SMALL_BOX else _fans
    fans = listed(crossing._replace(first=0, strides=(0, 0, 0), comb=Comb()))
    slots = (fans[:, OWN] - 1) // SLOT  # the kernels' work grows in whole slots
    rows = np.empty(max(ROWS_BYTES, FAN * (fans[0, OWN] + reach)) + SLACK, np.uint8)
    done = 0
    while done < len(fans):
        own = int(fans[done, OWN])
        most = max(1, ROWS_BYTES // (FAN * (own + reach)))
        some = fans[done : done + np.count_nonzero(slots[done : done + most] == slots[done])]
        length = own + int(some[:, HALO].max())
        if count := copy_fans(sites, crossing, some, own, length, rows):
            yield rows, Lines(0, own, length, 1, count, length, 1, 0)
        done += len(some)


def _fans(crossing: Crossing) -> Integers:
    fans = list_fans(crossing)
    return fans[np.argsort(-fans[:, OWN], kind="stable")]


_kept_fans = functools.lru_cache(64)(_fans)  # most blocks have the same


def oblique_bytes(direction: Direction, box: list[Any]) -> Any:
    """The most that `oblique_rows` holds for a box of this shape."""
    (dz, dy, dx), (depth, height, width) = np.abs(direction.vector), box
    sheets = np.minimum(dz, depth) * height + np.minimum(dy, height) * depth
    fans = sheets * (width / FAN + 2) + depth * height * dx / FAN
    return ROWS_BYTES + _FAN_BYTES * fans + 2 * FAN * (np.maximum(depth, height) + direction.lags)


def own_steps(direction: Direction, box: list[Any]) -> Any:
    """The mean number of a line's voxels in a box of this shape."""
    return 1 / sum(abs(move) / side for move, side in zip(direction.vector, box, strict=True))
