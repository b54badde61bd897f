"""One Zarr array, read chunk by chunk.

zarr's own indexing cannot say which chunk is missing or damaged, least of all inside a shard, so
it only checks the metadata here.
"""

import json
import math
import re
import struct
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numcodecs
import numpy as np
import zarr.buffer.cpu

from dask_surfcorr._core.arrays import Box, Bytes, Shape, Values, box_shape, box_text
from dask_surfcorr._io.faults import damaged, reading
from dask_surfcorr._io.grid import chunk_index, grid_shape, pieces, within, within_chunk
from dask_surfcorr._io.spacing import spacing_from_attributes
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import Document, StoredArray, axes_named
from dask_surfcorr._io.volume import MissingChunk, Remark
from dask_surfcorr.errors import InputError, ReadError

_ABSENT = 2**64 - 1  # in a shard's index
_MOST_REQUESTS, _MOST_BYTES_IN_FLIGHT = 16, 32 << 20
_SHARDING = "sharding_indexed"
_BYTE_CODECS = {"zstd", "blosc", "gzip", "zlib", "bz2", "lzma", "lz4"}
_BYTE_CODECS |= {"crc32c", "crc32", "adler32", "fletcher32", "shuffle"}
_OBJECT_CODECS = {"pickle", "msgpack2", "json2", "vlen-array", "vlen-bytes", "vlen-utf8"}


class _Chunk(NamedTuple):
    piece: Box  # the part of it that is wanted
    key: str  # of its file
    span: tuple[int, int | None] | None  # its bytes in that file; None if known to be absent


