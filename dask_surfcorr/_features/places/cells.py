"""The sums behind a map.

A cell holds its void voxels, its valid ones, the phase changes to the next voxels over the steps'
lengths, and the valid pairs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import ratio
from dask_surfcorr._core.options import Options
from dask_surfcorr._slabs.cells import CellEdges, CellMeasure
from dask_surfcorr._slabs.lattice import Lattice, on_three_axes
from dask_surfcorr._slabs.measure import Segmented
from dask_surfcorr._slabs.planner import THICKEST_SLAB

from .kernels import add_cells
from .options import MAP_BLOCK, MAP_STORE

TILES = {2: (128, 1, 128), 3: (32, 32, 32)}
FIELDS = ("porosity", "specific_surface", "voxels")
_STEP = 2.0**-20  # areas are multiples of it, so that they add exactly, in any order


@dataclass(frozen=True)
class Cells(CellMeasure):
    name, prefix, kinds, cost = "cells", "map_", 4, 0.3

    written: bool = False  # to a store, by the task

    def taken(self, options: Options) -> Self | None:
        """A map that goes to a store needs only the whole sample's sums from the main pass."""
        if (block := MAP_BLOCK.of(options)) is None:
            return None
        cell = options.shape if MAP_STORE.of(options) else block
        return type(self)(on_three_axes(cell, 1), TILES[len(cell)])

    def growing_bytes(self, lattice: Lattice, own: Sequence[Any]) -> Any:
        if not self.written:
            return super().growing_bytes(lattice, own)
        # A tile goes once its last slab is in, and only sums that are added up get copied.
        own = np.minimum(own[0], THICKEST_SLAB), *own[1:]
        return super().growing_bytes(lattice, own) * 10 // 32

    def count(self, source: Segmented, edges: CellEdges, counts: Floats) -> None:
        lattice, column = source.lattice, source.column
        areas = np.round(1 / np.take(lattice.spacing, column.order) / _STEP) * _STEP
        add_cells(source.phases, column.strides, edges, areas, counts)
        if len(lattice.axes) == 2:  # along the absent axis, a voxel was paired with itself
            counts[..., 3] -= counts[..., 1]


def fields_of(sums: Floats) -> tuple[Floats, Floats, Floats]:
    """The porosity, the rate of phase changes, which goes as s, and the voxels."""
    void, valid, changes, pairs = np.moveaxis(sums, -1, 0)
    return ratio(void, valid), np.where(valid > 0, changes / np.maximum(pairs, 1), np.nan), valid
