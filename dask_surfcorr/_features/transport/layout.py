"""How a volume is solved within a task's memory: whole, in blocks, or from sampled blocks."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Box, Edges, Shape, boxes_between, even_edges
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.units import byte_text
from dask_surfcorr._slabs.costs import reading_memory
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.task import Walk
from dask_surfcorr._slabs.whole_box import SLAB, layer_of
from dask_surfcorr.errors import InputError

# By extra, for a void voxel: its bytes, and its nanoseconds for each axis.
COSTS = {"tortuosity": (220, 300), "survival_time": (165, 70), "permeability": (410, 1200)}
VOXEL_BYTES, UPSCALING_BYTES, FIXED_BYTES = 12, 90, 8e6  # for any voxel, a void one, and a task
NODE_BYTES, STORED_NODE_BYTES = 700, 200  # of the network that is being solved, and of each other
MOST_VOXELS, MOST_IN_BLOCK, MOST_CELLS = 2**30, 2**24, 2**20
SAMPLED_VOXELS, FEWEST_SAMPLED = 2**21, 27
NARROWEST_CELL, NARROWEST_MARGIN = 4, 8


class Layout(NamedTuple):
    mode: str  # "whole", "blocks" or "sampled"
    blocks: Edges
    cells: Edges
    margin: Shape
    memory: int  # the least that a task needs: a block with too much void halves itself

    def boxes(self) -> list[Box]:
        return list(boxes_between(self.blocks))

    @property
    def size(self) -> int:
        return math.prod(len(edges) - 1 for edges in self.blocks)

    @property
    def voxels(self) -> int:
        """In all blocks with their margins."""
        sides = zip(self.blocks, self.margin, strict=True)
        return math.prod(edges[-1] + 2 * margin * (len(edges) - 1) for edges, margin in sides)


def wanted(extras: Sequence[str]) -> list[str]:
    return [name for name in COSTS if name in extras]


def cuts_of(options: Options) -> int:
    return len(options.phases or options.levels) or 1


def memory_for(sample: Sample, sides: Sequence[int], porosity: float, whole: bool = False) -> int:
    void = max(COSTS[name][0] for name in wanted(sample.options.extras))
    each = VOXEL_BYTES + porosity * (void + UPSCALING_BYTES * (not whole))
    walk = Walk((0, 1, 2), (), SLAB, SLAB, layer_of(sample))
    reading = reading_memory(sample, walk, sides) + 3 * math.prod(sides)
    return int(max(each * math.prod(sides), reading) + FIXED_BYTES)


def lay_out(sample: Sample, memory: int, porosity: float, radius: float, ends: Edges) -> Layout:
    """`porosity` is of the whole volume, and `radius` the void's volume over its area."""
    recipe, shape = sample.recipe, sample.recipe.shape
    needed, whole = memory_for(sample, shape, porosity, True), tuple((0, n) for n in shape)
    if needed <= memory and sample.size <= MOST_VOXELS:
        return Layout("whole", whole, whole, (0, 0, 0), needed)

    def voxels(length: float, least: int) -> list[int]:
        return [
            max(least, round(length / recipe.spacing[a])) * (a in recipe.axes) for a in range(3)
        ]

    def sides(length: float, margin: float) -> list[int]:
        own, rim = voxels(length, 2), voxels(margin, 4)
        return [max(1, min(a, n)) + 2 * b for a, b, n in zip(own, rim, shape, strict=True)]

    def widest(margin: float, porosity: float, most: float) -> int:
        lengths = np.unique(np.geomspace(NARROWEST_CELL, 2**20, 800).astype(int)).tolist()
        held = ((n, sides(n, margin)) for n in reversed(lengths))
        fit = (
            n for n, s in held if math.prod(s) <= most and memory_for(sample, s, porosity) <= memory
        )
        return next(fit, 0)

    def cut(planes: Edges, length: float) -> Edges:
        return tuple(_split(*pair) for pair in zip(planes, voxels(length, 2), strict=True))

    margin: float = 2 * NARROWEST_MARGIN
    if sample.options.precision and (side := widest(margin, 1, SAMPLED_VOXELS)) > 2 * margin:
        blocks, needed = cut(whole, side), memory_for(sample, sides(side, margin), 1)
        early = Layout("sampled", blocks, blocks, tuple(voxels(margin, 4)), needed)
        if early.size >= FEWEST_SAMPLED:
            return early
    networks = cuts_of(sample.options) * len({*wanted(sample.options.extras)} - {"survival_time"})
    each = bool(networks) * NODE_BYTES + networks * STORED_NODE_BYTES
    cell = int(np.clip(max(shape) // 32, NARROWEST_CELL, 2 * NARROWEST_CELL))

    def joined_memory(cell: float) -> float:
        cells = math.prod(-(-n // max(1, w)) for n, w in zip(shape, voxels(cell, 2), strict=True))
        return cells * each * (1 + min(cell, 64) / 16) if cells <= MOST_CELLS else math.inf

    while joined_memory(cell) > memory and cell < max(shape):
        cell = math.ceil(1.1 * cell)
    # A pore should fit in the margin, and a wide cell needs its neighbours' resistance too. Beyond
    # the least that this takes on sandstone, the margins get up to half of each side.
    room, best = widest(0, 1, MOST_IN_BLOCK), max(4 * radius, min(cell / 2, 14 * radius))
    margin = max(NARROWEST_MARGIN, min(cell / 2, 32), min(best, room / 4, (room - cell) / 2.5))
    needed = max(memory_for(sample, sides(cell, margin), 1), int(joined_memory(cell)))
    if needed > memory:
        raise InputError(
            f"The transport of {' × '.join(map(str, sample.options.shape))} voxels cannot be "
            f"solved in {byte_text(memory)} a task. Raise task_memory (or the workers' memory for "
            "each thread), or give a region or precision."
        )
    side = max(cell, widest(margin, min(1, 1.25 * porosity), MOST_IN_BLOCK))
    cells = cut(ends, cell)
    blocks = tuple(_grouped(*pair, max(1, side // cell)) for pair in zip(cells, ends, strict=True))
    return Layout("blocks", blocks, cells, tuple(voxels(margin, 4)), needed)


def _split(planes: Sequence[int], width: int) -> tuple[int, ...]:
    """With evenly spaced ones between them, at most `width` apart."""
    runs = (even_edges(a, b, -((a - b) // max(1, width))) for a, b in itertools.pairwise(planes))
    return tuple(sorted(set().union(*runs)))


def _grouped(cells: Any, planes: Sequence[int], most: int) -> tuple[int, ...]:
    return tuple(cells[i] for i in _split([cells.index(plane) for plane in planes], most))
