"""What a task needs to know of the options, on three axes.

A 2D image is held as (rows, 1, columns), so that it streams and splits as a volume does.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeVar

from dask_surfcorr._core.boxes import Shape, even_edges
from dask_surfcorr._estimate.blocks import MOST_BLOCKS, Edges, block_edges, in_whole_slots
from dask_surfcorr._estimate.options import RUNS, THREE_POINT, Options
from dask_surfcorr._estimate.surface import offsets
from dask_surfcorr._estimate.voxel_curves import THREE_POINT_LAGS
from dask_surfcorr._kernels.offsets import REACH
from dask_surfcorr._kernels.smooth import gaussian_radius

T = TypeVar("T")

CENSUS_CELLS = 16
SUMS_BYTES = 40e6  # a checkpoint holds them twice while it is rewritten, and stays under 100 MB


def on_three_axes(values: Sequence[T], absent: T) -> tuple[T, ...]:
    return tuple(values) if len(values) == 3 else (values[0], absent, values[1])


@dataclass(frozen=True)
class Setup:
    options: Options
    axes: tuple[int, ...]  # those of the three that the data has
    shape: Shape
    spacing: tuple[float, ...]  # relative to the finest
    lags: Shape
    sigmas: tuple[float, ...]
    stencil: int = REACH  # 0 in the pass that only takes a histogram

    @classmethod
    def of(cls, options: Options) -> Self:
        spacing = [round(size / min(options.voxel_size), 12) for size in options.voxel_size]
        return cls(
            options,
            axes=(0, 1, 2) if len(spacing) == 3 else (0, 2),
            shape=on_three_axes(options.shape, 1),
            spacing=on_three_axes(spacing, 1.0),
            lags=on_three_axes([math.ceil(round(options.r_max / h, 9)) for h in spacing], 0),
            sigmas=on_three_axes([options.smoothing_sigma / h for h in spacing], 0.0),
        )

    @property
    def periodic(self) -> bool:
        return self.options.boundary == "periodic"

    @property
    def levels(self) -> int:
        return max(1, len(self.options.levels))

    @cached_property
    def margin(self) -> Shape:
        """What is read on both sides of a box."""
        return tuple(
            self.stencil + gaussian_radius(sigma) if axis in self.axes else 0
            for axis, sigma in enumerate(self.sigmas)
        )

    def halo(self, axis: int) -> int:
        """How far pairs reach along an axis. The paper's crossings lie between voxels."""
        return self.lags[axis] + (self.options.method == "paper")

    def table_shapes(self) -> dict[str, Shape]:
        """The tables of one level and one block."""
        extras = set(self.options.extras)
        shapes: dict[str, Shape] = {"offsets": (2, len(offsets(len(self.axes))))}
        for index, axis in enumerate(self.axes):
            shapes[f"pairs{index}"], shapes[f"area{index}"] = (2, 3, self.lags[axis] + 1), ()
            if extras & set(RUNS):
                shapes[f"runs{index}"] = (3, self.lags[axis] + 2)
            if extras & set(THREE_POINT):
                size = min(self.lags[axis], THREE_POINT_LAGS) + 1
                shapes[f"triples{index}"] = (2, 2, size, size)
        return shapes

    @cached_property
    def block_bytes(self) -> int:
        return 8 * self.levels * sum(map(math.prod, self.table_shapes().values()))

    @cached_property
    def blocks(self) -> Edges:
        """Wider than the correlations, for which r_max is the user's own measure.

        A run that stops early needs many small blocks, and those it visits lie far apart.
        """
        side = 16 if self.options.precision else max(64, 2 * self.options.r_max)
        most = min(MOST_BLOCKS, int(SUMS_BYTES / self.block_bytes))
        edges = block_edges(self.shape, self.spacing, side, most)
        return edges if self.options.precision else tuple(map(in_whole_slots, edges))

    def census(self) -> Edges:
        return tuple(even_edges(0, n, min(n, CENSUS_CELLS)) for n in self.shape)
