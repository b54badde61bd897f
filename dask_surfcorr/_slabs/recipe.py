"""What a pass measures on its lattice, how far that reaches, and the blocks that hold its sums.

It depends on the volume and the options only, never on chunks, tasks or workers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from dask_surfcorr._core.arrays import Edges, Shape, even_edges
from dask_surfcorr._core.options import Options
from dask_surfcorr._slabs.kernels.codes import REACH, SLOT
from dask_surfcorr._slabs.kernels.smooth import gaussian_radius
from dask_surfcorr._slabs.lattice import Lattice
from dask_surfcorr._slabs.measure import (
    GREY_VALUES,
    BoxMeasure,
    Field,
    HaloMeasure,
    LineMeasure,
    Measure,
    measures_for,
)

MOST_BLOCKS = 512
FEWEST_BLOCKS = 25  # with fewer, an error bar is itself uncertain by over 15%
NARROWEST = 4  # voxels
SUMS_BYTES = 40e6  # for the curves of one level, and as much again for each extra measure


def block_edges(shape: Sequence[int], spacing: Sequence[float], side: float, most: int) -> Edges:
    """Up to `most` blocks, no narrower than `side` unless there would be too few."""
    parts = [1] * len(shape)
    while True:
        sides = {
            axis: round(n * spacing[axis] / (parts[axis] + 1), 6)
            for axis, n in enumerate(shape)
            if n >= NARROWEST * (parts[axis] + 1)
        }
        widest = max(sides.values(), default=0)
        # Axes that tie are split together, so that their order does not matter.
        finer = [count + (sides.get(axis) == widest) for axis, count in enumerate(parts)]
        enough = widest < side and math.prod(parts) >= FEWEST_BLOCKS
        if not sides or enough or math.prod(finer) > most:
            return tuple(even_edges(0, n, count) for n, count in zip(shape, parts, strict=True))
        parts = finer


def in_whole_slots(edges: tuple[int, ...]) -> tuple[int, ...]:
    """Wide blocks lose little by being uneven, and the kernels gain from whole slots."""
    if edges[1] < 2 * SLOT:
        return edges
    return (*(round(edge / SLOT) * SLOT for edge in edges[:-1]), edges[-1])


@dataclass(frozen=True)
class Recipe(Lattice):
    measures: tuple[Measure, ...]  # none in a pass that only looks at the values
    blocks: Edges  # the jackknife's groups
    coarser: dict[str, Edges]  # the blocks of those measures whose tables are too large for these
    grain: Edges = ()  # if any, tasks are cut only here, and stream along the first axis

    @classmethod
    def of(cls, options: Options) -> Self:
        """Extras and further levels leave the blocks alone, and so every other curve's errors."""
        lattice, measures = Lattice(options), measures_for(options)
        basic = measures_for(replace(options, extras=()))
        blocks = _blocks(lattice, [m for m in basic if m.by_block])
        count = math.prod(len(edges) - 1 for edges in blocks)
        large = [m for m in measures if count * table_bytes(lattice, m) > SUMS_BYTES]
        coarser = {m.name: _blocks(lattice, [m]) for m in large if m not in basic}
        return cls(options, measures, blocks, coarser)

    @property
    def voids(self) -> int:
        """How many are measured: one for each level, or for each phase and each pair."""
        return math.comb(len(self.options.phases) + 1, 2) or max(1, len(self.options.levels))

    @cached_property
    def box_measures(self) -> list[BoxMeasure]:
        return [measure for measure in self.measures if isinstance(measure, BoxMeasure)]

    @cached_property
    def line_measures(self) -> list[LineMeasure]:
        return [measure for measure in self.measures if isinstance(measure, LineMeasure)]

    @cached_property
    def halo_measures(self) -> list[HaloMeasure]:
        return [measure for measure in self.measures if isinstance(measure, HaloMeasure)]

    @cached_property
    def leaves_the_axes(self) -> bool:
        """Whether some pairs are oblique. One pass then takes them all, along the first axis."""
        oblique = self.line_measures and any(d.is_oblique for d in self.directions)
        return bool(oblique or self.halo_measures)

    @cached_property
    def fields(self) -> set[Field]:
        return {field for measure in self.line_measures for field in measure.fields}

    @cached_property
    def is_cut_as_read(self) -> bool:
        """Whether the main pass needs only one void's phases, and none of the values."""
        plain = self.voids == 1 and not self.options.smoothing_sigma
        return plain and GREY_VALUES not in self.fields

    @cached_property
    def margin(self) -> Shape:
        """What is read on both sides of a box."""
        stencil = REACH if self.measures else 0
        return tuple(
            stencil + gaussian_radius(sigma) if axis in self.axes else 0
            for axis, sigma in enumerate(self.sigmas)
        )

    @cached_property
    def halo(self) -> Shape:
        """How far pairs reach past a box, along each axis."""
        return self._reach(1)

    @cached_property
    def back(self) -> Shape:
        """And how far before it. No lag goes back along the first axis."""
        return 0, *self._reach(-1)[1:]

    def _reach(self, sense: int) -> Shape:
        lines = ((m.reach(d), d.vector) for m in self.line_measures for d in self.directions)
        ends = [[sense * n * move for move in vector] for n, vector in lines]
        ends += [list(measure.reach(self)) for measure in self.halo_measures]
        return tuple(max([0, *(end[axis] for end in ends)]) for axis in range(3))

    def blocks_of(self, measure: Measure) -> Edges:
        if measure.by_block:
            return self.coarser.get(measure.name, self.blocks)
        return tuple((0, length) for length in self.shape)


def table_shapes(lattice: Lattice, measure: Measure) -> dict[str, Shape]:
    """A measure's tables for one level and one block, by the names that they are stored under."""
    if isinstance(measure, BoxMeasure | HaloMeasure):
        return measure.tables(lattice)
    assert isinstance(measure, LineMeasure)
    along = ((direction.name, measure.tables(direction)) for direction in lattice.directions)
    return {name + end: shape for end, tables in along for name, shape in tables.items()}


def table_bytes(lattice: Lattice, measure: Measure) -> int:
    return 8 * sum(map(math.prod, table_shapes(lattice, measure).values()))


def _blocks(lattice: Lattice, measures: Sequence[Measure]) -> Edges:
    """Wider than the correlations, for which r_max is the user's own measure.

    A run that stops early needs many small blocks, and those it visits lie far apart.
    """
    options, with_halo = lattice.options, any(isinstance(m, HaloMeasure) for m in measures)
    side = 16 if options.precision else max(64, 2 * options.r_max)
    if with_halo:  # each block is transformed with its halo
        side = 2 * options.r_max if options.precision else max(192, 4 * options.r_max)
    most = min(MOST_BLOCKS, int(SUMS_BYTES / sum(table_bytes(lattice, m) for m in measures)))
    edges = block_edges(lattice.shape, lattice.spacing, side, most)
    return edges if options.precision or with_halo else tuple(map(in_whole_slots, edges))