class ZarrArray(StoredArray):
    def __init__(self, location: Location, metadata: Document, attributes: Document) -> None:
        self._location, self.name = location, location.name
        self.files = (location,)
        refuse_object_codecs(metadata, self.name)
        metadata = {key: value for key, value in metadata.items() if key != "attributes"}
        try:
            array = array_in_memory(metadata, {})
        except Exception as error:
            raise InputError(
                f"The Zarr metadata of {self.name} is not understood ({error}). If it names a "
                "codec, install the package that has it; otherwise write the store again."
            ) from error
        self.shape, self.dtype = tuple(array.shape), np.dtype(array.dtype)
        self.fills = metadata.get("fill_value") is not None  # which format 2 need not have
        self._fill_value = array.fill_value if self.fills else 0
        self._metadata_file = ".zarray" if metadata["zarr_format"] == 2 else "zarr.json"
        self.chunks, self.shards = tuple(array.chunks), array.shards
        self._key = array.metadata.encode_chunk_key((0,) * len(self.shape)).replace("0", "{}")
        if metadata["zarr_format"] == 2:
            codecs = [*(metadata.get("filters") or ()), *filter(None, [metadata["compressor"]])]
        else:
            codecs = self._read_version_3(metadata)
        # As stated, since some versions of zarr put another length in place of 0.
        stated = metadata.get("chunks") or self.chunks
        if min(stated, default=1) < 1:
            raise damaged(self.name, f"its chunks have the shape {tuple(stated)}")
        self._decoder = ChunkDecoder(metadata, codecs, self.chunks, self.dtype)
        self.chunked = True
        self.compressed = any(codec_name(c) not in ("bytes", "transpose", "crc32c") for c in codecs)

        names = metadata.get("dimension_names") or attributes.get("_ARRAY_DIMENSIONS") or ()
        self.axis_names = names if len(names) == len(self.shape) else [None] * len(self.shape)
        self.axes = axes_named(self.axis_names)
        self.spacing = spacing_from_attributes(attributes, self.axes, self.axis_names)
        fitting = _MOST_BYTES_IN_FLIGHT // max(1, self._decoder.nbytes)
        self._requests = max(2, min(_MOST_REQUESTS, fitting)) if location.remote else 0
        index_bytes = self._index_bytes if self.shards else 0
        # The scratch chunk, a chunk as stored, the next one, and what each further codec gives.
        held = 2 + max(1, len(codecs) - 1) + 2 * self._requests
        self.read_overhead = held * self._decoder.nbytes + 3 * index_bytes + location.read_overhead

    def _read_version_3(self, metadata: Document) -> list[Document]:
        """Find how to read a shard's index, and return the codecs of one chunk."""
        codecs: list[Document] = list(metadata["codecs"])
        if self.shards:
            sharding = codecs[0]["configuration"]
            codecs, index_codecs = list(sharding["codecs"]), list(sharding["index_codecs"])
            shape = (*grid_shape(self.shards, self.chunks), 2)
            self._index_decoder = ChunkDecoder({}, index_codecs, shape, np.dtype("u8"))
            checksums = sum(codec_name(codec) == "crc32c" for codec in index_codecs)
            self._index_bytes = 8 * math.prod(shape) + 4 * checksums
            self._index_first = sharding.get("index_location") == "start"
        if any(codec_name(codec) == _SHARDING for codec in codecs):
            self.notes += (Remark("The shards are nested, so missing chunks are not counted."),)
        return codecs

    def has_voxels(self) -> bool:
        try:
            names = self._location.entries()
        except PermissionError:
            return True
        # A store that cannot be listed shows not even its metadata.
        return not names or _holds_chunk(self._location, names)

    def read(self, box: Box, missing: list[MissingChunk] | None) -> Values:
        voxels = np.empty(box_shape(box), self.dtype.newbyteorder("="))
        scratch = np.empty(self._decoder.nbytes, np.uint8)
        store_seen = False
        for chunk, data in self._fetch_all(self._chunks_in(box)):
            if data is None and not store_seen:
                self._check_store_is_there(chunk)
            store_seen = True
            target = within(chunk.piece, box)
            if data is not None:
                with reading(self._describe(chunk)):
                    decoded = self._decoder.decode(data, scratch)
                part = decoded[within_chunk(chunk.piece, self.chunks)]
                is_ready = decoded.flags.c_contiguous and decoded.flags.writeable
                if is_ready and decoded.shape == voxels.shape == part.shape and part.dtype.isnative:
                    return part
                voxels[target] = part
            elif missing is None:
                remedy = "If empty chunks were left out on purpose, give missing_chunks='fill'"
                raise InputError(
                    f"The {self._describe(chunk)} is missing. "
                    + ("Copy or convert the store again." if self.complete else f"{remedy}.")
                )
            else:
                voxels[target] = self._fill_value
                missing.append(MissingChunk(self._origin(chunk), self._label(chunk)))
        return voxels

    def _origin(self, chunk: _Chunk) -> Shape:
        return tuple(s.start // n * n for s, n in zip(chunk.piece, self.chunks, strict=True))

    def _label(self, chunk: _Chunk) -> str:
        if not self.shards:
            return chunk.key
        inner = chunk_index(within_chunk(chunk.piece, self.shards), self.chunks)
        return f"{chunk.key} (inner chunk {', '.join(map(str, inner))})"

    def _describe(self, chunk: _Chunk) -> str:
        return f"chunk {self._label(chunk)} of {self.name}, at {box_text(chunk.piece)}"

    def _chunks_in(self, box: Box) -> Iterator[_Chunk]:
        file_shape = self.shards or self.chunks
        for part in pieces(box, file_shape):
            key = self._key.format(*chunk_index(part, file_shape))
            if not self.shards:
                yield _Chunk(part, key, (0, None))
                continue
            index = self._read_index(key)
            for piece in pieces(part, self.chunks):
                at = chunk_index(within_chunk(piece, self.shards), self.chunks)
                start, size = (_ABSENT, _ABSENT) if index is None else index[at].tolist()
                yield _Chunk(piece, key, None if start == _ABSENT else (start, start + size))

    def _read_index(self, key: str) -> Values | None:
        what, size = f"the index of shard {key} of {self.name}", self._index_bytes
        data = self._get(what, key, *((0, size) if self._index_first else (-size, None)))
        if data is None:
            return None
        with reading(what):
            return self._index_decoder.decode(data, np.empty(0, np.uint8))

    def _fetch_all(self, chunks: Iterable[_Chunk]) -> Iterator[tuple[_Chunk, bytes | None]]:
        if not self._requests:
            yield from map(self._fetch, chunks)
            return
        # Several requests at once hide the latency. The window bounds their memory.
        with ThreadPoolExecutor(self._requests) as pool:
            window: deque[Future[tuple[_Chunk, bytes | None]]] = deque()
            for chunk in chunks:
                window.append(pool.submit(self._fetch, chunk))
                if len(window) == self._requests:
                    yield window.popleft().result()
            while window:
                yield window.popleft().result()

    def _fetch(self, chunk: _Chunk) -> tuple[_Chunk, bytes | None]:
        if chunk.span is None:
            return chunk, None
        start, stop = chunk.span
        data = self._get(self._describe(chunk), chunk.key, start, stop)
        if stop is not None and (data is None or len(data) != stop - start):
            raise damaged(self._describe(chunk), "its shard ends before it does")
        return chunk, data

    def _get(self, what: str, key: str, start: int, stop: int | None) -> bytes | None:
        with reading(what):
            try:
                return self._location.join(key).read(start, stop)
            except FileNotFoundError:
                return None

    def _check_store_is_there(self, chunk: _Chunk) -> None:
        """On a worker that lacks the mount, every chunk would else read as the fill value."""
        if self._location.join(self._metadata_file).size() is None:
            raise ReadError(
                f"Cannot read {self._describe(chunk)}: the store is gone. "
                "Check that every worker can reach it."
            )


def _holds_chunk(folder: Location, names: list[str]) -> bool:
    places = (folder.join(name) for name in names if re.fullmatch(r"c|(c\.)?[\d.]+", name))
    return any(
        _holds_chunk(place, inside) if (inside := place.entries()) else place.size() is not None
        for place in places
    )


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

    def decode(self, data: Any, scratch: Bytes) -> Values:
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
        voxels: Values = stored.transpose(self._axes)
        return voxels

    def _decode_with_zarr(self, metadata: Document, data: bytes) -> Values:
        if codec_name(metadata["codecs"][-1]) == "blosc":
            _stated_size("blosc", memoryview(data))
        key = ".".join("0" * len(self._shape))
        return np.asarray(array_in_memory(metadata, {key: data})[...])


def array_in_memory(metadata: Document, chunks: dict[str, bytes]) -> Any:
    """Has zarr check and interpret an array's metadata."""
    version = metadata["zarr_format"]
    files = chunks | {"zarr.json" if version == 3 else ".zarray": json.dumps(metadata).encode()}
    buffers: Any = {key: zarr.buffer.cpu.Buffer.from_bytes(data) for key, data in files.items()}
    return zarr.open_array(
        zarr.storage.MemoryStore(buffers, read_only=True), mode="r", zarr_format=version
    )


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
