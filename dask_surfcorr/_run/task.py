"""A task reads its own box with a halo, and returns only sums."""

import functools
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.boxes import Box, Shape, box_size, boxes_between, even_edges
from dask_surfcorr._core.sums import MISSING_NAMED, Sums
from dask_surfcorr._estimate.frame import Frame
from dask_surfcorr._estimate.histogram import Histogram
from dask_surfcorr._estimate.meter import Meter, PaperMeter
from dask_surfcorr._estimate.phases import Cut
from dask_surfcorr._run.sample import Sample
from dask_surfcorr._run.slabs import Slabs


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

    def voxels(self, ndim: int) -> float:
        """Its share of the work: a voxel counts in full once all its axes are summed."""
        return box_size(self.box) * (sum(len(walk.axes) for walk in self.walks) or ndim) / ndim


@dataclass(frozen=True)
class Job:
    sample: Sample
    cuts: tuple[Cut, ...]


def measure(job: Job, task: Task) -> Sums:
    sums = Sums.empty()
    for walk in task.walks:
        for column in walk.columns(task.box):
            sums += _measure_column(job, column, walk)
    return sums


def _measure_column(job: Job, box: Box, walk: Walk) -> Sums:
    setup = job.sample.setup
    frame = Frame.of(setup, box, walk.order, walk.axes)
    slabs = Slabs(job.sample, frame, min(walk.slab, frame.depth), walk.layer)
    kind = PaperMeter if setup.options.method == "paper" else Meter
    meters = [kind(setup, cut, frame, walk.axes, walk.step) for cut in job.cuts]
    phases = frame.allocate(slabs.thickness, np.uint8)
    for slab in slabs:
        for meter in meters:
            meter.add(slab, phases)
    totals = {"voxel_axes": box_size(box) * len(walk.axes)}
    missing: list[str] = []
    if 0 in walk.axes:
        missing = sorted(job.sample.missing_in(box, slabs.missing))
        totals |= {"nan_voxels": slabs.nan_voxels, "missing_chunks": len(missing)}
    shared = Sums(
        np.empty(0, np.int64),
        {},
        {name: np.array(count, float) for name, count in totals.items()},
        tuple(missing[:MISSING_NAMED]),
    )
    levels = (meter.finish(f"{index}/") for index, meter in enumerate(meters))
    return functools.reduce(operator.add, levels, shared)


def tally_values(sample: Sample, task: Task) -> Histogram:
    histogram = Histogram.empty()
    for walk in task.walks:
        for column in walk.columns(task.box):
            frame = Frame.of(sample.setup, column, walk.order, ())
            slabs, counted = Slabs(sample, frame, min(walk.slab, frame.depth), walk.layer), 0
            for slab in slabs:
                values, outside = (frame.own_part(slab, flat) for flat in slab[2:])
                histogram += Histogram.of(values, outside, slabs.void_before_smoothing - counted)
                counted = slabs.void_before_smoothing
    return histogram
