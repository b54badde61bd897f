"""Where phases meet: the interface of two, and the lines on which three do.

A voxel's code has the bit of its phase, and is 0 outside the sample.
"""

from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Integers
from dask_surfcorr._jit import inline, jit
from dask_surfcorr._jit.lanes import bits, load, lowest_bit, popcount, store, where
from dask_surfcorr._slabs.kernels.codes import RIM_SITE, VOID, Triple

WIDTH = 32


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


@jit
def count_junctions(
    codes: Bytes, first: int, shape: tuple[int, ...], strides: Triple, sides: Integers, out: Floats
) -> None:
    """Over the cells of eight voxels that start in a box and lie wholly in the sample.

    Each row of `sides` has the flat offsets of a square's corner and of its two sides. `out` gets
    the triple lines that cross each such square, and then the number of cells.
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
    out[len(sides)] += cells
