"""The shape of one column of work, in its own order of axes: it streams along the first."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Values
from dask_surfcorr._core.boxes import Box, Shape
from dask_surfcorr._estimate.setup import Setup
from dask_surfcorr._kernels.codes import SLACK, Triple


class Slab(NamedTuple):
    """The planes from `start` to `stop`, with the margin on both sides, as flat arrays."""

    start: int
    stop: int
    values: Values
    outside: Bytes  # 0, or the phase OUTSIDE


@dataclass(frozen=True)
class Frame:
    order: Shape  # the volume's axis for each of the frame's
    own: Box  # where this column's pairs start
    halo: Shape
    margin: Shape

    @classmethod
    def of(cls, setup: Setup, box: Box, order: Shape, pair_axes: Shape) -> Self:
        def halo(axis: int) -> int:
            reach = setup.halo(axis) if axis in pair_axes else 0
            return reach if setup.periodic else min(reach, setup.shape[axis] - box[axis].stop)

        own, margin = (tuple(values[axis] for axis in order) for values in (box, setup.margin))
        return cls(order, own, tuple(map(halo, order)), margin)  # type: ignore[arg-type]

    @cached_property
    def outer(self) -> Box:
        """All that is read. It may pass the volume's sides."""
        sides = zip(self.own, self.halo, self.margin, strict=True)
        return tuple(slice(own.start - m, own.stop + halo + m) for own, halo, m in sides)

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
            tuple(slice(m, m + n) for m, n in zip(self.margin, sizes, strict=True))
        ]
