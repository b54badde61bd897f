"""Parts of a file that decode to plain bytes, so that `RawArray` can read any box of them."""

import base64
import bisect
import threading
import zlib
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.storage.location import Location, PerProcess, RangeFile, Stamp

GZIP_MAGIC = b"\x1f\x8b\x08"
LONGEST_PIECE, _INPUT = 256 << 10, 16 << 10
_MARKS, _RECENT = 256, 32
_STATE_BYTES = (40 << 10) + _INPUT  # zlib's window and tables, and the input not yet used
_BEST_DEFLATE_RATIO = 1032
_BARE, _GZIP_OR_ZLIB = -15, 47

Piece = tuple[int, bytes]  # where it starts, and its bytes
# From some input, and whether it is the last: what it decodes to, and how much of it was used.
Decoder = Callable[[bytes, bool], tuple[bytes, int]]


class DecodedLocation(Location):
    index: PerProcess[Any] | None = None  # an open file holds on to it

    def __init__(self, container: Location, length: int) -> None:
        self.container, self.length, self.name = container, length, container.name
        self.remote, self.streamed = container.remote, container.streamed
        self.read_overhead = container.read_overhead + 8 * LONGEST_PIECE

    @abstractmethod
    def piece(self, file: "DecodedFile", start: int, stop: int) -> Piece:
        """A piece that holds `start`. It may end before `stop`."""

    def join(self, relative: str) -> Location:
        return self.container.join(relative)

    def size(self) -> int | None:
        return self.length

    def stamp(self) -> Stamp | None:
        return self.container.stamp()

    def open(self) -> BinaryIO:
        return DecodedFile(self).buffered()


class DecodedFile(RangeFile):
    _stored: BinaryIO | None = None

    def __init__(self, location: DecodedLocation) -> None:
        super().__init__(location.length)
        self._location, self._place = location, location.container
        self._pieces = deque[Piece](maxlen=2)  # a TIFF page's header may follow its data
        self.index: Any = location.index and location.index.get()

    def stored(self, start: int, length: int, place: Location | None = None) -> bytes:
        """Bytes of the container, or of another file. Of thousands, one is open at a time."""
        if self._stored is None or (place and place is not self._place):
            self._close_stored()
            self._place = place or self._place
            self._stored = self._place.open()
        self._stored.seek(start)
        return self._stored.read(length)

    def read_at(self, start: int, stop: int) -> memoryview:
        for first, data in self._pieces:
            if first <= start < first + len(data):
                break
        else:
            first, data = self._location.piece(self, start, stop)
            self._pieces.append((first, data))
        return memoryview(data)[start - first : stop - first]

    def _close_stored(self) -> None:
        if self._stored:
            self._stored.close()

    def close(self) -> None:
        self._close_stored()
        super().close()


class Extents(DecodedLocation):
    """Runs of bytes, each a start and a length, joined. With `files`, each lies in its own."""

    def __init__(
        self, container: Location, runs: Sequence[tuple[int, int]], files: Sequence[Location] = ()
    ) -> None:
        self._starts, lengths = np.array(runs, np.int64).reshape(-1, 2).T
        self._edges, self._files = np.concatenate([[0], np.cumsum(lengths)]), files
        super().__init__(container, int(self._edges[-1]))
        self.streamed |= any(file.streamed for file in files)
        self.read_overhead += max((file.read_overhead for file in files), default=0)

    def piece(self, file: DecodedFile, start: int, stop: int) -> Piece:
        run = int(self._edges.searchsorted(start, "right")) - 1
        length = min(stop, int(self._edges[run + 1]), start + LONGEST_PIECE) - start
        position = int(self._starts[run] + start - self._edges[run])
        return start, file.stored(position, length, self._files[run] if self._files else None)


