"""Where phases meet: the interface of two, and the lines on which three do.

A voxel's code has the bit of its phase, and is 0 outside the sample.
"""

from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Integers, Values
from dask_surfcorr._jit import inline, jit
from dask_surfcorr._jit.lanes import bits, load, lowest_bit, popcount, splat, store, total, where
from dask_surfcorr._slabs.kernels.codes import RIM_SITE, VOID, Triple

WIDTH = 32
ROW = 8  # squares of a window that are taken at a time
LENGTH_SCALE = 256  # lengths are whole numbers of these parts of a voxel, so that sums are exact


class Around(NamedTuple):
    """What tells a line's direction, for the squares across each axis."""

    sides: Integers  # the flat offsets of their two sides
    rows: Integers  # for each other axis, the flat offsets of a window's rows, or 0 for none
    weights: Values  # of the squares in those rows, as uint16
    sizes: Floats  # of a step along the axis
    straight: float  # the least flux that gives a direction
    stray: float  # the length in steps, where there is none


@jit
def mark_phase(phases: Bytes, bit: int, codes: Bytes) -> None:
    """The first phase, whose bit is 1, also clears the others'."""
    kept, mark = np.uint8(0 if bit == 1 else 255), np.uint8(bit)
    for i in range(len(phases)):
        codes[i] = codes[i] & kept | (mark if phases[i] == VOID else np.uint8(0))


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
def _lines_through(a: int, b: int, c: int, d: int) -> int:
    """Given a square's corners in turn. A phase that joins two opposite ones parts the rest."""
    return 0 if a == c or b == d else max(popcount(np.int64(a | b | c | d)) - 2, 0)


@inline
def _sense(codes: Bytes, at: int, p: int, q: int) -> int:
    """+1 or -1, by the turn in which three phases follow each other round a square. Else 0."""
    a, b, c, d = codes[at], codes[at + p], codes[at + p + q], codes[at + q]
    rises = int(a < b) + int(b < c) + int(c < d) + int(d < a)
    return 2 * rises - 3 if min(a, b, c, d) and _lines_through(a, b, c, d) == 1 else 0


@inline
def _flux(
    codes: Bytes, cell: int, phases: int, p: int, q: int, rows: Integers, weights: Values
) -> int:
    """The weighted sum of `_sense` over the squares around a cell that have these three phases."""
    both = against = splat(0, np.uint16, ROW)
    for row in range(len(rows)):
        if not rows[row]:
            continue
        at = cell + rows[row]
        a, b = load(codes, at, ROW), load(codes, at + p, ROW)
        c, d = load(codes, at + p + q, ROW), load(codes, at + q, ROW)
        inside = (a != 0) & (b != 0) & (c != 0) & (d != 0)
        crossed = ((a | b | c | d) == phases) & (a != c) & (b != d) & inside
        weight = where(crossed, load(weights, row * ROW, ROW), 0)
        both += weight
        against += where((a < b) ^ (b < c) ^ (c < d) ^ (d < a), weight, 0)
    return int(total(both)) - 2 * int(total(against))


@inline
def _length(codes: Bytes, cell: int, axis: int, around: Around) -> float:
    """Of the lines through a cell's square across an axis. See `contacts.py`."""
    sides, rows, weights, sizes, straight, stray = around
    p, q = sides[axis, 0], sides[axis, 1]
    a, b, c, d = codes[cell], codes[cell + p], codes[cell + p + q], codes[cell + q]
    sense = _sense(codes, cell, p, q)
    if sense == 0:
        return float(_lines_through(a, b, c, d) * stray * sizes[axis])
    own = steps = length = 0.0
    for other in range(len(sides)):
        p, q = sides[other, 0], sides[other, 1]
        flux = _flux(codes, cell, a | b | c | d, p, q, rows[axis, other], weights[axis, other])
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
    cells = 0
    for plane in range(shape[0]):
        for row in range(shape[1]):
            for column in range(0, shape[2], WIDTH):
                at = first + plane * z + row * y + column
                present = least = load(codes, at, WIDTH)
                for step in (x, y, y + x, z, z + x, z + y, z + y + x):
                    code = load(codes, at + step, WIDTH)
                    present, least = present | code, where(code < least, code, least)
                inside = bits(least != 0) & (1 << min(WIDTH, shape[2] - column)) - 1
                cells += popcount(inside)
                mixed = inside & bits(_less_lowest(_less_lowest(present)) != 0)
                while mixed:
                    cell, mixed = at + lowest_bit(mixed), _less_lowest(mixed)
                    for k in range(len(sides)):
                        i, p, q = cell + sides[k, 0], sides[k, 1], sides[k, 2]
                        out[k] += _lines_through(
                            codes[i], codes[i + p], codes[i + p + q], codes[i + q]
                        )
                    for axis in range(len(around.sides)):
                        traced[0] += np.rint(LENGTH_SCALE * _length(codes, cell, axis, around))
    out[len(sides)] += cells
    traced[1] += cells
