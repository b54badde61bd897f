"""Where phases meet: the interface of two, and the lines on which three do.

A voxel's code has the bit of its phase, and is 0 outside the sample.
"""

from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Integers
from dask_surfcorr._jit import filled, inline, jit, low_bits
from dask_surfcorr._jit.lanes import bits, load, lowest_bit, popcount, splat, store, total, where
from dask_surfcorr._slabs.kernels.codes import REACH, RIM_SITE, SLACK, VOID, Triple

WIDTH = 64
ROW = 8  # the side of the cube of voxels around a cell, one plane of which is a vector
CELL = REACH * (ROW * ROW + ROW + 1)  # its place in that cube
LENGTH_SCALE = 256  # lengths are whole numbers of these parts of a voxel, so that sums are exact


class Around(NamedTuple):
    """What tells a line's direction, for the squares across each axis."""

    sides: Integers  # the axes of their two sides
    weights: Bytes  # for each other axis, of the squares that start in the cube
    sizes: Floats  # of a step along the axis
    straight: float  # the least flux that gives a direction
    stray: float  # the length in steps, where there is none


@jit
def mark_phase(phases: Bytes, bit: int, codes: Bytes) -> None:
    """The first phase, whose bit is 1, also clears the others'."""
    kept, mark = 0 if bit == 1 else 255, splat(bit, np.uint8, WIDTH)
    for i in range(0, len(phases), WIDTH):
        own = where(load(phases, i, WIDTH) == VOID, mark, 0)
        store(codes, i, load(codes, i, WIDTH) & kept | own)


@jit
def interface_sites(one: Bytes, other: Bytes, start: int, stop: int, out: Bytes) -> None:
    """Sites whose void is both phases, and whose area lies between them. From each one's sites.

    The area that a voxel of one phase has in the other's sites is that of their common faces.
    """
    for i in range(start, stop, WIDTH):
        a, b = load(one, i, WIDTH), load(other, i, WIDTH)
        area = where(a & 1 != 0, b, where(b & 1 != 0, a, 0))
        store(out, i, where(a < RIM_SITE, area, a) | (a | b) & 1)


@inline
def _less_lowest(code: Any) -> Any:
    return code & (code - 1)


@inline
def _corners(codes: Bytes, at: int, p: int, q: int) -> tuple[Any, Any, Any, Any]:
    """Of squares, in turn."""
    a, b = load(codes, at, WIDTH), load(codes, at + p, WIDTH)
    return a, b, load(codes, at + p + q, WIDTH), load(codes, at + q, WIDTH)


@inline
def _lines_through(codes: Bytes, at: int, p: int, q: int) -> tuple[int, int]:
    """Bits for the squares with a line, and with two. Opposite corners of one phase have none."""
    a, b, c, d = _corners(codes, at, p, q)
    third, apart = _less_lowest(_less_lowest(a | b | c | d)), (a != c) & (b != d)
    return bits(apart & (third != 0)), bits(apart & (_less_lowest(third) != 0))


@inline
def _flux(cube: Bytes, phases: int, p: int, q: int, weights: Bytes) -> int:
    """Of the squares with these three phases: their weights, signed by the phases' turn."""
    both = against = splat(0, np.uint8, WIDTH)
    for at in range(0, len(weights), WIDTH):
        a, b, c, d = _corners(cube, at, p, q)
        inside = (a != 0) & (b != 0) & (c != 0) & (d != 0)
        crossed = ((a | b | c | d) == phases) & (a != c) & (b != d) & inside
        weight = where(crossed, load(weights, at, WIDTH), 0)
        both += weight
        against += where((a < b) ^ (b < c) ^ (c < d) ^ (d < a), weight, 0)
    return int(total(both)) - 2 * int(total(against))


@inline
def _copy_cube(codes: Bytes, cell: int, strides: Triple, cube: Bytes) -> None:
    for z in range(2 * REACH + 1):
        for y in range(2 * REACH + 1):
            row = cell + (z - REACH) * strides[0] + (y - REACH) * strides[1] - REACH
            store(cube, (z * ROW + y) * ROW, load(codes, row, ROW))


@inline
def _length(cube: Bytes, axis: int, around: Around) -> float:
    """Of the one line through the cell's square across an axis. See `contacts.py`."""
    sides, weights, sizes, straight, stray = around
    in_cube = ROW * ROW, ROW, 1
    p, q = in_cube[sides[axis, 0]], in_cube[sides[axis, 1]]
    a, b, c, d = cube[CELL], cube[CELL + p], cube[CELL + p + q], cube[CELL + q]
    sense = 2 * (int(a < b) + int(b < c) + int(c < d) + int(d < a)) - 3
    own = steps = length = 0.0
    for other in range(len(sides)):
        p, q = in_cube[sides[other, 0]], in_cube[sides[other, 1]]
        flux = _flux(cube, a | b | c | d, p, q, weights[axis, other])
        steps, length = steps + flux**2, length + (flux * sizes[other]) ** 2
        own += flux * sizes[other] * (other == axis)
    return float(sizes[axis] * (sense * own / np.sqrt(length) if steps > straight**2 else stray))


@jit
def count_junctions(
    codes: Bytes,
    first: int,
    shape: tuple[int, ...],
    strides: Triple,
    sides: Integers,
    around: Around,
    out: Floats,
    traced: Floats,
) -> None:
    """Over the cells of eight voxels that start in a box and lie wholly in the sample.

    Each row of `sides` has the flat offsets of a square's corner and of its two sides. `out` gets
    the triple lines that cross each such square, and `traced` their length. Both end with the
    number of cells.
    """
    z, y, x = strides
    cells, cube = 0, filled(ROW**3 + SLACK, np.uint8(0))
    for plane in range(shape[0]):
        for row in range(shape[1]):
            for column in range(0, shape[2], WIDTH):
                at = first + plane * z + row * y + column
                present = least = load(codes, at, WIDTH)
                for step in (x, y, y + x, z, z + x, z + y, z + y + x):
                    code = load(codes, at + step, WIDTH)
                    present, least = present | code, where(code < least, code, least)
                inside = bits(least != 0) & low_bits(shape[2] - column)
                cells += popcount(inside)
                if not inside & bits(_less_lowest(_less_lowest(present)) != 0):
                    continue
                for k in range(len(sides)):
                    one, two = _lines_through(codes, at + sides[k, 0], sides[k, 1], sides[k, 2])
                    out[k] += popcount(one & inside) + popcount(two & inside)
                for axis in range(len(around.sides)):
                    p, q = strides[around.sides[axis, 0]], strides[around.sides[axis, 1]]
                    one, two = _lines_through(codes, at, p, q)
                    astray = np.rint(LENGTH_SCALE * (2 * around.stray * around.sizes[axis]))
                    traced[0] += popcount(two & inside) * astray
                    one &= inside & ~two
                    while one:
                        _copy_cube(codes, at + lowest_bit(one), strides, cube)
                        traced[0] += np.rint(LENGTH_SCALE * _length(cube, axis, around))
                        one = _less_lowest(one)
    out[len(sides)] += cells
    traced[1] += cells
