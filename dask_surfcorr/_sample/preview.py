"""A run's cut as labels: of any box, of slices to look at, and as a volume to write."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from dask_surfcorr._core.arrays import Box, Bytes, Shape, Values, box_shape
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._core.units import VOXEL
from dask_surfcorr._engine.job import Job
from dask_surfcorr._engine.work import Schedule, Tally, Work
from dask_surfcorr._io import MissingChunk, Volume
from dask_surfcorr._io.grid import grow, pieces
from dask_surfcorr._sample.level.passes import CutPass
from dask_surfcorr._slabs.kernels.codes import OUTSIDE, VOID
from dask_surfcorr._slabs.lattice import Lattice, on_three_axes
from dask_surfcorr._slabs.measure import BoxMeasure, Segmented
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.slabs import Slabs
from dask_surfcorr._slabs.whole_box import SLAB, layer_of
from dask_surfcorr.errors import InputError

BEYOND = 255  # the label outside the sample
DRAWN, KEPT = 1500, 128  # the most pixels a side of a slice that is drawn, and that a result keeps
MOST_KEPT = 8  # cuts of one run
READ_AT_ONCE = 2**24  # voxels
Pixels = tuple[range, ...]  # of a slice, along each of three axes of the region


class Slice(NamedTuple):
    pixels: Pixels
    values: Values  # as they were cut: evened and smoothed, if the run does that
    labels: Bytes  # 0 void and 1 solid, or the phases' numbers


def as_cut(job: Job) -> Sample:
    """After the first passes, which a checkpoint shares with the run."""
    if len(job.sample.options.levels) > 1 and not job.sample.options.phases:
        raise InputError("Several levels make several cuts. Give one level, or name the phases.")
    job.run([CutPass])
    return job.sample.values_only()


def labels_from(each_cut: Sequence[Values]) -> Bytes:
    """From the codes of each phase as the void, or of the one void."""
    labels = np.where(each_cut[0] >= OUTSIDE, np.uint8(BEYOND), np.uint8(len(each_cut)))
    for number, codes in enumerate(each_cut):
        labels[codes == VOID] = number
    return labels


def cut_planes(
    sample: Sample, box: Box, missing: list[MissingChunk]
) -> Iterator[tuple[int, Values, Bytes]]:
    """Each plane's index, its values and its labels."""
    column = sample.column(box, (0, 1, 2))
    slabs = Slabs(sample, column, SLAB, layer_of(sample))
    for slab in slabs:
        cuts = sample.segmentations
        codes = (x.of_slab(slab, column, np.empty_like(slab.outside)) for x in cuts)
        labels = labels_from([column.own_part(slab, flat) for flat in codes])
        values = column.own_part(slab, slab.values)
        yield from zip(range(slab.start, slab.stop), values, labels, strict=True)
    missing += slabs.missing


