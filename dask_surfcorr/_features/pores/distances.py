"""The distances from a box's void to the solid, wherever that lies."""

import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from dask_surfcorr._core.arrays import (
    Box,
    Bytes,
    Floats,
    Shape,
    Values,
    box_shape,
    boxes_between,
    corners,
    even_edges,
    whole,
)
from dask_surfcorr._io.grid import hull, overlap, padded, within
from dask_surfcorr._slabs.kernels.codes import OUTSIDE, SOLID, VOID
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.whole_box import Reader

from .distance_kernels import LARGEST_SQUARE, Squares, count_bins, lower_squares
from .grid import Metric
from .sizes import BINS_PER_VOXEL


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
        self._for_sizes, self.to_mask = for_sizes, np.empty((0, 0, 0), np.int32)
        seen = self._grown(halo)
        largest, around = box_shape(seen), reader.phases(seen)
        self.phases = around[within(box, seen)].copy()
        self.squares = self._unknown()
        self._take_in(around, seen, metric.limit)
        del around
        while True:
            halo = tuple(2 * steps + 1 for steps in halo)
            needed, highest = self._within_reach()
            if (wider := hull(seen, overlap(needed, self._grown(halo)))) == seen:
                return
            for part in _shell(wider, seen, largest):
                self._take_in(reader.phases(part), part, highest)
            seen = wider

    def _unknown(self) -> Squares:
        squares: Squares = np.multiply(self.phases == VOID, self._metric.limit, dtype=np.int32)
        return squares

    def _take_in(self, phases: Bytes, part: Box, highest: int) -> None:
        """No square above `highest` matters any more."""
        weights = self._metric.weights
        near = overlap(self._box, padded(part, tuple(math.isqrt(highest // w) for w in weights)))
        if min(box_shape(near)) <= 0:
            return
        (corner, _), target = corners(within(part, self._box)), corners(within(near, self._box))
        (planes, rows, _), (_, height, width) = phases.shape, box_shape(near)
        spare = np.empty((planes * height + rows) * width, np.int32)
        if phases.min() == SOLID:
            lower_squares(phases, corner, weights, highest, self.squares, *target, spare)
        if self._for_sizes and phases.max() >= OUTSIDE:
            self.to_mask = self.to_mask if self.to_mask.size else self._unknown()
            np.less(phases, OUTSIDE, out=phases.view(bool))  # the outside now counts as solid
            lower_squares(phases, corner, weights, highest, self.to_mask, *target, spare)

    def _within_reach(self) -> tuple[Box, int]:
        """The box that holds all within a bin of the nearest known solid, and the top square."""
        metric, a_bin = self._metric, math.sqrt(self._metric.scale) / BINS_PER_VOXEL
        needed = reached(self._box, self.squares, metric, lambda squares: np.sqrt(squares) + a_bin)
        return needed, min(
            math.ceil((math.sqrt(self.squares.max()) + a_bin) ** 2) + 1, metric.limit
        )

    def _grown(self, halo: Shape) -> Box:
        """In a periodic volume, the nearest image of a voxel is at most half a side away."""
        shape = self._recipe.shape
        if self._recipe.periodic:
            return padded(self._box, tuple(map(min, halo, (n // 2 for n in shape))))
        return overlap(padded(self._box, halo), whole(shape))


def reached(box: Box, values: Values, metric: Metric, radius: Callable[[Values], Values]) -> Box:
    """By a ball about each voxel, whose radius, in the metric's unit, follows from its value."""
    across, sides = values.max(0), []
    profiles = values.max((1, 2)), across.max(1), across.max(0)
    for side, highest, weight in zip(box, profiles, metric.weights, strict=True):
        steps, planes = (radius(highest) / math.sqrt(weight)).astype(int), np.r_[side]
        sides.append(slice(int((planes - steps).min()), int((planes + steps).max()) + 1))
    return tuple(sides)


def count_sizes(
    sizes: Values, to_mask: Squares, reader: Reader, box: Box, metric: Metric, bins: int
) -> Floats:
    """By jackknife group, the three rows of `sizes.py`. The arrays start at the box.

    `sizes` are squares, or as uint16 they are bins already.
    """
    recipe, groups, walls = reader.sample.recipe, reader.groups(box), []
    for axis, side in enumerate(box):
        planes = np.r_[side].astype(np.int64)
        steps = np.minimum(planes + 1, recipe.shape[axis] - planes).clip(max=2**15)
        steps[:] = 2**15 if recipe.periodic or axis not in recipe.axes else steps
        walls.append((steps**2 * metric.weights[axis]).clip(max=LARGEST_SQUARE))
    counts, per_square = np.zeros((len(groups), 3, bins)), BINS_PER_VOXEL**2 / metric.scale
    roots = np.ceil(np.sqrt(np.arange(1024) * per_square) - 1e-9)  # most voxels so need no root
    table = (np.arange(2**16) if sizes.dtype == np.uint16 else roots.astype(np.int64)).clip(
        max=bins - 1
    )
    z, y, x = walls
    for rows, part in zip(counts, groups.values(), strict=True):
        count_bins(sizes, table, (z, y, x), to_mask, *corners(part), per_square, rows)
    return counts


def _shell(outer: Box, inner: Box, largest: Shape) -> Iterator[Box]:
    """Boxes that fill the space between two."""
    for axis, (out, held) in enumerate(zip(outer, inner, strict=True)):
        for side in (slice(out.start, held.start), slice(held.stop, out.stop)):
            if side.start < side.stop:
                sides = zip((*inner[:axis], side, *outer[axis + 1 :]), largest, strict=True)
                yield from boxes_between(
                    [even_edges(s.start, s.stop, -((s.start - s.stop) // n)) for s, n in sides]
                )
