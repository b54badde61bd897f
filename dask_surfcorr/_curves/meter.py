"""Turns a column's slabs into sums, for one level.

Each slab is segmented, and its fields are derived. Lines that lie in its planes are summed at once.
The fields then wait in a window until the planes that the other lines reach have arrived.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from dask_surfcorr._core.arrays import Box, Bytes, Floats, Shape, Values, box_shape
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._io.grid import overlap, within
from dask_surfcorr._slabs.column import Column, Slab
from dask_surfcorr._slabs.lattice import Direction
from dask_surfcorr._slabs.lines import comb_for, oblique_rows
from dask_surfcorr._slabs.measure import SITES, Bundle, Measure, Segmented, Surroundings
from dask_surfcorr._slabs.recipe import Recipe, table_shapes
from dask_surfcorr._slabs.segmentation import Segmentation


class Meter:
    def __init__(
        self, recipe: Recipe, segmentation: Segmentation, column: Column, axes: Shape, step: int
    ) -> None:
        """It sums the directions of these `axes`, and moves its window by `step` planes."""
        self.recipe, self.segmentation, self.column = recipe, segmentation, column
        directions = [direction for direction in recipe.directions if direction.axis in axes]
        self.streamed = [d for d in directions if d.vector[column.order[0]]]
        self.in_plane = [d for d in directions if d not in self.streamed]
        self.box_measures = recipe.box_measures if 0 in axes else []  # in one pass over a voxel
        self.shapes = {measure: table_shapes(recipe, measure) for measure in recipe.measures}
        self.tables: dict[Measure, dict[int, dict[str, Floats]]] = defaultdict(dict)
        self.totals = {
            measure: {name: np.zeros(n) for name, n in measure.totals(recipe).items()}
            for measure in recipe.measures
        }
        self.lookahead = recipe.halo[column.order[0]] if self.streamed else 0
        self.depth = min(step + self.lookahead, column.depth)
        self.window = {f: column.allocate(self.depth, f.dtype(column.dtype)) for f in recipe.fields}
        self.start: int = column.own[0].start  # the window's first plane

    def add(self, slab: Slab, phases: Bytes) -> None:
        """Take the next slab. `phases` is spare room of a slab's size."""
        column = self.column
        if slab.stop - self.start > self.depth:
            self._advance(slab)
        source = self._encode(slab, phases)
        planes = slice(slab.start, min(slab.stop, column.own[0].stop))
        if not slab.is_cut:
            back, own = np.argsort(column.order), (planes, *column.own[1:])
            self.watch(
                tuple(own[axis] for axis in back),
                column.own_part(slab, slab.values).transpose(back),
            )
        for measure in self.box_measures:
            for block, box in column.pieces(planes, self.recipe.blocks_of(measure)):
                measure.add(source, box, self._tables(measure, block))
        self._add_lines(planes, self.in_plane)

    def watch(self, box: Box, values: Values) -> None:
        """Show the measures the column's own part of a box, on the volume's axes."""
        own = overlap(box, tuple(self.column.own[axis] for axis in np.argsort(self.column.order)))
        for measure in self.box_measures if min(box_shape(own)) > 0 else ():
            if not measure.by_block:
                measure.watch(self.recipe, own, values[within(own, box)], self._tables(measure, 0))

    def _encode(self, slab: Slab, phases: Bytes) -> Segmented:
        """Segment a slab, and put its fields into the window."""
        column = self.column
        phases = self.segmentation.of_slab(slab, column, phases)
        start = (slab.start - self.start) * column.strides[0]
        fields = {field: flat[start:] for field, flat in self.window.items()}
        column.scratch["fields"] = fields  # for the box measures, laid out like the slab
        source = Segmented(self.recipe, column, slab, phases)
        for field, flat in fields.items():
            field.fill(source, flat)
        return source

    def finish(self, prefix: str) -> Sums:
        self._add_streamed(slice(self.start, self.column.own[0].stop))
        sums = Sums(totals={prefix + k: t for own in self.totals.values() for k, t in own.items()})
        for measure in self.recipe.measures:
            edges = self.recipe.blocks_of(measure)
            blocks = [n for n, _ in self.column.pieces(self.column.own[0], edges)]
            rows = [self._tables(measure, block) for block in sorted(blocks)]
            tables = {prefix + name: np.array([row[name] for row in rows]) for name in rows[0]}
            own = Sums(np.sort(blocks), tables)
            if not measure.by_block:
                own = Sums(totals=own.row(0))
            sums += Sums(parts={measure.name: own}) if measure.name in self.recipe.coarser else own
        return sums

    def _tables(self, measure: Measure, block: int) -> dict[str, Floats]:
        if block not in (by_block := self.tables[measure]):
            by_block[block] = {name: np.zeros(n) for name, n in self.shapes[measure].items()}
        return by_block[block]

    def _advance(self, coming: Slab) -> None:
        """Sum the lines of the planes whose halo has arrived, and move the rest to the front."""
        done = coming.start - self.lookahead
        if self.recipe.leaves_the_axes:  # every cut through a block then costs a halo
            earliest = coming.stop - self.depth
            done = max((e for e in self.recipe.blocks[0] if earliest <= e <= done), default=done)
        self._add_streamed(slice(self.start, done))
        gap, kept = done - self.start, coming.start - done + 2 * self.column.margin[0]
        for planes in map(self.column.planes, self.window.values()):
            for at in range(0, kept, gap):  # parts that overlapped would cost NumPy a copy
                stop = min(at + gap, kept)
                planes[at:stop] = planes[at + gap : stop + gap]
        self.start = done

    def _add_streamed(self, planes: slice) -> None:
        self._add_lines(planes, self.streamed)
        recipe, column = self.recipe, self.column
        for measure in recipe.halo_measures:
            for block, box in column.pieces(planes, recipe.blocks_of(measure)):
                whole, own = column.around(box, self.start, measure.reach(recipe))
                fields = {f: column.planes(self.window[f])[whole] for f in measure.fields}
                tables = self._tables(measure, block) | self.totals[measure]
                measure.add(Surroundings(recipe, fields, own, column.scratch), tables)

    def _add_lines(self, planes: slice, directions: list[Direction]) -> None:
        for measure in self.recipe.line_measures if directions else ():
            for block, box in self.column.pieces(planes, self.recipe.blocks_of(measure)):
                for direction in directions:
                    tables = measure.along(direction, self._tables(measure, block))
                    for bundle in self._bundles(block, box, direction, measure.reach(direction)):
                        measure.add(bundle, tables)

    def _bundles(self, block: int, box: Box, direction: Direction, reach: int) -> Iterator[Bundle]:
        column, sites, place = self.column, self.window[SITES], (box, self.start)
        common = self.recipe, column, direction, self.segmentation.level
        comb = comb_for(self.recipe, direction.vector, block, box, column.order)
        if direction.is_oblique:
            for rows, lines in oblique_rows(sites, column, *place, direction, reach, comb):
                yield Bundle(*common, {SITES: rows}, lines)
        elif (lines := column.lines(*place, direction.axis, reach, comb)).width:
            yield Bundle(*common, self.window, lines)
