"""The distances from a box's void to the solid, wherever that lies."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from dask_surfcorr._core.arrays import (
    Box,
    Bytes,
    Floats,
    Integers,
    Shape,
    box_shape,
    boxes_between,
    corners,
    even_edges,
    whole,
)
from dask_surfcorr._features.pores.distance_kernels import (
    LARGEST_SQUARE,
    Squares,
    count_distances,
    count_near_boundary,
    lower_squares,
)
from dask_surfcorr._features.pores.grid import Metric
from dask_surfcorr._features.pores.sizes import BINS_PER_VOXEL
from dask_surfcorr._io.grid import within
from dask_surfcorr._slabs.kernels.codes import OUTSIDE, SOLID, VOID
from dask_surfcorr._slabs.sample import Sample


class Source(Protocol):
    @property
    def sample(self) -> Sample: ...
    def phases(self, box: Box) -> Bytes: ...


class Distances:
    """`squares` has each void voxel's squared distance to the solid, and 0 elsewhere.

    The halo only saves time. Where a nearer solid might lie beyond it, more is read, in parts no
    larger than the first. With `for_sizes` it also notes where the mask is as near as the solid.
    """

    def __init__(
        self, reader: Source, box: Box, halo: Shape, metric: Metric, for_sizes: bool = False
    ) -> None:
        self._recipe, self._box, self._metric = reader.sample.recipe, box, metric
        self._for_sizes, self._to_mask = for_sizes, np.empty((0, 0, 0), np.int32)
        seen = self._grown(halo)
        largest, around = box_shape(seen), reader.phases(seen)
        self.phases = around[within(box, seen)].copy()
        self.squares = self._unknown()
        self._take_in(around, seen, metric.limit)
        del around
        while True:
            halo = tuple(2 * steps + 1 for steps in halo)
            needed, highest = self._within_reach()
            if (wider := _hull(seen, _overlap(needed, self._grown(halo)))) == seen:
                return
            for part in _shell(wider, seen, largest):
                self._take_in(reader.phases(part), part, highest)
            seen = wider

    def count(self, part: Box, counts: Floats) -> None:
        """Fill the three rows that `sizes.py` describes, for a part of the box."""
        per_square, (low, high) = BINS_PER_VOXEL**2 / self._metric.scale, corners(part)
        count_distances(self.squares, low, high, per_square, counts[0])
        walls = self._to_walls(0), self._to_walls(1), self._to_walls(2)
        count_near_boundary(self.squares, walls, self._to_mask, low, high, per_square, counts[1:])

    def _to_walls(self, axis: int) -> Integers:
        recipe, planes = self._recipe, np.r_[self._box[axis]].astype(np.int64)
        if recipe.periodic or axis not in recipe.axes:
            return np.full(len(planes), LARGEST_SQUARE, np.int64)
        steps = np.minimum(planes + 1, recipe.shape[axis] - planes).clip(max=2**15)
        return np.asarray(steps**2 * self._metric.weights[axis]).clip(max=LARGEST_SQUARE)

    def _unknown(self) -> Squares:
        squares: Squares = np.multiply(self.phases == VOID, self._metric.limit, dtype=np.int32)
        return squares

    def _take_in(self, phases: Bytes, part: Box, highest: int) -> None:
        """No square above `highest` matters any more."""
        weights = self._metric.weights
        near = _overlap(self._box, _padded(part, tuple(math.isqrt(highest // w) for w in weights)))
        if min(box_shape(near)) <= 0:
            return
        (corner, _), target = corners(within(part, self._box)), corners(within(near, self._box))
        if phases.min() == SOLID:
            lower_squares(phases, corner, weights, highest, self.squares, *target)
        if self._for_sizes and phases.max() >= OUTSIDE:
            self._to_mask = self._to_mask if self._to_mask.size else self._unknown()
            np.less(phases, OUTSIDE, out=phases.view(bool))  # the outside now counts as solid
            lower_squares(phases, corner, weights, highest, self._to_mask, *target)

    def _within_reach(self) -> tuple[Box, int]:
        """The box that holds all within a bin of the nearest known solid, and the top square."""
        across, metric, sides = self.squares.max(0), self._metric, []
        profiles = self.squares.max((1, 2)), across.max(1), across.max(0)
        for side, squares, weight in zip(self._box, profiles, metric.weights, strict=True):
            reach = np.sqrt(squares) + math.sqrt(metric.scale) / BINS_PER_VOXEL
            steps, planes = (reach / math.sqrt(weight)).astype(int), np.r_[side]
            sides.append(slice(int((planes - steps).min()), int((planes + steps).max()) + 1))
        return tuple(sides), min(math.ceil(reach.max() ** 2) + 1, metric.limit)

    def _grown(self, halo: Shape) -> Box:
        """In a periodic volume, the nearest image of a voxel is at most half a side away."""
        shape = self._recipe.shape
        if self._recipe.periodic:
            return _padded(self._box, tuple(map(min, halo, (n // 2 for n in shape))))
        return _overlap(_padded(self._box, halo), whole(shape))


def _shell(outer: Box, inner: Box, largest: Shape) -> Iterator[Box]:
    """Boxes that fill the space between two."""
    for axis, (out, held) in enumerate(zip(outer, inner, strict=True)):
        for side in (slice(out.start, held.start), slice(held.stop, out.stop)):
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
