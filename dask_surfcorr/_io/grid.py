"""Boxes on a regular grid of chunks."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Box, Shape, Values, box_shape, boxes_between

PIECE_BYTES = 4 << 20  # scratch space: large enough to hide the cost of a call


def pieces(box: Box, chunks: Sequence[int]) -> Iterator[Box]:
    """The parts into which the grid of chunks cuts a box, in C order."""
    return boxes_between(
        [
            (side.start, *range((side.start // n + 1) * n, side.stop, n), side.stop)
            for side, n in zip(box, chunks, strict=True)
        ]
    )


def chunk_index(piece: Box, chunks: Sequence[int]) -> Shape:
    return tuple(side.start // n for side, n in zip(piece, chunks, strict=True))


def within_chunk(piece: Box, chunks: Sequence[int]) -> Box:
    """A piece, measured from the corner of the chunk that holds it."""
    return tuple(
        slice(side.start % n, side.start % n + side.stop - side.start)
        for side, n in zip(piece, chunks, strict=True)
    )


def within(piece: Box, box: Box) -> Box:
    """A piece, measured from the corner of a box that holds it."""
    return tuple(
        slice(side.start - outer.start, side.stop - outer.start)
        for side, outer in zip(piece, box, strict=True)
    )


def padded(box: Box, halo: Sequence[int]) -> Box:
    return tuple(slice(s.start - n, s.stop + n) for s, n in zip(box, halo, strict=True))


def overlap(one: Box, other: Box) -> Box:
    sides = zip(one, other, strict=True)
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in sides)


def hull(*boxes: Box) -> Box:
    sides = zip(*boxes, strict=True)
    return tuple(slice(min(s.start for s in each), max(s.stop for s in each)) for each in sides)


def halves(box: Box, axis: int, middle: int) -> list[Box]:
    parts = slice(box[axis].start, middle), slice(middle, box[axis].stop)
    return [(*box[:axis], part, *box[axis + 1 :]) for part in parts]


def grid_shape(shape: Sequence[int], chunks: Sequence[int]) -> Shape:
    return tuple(-(-length // n) for length, n in zip(shape, chunks, strict=True))


def grow(chunks: Sequence[int], shape: Sequence[int], voxels: int) -> Shape:
    """A block of whole chunks, at least one, of up to that many voxels. Last axes grow first."""
    block = list(chunks)
    for axis, count in reversed(list(enumerate(grid_shape(shape, chunks)))):
        block[axis] *= max(1, min(count, voxels // math.prod(block)))
    return tuple(block)


def read_in_pieces(
    read: Callable[[Box], Values], box: Box, block: Sequence[int], dtype: np.dtype[Any]
) -> Values:
    """In native byte order. The copies that `read` makes are no larger than a block."""
    voxels = np.empty(box_shape(box), dtype.newbyteorder("="))
    for piece in pieces(box, block):
        voxels[within(piece, box)] = read(piece)
    return voxels
