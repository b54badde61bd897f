"""The shapes of chunks and shards, chosen so that the source is decoded about once."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._io.grid import grid_shape, grow

_CHUNK_SIDE = {2: 1024, 3: 128}
_USUAL_SHARD_BYTES, _LARGEST_SHARD_BYTES = 64 << 20, 256 << 20


class Sharding(NamedTuple):
    chunks: Shape
    shards: Shape  # one task reads, holds and writes one


def plan_layouts(shape: Shape, source_chunks: Shape, itemsize: int) -> list[Sharding]:
    """The layout of each pass; the last is the result's.

    A shard is many slices deep. If slices must be decoded whole and that many do not fit in
    memory, a first pass cuts them into tiles.
    """
    chunks = tuple(min(length, _CHUNK_SIDE[len(shape)]) for length in shape)
    usual = _USUAL_SHARD_BYTES // itemsize
    shards = _widened(_covering(source_chunks, chunks), chunks, shape, source_chunks, usual)
    if math.prod(shards) * itemsize <= _LARGEST_SHARD_BYTES:
        return [Sharding(chunks, shards)]
    shards = _widened(chunks, chunks, shape, chunks, usual)
    # Several source chunks to a task, but never more than a shard holds along a thin axis.
    block = grow(source_chunks, tuple(map(max, source_chunks, shards)), usual)
    tiles = tuple(map(min, block, shards))
    return [Sharding(tiles, _covering(block, tiles)), Sharding(chunks, shards)]


def _covering(block: Sequence[int], chunks: Shape) -> Shape:
    return tuple(n * count for n, count in zip(chunks, grid_shape(block, chunks), strict=True))


def _widened(start: Shape, chunks: Shape, shape: Shape, source: Shape, voxels: int) -> Shape:
    """Add chunks while they fit: first where that spares decoding, and else to the short side."""
    shards = start
    while True:
        wider = [
            (*shards[:axis], shards[axis] + chunks[axis], *shards[axis + 1 :])
            for axis in reversed(range(len(shape)))
            # Axis 0 stays thin, as sources read rows and slices best.
            if shards[axis] < shape[axis] and (axis or source[0] > 1 or len(shape) == 2)
        ]
        wider = [option for option in wider if math.prod(option) <= voxels]
        if not wider:
            return shards
        shards = min(wider, key=lambda x: (times_decoded(shape, source, x), max(x)))


def times_decoded(shape: Shape, source_chunks: Shape, shards: Shape) -> float:
    """How often the average source chunk is decoded, if each shard is read apart."""
    times = 1.0
    for length, chunk, shard in zip(shape, source_chunks, shards, strict=True):
        edges = itertools.pairwise([*range(0, length, shard), length])
        touched = sum((stop - 1) // chunk - start // chunk + 1 for start, stop in edges)
        times *= touched / -(-length // chunk)
    return times
