"""Shards: shapes that decode the source about once, and the one task that writes each."""

import itertools
import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from dask_surfcorr._convert.destination import array_metadata, new_array
from dask_surfcorr._core.arrays import Box, Shape, whole
from dask_surfcorr._core.waiting import configured_retries, with_retries
from dask_surfcorr._io.grid import chunk_index, grid_shape, grow, pieces
from dask_surfcorr._io.storage.folder import Folder
from dask_surfcorr._io.volume import MissingChunk, Volume

_CHUNK_SIDE = {2: 1024, 3: 128}
_USUAL_SHARD_BYTES, _LARGEST_SHARD_BYTES = 64 << 20, 256 << 20
_ZSTD = {"name": "zstd", "configuration": {"level": 3, "checksum": True}}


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


class ShardWriter:
    def __init__(
        self, source: Volume, folder: Folder, path: str, layout: Sharding, fill_missing: bool
    ) -> None:
        self.source, self.layout, self.fill_missing = source, layout, fill_missing
        self.folder, self.path = folder, path  # the array's path in the folder
        self.retries = configured_retries()
        self._options = layout._asdict() | {"compressors": [_ZSTD]}
        self.metadata = array_metadata(source.shape, source.dtype, **self._options)
        # The voxels, their compressed chunks, and those joined.
        self.memory = 3 * math.prod(layout.shards) * source.dtype.itemsize + source.read_overhead

    def boxes(self) -> dict[str, Box]:
        """The voxels of every shard, by the name of its file."""
        return {self._key(box): box for box in pieces(whole(self.source.shape), self.layout.shards)}

    def _key(self, box: Box) -> str:
        return "/".join([self.path, "c", *map(str, chunk_index(box, self.layout.shards))])

    def write(self, box: Box) -> list[MissingChunk]:
        """Write one shard, and return the source's chunks that were read as the fill value."""
        return with_retries(partial(self._write_once, box), self.retries)

    def _write_once(self, box: Box) -> list[MissingChunk]:
        missing: list[MissingChunk] = []
        files: dict[str, Any] = {}
        array = new_array(files, self.source.shape, self.source.dtype, **self._options)
        array[box] = self.source.read(box, missing if self.fill_missing else None)
        shard = files[self._key(box).partition("/")[2]].as_numpy_array()
        self.folder.write(self._key(box), shard.data)
        return missing
