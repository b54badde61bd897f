"""Decodes one Zarr chunk in the calling thread, and checks it before a decoder can crash on it."""

import json
import math
import struct
from typing import Any

import numcodecs
import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._io.stored import Document
from dask_surfcorr.errors import InputError

_BYTE_CODECS = {"zstd", "blosc", "gzip", "zlib", "bz2", "lzma", "lz4"}
_BYTE_CODECS |= {"crc32c", "crc32", "adler32", "fletcher32", "shuffle"}
_OBJECT_CODECS = {"pickle", "msgpack2", "json2", "vlen-array", "vlen-bytes", "vlen-utf8"}


def codec_name(codec: Document) -> str:
    return str(codec.get("id") or codec["name"]).removeprefix("numcodecs.")


def refuse_object_codecs(metadata: Any, name: str) -> None:
    """Unpickling a chunk would run whatever code it holds."""
    if isinstance(metadata, dict):
        named = str(metadata.get("id") or metadata.get("name")).removeprefix("numcodecs.")
        if named in _OBJECT_CODECS:
            raise InputError(
                f"{name} uses the codec {named!r}, which stores Python objects and is not read. "
                "Save the scan as plain numbers."
            )
        metadata = [value for key, value in metadata.items() if key != "attributes"]
    for part in metadata if isinstance(metadata, list) else ():
        refuse_object_codecs(part, name)


class ChunkDecoder:
    """Runs the usual codecs through numcodecs, and leaves any other chain to zarr itself."""

    def __init__(
        self, metadata: Document, codecs: list[Document], shape: Shape, dtype: np.dtype[Any]
    ) -> None:
        self._shape, self._dtype = shape, dtype
        self.nbytes = math.prod(shape) * dtype.itemsize
        self._order = list(range(len(shape)))[:: -1 if metadata.get("order") == "F" else 1]
        self._steps: list[Any] = []
        self._one_chunk_array: Document | None = None
        for codec in codecs:
            name, settings = codec_name(codec), codec.get("configuration", {})
            if "id" in codec:  # format 2 holds numcodecs' own settings
                self._steps.insert(0, numcodecs.get_codec(codec))
            elif name == "transpose":
                self._order = [self._order[axis] for axis in settings["order"]]
            elif name == "bytes":
                self._dtype = dtype.newbyteorder(">" if settings.get("endian") == "big" else "<")
            elif name in _BYTE_CODECS:
                # These state their settings in the stream, and numcodecs spells them differently.
                kept = {} if name in ("zstd", "blosc") else settings
                self._steps.insert(0, numcodecs.get_codec({"id": name, **kept}))
            else:
                self._one_chunk_array = metadata | {
                    "shape": shape,
                    "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": shape}},
                    "chunk_key_encoding": {"name": "v2"},
                    "codecs": codecs,
                }
        self._axes = tuple(np.argsort(self._order).tolist())

    def decode(self, data: Any, scratch: NDArray[np.uint8]) -> NDArray[Any]:
        """The chunk's voxels, which may lie in `scratch`: reusing it saves page faults."""
        if self._one_chunk_array:
            return self._decode_with_zarr(self._one_chunk_array, data)
        for step in self._steps:
            stated = _stated_size(step.codec_id, memoryview(data))
            if stated is not None and stated > 8 * self.nbytes + 1024:  # filters may widen values
                raise ValueError(f"it claims {stated} bytes, not {self.nbytes}")
            if stated == self.nbytes and step is self._steps[-1]:
                step.decode(data, scratch)
                data = scratch
            else:
                data = step.decode(data)
        flat = numcodecs.compat.ensure_contiguous_ndarray(data).view(np.uint8)
        if flat.size != self.nbytes:
            raise ValueError(f"it holds {flat.size} bytes, not {self.nbytes}")
        stored = flat.view(self._dtype).reshape([self._shape[axis] for axis in self._order])
        voxels: NDArray[Any] = stored.transpose(self._axes)
        return voxels

    def _decode_with_zarr(self, metadata: Document, data: bytes) -> NDArray[Any]:
        if codec_name(metadata["codecs"][-1]) == "blosc":
            _stated_size("blosc", memoryview(data))
        key = ".".join("0" * len(self._shape))
        return np.asarray(array_in_memory(metadata, {key: data})[...])


def array_in_memory(metadata: Document, chunks: dict[str, bytes]) -> Any:
    """Has zarr check and interpret an array's metadata."""
    import zarr
    from zarr.buffer import default_buffer_prototype

    version = metadata["zarr_format"]
    files = chunks | {"zarr.json" if version == 3 else ".zarray": json.dumps(metadata).encode()}
    buffers = {key: default_buffer_prototype().buffer.from_bytes(x) for key, x in files.items()}
    store = zarr.storage.MemoryStore(buffers, read_only=True)
    return zarr.open_array(store, mode="r", zarr_format=version)


def _stated_size(codec: str, data: memoryview) -> int | None:
    """The decoded size that a compressed stream states in its header, if it does."""
    if codec == "blosc":
        # Blosc trusts its header, and reads past the end of a chunk that was cut short.
        decoded, stored = struct.unpack_from("<I4xI", data, 4) if data.nbytes >= 16 else (0, 16)
        if stored > data.nbytes:
            raise ValueError(f"it holds {data.nbytes} of its {stored} bytes")
        return int(decoded)
    if codec == "zstd" and bytes(data[:4]) == b"\x28\xb5\x2f\xfd":  # RFC 8878, section 3.1.1
        flags = data[4]
        single_segment = flags >> 5 & 1
        start = 6 - single_segment + (0, 1, 2, 4)[flags & 3]
        if width := (single_segment, 2, 4, 8)[flags >> 6]:
            return int.from_bytes(data[start : start + width], "little") + 256 * (width == 2)
    return None