class Base64Location(DecodedLocation):
    def __init__(self, container: Location, start: int, stop: int) -> None:
        super().__init__(container, max(0, stop - start) // 4 * 3)
        self._start = start

    def piece(self, file: DecodedFile, start: int, stop: int) -> Piece:
        first, last = start // 3, -(-min(stop, start + LONGEST_PIECE) // 3)
        text = file.stored(self._start + 4 * first, 4 * (last - first))
        # Reading ahead may pass the padding, or reach the markup after the text.
        end = min((at for sign in (b"=", b"<", b"\n") if (at := text.find(sign)) >= 0), default=-1)
        if end >= 0:
            text = text[:end].rstrip()
        return 3 * first, base64.b64decode(text + b"=" * (-len(text) % 4), validate=True)


class _Mark(NamedTuple):
    """Where a piece of a stream starts. The decoder is copied before use, so threads share it."""

    decoded: int = 0
    stored: int = 0
    decoder: Any = None
    crc: int = 0


class _Bookmarks:
    """Marks at even steps through a stream, and where its latest readers stopped."""

    def __init__(self, step: int) -> None:
        self._step, self._lock = step, threading.Lock()
        self._marks, self._recent = [_Mark()], dict[int, _Mark]()

    def last_up_to(self, position: int) -> _Mark:
        with self._lock:
            at = bisect.bisect_right(self._marks, position, key=lambda mark: mark.decoded)
            near = [mark for mark in self._recent.values() if mark.decoded <= position]
            return max([self._marks[at - 1], *near], key=lambda mark: mark.decoded)

    def keep(self, mark: _Mark, is_stop: bool) -> None:
        with self._lock:
            if mark.decoded >= self._marks[-1].decoded + self._step:
                self._marks.append(mark)
            elif is_stop:
                self._recent[mark.decoded] = mark
                if len(self._recent) > _RECENT:
                    del self._recent[next(iter(self._recent))]


class _Stream(DecodedLocation):
    """A code that can only be read forwards, so it is bookmarked as it is read."""

    def __init__(self, container: Location, length: int, step: int, token: str | None) -> None:
        super().__init__(container, length)
        self.streamed = True
        self.index = PerProcess(_Bookmarks, (step,), *filter(None, [token]))

    @abstractmethod
    def decode_from(self, file: DecodedFile, mark: _Mark) -> tuple[bytes, _Mark]:
        """The piece that starts at a mark, and the mark after it."""

    def piece(self, file: DecodedFile, start: int, stop: int) -> Piece:
        mark = file.index.last_up_to(start)
        while mark.decoded <= start:
            data, mark = self.decode_from(file, mark)
            file.index.keep(mark, mark.decoded > start)
        return mark.decoded - len(data), data


class CodedLocation(_Stream):
    """A code whose decoder has no state, such as run lengths or text."""

    def __init__(
        self, container: Location, span: range, length: int, decode: Decoder, best_ratio: int
    ) -> None:
        super().__init__(container, length, _INPUT, None)
        self._span, self._decode, self._best_ratio = span, decode, best_ratio
        self.read_overhead += _INPUT * (64 + 4 * best_ratio) + length // 64

    def size(self) -> int:
        return min(self.length, len(self._span) * self._best_ratio)

    def decode_from(self, file: DecodedFile, mark: _Mark) -> tuple[bytes, _Mark]:
        data, position = self._next(file, mark.stored)
        end = mark.decoded + len(data)
        if not data:
            raise damaged(self.name, "it ends before its last voxel")
        if end > self.length or (end == self.length and self._next(file, position)[0]):
            raise damaged(self.name, "it holds more voxels than its header says")
        return data, _Mark(end, position)

    def _next(self, file: DecodedFile, position: int) -> tuple[bytes, int]:
        data, used = b"", 1
        while used and not data:
            left = len(self._span) - position
            stored = file.stored(self._span.start + position, min(left, _INPUT))
            data, used = self._decode(stored, left <= _INPUT)
            position += used
        return data, position


class InflatedLocation(_Stream):
    """What a stream decodes to: gzip or zlib, or with `crc` the bare deflate of a zip."""

    def __init__(
        self,
        container: Location,
        start: int,
        length: int,
        crc: int | None = None,
        token: str | None = None,
    ) -> None:
        super().__init__(container, length, max(4 * LONGEST_PIECE, length // _MARKS), token)
        self._start, self._crc = start, crc
        self.read_overhead = container.read_overhead + inflating_overhead(length)

    def size(self) -> int | None:
        stored = self.container.size()
        return stored and min(self.length, (stored - self._start) * _BEST_DEFLATE_RATIO)

    def decode_from(self, file: DecodedFile, mark: _Mark) -> tuple[bytes, _Mark]:
        try:
            return self._inflate(file, mark)
        except zlib.error as error:
            raise damaged(self.name, str(error)) from error

    def _inflate(self, file: DecodedFile, mark: _Mark) -> tuple[bytes, _Mark]:
        kind = _GZIP_OR_ZLIB if self._crc is None else _BARE
        decoder = mark.decoder.copy() if mark.decoder else zlib.decompressobj(kind)
        end = min(mark.decoded + LONGEST_PIECE, self.length)
        left, position, parts = end - mark.decoded, mark.stored, []
        # After the last voxel, go on to the end of the stream, where its checksum is.
        while left or (end == self.length and not decoder.eof):
            data = decoder.unconsumed_tail
            if decoder.eof:  # parallel compressors write one gzip stream after another
                data, decoder = decoder.unused_data, zlib.decompressobj(kind)
            if not data:
                data = file.stored(self._start + position, _INPUT)
                position += len(data)
            parts.append(decoder.decompress(data, left or 1))
            if len(parts[-1]) > left:
                raise zlib.error(f"it holds more than the {self.length} bytes it states")
            if not data and not parts[-1]:
                raise zlib.error(f"it ends before the {self.length} bytes it states")
            left -= len(parts[-1])
        block = b"".join(parts)
        crc = 0 if self._crc is None else zlib.crc32(block, mark.crc)
        if end == self.length and crc != (self._crc or 0):
            raise zlib.error("its checksum is wrong")
        return block, _Mark(end, position, decoder, crc)


def inflating_overhead(length: int) -> int:
    marks = min(length // LONGEST_PIECE + 1, _MARKS + _RECENT)
    return marks * _STATE_BYTES + 5 * min(length, LONGEST_PIECE)


def inflated_start(file: Location, start: int, length: int) -> bytes:
    """The first bytes of a gzip or zlib stream whose whole length is not yet known."""
    stored = file.read(start, start + 2 * length + 4096)
    return zlib.decompressobj(_GZIP_OR_ZLIB).decompress(stored, length)


def is_gzip(file: Location, start: int = 0) -> bool:
    return file.read(start, start + 3) == GZIP_MAGIC


def gzip_surplus(file: Location, length: int) -> int:
    """What a gzip file decodes to beyond a length. It ends with its own length, modulo 2³²."""
    return (int.from_bytes(file.read(-4), "little") - length) % (1 << 32)


def plain_start(file: Location, length: int) -> bytes:
    """The first bytes of a file, which may be compressed with gzip."""
    return inflated_start(file, 0, length) if is_gzip(file) else file.read(0, length)
