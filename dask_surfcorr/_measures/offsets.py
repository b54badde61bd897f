"""The phase changes over short offsets, from which `surface_weights.py` gives s."""

import functools

import numpy as np

from dask_surfcorr._core.arrays import Integers
from dask_surfcorr._core.boxes import Box, Shape, box_shape
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._kernels.offsets import add_offset_counts
from dask_surfcorr._measures.fields import Segmented
from dask_surfcorr._measures.lattice import Lattice
from dask_surfcorr._measures.measure import BoxMeasure
from dask_surfcorr._measures.surface_weights import counted_offsets, offsets


class Offsets(BoxMeasure):
    name = "offsets"
    cost = 0.9

    def tables(self, lattice: Lattice) -> dict[str, Shape]:
        return {"offsets": (2, len(offsets(len(lattice.axes))))}

    def add(self, source: Segmented, box: Box, tables: Tables) -> None:
        lattice, column, slab, phases = source
        counted, steps = _counted(lattice.options.voxel_size, lattice.axes, column.order)
        first, counts = column.index(box, slab.start), np.zeros((2, len(steps)))
        add_offset_counts(phases, first, box_shape(box), column.strides, steps, *counts)
        tables["offsets"][:, counted] += counts


@functools.cache
def _counted(voxel_size: tuple[float, ...], axes: Shape, order: Shape) -> tuple[Integers, Integers]:
    """The numbers of the offsets that are counted, and their steps in a column's order."""
    counted = counted_offsets(voxel_size)
    steps = np.zeros((len(counted), 3), np.int64)
    steps[:, [order.index(axis) for axis in axes]] = offsets(len(axes))[counted]
    return counted, steps
