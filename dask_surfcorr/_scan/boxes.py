"""Which boxes of a volume are looked at. They follow from its shape and the seed alone."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.boxes import Box, Shape, boxes_between, even_edges

# Sides by the number of axes. Boxes start at their multiples, so most lie in one stored chunk.
LOOK_SIDE = {2: 512, 3: 64}
LADDER_SIDE = {2: 1024, 3: 128}
LOOK_BOXES = 8
FEWEST, MOST = 8, 32  # of the ladder's boxes, which are otherwise a quarter of the volume
TRIES = 6  # boxes that are offered for each one wanted, in case some lie outside the sample
THINNEST = 16  # voxels, of what a box keeps


class Tile(NamedTuple):
    read: Box  # may pass the volume's sides
    own: Box  # what is measured


def look_boxes(shape: Shape, seed: int) -> list[list[Box]]:
    """For each part of the volume, boxes to try in turn."""
    side = LOOK_SIDE[len(shape)]
    return _spread([_aligned(n, side, side // 3) for n in shape], LOOK_BOXES, seed)


def ladder_tiles(shape: Shape, margin: Sequence[int], seed: int) -> list[list[Tile]]:
    """A small volume is covered whole. In a large one, the margin lies within each box."""
    side = LADDER_SIDE[len(shape)]
    parts = [math.ceil(n / (side - 16)) for n in shape]
    if math.prod(parts) <= FEWEST:
        edges = [even_edges(0, n, count) for n, count in zip(shape, parts, strict=True)]
        return [[Tile(_grown(own, margin), own)] for own in boxes_between(edges)]
    edges = [_aligned(n, side, 2 * m + THINNEST) for n, m in zip(shape, margin, strict=True)]
    cells = math.prod(len(cuts) - 1 for cuts in edges)
    spans = (cuts == (0, n) for cuts, n in zip(edges, shape, strict=True))
    inwards = [0 if whole else -m for whole, m in zip(spans, margin, strict=True)]
    return [
        [Tile(_grown(own := _grown(cell, inwards), margin), own) for cell in stratum]
        for stratum in _spread(edges, min(max(cells // 4, FEWEST), MOST), seed)
    ]


def _aligned(length: int, side: int, least: int) -> tuple[int, ...]:
    """Edges at the multiples of a side. A last piece that is too thin is left out."""
    edges = (*range(0, length, side), length)
    return edges[:-1] if len(edges) > 2 and length - edges[-2] < least else edges


def _spread(edges: Sequence[Sequence[int]], count: int, seed: int) -> list[list[Box]]:
    """Cut the grid into `count` compact parts, and draw a few cells from each."""
    parts = [tuple(slice(0, len(cuts) - 1) for cuts in edges)]
    while len(parts) < count:
        sizes = [[side.stop - side.start for side in part] for part in parts]
        index = int(np.argmax(np.prod(sizes, axis=1)))
        axis, part = int(np.argmax(sizes[index])), parts[index]
        if sizes[index][axis] == 1:
            break
        start, stop = part[axis].start, part[axis].stop
        halves = slice(start, (start + stop) // 2), slice((start + stop) // 2, stop)
        parts[index : index + 1] = [(*part[:axis], half, *part[axis + 1 :]) for half in halves]
    random, strata = np.random.default_rng([seed, count]), []
    for part in parts:
        size = [side.stop - side.start for side in part]
        drawn = random.choice(math.prod(size), min(TRIES, math.prod(size)), replace=False)
        cells = np.transpose(np.unravel_index(drawn, size)) + [side.start for side in part]
        strata.append(
            [tuple(slice(e[i], e[i + 1]) for e, i in zip(edges, at, strict=True)) for at in cells]
        )
    return strata


def _grown(box: Box, margin: Sequence[int]) -> Box:
    return tuple(slice(side.start - m, side.stop + m) for side, m in zip(box, margin, strict=True))
