"""Parts of a file that decode to plain voxels, so that `RawArray` can read any box of them."""

import base64
import bisect
import threading
import uuid
import zlib
from abc import abstractmethod
from array import array
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, BinaryIO

import numpy as np

from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.storage.inflate import InflatedLocation
from dask_surfcorr._io.storage.location import Location, RangeFile, Stamp

GZIP_MAGIC = b"\x1f\x8b\x08"
LONGEST_PIECE = 1 << 18
_STREAM_INPUT = 16 << 10

# From some input, and whether it is the last: what it decodes to, and how much of it was used.
Decoder = Callable[[bytes, bool], tuple[bytes, int]]
Parser = Callable[[bytes], float]


class DecodedLocation(Location):
    def __init__(self, container: Location, length: int) -> None:
        self.container, self.length, self.name = container, length, container.name
        self.remote, self.streamed = container.remote, container.streamed
        self.read_overhead = container.read_overhead + 8 * LONGEST_PIECE

    @abstractmethod
    def piece(self, file: BinaryIO, start: int, stop: int) -> tuple[int, bytes]:
        """The position and bytes of a piece that holds `start`. It may end before `stop`."""

    def join(self, relative: str) -> Location:
        return self.container.join(relative)

    def size(self) -> int | None:
        return self.length

    def entries(self) -> list[str]:
        return []

    def stamp(self) -> Stamp | None:
        return self.container.stamp()

    def open(self) -> BinaryIO:
        return _DecodedFile(self).buffered()


class _DecodedFile(RangeFile):
    inner: BinaryIO

    def __init__(self, location: DecodedLocation) -> None:
        super().__init__(location.length, location.container.open())
        self._location, self._first, self._piece = location, 0, b""

    def read_at(self, start: int, stop: int) -> memoryview:
        if not 0 <= start - self._first < len(self._piece):
            self._first, self._piece = self._location.piece(self.inner, start, stop)
        return memoryview(self._piece)[start - self._first : stop - self._first]


class Base64Location(DecodedLocation):
    def __init__(self, container: Location, start: int, stop: int) -> None:
        super().__init__(container, max(0, stop - start) // 4 * 3)
        self._start = start

    def piece(self, file: BinaryIO, start: int, stop: int) -> tuple[int, bytes]:
        first, last = start // 3, -(-min(stop, start + LONGEST_PIECE) // 3)
        file.seek(self._start + 4 * first)
        text = file.read(4 * (last - first))
        # Reading ahead may pass the padding, or reach the markup after the text.
        end = min((at for sign in (b"=", b"<", b"\n") if (at := text.find(sign)) >= 0), default=-1)
        if end >= 0:
            text = text[:end].rstrip()
        return 3 * first, base64.b64decode(text + b"=" * (-len(text) % 4), validate=True)


class _Marks:
    """Where each piece that has been seen starts, as decoded and as stored."""

    def __init__(self) -> None:
        self.lock, self.decoded, self.stored = threading.Lock(), array("q", [0]), array("q", [0])


@lru_cache(maxsize=8)
def _marks(token: str) -> _Marks:
    """They belong to the process, since each task unpickles a reader of its own."""
    return _Marks()


class StreamLocation(DecodedLocation):
    """A code without an index, such as run lengths or text. It is indexed as it is read."""

    def __init__(
        self, container: Location, span: range, length: int, decode: Decoder, best_ratio: int
    ) -> None:
        super().__init__(container, length)
        self._span, self._decode, self._best_ratio = span, decode, best_ratio
        self._token, self.streamed = uuid.uuid4().hex, True
        self.read_overhead += _STREAM_INPUT * (64 + 3 * best_ratio) + len(span) // 512

    def size(self) -> int:
        return min(self.length, len(self._span) * self._best_ratio)

    def piece(self, file: BinaryIO, start: int, stop: int) -> tuple[int, bytes]:
        marks = _marks(self._token)
        with marks.lock:
            number = bisect.bisect_right(marks.decoded, start) - 1
            first, position = marks.decoded[number], marks.stored[number]
        while True:
            data, position = self._next(file, position)
            end = first + len(data)
            if not data:
                raise damaged(self.name, "it ends before its last voxel")
            if end > self.length or (end == self.length and self._next(file, position)[0]):
                raise damaged(self.name, "it holds more voxels than its header says")
            with marks.lock:
                if end > marks.decoded[-1]:
                    marks.decoded.append(end)
                    marks.stored.append(position)
            if end > start:
                return first, data
            first = end

    def _next(self, file: BinaryIO, position: int) -> tuple[bytes, int]:
        data, used = b"", 1
        while used and not data:
            file.seek(self._span.start + position)
            left = len(self._span) - position
            data, used = self._decode(file.read(min(left, _STREAM_INPUT)), left <= _STREAM_INPUT)
            position += used
        return data, position


def numbers_as_text(
    file: Location, span: range, count: int, dtype: np.dtype[Any], parse: Parser | None = None
) -> Location:
    parse = parse or (float if dtype.kind == "f" else int)
    decode = partial(_parse_numbers, dtype=dtype, parse=parse)
    return StreamLocation(file, span, count * dtype.itemsize, decode, dtype.itemsize)


def _parse_numbers(
    text: bytes, is_last: bool, dtype: np.dtype[Any], parse: Parser
) -> tuple[bytes, int]:
    words = text.split()
    unfinished = b"" if is_last or not text[-1:].strip() else words.pop()
    numbers = list(map(parse, words))
    return np.array(numbers, dtype).tobytes(), len(text) - len(unfinished)


def inflated_start(file: Location, start: int, length: int) -> bytes:
    """The first bytes of a gzip or zlib stream whose whole length is not yet known."""
    return zlib.decompressobj(47).decompress(file.read(start, start + 2 * length + 4096), length)


def plain_start(file: Location, length: int) -> bytes:
    """The first bytes of a file, which may be compressed with gzip."""
    head = file.read(0, length)
    return inflated_start(file, 0, length) if head.startswith(GZIP_MAGIC) else head


def plain_file(file: Location, length: int) -> Location:
    """A file that may be compressed with gzip, given the length that it should decode to."""
    return InflatedLocation(file, 0, length) if file.read(0, 3) == GZIP_MAGIC else file
