"""Void voxels and phase changes, slice by slice along every axis.

`slices{axis}` has the shape (2, 1 + ndim, slices), with axes numbered as the data's:

- [0, 0] are the void voxels of each slice, and [1, 0] its valid voxels.
- [0, 1 + a] are the phase changes from those voxels to the next ones along axis a, and
  [1, 1 + a] the pairs of which both ends are valid.

A result lacks the table if it was stored without it, or if the axis is longer than `LONGEST`.
"""

from dask_surfcorr._core.boxes import Box, Shape, box_shape
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._kernels.slices import KINDS, count_slices
from dask_surfcorr._measures.fields import Segmented
from dask_surfcorr._measures.lattice import Lattice
from dask_surfcorr._measures.measure import BoxMeasure

LONGEST = 2**15  # every task holds the whole table, which is then 2 MB


class Slices(BoxMeasure):
    name = "slices"
    by_block = False
    cost = 0.2

    def tables(self, lattice: Lattice) -> dict[str, Shape]:
        shape = lattice.options.shape
        return {f"slices{a}": (2, 1 + len(shape), n) for a, n in enumerate(shape) if n <= LONGEST}

    def add(self, source: Segmented, box: Box, tables: Tables) -> None:
        lattice, column, slab, phases = source
        counts = count_slices(phases, column.index(box, slab.start), box_shape(box), column.strides)
        places = [column.order.index(axis) for axis in lattice.axes]
        kinds = [0, *(1 + place for place in places)]
        for axis, place in enumerate(places):
            if (table := tables.get(f"slices{axis}")) is not None:
                table[..., box[place]] += (
                    counts[place].reshape(-1, 2, KINDS).transpose(1, 2, 0)[:, kinds]
                )
