"""A column: a box that is measured in one stream of slabs, along the first of its own axes."""

import bisect
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Box, Bytes, Edges, Shape, Values, box_shape
from dask_surfcorr._slabs.kernels.codes import SLACK, Triple
from dask_surfcorr._slabs.kernels.lines import Comb, Lines, picked_places


class Slab(NamedTuple):
    """The planes from `start` to `stop`, with the margin on both sides, as flat arrays."""

    start: int
    stop: int
    values: Values
    outside: Bytes  # 0, or a phase from OUTSIDE up

    @property
    def is_cut(self) -> bool:
        """Whether it was cut as it was read, so that both arrays are its phases."""
        return self.values is self.outside


@dataclass(frozen=True)
class Column:
    order: Shape  # the volume's axis for each of the column's
    own: Box  # where this column's pairs start
    halo: Shape
    margin: Shape
    dtype: np.dtype[Any]  # of the values that are segmented
    back: Shape = (0, 0, 0)  # the halo before the own voxels; there is none along the stream

    @cached_property
    def encoded(self) -> Box:
        """The own voxels and their halo."""
        sides = zip(self.own, self.back, self.halo, strict=True)
        return tuple(slice(own.start - back, own.stop + halo) for own, back, halo in sides)

    @cached_property
    def scratch(self) -> dict[str, Any]:
        """What its meters and measures share, and keep from one slab to the next."""
        return {}

    def used(self, slab: Slab) -> int:
        """The length that a slab fills of its arrays."""
        return (slab.stop - slab.start + 2 * self.margin[0]) * self.strides[0]

    @cached_property
    def lead(self) -> Shape:
        """Where a slab's first own voxel lies in its arrays."""
        return tuple(back + m for back, m in zip(self.back, self.margin, strict=True))

    @cached_property
    def outer(self) -> Box:
        """All that is read. It may pass the volume's sides."""
        sides = zip(self.encoded, self.margin, strict=True)
        return tuple(slice(side.start - m, side.stop + m) for side, m in sides)

    @property
    def depth(self) -> int:
        """The planes that are encoded: the own ones and their halo."""
        return int(self.own[0].stop - self.own[0].start + self.halo[0])

    @cached_property
    def plane(self) -> tuple[int, int]:
        _, rows, columns = self.outer
        return rows.stop - rows.start, columns.stop - columns.start

    @cached_property
    def strides(self) -> Triple:
        """0 along the absent axis of an image, so that a step along it finds no change."""
        rows, columns = self.plane
        return rows * columns, columns if rows > 1 else 0, 1

    def index(self, box: Box, start: int) -> int:
        """The flat index of a box's first voxel, in an array whose first plane is `start`."""
        z, y, x = box[0].start - start + self.margin[0], box[1].start, box[2].start
        return int(
            z * self.strides[0]
            + (y - self.outer[1].start) * self.plane[1]
            + x
            - self.outer[2].start
        )

    def allocate(self, planes: int, dtype: Any) -> Values:
        """A flat array for so many planes and their margin."""
        return np.zeros((planes + 2 * self.margin[0]) * self.strides[0] + SLACK, dtype)

    def planes(self, flat: Values) -> Values:
        return flat[:-SLACK].reshape(-1, *self.plane)

    def own_part(self, slab: Slab, flat: Values) -> Values:
        """The own voxels of one of a slab's arrays, in 3D."""
        depth = max(0, min(slab.stop, self.own[0].stop) - slab.start)
        sizes = depth, *(side.stop - side.start for side in self.own[1:])
        return self.planes(flat)[
            tuple(slice(m, m + n) for m, n in zip(self.lead, sizes, strict=True))
        ]

    def around(self, box: Box, start: int, reach: Shape) -> tuple[Box, Box]:
        """Where a box and its halo lie in planes that begin at `start`, and the box within that."""
        corner = start - self.margin[0], self.outer[1].start, self.outer[2].start
        whole, own = [], []
        for axis, (side, limit, n) in enumerate(zip(box, self.encoded, reach, strict=True)):
            low, high = (
                max(side.start - n * (axis > 0), limit.start),
                min(side.stop + n, limit.stop),
            )
            whole.append(slice(low - corner[axis], high - corner[axis]))
            own.append(slice(side.start - low, side.stop - low))
        return tuple(whole), tuple(own)

    def pieces(self, planes: slice, blocks: Edges) -> Iterator[tuple[int, Box]]:
        """The own voxels of these planes, cut into blocks, each with its number in C order."""
        parts = []
        for axis, side in zip(self.order, (planes, *self.own[1:]), strict=True):
            edges, stride = blocks[axis], math.prod(len(e) - 1 for e in blocks[axis + 1 :])
            first, last = bisect.bisect(edges, side.start) - 1, bisect.bisect_left(edges, side.stop)
            cuts = itertools.pairwise((side.start, *edges[first + 1 : last], side.stop))
            parts.append([(i * stride, slice(*ends)) for i, ends in enumerate(cuts, first)])
        for piece in itertools.product(*parts) if planes.start < planes.stop else ():
            yield sum(number for number, _ in piece), tuple(side for _, side in piece)

    def lines(self, box: Box, start: int, along: int, reach: int, comb: Comb) -> Lines:
        """A box's lines along an axis of the volume, in an array whose first plane is `start`."""
        axis, shape = self.order.index(along), box_shape(box)
        room = self.own[axis].stop + self.halo[axis] - box[axis].stop
        sheet, side = (other for other in range(3) if other != axis)
        if axis == 2 and shape[sheet] > 4 * shape[side]:
            sheet, side = side, sheet
        lines = Lines(
            self.index(box, start),
            shape[axis],
            shape[axis] + min(reach, room),
            self.strides[axis],
            shape[side],
            self.strides[side],
            shape[sheet],
            self.strides[sheet],
        )
        if comb.period == 1:
            return lines
        z, y, x = (1 if other == axis else n for other, n in enumerate(shape))
        return lines.only(picked_places(comb, (z, y, x), self.strides))
