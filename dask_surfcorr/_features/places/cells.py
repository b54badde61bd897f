"""The sums behind a map, by cell.

They are kept in tiles of cells, so that a task holds only those that it meets. A tile `map_i_j_k`
lies on three axes, and its last axis holds the void voxels, the valid ones, the phase changes to
the next voxels over the steps' lengths, and the valid pairs.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np

from dask_surfcorr._core.arrays import Box, Floats, Shape
from dask_surfcorr._core.curves import ratio
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._features.places.kernels import add_cells
from dask_surfcorr._features.places.options import MAP_BLOCK, MAP_STORE
from dask_surfcorr._slabs.lattice import Lattice, on_three_axes
from dask_surfcorr._slabs.measure import BoxMeasure, Segmented
from dask_surfcorr._slabs.planner import THICKEST_SLAB

PREFIX = "map_"
TILES = {2: (128, 1, 128), 3: (32, 32, 32)}
FIELDS = ("porosity", "specific_surface", "voxels")
_STEP = 2.0**-20  # areas are multiples of it, so that they add exactly, in any order


@dataclass(frozen=True)
class Cells(BoxMeasure):
    name = "cells"
    by_block = False
    cost = 0.3

    cell: Shape = ()  # in voxels, on three axes
    tile: Shape = ()  # in cells
    written: bool = False  # to a store, by the task

    def taken(self, options: Options) -> Self | None:
        """A map that goes to a store needs only the whole sample's sums from the main pass."""
        if (block := MAP_BLOCK.of(options)) is None:
            return None
        cell = options.shape if MAP_STORE.of(options) else block
        return type(self)(on_three_axes(cell, 1), TILES[len(cell)])

    def tables(self, lattice: Lattice) -> dict[str, Shape]:
        return {}  # a tile is made when it is met

    def growing_bytes(self, lattice: Lattice, own: Sequence[Any]) -> Any:
        cells: Any = 1
        if self.written:  # a tile goes once its last slab is in
            own = np.minimum(own[0], THICKEST_SLAB), *own[1:]
        for length, cell, tile, count in zip(
            own, self.cell, self.tile, self.grid(lattice.shape), strict=True
        ):
            cells = cells * np.minimum((length // (cell * tile) + 2) * tile, count)
        return (10 if self.written else 32) * cells  # only sums that are added up get copied

    def grid(self, shape: Shape) -> Shape:
        return tuple(-(-length // cell) for length, cell in zip(shape, self.cell, strict=True))

    def add(self, source: Segmented, box: Box, tables: Tables) -> None:
        lattice, column, slab, phases = source
        order, grid = column.order, self.grid(lattice.shape)
        corner = slab.start - column.margin[0], column.outer[1].start, column.outer[2].start
        areas = np.round(1 / np.take(lattice.spacing, order) / _STEP) * _STEP
        back = np.argsort(order)
        for parts in itertools.product(*map(self.parts, order, box)):
            index = [parts[place][0] for place in back]
            if (name := tile_name(index)) not in tables:
                sides = (min(t, n - i * t) for i, t, n in zip(index, self.tile, grid, strict=True))
                cast(dict[str, Floats], tables)[name] = np.zeros((*sides, 4))
            z, y, x = (edges - start for (_, _, edges), start in zip(parts, corner, strict=True))
            counts = np.zeros((len(z) - 1, len(y) - 1, len(x) - 1, 4))
            add_cells(phases, column.strides, (z, y, x), areas, counts)
            if len(lattice.axes) == 2:  # along the absent axis, a voxel was paired with itself
                counts[..., 3] -= counts[..., 1]
            tables[name].transpose(*order, 3)[tuple(cells for _, cells, _ in parts)] += counts

    def parts(self, axis: int, side: slice) -> Iterator[tuple[int, slice, Any]]:
        """For each tile that a range meets: its number, the cells in it, and their edges."""
        cell, tile = self.cell[axis], self.tile[axis]
        first, end = side.start // cell, -(-side.stop // cell)
        for number in range(first // tile, -(-end // tile)):
            low, high = max(first, number * tile), min(end, (number + 1) * tile)
            edges = np.minimum(np.maximum(np.arange(low, high + 1) * cell, side.start), side.stop)
            yield number, slice(low - number * tile, high - number * tile), edges

    def joined(self, shape: Shape, totals: Tables) -> Floats:
        """All the tiles as one array."""
        sums = np.zeros((*(grid := self.grid(shape)), 4))
        for index in np.ndindex(*(math.ceil(n / t) for n, t in zip(grid, self.tile, strict=True))):
            place = (slice(i * t, (i + 1) * t) for i, t in zip(index, self.tile, strict=True))
            sums[tuple(place)] = totals.get(tile_name(index), 0)
        return sums


def tile_name(index: Sequence[int]) -> str:
    return PREFIX + "_".join(map(str, index))


def fields_of(sums: Floats) -> tuple[Floats, Floats, Floats]:
    """The porosity, the rate of phase changes, which goes as s, and the voxels."""
    void, valid, changes, pairs = np.moveaxis(sums, -1, 0)
    return ratio(void, valid), np.where(valid > 0, changes / np.maximum(pairs, 1), np.nan), valid
