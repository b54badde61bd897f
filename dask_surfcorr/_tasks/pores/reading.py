"""The phases of a box, and the distances from its void to the solid."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Bytes
from dask_surfcorr._core.boxes import (
    Box,
    Shape,
    box_shape,
    boxes_between,
    corners,
    even_edges,
    relative,
)
from dask_surfcorr._kernels.codes import SOLID, VOID
from dask_surfcorr._kernels.distance import Squares, lower_squares
from dask_surfcorr._measures.pores.metric import Metric
from dask_surfcorr._measures.segmentation import Segmentation
from dask_surfcorr._tasks.sample import Sample
from dask_surfcorr._tasks.slabs import Slabs

SLAB = 8  # planes


def layer_of(sample: Sample) -> int:
    """The planes read at a time: whole chunks, so that none is decoded twice for one box."""
    return -(-SLAB // sample.chunks[0]) * sample.chunks[0]


class Reader(NamedTuple):
    sample: Sample  # with no measures
    segmentation: Segmentation

    @property
    def group_count(self) -> int:
        return math.prod(len(edges) - 1 for edges in self.sample.recipe.blocks)

    def groups(self, box: Box) -> dict[int, Box]:
        """A box's part of each jackknife group that it meets, counted from its own corner."""
        pieces = self.sample.column(box, (0, 1, 2)).pieces(box[0], self.sample.recipe.blocks)
        return {group: relative(piece, box) for group, piece in pieces}

    def phases(self, box: Box) -> Bytes:
        """Only in a periodic volume may the box pass the sides."""
        column = self.sample.column(box, (0, 1, 2))
        slabs = Slabs(self.sample, column, SLAB, layer_of(self.sample))
        phases = np.empty(box_shape(box), np.uint8)
        flat = column.allocate(slabs.thickness, np.uint8)
        for slab in slabs:
            self.segmentation.phases(slab.values, slab.outside, flat)
            planes = slice(slab.start - box[0].start, slab.stop - box[0].start)
            phases[planes] = column.own_part(slab, flat)
        return phases

    def phases_and_squares(self, box: Box, halo: Shape, metric: Metric) -> tuple[Bytes, Squares]:
        """Each void voxel's squared distance to the solid, and 0 elsewhere.

        The halo only saves time. Where a nearer solid might lie beyond it, more is read, in parts
        no larger than the first.
        """
        seen = self._grown(box, halo)
        largest, around = box_shape(seen), self.phases(seen)
        phases = around[relative(box, seen)].copy()
        squares = np.multiply(phases == VOID, metric.limit, dtype=np.int32)
        _lower(squares, box, around, seen, metric, metric.limit)
        del around
        while True:
            halo = tuple(2 * steps + 1 for steps in halo)
            needed, highest = _within_reach(squares, box, metric)
            wider = _hull(seen, _overlap(needed, self._grown(box, halo)))
            if wider == seen:
                return phases, squares
            for part in _shell(wider, seen, largest):
                _lower(squares, box, self.phases(part), part, metric, highest)
            seen = wider

    def _grown(self, box: Box, halo: Shape) -> Box:
        """In a periodic volume, the nearest image of a voxel is at most half a side away."""
        recipe = self.sample.recipe
        if recipe.periodic:
            return _padded(box, tuple(np.minimum(halo, np.floor_divide(recipe.shape, 2)).tolist()))
        return _overlap(_padded(box, halo), tuple(slice(0, n) for n in recipe.shape))


def _lower(
    squares: Squares, box: Box, phases: Bytes, part: Box, metric: Metric, highest: int
) -> None:
    """Take in the solid of one `part`. No square is above `highest`."""
    near = _overlap(box, _padded(part, tuple(math.isqrt(highest // w) for w in metric.weights)))
    if min(box_shape(near)) > 0 and phases.min() == SOLID:
        corner, _ = corners(relative(part, box))
        low, high = corners(relative(near, box))
        lower_squares(phases, corner, metric.weights, highest, squares, low, high)


def _within_reach(squares: Squares, box: Box, metric: Metric) -> tuple[Box, int]:
    """The box that holds every voxel nearer than the nearest known solid, and the top square."""
    across, sides = squares.max(0), []
    profiles = squares.max((1, 2)), across.max(1), across.max(0)
    for side, highest, weight in zip(box, profiles, metric.weights, strict=True):
        steps, planes = np.sqrt(np.maximum(highest - 1, 0) // weight).astype(int), np.r_[side]
        sides.append(slice(int((planes - steps).min()), int((planes + steps).max()) + 1))
    return tuple(sides), int(across.max())


def _shell(outer: Box, inner: Box, largest: Shape) -> Iterator[Box]:
    """Boxes that fill the space between two."""
    for axis, (out, within) in enumerate(zip(outer, inner, strict=True)):
        for side in (slice(out.start, within.start), slice(within.stop, out.stop)):
            if side.start < side.stop:
                sides = zip((*inner[:axis], side, *outer[axis + 1 :]), largest, strict=True)
                yield from boxes_between(
                    [even_edges(s.start, s.stop, -((s.start - s.stop) // n)) for s, n in sides]
                )


def _padded(box: Box, halo: Shape) -> Box:
    return tuple(slice(s.start - n, s.stop + n) for s, n in zip(box, halo, strict=True))


def _overlap(one: Box, other: Box) -> Box:
    sides = zip(one, other, strict=True)
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in sides)


def _hull(one: Box, other: Box) -> Box:
    sides = zip(one, other, strict=True)
    return tuple(slice(min(a.start, b.start), max(a.stop, b.stop)) for a, b in sides)
