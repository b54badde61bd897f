"""A task reads its own box with a halo, and returns only sums."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.boxes import Box, Shape, box_size, boxes_between, even_edges
from dask_surfcorr._core.sums import MISSING_NAMED, Sums
from dask_surfcorr._measures.histogram import Histogram, ValueCounter
from dask_surfcorr._measures.phases.meters import meters_for
from dask_surfcorr._measures.segmentation import Segmentation
from dask_surfcorr._tasks.sample import Sample
from dask_surfcorr._tasks.slabs import Slabs


class Walk(NamedTuple):
    """A way through a box."""

    order: Shape  # of the axes; it streams along the first
    axes: Shape  # along which it sums pairs
    slab: int  # planes encoded at a time
    step: int  # planes that the window moves at a time
    layer: int  # planes read at a time
    parts: Shape = (1, 1, 1)  # it takes the box as so many columns, one after another

    def columns(self, box: Box) -> Iterator[Box]:
        sides = zip(box, self.parts, strict=True)
        return boxes_between(
            [even_edges(s.start, s.stop, min(n, s.stop - s.start)) for s, n in sides]
        )


class Task(NamedTuple):
    box: Box
    walks: tuple[Walk, ...]

    def slabs(self, sample: Sample) -> Iterator[tuple[Box, Walk, Slabs]]:
        """Each column's box, its walk and its slabs."""
        for walk in self.walks:
            for box in walk.columns(self.box):
                column = sample.column(box, walk.order, walk.axes)
                yield box, walk, Slabs(sample, column, walk.slab, walk.layer)


def measure(context: tuple[Sample, Sequence[Segmentation]], task: Task) -> Sums:
    sample, segmentations = context
    sums, precision = Sums(), sample.options.precision
    for box, walk, slabs in task.slabs(sample):
        sums += _measure_column(slabs, segmentations, walk) + _bookkeeping(slabs, box, walk)
    inside = any(table.any() for table in sums.tables.values())
    return sums + Sums(totals={"tasks_inside": np.array(inside, float)}) if precision else sums


def _measure_column(slabs: Slabs, segmentations: Sequence[Segmentation], walk: Walk) -> Sums:
    recipe, column = slabs.sample.recipe, slabs.column
    meters = meters_for(recipe, segmentations, column, walk.axes, walk.step)
    phases = column.allocate(slabs.thickness, np.uint8)
    for slab in slabs:
        for meter in meters:
            meter.add(slab, phases)
    return sum((meter.finish(f"{index}/") for index, meter in enumerate(meters)), Sums())


def _bookkeeping(slabs: Slabs, box: Box, walk: Walk) -> Sums:
    """How much was measured, and what was amiss in it."""
    counts, missing = {"voxel_axes": box_size(box) * len(walk.axes)}, []
    if 0 in walk.axes:
        missing = sorted(slabs.sample.missing_in(box, slabs.missing))
        counts |= {"nan_voxels": slabs.nan_voxels, "missing_chunks": len(missing)}
    totals = {name: np.array(count, float) for name, count in counts.items()}
    return Sums(totals=totals, missing=tuple(missing[:MISSING_NAMED]))


def count_values(sample: Sample, task: Task) -> Histogram:
    counter, void = ValueCounter(), 0
    for _, _, slabs in task.slabs(sample):
        for slab in slabs:
            counter.add(*(slabs.column.own_part(slab, flat) for flat in slab[2:]))
        void += slabs.void_before_smoothing
    return counter.histogram(void)