def slice_pixels(shape: Shape, most: int, normal: int, index: int | None = None) -> Pixels:
    at = shape[normal] // 2 if index is None else index
    sides = (range(0, n, -(-n // most)) for n in shape)
    return tuple(range(at, at + 1) if a == normal else side for a, side in enumerate(sides))


def normals(options: Options) -> Shape:
    """An image is its own one slice."""
    return (0, 1, 2) if len(options.shape) == 3 else (1,)


def _among(pixels: Pixels, box: Box) -> tuple[Box, Box]:
    """The pixels in a box: their place in the slice, and in the box."""
    ends = (
        slice(*(len(range(r.start, min(end, r.stop), r.step)) for end in (side.start, side.stop)))
        for r, side in zip(pixels, box, strict=True)
    )
    own = tuple(ends)
    met = ((r[x], side.start) for r, x, side in zip(pixels, own, box, strict=True))
    return own, tuple(slice(r.start - first, r.stop - first, r.step) for r, first in met)


def read_slice(job: Job, sample: Sample, pixels: Pixels) -> Slice:
    plane, shape = tuple(slice(r[0], r[-1] + 1) for r in pixels), tuple(map(len, pixels))
    block = grow(sample.chunks, tuple(map(max, box_shape(plane), sample.chunks)), READ_AT_ONCE)
    boxes = Schedule(list(pieces(plane, block)))
    work = Work("preview", "Reading a slice", _read_piece, (sample, pixels), boxes)
    values, labels = np.empty(shape), np.empty(shape, np.uint8)
    for place, *found in job.executor.run(work, Tally([])):
        values[place], labels[place] = found
    return Slice(pixels, values, labels)


def _read_piece(context: tuple[Sample, Pixels], box: Box) -> list[tuple[Any, Values, Bytes]]:
    sample, pixels = context
    own, within = _among(pixels, box)
    return [
        ((pixels[0].index(z), *own[1:]), values[within[1:]].copy(), labels[within[1:]].copy())
        for z, values, labels in cut_planes(sample, box, [])
        if z in pixels[0]
    ]


class Picture(BoxMeasure):
    """The middle slices, coarsely, for the report. The main pass has them at hand."""

    name, by_block = "picture", False

    def taken(self, options: Options) -> Self | None:
        # Of labels in a given mask, there is nothing to check.
        is_chosen = options.grey or isinstance(options.mask, dict)  # an outline
        is_small = len(options.levels) <= MOST_KEPT
        return self if is_chosen and is_small and not options.precision else None

    def tables(self, lattice: Lattice) -> dict[str, Shape]:
        rows = 1 + lattice.options.grey  # the codes, and any values
        return {
            f"picture{normal}": (rows, *map(len, slice_pixels(lattice.shape, KEPT, normal)))
            for normal in normals(lattice.options)
        }

    def add(self, source: Segmented, box: Box, tables: Tables) -> None:
        lattice, column, slab, phases = source
        back = np.argsort(column.order)
        codes = column.own_part(slab, phases).transpose(back)
        for name, place, within in self._met(lattice, tuple(box[axis] for axis in back)):
            tables[name][0][place] = np.minimum(codes[within], OUTSIDE)

    def watch(self, lattice: Lattice, box: Box, values: Values, tables: Tables) -> None:
        for name, place, within in self._met(lattice, box) if lattice.options.grey else ():
            tables[name][1][place] = np.where(np.isfinite(values[within]), values[within], 0)

    def _met(self, lattice: Lattice, box: Box) -> Iterator[tuple[str, Box, Box]]:
        for normal in normals(lattice.options):
            place, within = _among(slice_pixels(lattice.shape, KEPT, normal), box)
            if math.prod(box_shape(place)):
                yield f"picture{normal}", place, within


def kept_slices(shape: Shape, each_cut: Sequence[Tables]) -> Iterator[Slice]:
    """From the totals of a result, or of each phase's."""
    for normal in range(3):
        if (name := f"picture{normal}") in each_cut[0]:
            labels = labels_from([totals[name][0] for totals in each_cut])
            values = each_cut[0][name][1] if len(each_cut[0][name]) > 1 else labels
            yield Slice(slice_pixels(on_three_axes(shape, 1), KEPT, normal), values, labels)


class CutVolume(Volume):
    """The labels of a sample's region, made as they are read."""

    def __init__(self, sample: Sample) -> None:
        options, source = sample.options, sample.volume
        self._sample, self.shape, self.dtype = sample, options.shape, np.dtype(np.uint8)
        self.name, self.chunks = source.name, tuple(map(min, source.chunks, self.shape))
        if options.unit != VOXEL or set(options.voxel_size) != {1}:
            self.voxel_size, self.unit = options.voxel_size, options.unit

    def as_inputs(self) -> set[str]:
        return set(self._sample.inputs)

    def identity(self) -> dict[str, Any]:
        """An unfinished store is only resumed with the same options."""
        return self._sample.volume.identity() | {"options": self._sample.options.described()}

    @property
    def read_overhead(self) -> int:
        return 4 * READ_AT_ONCE * self._sample.volume.dtype.itemsize

    def read(self, box: Box, missing: list[MissingChunk] | None = None) -> Bytes:
        own = on_three_axes(box, slice(0, 1))
        labels = np.empty(box_shape(own), np.uint8)
        for z, _, plane in cut_planes(self._sample, own, [] if missing is None else missing):
            labels[z - own[0].start] = plane
        return labels.reshape(box_shape(box))
