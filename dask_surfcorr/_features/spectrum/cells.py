"""The coarse cells that carry a sample's long waves."""

import itertools
import math
from fractions import Fraction
from typing import Self

import numpy as np

from dask_surfcorr._core.arrays import Floats, Shape
from dask_surfcorr._core.options import Options
from dask_surfcorr._features.spectrum.kernels import add_sites
from dask_surfcorr._slabs.cells import CellEdges, CellMeasure
from dask_surfcorr._slabs.lattice import on_three_axes
from dask_surfcorr._slabs.measure import SITES, Segmented

MOST_CELLS = 2**18  # whatever the sample's size; their sums take 6 MB
NARROWEST = 3  # finest voxels
TILES = {2: (64, 1, 256), 3: (16, 32, 32)}


class WaveCells(CellMeasure):
    name, prefix, kinds, cost = "spectrum", "spectrum_", 3, 0.3

    @classmethod
    def covering(cls, shape: Shape, voxel_size: tuple[float, ...]) -> Self:
        """Nearly cubes, of which a whole number fills each side, so that they can repeat."""
        lengths = np.multiply(shape, voxel_size) / min(voxel_size)
        sides = itertools.count(max(NARROWEST, round(2 * max(voxel_size) / min(voxel_size))))
        grids = ([max(1, round(length / side)) for length in lengths] for side in sides)
        grid = next(each for each in grids if math.prod(each) <= MOST_CELLS)
        return cls(on_three_axes(list(map(Fraction, shape, grid)), Fraction(1)), TILES[len(shape)])

    def taken(self, options: Options) -> Self | None:
        asked = self.name in options.extras
        return self.covering(options.shape, options.voxel_size) if asked else None

    def count(self, source: Segmented, edges: CellEdges, counts: Floats) -> None:
        tallies = np.zeros(edges[2][-1] - edges[2][0], np.uint32)
        sites = source.column.scratch["fields"][SITES]
        add_sites(sites, source.column.strides, edges, tallies, counts)
