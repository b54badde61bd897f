"""Where phases meet: the area between each two, and the lines on which three do.

A plane meets half as many lines per area as there is length per volume, on average over its
normals. Nine families of planes stand for that average. In an image, three phases meet in points.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from dask_surfcorr._core.arrays import Box, Floats, Integers, Shape, box_shape
from dask_surfcorr._core.curves import ratio
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._curves.surface import neighbour_weights
from dask_surfcorr._features.phases.kernels import count_junctions
from dask_surfcorr._slabs.lattice import Lattice, sphere_weights
from dask_surfcorr._slabs.measure import BoxMeasure, Segmented

# An area is at most this many times what touching voxels give. A plane along the grid has 1.5.
MOST_OVER_CONTACTS = 2.0


def pairs_of(count: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(count), 2))


def contact_areas(changes: Floats, pairs: Floats, provenance: Provenance) -> Floats:
    """Per volume, from neighbouring voxels alone. The last axis of `changes` is the offset."""
    sizes = provenance.voxel_size or ()
    return _areas(changes, pairs, neighbour_weights(sizes)) / min(sizes)


def pair_areas(changes: Floats, pairs: Floats, provenance: Provenance) -> Floats:
    """A symmetric matrix, from changes[a, b, offset].

    The longer offsets leap over a thin phase, and so credit its two neighbours with an area that
    may even be negative. What their contacts cannot bear is given back to the phase between them,
    which keeps the neighbours' own surfaces as they are.
    """
    weights = np.array(provenance.offset_weights)
    areas = _areas(changes, pairs, weights) / min(provenance.voxel_size or ())
    contacts = contact_areas(changes, pairs, provenance)
    excess = areas - areas.clip(0, MOST_OVER_CONTACTS * contacts)
    areas -= excess
    for a, b in pairs_of(len(areas)):
        between = np.minimum(contacts[a], contacts[b])
        if between.any():
            moved = excess[a, b] * between / between.sum()
            areas[[a, b]] += moved
            areas[:, [a, b]] += moved[:, None]
    return np.asarray(areas.clip(0))


def _areas(changes: Floats, pairs: Floats, weights: Floats) -> Floats:
    used = np.flatnonzero(weights)
    return np.asarray(ratio(changes[..., used], pairs[used]) @ weights[used])


class Junctions(BoxMeasure):
    """Its phases are the codes of `_features/phases/kernels.py`."""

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
