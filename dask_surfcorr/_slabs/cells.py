"""Sums by cell of a coarse grid.

They are kept in tiles of cells, so that a task holds only those that it meets. A tile lies on three
axes, and a fourth holds its kinds of sums.
"""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np

from dask_surfcorr._core.arrays import Box, Floats, Integers, Shape
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._slabs.lattice import Lattice
from dask_surfcorr._slabs.measure import BoxMeasure, Segmented

CellEdges = tuple[Integers, Integers, Integers]


@dataclass(frozen=True)
class CellMeasure(BoxMeasure):
    by_block = False
    prefix: ClassVar[str]  # of its tiles' names
    kinds: ClassVar[int]

    cell: tuple[Any, ...] = ()  # in voxels, on three axes: whole numbers, or Fractions
    tile: Shape = ()  # in cells

    @abstractmethod
    def count(self, source: Segmented, edges: CellEdges, counts: Floats) -> None:
        """Add to the cells that lie between these indices of the slab's arrays."""

    @classmethod
    def tile_name(cls, index: Sequence[int]) -> str:
        return cls.prefix + "_".join(map(str, index))

    def tables(self, lattice: Lattice) -> dict[str, Shape]:
        return {}  # a tile is made when it is met

    def growing_bytes(self, lattice: Lattice, own: Sequence[Any]) -> Any:
        cells: Any = 1
        for length, cell, tile, count in zip(
            own, self.cell, self.tile, self.grid(lattice.shape), strict=True
        ):
            cells = cells * np.minimum((length // int(cell * tile) + 2) * tile, count)
        return 8 * self.kinds * cells

    def grid(self, shape: Shape) -> Shape:
        return tuple(-(-length // cell) for length, cell in zip(shape, self.cell, strict=True))

    def edges(self, axis: int, first: int, end: int) -> Integers:
        """Where these cells start, and the last one ends."""
        cell = self.cell[axis]
        return np.asarray(-(-np.arange(first, end + 1) * cell.numerator // cell.denominator))

    def add(self, source: Segmented, box: Box, tables: Tables) -> None:
        column, grid = source.column, self.grid(source.lattice.shape)
        corner = source.slab.start - column.margin[0], column.outer[1].start, column.outer[2].start
        order, back = column.order, np.argsort(column.order)
        for parts in itertools.product(*map(self.parts, order, box)):
            index = [parts[place][0] for place in back]
            if (name := self.tile_name(index)) not in tables:
                sides = (min(t, n - i * t) for i, t, n in zip(index, self.tile, grid, strict=True))
                cast(dict[str, Floats], tables)[name] = np.zeros((*sides, self.kinds))
            z, y, x = (edges - start for (_, _, edges), start in zip(parts, corner, strict=True))
            counts = np.zeros((len(z) - 1, len(y) - 1, len(x) - 1, self.kinds))
            self.count(source, (z, y, x), counts)
            tables[name].transpose(*order, 3)[tuple(cells for _, cells, _ in parts)] += counts

    def parts(self, axis: int, side: slice) -> Iterator[tuple[int, slice, Any]]:
        """For each tile that a range meets: its number, the cells in it, and their edges."""
        cell, tile = self.cell[axis], self.tile[axis]
        first, end = int(side.start) // cell, int(side.stop - 1) // cell + 1
        for number in range(first // tile, -(-end // tile)):
            low, high = max(first, number * tile), min(end, (number + 1) * tile)
            edges = np.minimum(np.maximum(self.edges(axis, low, high), side.start), side.stop)
            yield number, slice(low - number * tile, high - number * tile), edges

    def joined(self, shape: Shape, totals: Tables) -> Floats:
        """All the tiles as one array."""
        sums = np.zeros((*(grid := self.grid(shape)), self.kinds))
        for index in np.ndindex(*(math.ceil(n / t) for n, t in zip(grid, self.tile, strict=True))):
            place = (slice(i * t, (i + 1) * t) for i, t in zip(index, self.tile, strict=True))
            sums[tuple(place)] = totals.get(self.tile_name(index), 0)
        return sums
