"""The local thickness and the intrusion of a block, which balls from other blocks may reach into.

Each block is taken with a rim. The planes that bound the rims cut the volume into *cells*. A first
pass finds the cells whose balls reach further than a rim, and the widest ways between the ports on
the cells' faces. Once it is known how wide a ball gets to each port, any box of whole cells can be
flooded alone.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from dask_surfcorr._core.arrays import (
    Box,
    Bytes,
    Edges,
    Integers,
    Shape,
    Values,
    box_ends,
    boxes_between,
)
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._engine.work import merged
from dask_surfcorr._io.grid import overlap, padded, within
from dask_surfcorr._slabs.kernels.codes import OUTSIDE, VOID
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.slabs import stretches

from .ball_kernels import Widths
from .balls import Balls, paint, reach_of
from .block import NAME_BITS, peaks_of, throats_between
from .boundary import Confined
from .cluster_kernels import LAP_BITS, entry_widths
from .distances import Distances, count_sizes, reached
from .extras import INTRUSION, THICKNESS, Wanted, width_bins
from .grid import BlockGrid, Metric
from .sizes import BINS_PER_VOXEL

INLET = -1  # the name of every port on the sample's sides


@dataclass(frozen=True)
class Cells:
    blocks: BlockGrid
    rim: Shape

    @cached_property
    def cuts(self) -> Edges:
        return self._moved(-1, 1)

    @cached_property
    def groups(self) -> BlockGrid:
        """Of whole cells, for the first pass."""
        return BlockGrid(self._moved(-1), self.blocks.wraps)

    def _moved(self, *ways: int) -> Edges:
        moved = []
        for edges, rim, wraps in zip(self.blocks.edges, self.rim, self.blocks.wraps, strict=True):
            planes = np.add.outer(edges if wraps else edges[1:-1], np.multiply(ways, rim)).ravel()
            planes = planes % edges[-1] if wraps else planes.clip(0, edges[-1])
            moved.append(tuple(sorted({0, *map(int, planes), edges[-1]})))
        return tuple(moved)

    def ports(self, balls: Balls) -> tuple[tuple[Values, ...], Integers, Integers]:
        """The indices, names and laps of the ports in a box of whole cells."""
        grid, rows, lines = self.groups, [np.empty((0, 3), np.int64)], []
        for side, cuts, wraps in zip(balls.box, self.cuts, grid.wraps, strict=True):
            lines.append(np.flatnonzero(np.isin(np.r_[side] % cuts[-1], cuts[1 - wraps : -1])))
        for axis in range(3):
            for plane in lines[axis]:
                widths = np.moveaxis(balls.passages, axis, 0)[plane]
                peaks = peaks_of(widths, lines[:axis] + lines[axis + 1 :])
                rows.append(np.insert(np.argwhere(peaks), axis, plane, axis=1))
        voxels = tuple(np.concatenate(rows).T)
        group = index = laps = np.zeros_like(voxels[0])
        for axis, (side, edges) in enumerate(zip(balls.box, grid.edges, strict=True)):
            turns, place = np.divmod(voxels[axis] + side.start, edges[-1])
            own = np.searchsorted(edges, place, "right") - 1
            group = group * grid.shape[axis] + own
            index = index * np.diff(edges).max() + place - np.take(edges, own)
            laps = laps + (turns << LAP_BITS * axis)
        return voxels, (group << NAME_BITS) + index, laps


def blocks_in(grid: BlockGrid, box: Box) -> Iterator[tuple[int, Shape]]:
    """Those that a box meets, each with the whole periods by which the box must move for that."""
    along = []
    for side, edges, wraps in zip(box, grid.edges, grid.wraps, strict=True):
        along.append(
            [
                (index, start - place)
                for start, stop, place in stretches(side, edges[-1], wraps)
                for index in range(*np.searchsorted(edges, (start + 1, stop)) - (1, 0))
            ]
        )
    for each in itertools.product(*along):
        index, shift = zip(*each, strict=True)
        yield int(np.ravel_multi_index(index, grid.shape)), shift


class Filling(NamedTuple):
    sources: Sequence[Confined]  # one for each level
    cells: Cells
    metric: Metric
    masked: bool

    @property
    def wanted(self) -> Wanted:
        return Wanted.of(self.sources[0].sample.options.extras)

    def balls(self, level: int, box: Box) -> Balls:
        box, passing = self.cells.blocks.spanned(box), self.wanted.intrusion
        return Balls.of(self.sources[level], box, self.cells.rim, self.metric, passing)


@dataclass(frozen=True, eq=False)
class Ways:
    """For each level, two tables of rows.

    "links" has two ports, a width and the laps between them. "far" has the ends of a cell, and of
    the box that its balls reach.
    """

    rows: Mapping[str, Integers] = field(default_factory=dict)

    def __add__(self, other: "Ways") -> "Ways":
        return Ways(merged(self.rows, other.rows, lambda *both: np.concatenate(both)))

    def to_arrays(self) -> dict[str, Values]:
        return dict(self.rows)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Values]) -> Self:
        return cls(arrays)


def find_ways(filling: Filling, group: int) -> Ways:
    box, rows = filling.cells.groups.box(group), {}
    for level, source in enumerate(filling.sources):
        balls = filling.balls(level, box)
        far = [*_far_cells(filling, balls, box)]
        rows[f"far {level}"] = np.array(far, np.int64).reshape(-1, 2, 3, 2)
        if filling.wanted.intrusion:
            ports, names, laps = filling.cells.ports(balls)
            inlets = source.on_sides(balls.phases, balls.box)
            links = throats_between(balls.passages, tuple(np.hstack([ports, inlets])))
            ends = np.minimum(links[:, :2], len(names))
            names, laps = np.append(names, INLET)[ends], np.append(laps, 0)[ends]
            # Of a port's ways to the inlet only the first is kept, which is the widest.
            keys = np.where(names.min(1) == INLET, names.max(1), -2 - np.arange(len(names)))
            links = np.column_stack([names, links[:, 2], np.diff(laps)])
            rows[f"links {level}"] = links[np.unique(keys, return_index=True)[1]]
        del balls
    return Ways(rows)


def _far_cells(filling: Filling, balls: Balls, box: Box) -> Iterator[list[list[list[int]]]]:
    cells, metric, axes = filling.cells, filling.metric, filling.sources[0].sample.recipe.axes
    inner = [[x for x in c if s.start <= x <= s.stop] for c, s in zip(cells.cuts, box, strict=True)]
    for cell in boxes_between(inner):
        widths, rimmed = balls.widths[within(cell, balls.box)], padded(cell, cells.rim)
        held = reached(cell, widths, metric, lambda widest: np.sqrt(reach_of(widest, metric)))
        if any(overlap(held, rimmed)[axis] != held[axis] for axis in axes):
            yield [box_ends(cell), box_ends(held)]


class Plans:
    """For one level, what each block must be told of the others."""

    def __init__(self, cells: Cells, ways: Ways, level: int) -> None:
        self._cells, self._far = cells, dict[int, list[Box]]()
        for ends in ways.rows[f"far {level}"].tolist() if ways.rows else ():
            cell, held = (tuple(slice(*side) for side in each) for each in ends)
            for block, shift in blocks_in(cells.blocks, held):
                moved = tuple(
                    slice(s.start + n, s.stop + n) for s, n in zip(cell, shift, strict=True)
                )
                if overlap(moved, padded(cells.blocks.box(block), cells.rim)) != moved:
                    self._far.setdefault(block, []).append(moved)
        links = ways.rows.get(f"links {level}", np.empty((0, 4), np.int64))
        links = links[np.argsort(-links[:, 2])]
        names, nodes = np.unique(np.append(INLET, links[:, :2]), return_inverse=True)
        links[:, :2] = nodes[1:].reshape(-1, 2)
        self._names, self._entries = names[1:], entry_widths(links, len(names))[1:]

    def of(self, block: int) -> tuple[list[Box], Integers, Integers]:
        """The boxes whose balls reach it; and their ports, with the widths that get there."""
        cells = self._cells
        boxes = [padded(cells.blocks.box(block), cells.rim), *self._far.get(block, ())]
        spans = map(cells.blocks.spanned, boxes)
        groups = sorted({n for span in spans for n, _ in blocks_in(cells.groups, span)})
        starts, stops = np.searchsorted(self._names, np.add.outer((0, 1), groups) << NAME_BITS)
        rows = np.concatenate([*map(np.arange, starts, stops)])
        return boxes, self._names[rows], self._entries[rows]


def fill_block(
    filling: Filling, task: tuple[int, Sequence[tuple[list[Box], Integers, Integers]]]
) -> Sums:
    block, plans = task
    box = filling.cells.blocks.box(block)
    return sum((_at_level(filling, level, box, *plan) for level, plan in enumerate(plans)), Sums())


def _at_level(
    filling: Filling, level: int, box: Box, boxes: Sequence[Box], names: Integers, entries: Integers
) -> Sums:
    source, metric = filling.sources[level], filling.metric
    wanted, painted = filling.wanted, dict[str, Widths]()
    for each in boxes:
        balls = filling.balls(level, each)
        if each is boxes[0]:
            phases = balls.phases[within(box, balls.box)].copy()
        found = {THICKNESS: balls.widths} if wanted.thickness else {}
        if wanted.intrusion:
            ports, own, _ = filling.cells.ports(balls)
            inlets = source.on_sides(balls.phases, balls.box)
            at = np.searchsorted(names, own)  # a port without a link has no name among them
            widths = np.where(np.append(names, INLET)[at] == own, np.append(entries, 0)[at], 0)
            widths = np.append(widths, balls.passages[inlets]).astype(np.uint16)
            found[INTRUSION] = balls.entering(tuple(np.hstack([ports, inlets])), widths)
        for name in found:
            out = painted.setdefault(name, np.zeros(phases.shape, np.uint16))
            paint(found[name], balls.box, phases, box, metric, out)
        del balls, found
    groups, bins, tables = source.reader.groups(box), width_bins(source.sample.options), {}
    if wanted.intrusion:
        tables[f"{level}/{INTRUSION}"] = counts = np.zeros((len(groups), bins))
        for row, part in zip(counts, groups.values(), strict=True):
            for widths, plane in zip(painted[INTRUSION][part], phases[part], strict=True):
                row += np.bincount(widths[plane == VOID].clip(max=bins - 1), minlength=bins)
    if wanted.thickness:
        top, to_mask = int(painted[THICKNESS].max()) + 1, np.empty((0, 0, 0), np.int32)
        if filling.masked:
            near = metric._replace(limit=math.ceil((top / BINS_PER_VOXEL) ** 2 * metric.scale))
            to_mask = Distances(_Outside(source), box, filling.cells.rim, near).squares
        counts = count_sizes(painted[THICKNESS], to_mask, source.reader, box, metric, bins)
        tables[f"{level}/{THICKNESS}"] = counts
    return Sums(np.array(list(groups)), tables)


class _Outside(NamedTuple):
    """Reads the outside as if it were the solid, and the solid as if it were outside."""

    source: Confined

    @property
    def sample(self) -> Sample:
        return self.source.sample

    def phases(self, box: Box) -> Bytes:
        phases = self.source.phases(box)
        return np.subtract(OUTSIDE, phases.clip(max=OUTSIDE, out=phases), out=phases)
