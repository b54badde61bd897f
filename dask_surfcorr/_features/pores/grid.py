"""The blocks into which the void is cut, their faces, and distances as whole squares."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from dask_surfcorr._core.arrays import Box, Edges, Shape, box_shape, whole
from dask_surfcorr._io.grid import halves
from dask_surfcorr._slabs.kernels.codes import Triple

from .cluster_kernels import LAP_BITS
from .distance_kernels import LARGEST_SQUARE
from .sizes import simple_ratios

LONGEST = 32_000  # voxels, whose square the kernels can still hold


class Face(NamedTuple):
    number: int  # the same for both blocks that share it
    axis: int
    plane: int  # in the block's span
    laps: int  # around a periodic volume, from the block to the face


class BlockGrid(NamedTuple):
    edges: Edges
    wraps: tuple[bool, ...]  # whether the last block along an axis touches the first

    @property
    def shape(self) -> Shape:
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def box(self, block: int) -> Box:
        sides = zip(self.edges, self._index(block), strict=True)
        return tuple(slice(*edges[i : i + 2]) for edges, i in sides)

    def span(self, block: int) -> Box:
        """The block's box with the first plane of each block after it, which is their face."""
        return self.spanned(self.box(block))

    def spanned(self, box: Box) -> Box:
        """With the plane that ends it, and within any walls."""
        return tuple(
            slice(s.start, s.stop + 1) if wraps else slice(max(s.start, 0), min(s.stop + 1, e[-1]))
            for s, e, wraps in zip(box, self.edges, self.wraps, strict=True)
        )

    def faces(self, block: int) -> Iterator[Face]:
        for axis, side in enumerate(self.box(block)):
            if side.start or self.wraps[axis]:
                yield Face(3 * block + axis, axis, 0, 0)
            for after, gap in self.following(block, axis, 1):
                laps = int(side.stop == self.edges[axis][-1]) << LAP_BITS * axis
                yield Face(3 * after + axis, axis, gap, laps)

    def following(self, block: int, axis: int, reach: int) -> Iterator[tuple[int, int]]:
        """The blocks within so many voxels after one, each with the gap from start to start."""
        index, edges = list(self._index(block)), self.edges[axis]
        gap = length = edges[index[axis] + 1] - edges[index[axis]]
        while gap < length + reach and (self.wraps[axis] or index[axis] + 2 < len(edges)):
            index[axis] = (index[axis] + 1) % self.shape[axis]
            yield int(np.ravel_multi_index(index, self.shape)), gap
            gap += edges[index[axis] + 1] - edges[index[axis]]

    def neighbours_together(self, cells: Box | None = None) -> Iterator[int]:
        """Every block, one half after the other at every scale, so that few faces stay open."""
        cells = cells or whole(self.shape)
        axis = int(np.argmax(box_shape(cells)))
        start, stop = cells[axis].start, cells[axis].stop
        if stop - start == 1:
            yield int(np.ravel_multi_index([side.start for side in cells], self.shape))
            return
        for half in halves(cells, axis, (start + stop) // 2):
            yield from self.neighbours_together(half)

    def _index(self, block: int) -> Shape:
        return tuple(map(int, np.unravel_index(block, self.shape)))


class Metric(NamedTuple):
    weights: Triple  # the square of one step along each axis
    scale: int  # the square of the finest voxel size
    limit: int  # stands for itself and all greater squares

    @classmethod
    def of(cls, spacing: Sequence[float], longest: float) -> Self:
        """Exact if the voxel sizes are in simple ratios. Lengths are in the finest of them."""
        longest, spacing = min(longest, LONGEST), simple_ratios(spacing)
        most = int(LARGEST_SQUARE / longest**2)
        ratios = [Fraction(size**2).limit_denominator(most) for size in spacing]
        scale = min(math.lcm(*(ratio.denominator for ratio in ratios)), most)
        z, y, x = (min(round(size**2 * scale), LARGEST_SQUARE) for size in spacing)
        return cls((z, y, x), scale, int(longest**2 * scale))

    def length(self, square: int) -> float:
        return math.sqrt(square / self.scale)
