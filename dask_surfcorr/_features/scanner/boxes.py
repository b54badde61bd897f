"""The boxes of a sample that are looked at: chosen by its shape and the seed, and read whole."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import (
    Box,
    Shape,
    Values,
    box_shape,
    boxes_between,
    even_edges,
    whole,
)
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._curves.meter import Meter
from dask_surfcorr._io.grid import halves, padded
from dask_surfcorr._sample.optics import Flags
from dask_surfcorr._slabs.column import Column, Slab
from dask_surfcorr._slabs.kernels.codes import OUTSIDE
from dask_surfcorr._slabs.lattice import on_three_axes
from dask_surfcorr._slabs.measure import measures_for
from dask_surfcorr._slabs.recipe import Recipe
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.segmentation import Segmentation
from dask_surfcorr._slabs.slabs import Slabs

# Sides by the number of axes. Boxes start at their multiples, so most lie in one stored chunk.
QUALITY_SIDE = {2: 512, 3: 64}
LADDER_SIDE = {2: 1024, 3: 128}
QUALITY_BOXES = 8
FEWEST, MOST = 8, 32  # of the ladder's boxes, which are otherwise a quarter of the volume
# By default there are fewer and smaller ones, whose scatter is still below the systematic error.
SPARING_SHARE, SPARING_SIDE = 128, {2: 1024, 3: 80}
TRIES = 6  # boxes that are offered for each one wanted, in case some lie outside the sample
THINNEST = 16  # voxels, of what a box keeps
_AXES = (0, 1, 2)
_LAYER = 128  # planes that are read at a time


class Tile(NamedTuple):
    read: Box  # may pass the volume's sides
    own: Box  # what is measured


@functools.lru_cache(maxsize=4)  # the frames of a series have the same
def quality_boxes(shape: Shape, seed: int) -> list[list[Box]]:
    """For each part of the volume, boxes to try in turn."""
    side = QUALITY_SIDE[len(shape)]
    return _spread([_aligned(n, side, side // 3) for n in shape], QUALITY_BOXES, seed)


def ladder_tiles(shape: Shape, margin: Sequence[int], seed: int, sparing: bool) -> list[list[Tile]]:
    """A small volume is covered whole. In a large one, the margin lies within each box."""
    side = LADDER_SIDE[len(shape)]
    parts = [math.ceil(n / (side - 16)) for n in shape]
    if math.prod(parts) <= FEWEST:
        edges = [even_edges(0, n, count) for n, count in zip(shape, parts, strict=True)]
        return [[Tile(padded(own, margin), own)] for own in boxes_between(edges)]
    edges = [_aligned(n, side, 2 * m + THINNEST) for n, m in zip(shape, margin, strict=True)]
    cells = math.prod(len(cuts) - 1 for cuts in edges)
    spans = (cuts == (0, n) for cuts, n in zip(edges, shape, strict=True))
    inwards = [0 if is_whole else -m for is_whole, m in zip(spans, margin, strict=True)]
    count = min(max(cells // (SPARING_SHARE if sparing else 4), FEWEST), MOST)
    longest = SPARING_SIDE[len(shape)] if sparing and count < MOST else max(shape)

    def tile(cell: Box) -> Tile:
        own = tuple(slice(s.start, min(s.stop, s.start + longest)) for s in padded(cell, inwards))
        return Tile(padded(own, margin), own)

    return [list(map(tile, stratum)) for stratum in _spread(edges, count, seed)]


def _aligned(length: int, side: int, least: int) -> tuple[int, ...]:
    """Edges at the multiples of a side. A last piece that is too thin is left out."""
    edges = (*range(0, length, side), length)
    return edges[:-1] if len(edges) > 2 and length - edges[-2] < least else edges


def _spread(edges: Sequence[Sequence[int]], count: int, seed: int) -> list[list[Box]]:
    """Cut the grid into `count` compact parts, and draw a few cells from each."""
    parts = [whole([len(cuts) - 1 for cuts in edges])]
    while len(parts) < count:
        sizes = [box_shape(part) for part in parts]
        index = int(np.argmax(np.prod(sizes, axis=1)))
        axis, part = int(np.argmax(sizes[index])), parts[index]
        if sizes[index][axis] == 1:
            break
        parts[index : index + 1] = halves(part, axis, (part[axis].start + part[axis].stop) // 2)
    random, strata = np.random.default_rng([seed, count]), []
    for part in parts:
        size = box_shape(part)
        drawn = random.choice(math.prod(size), min(TRIES, math.prod(size)), replace=False)
        cells = np.transpose(np.unravel_index(drawn, size)) + [side.start for side in part]
        strata.append(
            [tuple(slice(e[i], e[i + 1]) for e, i in zip(edges, at, strict=True)) for at in cells]
        )
    return strata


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
        measures = tuple(m for m in measures_for(options) if m.by_block)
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
