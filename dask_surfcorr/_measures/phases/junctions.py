"""Triple lines, from the squares of four voxels that they cross.

A plane meets half as many lines per area as there is length per volume, on average over its
normals. Nine families of planes stand for that average. In an image, three phases meet in points.
"""

import functools
from collections.abc import Sequence

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers
from dask_surfcorr._core.boxes import Box, Shape, box_shape
from dask_surfcorr._core.curves import ratio
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._kernels.junctions import count_junctions
from dask_surfcorr._measures.fields import Segmented
from dask_surfcorr._measures.harmonics import sphere_weights
from dask_surfcorr._measures.lattice import Lattice
from dask_surfcorr._measures.measure import BoxMeasure


class Junctions(BoxMeasure):
    """Its phases are the codes of `_kernels/junctions.py`."""

    name = "junctions"

    def tables(self, lattice: Lattice) -> dict[str, Shape]:
        return {"junctions": (len(_squares(len(lattice.axes))) + 1,)}

    def add(self, source: Segmented, box: Box, tables: Tables) -> None:
        lattice, column, slab, codes = source
        strides = [column.strides[column.order.index(axis)] for axis in lattice.axes]
        first, sides = column.index(box, slab.start), _squares(len(strides)) @ strides
        count_junctions(codes, first, box_shape(box), column.strides, sides, tables["junctions"])


@functools.cache
def _squares(ndim: int) -> Integers:
    """Each one's corner within a cell, and its two sides. Their order is part of the format."""
    if ndim == 2:
        return np.array([[(0, 0), (1, 0), (0, 1)]])
    squares = []
    for a, b, c in (np.roll(np.eye(3, dtype=np.int64), -axis, 0) for axis in range(3)):
        squares += [(0 * a, b, c), (0 * a, a, b + c), (c, a, b - c)]
    return np.array(squares)


def triple_line_density(counts: Floats, voxel_size: Sequence[float]) -> float:
    """Length per volume, or in an image points per area."""
    shares = ratio(counts[:-1], counts[-1])
    if len(voxel_size) == 2:
        return float(shares[0] / np.prod(voxel_size))
    _, one, other = np.moveaxis(_squares(3) * voxel_size, 1, 0)
    normals = np.cross(one, other)
    weights = sphere_weights(tuple(map(tuple, normals)))
    return float(2 * weights @ (shares / np.linalg.norm(normals, axis=1)))
