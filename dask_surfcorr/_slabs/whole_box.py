"""The phases of a whole box at once."""

import math
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Box, Bytes, box_shape
from dask_surfcorr._io.grid import within
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.segmentation import Segmentation
from dask_surfcorr._slabs.slabs import Slabs

SLAB = 8  # planes


def layer_of(sample: Sample) -> int:
    """The planes read at a time: whole chunks, so that none is decoded twice for one box."""
    return -(-SLAB // sample.chunks[0]) * sample.chunks[0]


class Reader(NamedTuple):
    sample: Sample  # with no measures
    segmentation: Segmentation

    @property
    def group_count(self) -> int:
        return math.prod(len(edges) - 1 for edges in self.sample.recipe.blocks)

    def groups(self, box: Box) -> dict[int, Box]:
        """A box's part of each jackknife group that it meets, counted from its own corner."""
        pieces = self.sample.column(box, (0, 1, 2)).pieces(box[0], self.sample.recipe.blocks)
        return {group: within(piece, box) for group, piece in pieces}

    def phases(self, box: Box) -> Bytes:
        """Only in a periodic volume may the box pass the sides."""
        column = self.sample.column(box, (0, 1, 2))
        slabs = Slabs(self.sample, column, SLAB, layer_of(self.sample))
        phases = np.empty(box_shape(box), np.uint8)
        flat = column.allocate(slabs.thickness, np.uint8)
        for slab in slabs if self.sample.options.smoothing_sigma else slabs.cut(self.segmentation):
            planes = slice(slab.start - box[0].start, slab.stop - box[0].start)
            phases[planes] = column.own_part(slab, self.segmentation.of_slab(slab, column, flat))
        return phases
