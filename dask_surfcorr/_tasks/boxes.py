"""One box of a sample in memory: read whole, and measured in as many versions as are wanted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dask_surfcorr._core.arrays import Values
from dask_surfcorr._core.boxes import Box, box_shape
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._kernels.codes import OUTSIDE
from dask_surfcorr._measures.column import Column, Slab
from dask_surfcorr._measures.lattice import on_three_axes
from dask_surfcorr._measures.meter import Meter
from dask_surfcorr._measures.recipe import Recipe
from dask_surfcorr._measures.registry import measures_for
from dask_surfcorr._measures.segmentation import Segmentation
from dask_surfcorr._scan.filters import Flags
from dask_surfcorr._tasks.sample import Sample
from dask_surfcorr._tasks.slabs import Slabs

_AXES = (0, 1, 2)
_LAYER = 128  # planes that are read at a time


def read_box(sample: Sample, box: Box, smoothed: bool = False) -> tuple[Values, Flags]:
    """Its values, and which of them are in the sample. It may pass the volume's sides."""
    options = sample.options if smoothed else replace(sample.options, smoothing_sigma=0.0)
    sample = replace(sample, recipe=replace(sample.recipe, options=options, measures=()))
    own, margin = on_three_axes(box, slice(0, 1)), sample.recipe.margin
    column = Column(_AXES, own, (0, 0, 0), margin, sample.segmented_dtype)
    (slab,) = Slabs(sample, column, column.depth, -(-_LAYER // sample.chunks[0]) * sample.chunks[0])
    values, outside = (
        column.own_part(slab, flat).reshape(box_shape(box)) for flat in (slab.values, slab.outside)
    )
    return values, outside == 0


def for_boxes(options: Options, r_max: int) -> Options:
    plain = replace(options, method="refined", extras=(), directions="axes", line_step=1)
    return replace(plain, r_max=r_max, smoothing_sigma=0.0)


def box_provenance(options: Options) -> Provenance:
    ndim, described = len(options.shape), options.described()
    return Provenance("refined", ndim, None, "", described, voxel_size=options.voxel_size)


class BoxMeter:
    """Takes the sums of Fss, Fsv, S2 and s within a box, as if its sides were walls."""

    def __init__(self, options: Options, blocks: Sequence[Sequence[int]], box: Box) -> None:
        measures = tuple(m for m in measures_for("refined", ()) if m.by_block)
        self._by_block = Recipe(options, measures, tuple(map(tuple, blocks)), {})
        self._whole = replace(self._by_block, blocks=tuple((0, e[-1]) for e in blocks))
        own, margin = on_three_axes(box, slice(0, 1)), self._whole.margin
        self._column = column = Column(_AXES, own, (0, 0, 0), margin, np.dtype(np.uint8))
        values, outside, self._phases = (column.allocate(column.depth, np.uint8) for _ in range(3))
        outside[:] = OUTSIDE
        self._slab = Slab(own[0].start, own[0].stop, values, outside)

    def keep_to(self, inside: Flags) -> None:
        outside = self._column.own_part(self._slab, self._slab.outside)
        np.multiply(~inside.reshape(outside.shape), np.uint8(OUTSIDE), out=outside)

    def sums(self, name: str, void: Flags, by_block: bool = False) -> Sums:
        """The tables' names start with `name` and a slash. Unless `by_block`, they are totals."""
        values = self._column.own_part(self._slab, self._slab.values)
        values[...] = void.reshape(values.shape)
        recipe = self._by_block if by_block else self._whole
        meter = Meter(recipe, Segmentation(labels=(1,)), self._column, _AXES, self._column.depth)
        meter.add(self._slab, self._phases)
        sums = meter.finish(f"{name}/")
        return sums if by_block else Sums(totals=sums.row(0))
