"""Voxels that lie one after another in a file, as in raw, .npy, NRRD and uncompressed TIFF."""

import itertools
import math
import operator
import re
from collections.abc import Callable
from functools import partial
from typing import Any, BinaryIO, Self

import numpy as np

from dask_surfcorr._core.arrays import Box, Shape, Values, box_shape
from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.grid import PIECE_BYTES
from dask_surfcorr._io.storage.decoded import CodedLocation, InflatedLocation, gzip_surplus, is_gzip
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import CHANNEL, COLOUR, Choices, StoredArray
from dask_surfcorr._io.volume import MissingChunk
from dask_surfcorr.errors import InputError

_PAGE_BYTES = 4096  # a shorter row costs no more to read whole than in part
_PIXEL_BYTES = 16  # trailing axes this small are the samples of a pixel, not a row
_SEARCH_BYTES, _LONGEST_MATCH = 1 << 16, 256
Parser = Callable[[bytes], float]


class RawArray(StoredArray):
    def __init__(
        self, location: Location, shape: Shape, dtype: np.dtype[Any], offset: int = 0
    ) -> None:
        self.location, self.name, self.offset = location, location.name, offset
        self.shape, self.dtype, self.files = shape, dtype, (location,)
        self.compressed = location.streamed
        # The bytes in one index of the axis before each, and last of all in one voxel.
        self._spans = [math.prod(shape[axis:]) * dtype.itemsize for axis in range(len(shape) + 1)]
        longest_row = math.inf if location.remote or location.streamed else _PAGE_BYTES
        first = len(shape)
        while first > 1 and self._spans[first] < _PIXEL_BYTES:
            if self._spans[first - 1] > longest_row:
                break
            first -= 1
        self._first_whole_axis = first
        # A stream decodes the rows that it skips, too.
        decoded = max(1, first - 1) if location.streamed else first
        self.chunks = (1,) * len(shape[:decoded]) + shape[decoded:]
        scratch = min(self._spans[max(first - 1, 0)], max(PIECE_BYTES, self._spans[first]))
        self.read_overhead = location.read_overhead + (scratch if first < len(shape) else 0)

    def checked(self, header: str = "its header", most_spare: float = math.inf) -> Self:
        """Refuse a header that does not fit the file's size, before memory is taken for it."""
        size, needed = self.location.size() or 0, self.offset + self._spans[0]
        if not 0 <= size - needed <= most_spare:
            shape = tuple(length for length in self.shape if length > 1)
            raise damaged(
                self.name,
                f"{header} describes {shape} voxels of {self.dtype.name}, which need "
                f"{needed} bytes, but it holds {'at most ' * self.location.streamed}{size}",
            )
        return self

    def read(self, box: Box, missing: list[MissingChunk] | None) -> Values:
        voxels = np.empty(box_shape(box), self.dtype.newbyteorder("="))
        with self.location.open() as file:
            self.read_into(voxels, file, box)
        return voxels

    def read_into(self, voxels: Values, file: BinaryIO, box: Box) -> None:
        """Fill a C-contiguous array in native byte order."""
        last_cut = max((i for i, n in enumerate(self.shape) if voxels.shape[i] < n), default=0)
        # Each read is a run along this axis, with all of the axes after it.
        axis = min(last_cut, self._first_whole_axis - 1)
        span, length = self._spans[axis + 1], voxels.shape[axis]
        first = self.offset + box[axis].start * span
        offsets = [
            range(side.start * step, side.stop * step, step)
            for side, step in zip(box[:axis], self._spans[1:], strict=False)
        ]
        runs = voxels.reshape(-1, *voxels.shape[axis:])
        if axis < last_cut:
            rows = min(length, max(1, PIECE_BYTES // span))
            scratch = np.empty((rows, *self.shape[axis + 1 :]), voxels.dtype)
        for run, parts in zip(runs, itertools.product(*offsets), strict=True):
            file.seek(first + sum(parts))
            if axis == last_cut:
                self._fill(file, run)
                continue
            for start in range(0, length, rows):
                part = scratch[: length - start]
                self._fill(file, part)
                run[start : start + rows] = part[:, *box[axis + 1 :]]
        if not self.dtype.isnative:
            voxels.byteswap(inplace=True)

    def _fill(self, file: Any, target: Values) -> None:
        if file.readinto(target) != target.nbytes:
            raise damaged(self.name, "it ends before its last voxel")


class Transposed(StoredArray):
    """An array in Fortran order."""

    def __init__(self, inner: StoredArray) -> None:
        self._inner, self.name, self.dtype = inner, inner.name, inner.dtype
        self.shape, self.chunks = inner.shape[::-1], inner.chunks[::-1]
        self.compressed, self.read_overhead = inner.compressed, inner.read_overhead
        self.files = inner.files

    def read(self, box: Box, missing: list[MissingChunk] | None) -> Values:
        return self._inner.read(box[::-1], missing).T


def voxels_in(
    file: Location, shape: Shape, dtype: np.dtype[Any], offset: int, header: str
) -> RawArray:
    """After a binary header, in a file that may be gzip. Some writers pad the end."""
    length = math.prod(shape) * dtype.itemsize
    most_spare = length // max(shape) - 1  # any more may mean that the shape is too small
    if is_gzip(file):
        spare = gzip_surplus(file, offset + length)
        file = InflatedLocation(file, 0, offset + length + (spare if spare <= most_spare else 0))
    return RawArray(file, shape, dtype, offset).checked(header, most_spare)


def voxels_as_text(
    file: Location, span: range, shape: Shape, dtype: np.dtype[Any], parse: Parser | None = None
) -> RawArray:
    decode = partial(_parse_numbers, dtype, parse or (float if dtype.kind == "f" else int))
    length = math.prod(shape) * dtype.itemsize
    return RawArray(CodedLocation(file, span, length, decode, dtype.itemsize), shape, dtype)


def _parse_numbers(
    dtype: np.dtype[Any], parse: Parser, text: bytes, is_last: bool
) -> tuple[bytes, int]:
    words = text.split()
    unfinished = b"" if is_last or not text[-1:].strip() else words.pop()
    return np.array(list(map(parse, words)), dtype).tobytes(), len(text) - len(unfinished)


def sample_axis(length: int, dtype: np.dtype[Any]) -> str:
    """What the values of one voxel are, where a format does not say."""
    return COLOUR if length in (3, 4) and dtype == np.uint8 else CHANNEL


def find_in_file(
    location: Location, pattern: re.Pattern[bytes], start: int, stop: float = math.inf
) -> int | None:
    """Where a short pattern first occurs, without holding the file in memory."""
    with location.open() as file:
        while start < stop:
            file.seek(start)
            text = file.read(_SEARCH_BYTES + _LONGEST_MATCH)
            is_last = len(text) < _SEARCH_BYTES + _LONGEST_MATCH
            if (match := pattern.search(text)) and (is_last or match.start() < _SEARCH_BYTES):
                return start + match.start()
            if is_last:
                break
            start += _SEARCH_BYTES
    return None


def open_raw(location: Location, choices: Choices, seems: str | None = None) -> RawArray:
    """`seems` names the format whose signature the file shows."""
    choices.allow(location.name, "shape", "dtype", "offset")
    if choices.shape is None or choices.dtype is None:
        raise InputError(
            f"To read {location.name} as raw, give both shape and dtype, slowest axis first, as "
            "in --shape 100,200,300 --dtype '<u2'."
        )
    shape, dtype = _parse_shape(choices.shape), parse_dtype(choices.dtype)
    offset, length = choices.offset or 0, math.prod(shape) * dtype.itemsize
    spare = (location.size() or 0) - length
    if spare != offset and not _is_between_lines(location, offset, length):
        if seems:
            remedy = f"It is a {seems} file, so leave out shape, dtype and offset."
        elif 0 < spare < offset + 0.1 * length:
            starts = [
                at for at in range(spare - 2, spare) if _is_between_lines(location, at, length)
            ]
            hint = f"If it starts with a header, give offset={max(starts, default=spare)}."
            remedy = f"Check shape and dtype. {hint}"
        else:
            remedy = "Check shape and dtype."
        raise InputError(
            f"{location.name} holds {spare + length} bytes, but the shape {shape} of {dtype.name}"
            f"{f' after an offset of {offset}' if offset else ''} needs {offset + length}. {remedy}"
        )
    array = RawArray(location, shape, dtype, offset)
    array.record(shape=list(shape), dtype=dtype.str)
    if choices.offset is not None:
        array.record(offset=offset)
    return array


def _is_between_lines(location: Location, offset: int, length: int) -> bool:
    """Whether the voxels follow a line of text, and only a line break follows them."""
    if offset < 1 or not 0 < (location.size() or 0) - offset - length <= 2:
        return False
    ends_in_break = location.read(offset + length) in (b"\n", b"\r\n", b"\n\n")
    return ends_in_break and location.read(offset - 1, offset) == b"\n"


def _parse_shape(value: Any) -> Shape:
    try:
        if isinstance(value, str):
            shape = tuple(int(part) for part in re.split(r"[\sx×,]+", value.strip("()[], ")))
        else:
            shape = tuple(operator.index(length) for length in value)
    except (TypeError, ValueError):
        shape = ()
    if not shape or min(shape) < 1:
        raise InputError(f"shape {value!r} is no shape. Give whole numbers, as in 100,200,300.")
    return shape


def parse_dtype(value: Any) -> np.dtype[Any]:
    try:
        dtype: np.dtype[Any] = np.dtype(value)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "biuf":
        raise InputError(
            f"dtype {value!r} is no type of number. Give one such as uint8, uint16 or float32, "
            "or '>u2' for big-endian data."
        )
    return dtype


def open_npy(location: Location, choices: Choices) -> StoredArray:
    with location.open() as file:
        # NumPy parses the header as a literal. An object array is refused later, unread.
        if np.lib.format.read_magic(file) == (1, 0):
            shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(file)
        array = RawArray(location, shape[::-1] if fortran_order else shape, dtype, file.tell())
    array = array if dtype.hasobject else array.checked()
    return Transposed(array) if fortran_order else array
