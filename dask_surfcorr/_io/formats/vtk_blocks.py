"""The compressed blocks of an array in a VTK XML file."""

import lzma
import uuid
import zlib
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.formats.decoded import DecodedLocation
from dask_surfcorr._io.storage import Location
from dask_surfcorr.errors import InputError

_MOST_RATIO = 10_000  # none of the codecs does better on a block, even of zeros


def _lz4(data: bytes, length: int) -> bytes:
    from numcodecs import LZ4

    return bytes(LZ4().decode(length.to_bytes(4, "little") + data))


def _zlib(data: bytes, length: int) -> bytes:
    decoder = zlib.decompressobj()
    block = decoder.decompress(data, length + 1)
    return block if decoder.eof else b""


def _lzma(data: bytes, length: int) -> bytes:
    decoder = lzma.LZMADecompressor()
    block = decoder.decompress(data, length + 1)
    return block if decoder.eof else b""


_CODECS = {"vtkZLibDataCompressor": _zlib, "vtkLZ4DataCompressor": _lz4}
_CODECS |= {"vtkLZMADataCompressor": _lzma}


@dataclass(frozen=True)
class _Table:
    """Three counts, and then the stored length of each block."""

    token: str  # the same after pickling, so that a process reads the table once
    file: Location = field(compare=False)
    start: int = field(compare=False)
    word: np.dtype[Any] = field(compare=False)

    def words(self, first: int, count: int) -> NDArray[Any]:
        start = self.start + first * self.word.itemsize
        words = np.frombuffer(self.file.read(start, start + count * self.word.itemsize), self.word)
        if len(words) < count:
            raise damaged(self.file.name, "it ends inside its table of blocks")
        return words


@lru_cache(maxsize=4)
def _edges(table: _Table) -> NDArray[np.int64]:
    lengths = table.words(3, int(table.words(0, 1)[0]))
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


class BlockLocation(DecodedLocation):
    def __init__(
        self,
        container: Location,
        start: int,
        length: int,
        compressor: str,
        table: tuple[Location, int, np.dtype[Any]],
    ) -> None:
        super().__init__(container, length)
        if compressor not in _CODECS:
            raise InputError(f"{self.name} is compressed by {compressor}. Save it with ZLib.")
        self._start, self._decode = start, _CODECS[compressor]
        self._table = _Table(uuid.uuid4().hex, *table)
        count, self.block_bytes, last = self._table.words(0, 3).tolist()
        if not count or (count - 1) * self.block_bytes + (last or self.block_bytes) != length:
            raise damaged(self.name, f"an array's blocks do not add up to its {length} bytes")
        stored = int(_edges(self._table)[-1])
        if start + stored > (container.size() or 0) or length > _MOST_RATIO * stored:
            raise damaged(self.name, "it does not hold all of an array's blocks")
        self.read_overhead += 4 * min(length, self.block_bytes) + 24 * count
        self.read_overhead += (self._decode is _lzma) * (65 << 20)  # its largest dictionary

    def piece(self, file: BinaryIO, start: int, stop: int) -> tuple[int, bytes]:
        number = start // self.block_bytes
        first, end = _edges(self._table)[number : number + 2].tolist()
        file.seek(self._start + first)
        length = min(self.block_bytes, self.length - number * self.block_bytes)
        block = self._decode(file.read(end - first), length)
        if len(block) != length:
            raise damaged(self.name, f"block {number} is not whole")
        return number * self.block_bytes, block
