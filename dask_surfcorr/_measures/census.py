"""The census: void and valid voxels on a coarse grid, which show drift and unmasked air."""

import numpy as np

from dask_surfcorr._core.boxes import Box, Shape, even_edges
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._kernels.census import add_census
from dask_surfcorr._measures.fields import Segmented
from dask_surfcorr._measures.lattice import Lattice
from dask_surfcorr._measures.measure import BoxMeasure

CELLS = 16  # along an axis


class Census(BoxMeasure):
    name = "census"
    by_block = False

    def tables(self, lattice: Lattice) -> dict[str, Shape]:
        return {"census": (2, *(min(n, CELLS) for n in lattice.shape))}

    def add(self, source: Segmented, box: Box, tables: Tables) -> None:
        lattice, column, _, phases = source
        census = tables["census"].transpose(0, *np.add(column.order, 1))
        sides = zip(column.order, census.shape[1:], box, column.lead, strict=True)
        z, y, x = (
            np.clip(even_edges(0, lattice.shape[axis], cells), s.start, s.stop) - s.start + lead
            for axis, cells, s, lead in sides
        )
        counts = np.zeros(census.shape)
        add_census(phases, column.strides, (z, y, x), counts)
        census += counts
