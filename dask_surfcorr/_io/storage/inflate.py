"""Seeks in one deflate stream, by keeping copies of the decoder's state along it."""

import errno
import threading
import uuid
import zlib
from collections import OrderedDict
from functools import lru_cache
from typing import Any, BinaryIO, NamedTuple

from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.storage.location import Location, RangeFile, Stamp

_BLOCK, _INPUT = 256 << 10, 16 << 10
_MARKS, _RECENT = 256, 32
_STATE_BYTES = (40 << 10) + _INPUT  # zlib's window and tables, and the input not yet used
_BEST_RATIO = 1032  # deflate cannot do better
_BARE, _GZIP_OR_ZLIB = -15, 47


class _State(NamedTuple):
    """Where a block starts. The decoder is copied before use, so threads can share it."""

    decoder: Any
    position: int
    crc: int


class _Bookmarks:
    """States at even steps through a stream, and where its latest readers stopped."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._marks: dict[int, _State] = {}
        self._recent: OrderedDict[int, _State] = OrderedDict()

    def last_up_to(self, block: int) -> tuple[int, _State | None]:
        with self._lock:
            if block in self._recent:
                return block, self._recent[block]
            known = self._marks | self._recent
        found = max((number for number in known if number <= block), default=0)
        return found, known.get(found)

    def keep(self, block: int, state: _State, for_good: bool) -> None:
        with self._lock:
            (self._marks if for_good else self._recent)[block] = state
            if len(self._recent) > _RECENT:
                self._recent.popitem(last=False)


@lru_cache(maxsize=4)
def _bookmarks(token: str) -> _Bookmarks:
    """They belong to the process, since each task unpickles a reader of its own."""
    return _Bookmarks()


class InflatedLocation(Location):
    """What a stream decodes to: gzip or zlib, or with `crc` the bare deflate of a zip."""

    streamed = True

    def __init__(
        self,
        container: Location,
        start: int,
        length: int,
        crc: int | None = None,
        token: str | None = None,
    ) -> None:
        self.container, self.start, self.length, self.crc = container, start, length, crc
        self.name, self.remote = container.name, container.remote
        self.token = token or uuid.uuid4().hex
        self.read_overhead = inflating_overhead(length) + container.read_overhead

    def join(self, relative: str) -> Location:
        return self.container.join(relative)

    def size(self) -> int | None:
        stored = self.container.size()
        return stored and min(self.length, (stored - self.start) * _BEST_RATIO)

    def entries(self) -> list[str]:
        return []

    def stamp(self) -> Stamp | None:
        return self.container.stamp()

    def open(self) -> BinaryIO:
        if self.container.size() is None:
            raise FileNotFoundError(errno.ENOENT, "No such file")
        return _InflatedFile(self).buffered()


def inflating_overhead(length: int) -> int:
    return min(length // _BLOCK + 1, _MARKS + _RECENT) * _STATE_BYTES + 5 * min(length, _BLOCK)


class _InflatedFile(RangeFile):
    def __init__(self, stream: InflatedLocation) -> None:
        super().__init__(stream.length, stream.container.open())
        self._stream, self._bookmarks = stream, _bookmarks(stream.token)
        self._mark_every = max(4, -(-stream.length // (_BLOCK * _MARKS)))
        self._blocks: dict[int, bytes] = {}  # two, as a page's header may follow its data

    def read_at(self, start: int, stop: int) -> memoryview:
        number = start // _BLOCK
        if number not in self._blocks:
            self._blocks = dict([*self._blocks.items()][-1:]) | {number: self._block(number)}
        return memoryview(self._blocks[number])[start - number * _BLOCK : stop - number * _BLOCK]

    def _block(self, wanted: int) -> bytes:
        first, state = self._bookmarks.last_up_to(wanted)
        state = state or _State(self._new_decoder(), self._stream.start, 0)
        for number in range(first, wanted + 1):
            try:
                data, state = self._inflate(number, state)
            except zlib.error as error:
                raise damaged(self._stream.name, str(error)) from error
            for_good = (number + 1) % self._mark_every == 0
            if for_good or number == wanted:
                self._bookmarks.keep(number + 1, state, for_good)
        return data

    def _new_decoder(self) -> Any:
        return zlib.decompressobj(_GZIP_OR_ZLIB if self._stream.crc is None else _BARE)

    def _inflate(self, number: int, state: _State) -> tuple[bytes, _State]:
        assert self.inner
        decoder, parts = state.decoder.copy(), []
        left = min(_BLOCK, self._stream.length - number * _BLOCK)
        is_last = number * _BLOCK + left == self._stream.length
        self.inner.seek(state.position)
        # After the last voxel, go on to the end of the stream, where its checksum is.
        while left or (is_last and not decoder.eof):
            if decoder.eof:  # parallel compressors write one gzip stream after another
                data, decoder = decoder.unused_data, self._new_decoder()
            else:
                data = decoder.unconsumed_tail
            data = data or self.inner.read(_INPUT)
            parts.append(decoder.decompress(data, left or 1))
            if len(parts[-1]) > left:
                raise zlib.error(f"it holds more than the {self._stream.length} bytes it states")
            if not data and not parts[-1]:
                raise zlib.error(f"it ends before the {self._stream.length} bytes it states")
            left -= len(parts[-1])
        block = b"".join(parts)
        crc = 0 if self._stream.crc is None else zlib.crc32(block, state.crc)
        if is_last and crc != (self._stream.crc or 0):
            raise zlib.error("its checksum is wrong")
        return block, _State(decoder, self.inner.tell(), crc)
