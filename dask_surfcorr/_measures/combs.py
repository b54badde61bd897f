"""The lines that `line_step` takes.

Every n-th line of the grid would misread a medium whose period is a multiple of n. So the square
lattice of lines is turned a little: its sides are (n, -1) and (1, n), and it holds one line in
n² + 1. In an image the lines are n + 1/n apart. The jackknife's blocks take its shifts in turn.
So even a medium that has the lattice's own period is met everywhere, and the errors include what
the lines miss.
"""

import math
import zlib

import numpy as np

from dask_surfcorr._core.boxes import Box, Shape
from dask_surfcorr._kernels.picking import Comb
from dask_surfcorr._measures.lattice import Lattice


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
