"""Arrays that the caller passes: NumPy's, and anything indexed like them."""

import math
import mmap
import operator
from pathlib import Path
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Box, Shape, Values, box_shape, box_text
from dask_surfcorr._io.faults import redact
from dask_surfcorr._io.formats.raw import RawArray, Transposed
from dask_surfcorr._io.grid import PIECE_BYTES, grow, read_in_pieces
from dask_surfcorr._io.spacing import spacing_from_attributes
from dask_surfcorr._io.storage.location import LocalLocation
from dask_surfcorr._io.stored import SPACE, StoredArray
from dask_surfcorr._io.volume import MissingChunk
from dask_surfcorr.errors import InputError, ReadError

_LASTING_FAULTS = (TypeError, ValueError, LookupError, AttributeError, NotImplementedError)


class MemoryArray(StoredArray):
    name = "a NumPy array"
    in_memory = True

    def __init__(self, array: Values) -> None:
        self._array = without_mask(array).view()
        self._array.flags.writeable = False  # reads are views of the caller's data
        self.shape, self.dtype, self.chunks = array.shape, array.dtype, (1,) * array.ndim

    def read(self, box: Box, missing: list[MissingChunk] | None) -> Values:
        return self._array[box].astype(self.dtype.newbyteorder("="), copy=False)


class MappedView(StoredArray):
    """A strided view of a memory-mapped file. Each piece maps it anew, to let its pages go."""

    def __init__(self, path: Path, offset: int, view: Values) -> None:
        self._path, self._offset, self._strides = path, offset, view.strides
        self.name, self.shape, self.dtype = str(path), view.shape, view.dtype
        self.chunks, self.files = (1,) * view.ndim, (LocalLocation(path),)
        # A piece spans at most PIECE_BYTES of the file along each axis.
        self._block = [max(1, PIECE_BYTES // max(1, abs(step))) for step in view.strides]
        self.read_overhead = view.ndim * PIECE_BYTES

    def read(self, box: Box, missing: list[MissingChunk] | None) -> Values:
        return read_in_pieces(self._mapped, box, self._block, self.dtype)

    def _mapped(self, box: Box) -> Values:
        file = np.memmap(self._path, mode="r")
        return np.ndarray(self.shape, self.dtype, file, self._offset, self._strides)[box]


class ArrayLike(StoredArray):
    """Any object with `shape`, `dtype` and `__getitem__`."""

    in_memory = True

    def __init__(self, array: Any, name: str | None = None, chunks: Any = None) -> None:
        self._array, self.name = array, name or f"an array of type {type(array).__name__}"
        try:
            self.shape = tuple(operator.index(length) for length in array.shape)
            self.dtype = np.dtype(getattr(array.dtype, "numpy_dtype", array.dtype))
        except TypeError:
            raise InputError(
                f"The shape {array.shape} and dtype {array.dtype} of {self.name} are not NumPy's. "
                "Convert it with numpy.asarray, or for Dask call compute_chunk_sizes()."
            ) from None
        self.chunks = _largest_chunk(chunks or getattr(array, "chunks", None), self.shape)
        self.read_overhead = 2 * math.prod(self.chunks) * self.dtype.itemsize
        stated = {key: getattr(array, key, None) for key in ("voxel_size", "unit")}
        self.spacing = spacing_from_attributes(stated, SPACE * len(self.shape))
        self.generated = getattr(array, "_generated", None) is True
        self._block: Shape | None = None
        if not self.dtype.isnative:
            self.bound_pieces(PIECE_BYTES)

    def bound_pieces(self, piece_bytes: int) -> None:
        """Bound the copies that a read makes."""
        self._block = grow(self.chunks, self.shape, piece_bytes // max(1, self.dtype.itemsize))
        self.read_overhead = 3 * math.prod(self._block) * self.dtype.itemsize

    def fetch(self, box: Box) -> Any:
        return self._array[box]

    def read(self, box: Box, missing: list[MissingChunk] | None) -> Values:
        if self._block is None:
            return self._read_checked(box)
        return read_in_pieces(self._read_checked, box, self._block, self.dtype)

    def _read_checked(self, box: Box) -> Values:
        what = f"{box_text(box)} of {self.name}"
        try:
            voxels = np.asanyarray(self.fetch(box))
        except (InputError, MemoryError):
            raise
        except Exception as error:
            # Foreign storage raises kinds of its own, so only sure signs count as lasting.
            kind = InputError if isinstance(error, _LASTING_FAULTS) else ReadError
            cause = f"{type(error).__name__}: {error}"
            fault = kind(f"Cannot read {what} ({redact(cause)}). Check the array's source.")
            if redact(cause) == cause:
                raise fault from error
        else:
            if voxels.shape != box_shape(box) or not np.can_cast(voxels.dtype, self.dtype):
                raise InputError(
                    f"Reading {what} gave {voxels.shape} values of {voxels.dtype}, not "
                    f"{box_shape(box)} of {self.dtype}. Correct its shape, dtype or __getitem__."
                )
            return without_mask(voxels).astype(self.dtype.newbyteorder("="), copy=False)
        raise fault  # outside the handler, so that the credential is not chained to it


def without_mask(array: Values) -> Values:
    if type(array) is not np.ndarray and np.ma.is_masked(array):
        raise InputError(
            "The array has masked values, which would be read as data. "
            "Pass array.data, with mask=~array.mask."
        )
    return np.asarray(array)


def _largest_chunk(chunks: Any, shape: Shape) -> Shape:
    """From one length an axis, or from Dask's list of lengths an axis."""
    try:
        lengths = tuple(int(np.max(along)) for along in chunks)
    except (TypeError, ValueError):
        lengths = ()
    if len(lengths) != len(shape):
        return (1,) * len(shape)
    return tuple(
        n if 0 < n < full else max(full, 1) for n, full in zip(lengths, shape, strict=True)
    )


def open_numpy(array: Values) -> StoredArray:
    """A view of a mapped file is read from the file, so that it is pickled by name."""
    root: Any = array
    while isinstance(root.base, np.ndarray):
        root = root.base
    mapped = isinstance(root, np.memmap) and isinstance(root.base, mmap.mmap)
    # Mode "c" keeps changes in memory, where the file does not have them.
    if not (mapped and root.mode != "c" and root.filename and Path(root.filename).is_file()):
        return MemoryArray(array)
    array = without_mask(array)
    if root.mode != "r":
        root.flush()
    location = LocalLocation(root.filename)
    offset = root.offset + array.ctypes.data - root.ctypes.data
    stored: StoredArray
    if array.flags.c_contiguous:
        stored = RawArray(location, array.shape, array.dtype, offset)
    elif array.flags.f_contiguous:
        stored = Transposed(RawArray(location, array.shape[::-1], array.dtype, offset))
    else:
        stored = MappedView(location.path, offset, array)
    stored.in_memory = True
    return stored
