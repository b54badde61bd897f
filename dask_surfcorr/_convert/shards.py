"""Writes a sharded Zarr array. One task makes a whole shard, so none has two writers."""

import math
from functools import partial
from typing import Any

from dask_surfcorr._convert.destination import array_metadata, new_array
from dask_surfcorr._convert.layout import Sharding
from dask_surfcorr._core.arrays import Box, whole
from dask_surfcorr._core.waiting import configured_retries, with_retries
from dask_surfcorr._io.grid import chunk_index, pieces
from dask_surfcorr._io.storage.folder import Folder
from dask_surfcorr._io.volume import MissingChunk, Volume

_ZSTD = {"name": "zstd", "configuration": {"level": 3, "checksum": True}}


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
