"""A volume whose chunks are costly to compute, so each process keeps the latest for a while."""

import contextlib
import math
import sys
import threading
import time
import uuid
import weakref
from collections import OrderedDict
from collections.abc import Iterator
from concurrent.futures import Future

import numpy as np

from dask_surfcorr._core.arrays import Box, Shape, Values, box_shape, read_only
from dask_surfcorr._core.memory import free_memory
from dask_surfcorr._io.grid import PIECE_BYTES, chunk_index, grow, pieces, within, within_chunk
from dask_surfcorr._io.volume import MissingChunk, Volume, Wrapped

SHARE, MOST_BYTES = 1 / 8, 4 * 10**9  # of a worker's memory, or of what is free
IDLE_SECONDS = 30.0  # a worker is not told that a run has ended, so it forgets after so long
_ENTRY_BYTES = 2000  # Python's objects for one chunk

_Key = tuple[str, Shape, bool]  # the run, the chunk, and whether a missing one is an error
_Chunk = Future[Values | None]  # None if a part is missing, or if its thread failed


class _Memory:
    """One for all the runs of a process. What was used longest ago goes first."""

    def __init__(self) -> None:
        self._chunks: OrderedDict[_Key, tuple[_Chunk, int]] = OrderedDict()
        self._lock, self._bytes, self._used = threading.RLock(), 0, 0.0
        self._sweeper: threading.Thread | None = None

    def claim(
        self, keys: list[_Key], size: int, most: int
    ) -> tuple[dict[_Key, _Chunk], list[_Key]]:
        """Each key's chunk, and the keys that the caller has to compute."""
        with self._lock:
            self._used, chunks, new = time.monotonic(), {}, []
            for key in keys:
                if (entry := self._chunks.pop(key, None)) is None:
                    entry, self._bytes = (Future(), size), self._bytes + size
                    new.append(key)
                self._chunks[key], chunks[key] = entry, entry[0]
            room = min(most, _room()) if new else math.inf  # asking takes a millisecond or two
            while self._bytes > room and self._chunks:
                self._bytes -= self._chunks.popitem(last=False)[1][1]
            if self._sweeper is None:
                self._sweeper = threading.Thread(target=self._sweep, daemon=True)
                self._sweeper.start()
            return chunks, new

    def forget(self, run: str | None = None) -> None:
        with self._lock:
            for key in [key for key in list(self._chunks) if run in (None, key[0])]:
                self._bytes -= self._chunks.pop(key, (None, 0))[1]

    def _sweep(self) -> None:
        while (left := self._used + IDLE_SECONDS - time.monotonic()) > 0:
            time.sleep(left)
        with self._lock:
            self.forget()
            self._sweeper = None


_memory = _Memory()


class Remembered(Wrapped):
    def __init__(self, inner: Volume, chunks: Shape, most_bytes: int | None = None) -> None:
        """It keeps `chunks` of its own, which are whole ones of `inner`."""
        super().__init__(inner)
        self._kept, self._most_bytes = chunks, most_bytes or MOST_BYTES
        self.halo, self.staged_bytes = (), 0  # its reads are bounded, so they count as overhead
        self._block = grow(chunks, self.shape, PIECE_BYTES * 4 // self.dtype.itemsize)
        self._run = uuid.uuid4().hex  # not the array's name: its source may change between runs
        weakref.finalize(self, _memory.forget, self._run)

    @property
    def read_overhead(self) -> int:
        each = self.dtype.itemsize + 2 * self.inner.staged_bytes
        return self.inner.read_overhead + each * math.prod(self._block)

    def forget(self) -> None:
        _memory.forget(self._run)

    def read(self, box: Box, missing: list[MissingChunk] | None = None) -> Values:
        voxels = np.empty(box_shape(box), self.dtype)
        for block in pieces(box, self._block) if voxels.size else ():
            for part, values in self._parts(block, missing):
                if values.shape == voxels.shape:
                    return values
                voxels[within(part, box)] = values
        return voxels

    def _parts(self, box: Box, missing: list[MissingChunk] | None) -> Iterator[tuple[Box, Values]]:
        size = math.prod(self._kept) * self.dtype.itemsize + _ENTRY_BYTES
        strict, grid = missing is None, self._kept
        parts = {(self._run, chunk_index(part, grid), strict): part for part in pieces(box, grid)}
        chunks, new = _memory.claim(list(parts), size, self._most_bytes)
        try:
            self._compute({key[1]: chunks[key] for key in new}, strict)
        except BaseException:
            self.forget()
            raise
        finally:
            for key in new:
                if not chunks[key].done():
                    chunks[key].set_result(None)
        for key, part in parts.items():
            if (values := chunks[key].result()) is None:
                yield part, self.inner.read(part, missing)
            else:
                yield part, values[within_chunk(part, grid)]

    def _compute(self, chunks: dict[Shape, _Chunk], strict: bool) -> None:
        """Neighbours together, since they may share much of a graph or of a halo."""
        for group in _full_boxes(np.array(list(chunks))):
            sides = zip(group.min(0), group.max(0), self._kept, self.shape, strict=True)
            box = tuple(slice(int(a * c), int(min(n, (b + 1) * c))) for a, b, c, n in sides)
            absent: list[MissingChunk] = []
            voxels = self.inner.read(box, None if strict else absent)
            for piece in () if absent else pieces(box, self._kept):
                values = voxels[within(piece, box)]
                values = read_only(values.copy() if len(group) > 1 else values)
                chunks[chunk_index(piece, self._kept)].set_result(values)


def _full_boxes(indices: Values) -> Iterator[Values]:
    """The chunks' indices, in groups that each fill a box."""
    if not len(indices):
        return
    spans = np.ptp(indices, axis=0) + 1
    if spans.prod() == len(indices):
        yield indices
        return
    along = indices[:, np.argmax(spans)]
    lower = along < along.min() + spans.max() // 2
    yield from _full_boxes(indices[lower])
    yield from _full_boxes(indices[~lower])


def _room() -> int:
    if "distributed" in sys.modules:
        from distributed import get_worker

        with contextlib.suppress(ValueError):  # this is no worker
            if limit := get_worker().memory_manager.memory_limit:
                return int(SHARE * limit)
    return int(SHARE * free_memory())
