"""Writes a sharded Zarr array. One task makes a whole shard, so none has two writers."""

import math
from functools import partial
from typing import Any

import numcodecs
import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._convert.layout import Sharding
from dask_surfcorr._core.arrays import Box, box_shape, whole
from dask_surfcorr._core.waiting import configured_retries, with_retries
from dask_surfcorr._io.grid import chunk_index, grid_shape, pieces
from dask_surfcorr._io.storage.folder import Folder
from dask_surfcorr._io.stored import Document
from dask_surfcorr._io.volume import MissingChunk, Volume

_ZSTD = {"level": 3, "checksum": True}
_LITTLE_ENDIAN = {"name": "bytes", "configuration": {"endian": "little"}}


class ShardWriter:
    def __init__(
        self, source: Volume, folder: Folder, path: str, layout: Sharding, fill_missing: bool
    ) -> None:
        self.source, self.layout, self.fill_missing = source, layout, fill_missing
        self.folder, self.path = folder, path  # the array's path in the folder
        self.retries = configured_retries()
        self.memory = 2 * math.prod(layout.shards) * source.dtype.itemsize + source.read_overhead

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
        shard = self._encode(self.source.read(box, missing if self.fill_missing else None))
        self.folder.write(self._key(box), shard)
        return missing

    def _encode(self, voxels: NDArray[Any]) -> bytearray:
        """Every chunk is written, empty ones too, so that an absent one is known to be lost."""
        chunks, shards = self.layout
        index = np.full((*grid_shape(shards, chunks), 2), 2**64 - 1, "<u8")
        chunk = np.empty(chunks, voxels.dtype.newbyteorder("<"))
        compressor, shard = numcodecs.Zstd(**_ZSTD), bytearray()
        for piece in pieces(whole(voxels.shape), chunks):
            if box_shape(piece) != chunks:
                chunk.fill(0)
            chunk[whole(box_shape(piece))] = voxels[piece]
            data = compressor.encode(chunk)
            index[chunk_index(piece, chunks)] = len(shard), len(data)
            shard += data
        shard += bytes(numcodecs.get_codec({"id": "crc32c"}).encode(index))
        return shard

    def metadata(self) -> Document:
        sharding = {
            "chunk_shape": self.layout.chunks,
            "codecs": [_LITTLE_ENDIAN, {"name": "zstd", "configuration": _ZSTD}],
            "index_codecs": [_LITTLE_ENDIAN, {"name": "crc32c"}],
            "index_location": "end",
        }
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.source.shape,
            "data_type": self.source.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.layout.shards}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": self.source.dtype.type(0).item(),
            "codecs": [{"name": "sharding_indexed", "configuration": sharding}],
            "dimension_names": list("zyx"[-self.source.ndim :]),
        }
