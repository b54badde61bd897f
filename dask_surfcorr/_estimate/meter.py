"""Turns a column's slabs into sums, for one level.

Each slab is encoded as sites, one byte a voxel. Pairs that lie in its planes are summed at once.
The sites then wait in a window until the planes that their pairs reach have arrived.
"""

import bisect
import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats
from dask_surfcorr._core.boxes import Box, Shape, box_shape
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._estimate.frame import Frame, Slab
from dask_surfcorr._estimate.phases import Cut
from dask_surfcorr._estimate.setup import Setup
from dask_surfcorr._estimate.surface import counted_offsets, offsets
from dask_surfcorr._kernels.area import face_table, sites_from_phases
from dask_surfcorr._kernels.census import add_census
from dask_surfcorr._kernels.crossings import add_crossing_sums
from dask_surfcorr._kernels.extras import add_run_counts, add_triple_sums
from dask_surfcorr._kernels.lines import Lines
from dask_surfcorr._kernels.offsets import add_offset_counts
from dask_surfcorr._kernels.pairs import add_pair_sums


class Meter:
    """The refined method."""

    def __init__(self, setup: Setup, cut: Cut, frame: Frame, pair_axes: Shape, step: int) -> None:
        self.setup, self.cut, self.frame = setup, cut, frame
        self.pair_axes = [frame.order.index(axis) for axis in pair_axes]
        self.counts_voxels = 0 in pair_axes  # one of the passes over a voxel has to
        self.spacing = np.take(setup.spacing, frame.order)
        self.faces = face_table(tuple(self.spacing))
        self.counted = counted_offsets(setup.options.voxel_size)
        steps = offsets(len(setup.axes))[self.counted]
        self.offsets = np.zeros((len(steps), 3), np.int64)
        self.offsets[:, [frame.order.index(axis) for axis in setup.axes]] = steps
        self.blocks, self.cells = setup.blocks, setup.census()
        self.census = np.zeros((2, *(len(self.cells[axis]) - 1 for axis in frame.order)))
        shapes = setup.table_shapes()
        self.tables: dict[int, dict[str, Floats]] = defaultdict(
            lambda: {name: np.zeros(shape) for name, shape in shapes.items()}
        )
        self.lookahead = setup.halo(frame.order[0]) if 0 in self.pair_axes else 0
        self.depth = min(step + self.lookahead, frame.depth)
        self.sites = frame.allocate(self.depth, np.uint8)
        self.window = [self.sites]
        self.start: int = frame.own[0].start  # the window's first plane

    def add(self, slab: Slab, phases: Bytes) -> None:
        """Take the next slab. `phases` is spare room of a slab's size."""
        frame = self.frame
        if slab.stop - self.start > self.depth:
            self._advance(slab.start)
        used = (slab.stop - slab.start + 2 * frame.margin[0]) * frame.strides[0]
        self.cut.phases(slab.values[:used], slab.outside[:used], out=phases[:used])
        self._encode(slab, phases)
        planes = slice(slab.start, min(slab.stop, frame.own[0].stop))
        for block, box in self._pieces(planes):
            if self.counts_voxels:
                first, counts = frame.index(box, slab.start), np.zeros((2, len(self.offsets)))
                add_offset_counts(
                    phases, first, box_shape(box), frame.strides, self.offsets, *counts
                )
                self.tables[block]["offsets"][:, self.counted] += counts
            for axis in self.pair_axes:
                if axis:
                    self._add_lines(block, box, axis)
        if self.counts_voxels and planes.start < planes.stop:
            self._add_census(planes, phases)

    def finish(self, prefix: str) -> Sums:
        self._add_streamed(self.frame.own[0].stop)
        blocks = sorted(self.tables)
        tables = {
            prefix + name: np.array([self.tables[block][name] for block in blocks])
            for name in self.setup.table_shapes()
        }
        census = self.census.transpose(0, *(1 + np.argsort(self.frame.order)))
        return Sums(np.array(blocks), tables, {prefix + "census": census})

    def _encode(self, slab: Slab, phases: Bytes) -> None:
        margin, strides = self.frame.margin[0], self.frame.strides
        start, stop = margin * strides[0], (margin + slab.stop - slab.start) * strides[0]
        sites = self.sites[(margin + slab.start - self.start) * strides[0] :]
        sites_from_phases(phases, start, stop, strides, self.faces, sites)

    def _advance(self, filled: int) -> None:
        """Sum the pairs of the planes whose halo has arrived, and move the rest to the front."""
        done = filled - self.lookahead
        self._add_streamed(done)
        gap, kept = done - self.start, self.lookahead + 2 * self.frame.margin[0]
        for planes in map(self.frame.planes, self.window):
            for at in range(0, kept, gap):  # parts that overlapped would cost NumPy a copy
                stop = min(at + gap, kept)
                planes[at:stop] = planes[at + gap : stop + gap]
        self.start = done

    def _add_streamed(self, stop: int) -> None:
        if 0 in self.pair_axes:
            for block, box in self._pieces(slice(self.start, stop)):
                self._add_lines(block, box, 0)

    def _pieces(self, planes: slice) -> Iterator[tuple[int, Box]]:
        """The own voxels of these planes, cut where they pass from one block to the next."""
        parts = []
        for axis, side in zip(self.frame.order, (planes, *self.frame.own[1:]), strict=True):
            edges = self.blocks[axis]
            stride = int(np.prod([len(later) - 1 for later in self.blocks[axis + 1 :]]))
            cells = range(
                bisect.bisect(edges, side.start) - 1, bisect.bisect_left(edges, side.stop)
            )
            parts.append(
                [
                    (i * stride, slice(max(edges[i], side.start), min(edges[i + 1], side.stop)))
                    for i in cells
                ]
            )
        for piece in itertools.product(*parts) if planes.start < planes.stop else ():
            yield sum(number for number, _ in piece), tuple(side for _, side in piece)

    def _lines(self, box: Box, axis: int, reach: int) -> Lines:
        frame, shape = self.frame, box_shape(box)
        room = frame.own[axis].stop + frame.halo[axis] - box[axis].stop
        sheet, side = (other for other in range(3) if other != axis)
        if axis == 2 and shape[sheet] > 4 * shape[side]:
            sheet, side = side, sheet
        return Lines(
            frame.index(box, self.start),
            shape[axis],
            shape[axis] + min(reach, room),
            frame.strides[axis],
            shape[side],
            frame.strides[side],
            shape[sheet],
            frame.strides[sheet],
        )

    def _add_lines(self, block: int, box: Box, axis: int) -> None:
        tables, index = self.tables[block], self.setup.axes.index(self.frame.order[axis])
        lines = self._lines(box, axis, self.setup.lags[self.frame.order[axis]])
        tables[f"area{index}"] += self._add_pairs(box, axis, lines, tables[f"pairs{index}"])
        if f"runs{index}" in tables:
            add_run_counts(self.sites, lines, tables[f"runs{index}"])
        if f"triples{index}" in tables:
            add_triple_sums(self.sites, lines, *tables[f"triples{index}"])

    def _add_pairs(self, box: Box, axis: int, lines: Lines, pairs: Floats) -> float:
        return add_pair_sums(self.sites, lines, *pairs)

    def _add_census(self, planes: slice, phases: Bytes) -> None:
        frame, own = self.frame, (planes, *self.frame.own[1:])
        z, y, x = (
            np.clip(self.cells[axis], side.start, side.stop) - side.start + margin
            for axis, side, margin in zip(frame.order, own, frame.margin, strict=True)
        )
        add_census(phases, frame.strides, (z, y, x), self.census)


class PaperMeter(Meter):
    """The paper's method. Its sites have no area, and give S2 and the counts of valid pairs."""

    def _encode(self, slab: Slab, phases: Bytes) -> None:
        if len(self.window) == 1:
            self.window.append(self.frame.allocate(self.depth, slab.values.dtype))
            self.faces[:] = 0
        super()._encode(slab, phases)
        # The gradient needs one more plane on each side.
        first, count = self.frame.margin[0] - 1, slab.stop - slab.start + 2
        kept = self.frame.planes(self.window[1])[slab.start - self.start :]
        kept[first : first + count] = self.frame.planes(slab.values)[first : first + count]

    def _add_pairs(self, box: Box, axis: int, lines: Lines, pairs: Floats) -> float:
        assert self.cut.level is not None
        super()._add_pairs(box, axis, lines, pairs)
        along, second, third = np.roll(self.frame.strides, -axis).tolist()
        own, *others = np.roll(self.spacing, -axis)
        return add_crossing_sums(
            self.window[1],
            self.cut.level,
            self.sites,
            self._lines(box, axis, self.setup.halo(self.frame.order[axis])),
            (along, second, third),
            (own / others[0], own / others[1]),
            self.setup.options.max_weight,
            pairs[0],
        )
