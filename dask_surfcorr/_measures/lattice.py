"""The voxels of a run on three axes, and the directions of its lines.

A 2D image is held as (rows, 1, columns), so that it streams and splits as a volume does.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

from dask_surfcorr._core.boxes import Shape
from dask_surfcorr._core.options import Options

T = TypeVar("T")


def on_three_axes(values: Sequence[T], absent: T) -> tuple[T, ...]:
    return tuple(values) if len(values) == 3 else (values[0], absent, values[1])


class Direction(NamedTuple):
    """A family of parallel lines through the voxels' centres."""

    name: str  # ends the names of its tables
    vector: Shape  # from one voxel of a line to the next, on three axes
    step: float  # the length of that, over the finest voxel size
    lags: int  # the steps that reach r_max

    @property
    def axis(self) -> int:
        """The first along which it moves. The pass for that axis takes its sums."""
        return next(axis for axis, move in enumerate(self.vector) if move)


def directions_of(voxel_size: Sequence[float], r_max: int) -> tuple[Direction, ...]:
    directions = []
    for axis, size in enumerate(voxel_size):
        step = round(size / min(voxel_size), 12)
        vector = on_three_axes([int(other == axis) for other in range(len(voxel_size))], 0)
        directions.append(Direction(str(axis), vector, step, math.ceil(round(r_max / step, 9))))
    return tuple(directions)


@dataclass(frozen=True)
class Lattice:
    options: Options

    @cached_property
    def axes(self) -> Shape:
        """Those of the three that the data has."""
        return (0, 1, 2) if len(self.options.region) == 3 else (0, 2)

    @cached_property
    def shape(self) -> Shape:
        return on_three_axes(self.options.shape, 1)

    @cached_property
    def spacing(self) -> tuple[float, ...]:
        """Relative to the finest."""
        sizes = self.options.voxel_size
        return on_three_axes([round(size / min(sizes), 12) for size in sizes], 1.0)

    @cached_property
    def sigmas(self) -> tuple[float, ...]:
        sigma = self.options.smoothing_sigma
        return on_three_axes([sigma / self.spacing[axis] for axis in self.axes], 0.0)

    @cached_property
    def directions(self) -> tuple[Direction, ...]:
        return directions_of(self.options.voxel_size, self.options.r_max)

    @property
    def periodic(self) -> bool:
        return self.options.boundary == "periodic"
