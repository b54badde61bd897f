"""MATLAB's .mat files of versions 5 to 7. SciPy reads a variable only whole."""

import math
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.formats.raw import RawArray, Transposed
from dask_surfcorr._io.formats.values import Converted
from dask_surfcorr._io.storage.decoded import InflatedLocation, inflated_start
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import COLOUR, SPACE, TIME, Choices, StoredArray, choose_dataset
from dask_surfcorr.errors import InputError

_HEADER_BYTES, _TAG_BYTES, _VARIABLE_HEADER_BYTES = 128, 8, 1024
_MATRIX, _COMPRESSED, _IS_COMPLEX = 14, 15, 0x800
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORED |= {12: "i8", 13: "u8"}
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), start=6))


class _Variable(NamedTuple):
    name: str
    voxels: RawArray  # in the order of the file
    dtype: np.dtype[Any]  # MATLAB stores whole numbers in the smallest type that holds them


def open_matlab(location: Location, choices: Choices) -> StoredArray:
    found = {variable.name: variable for variable in _variables(location)}
    if not found:
        raise InputError(
            f"{location.name} holds no 2D or 3D array of real numbers, unless inside a struct or "
            "a cell. Save the scan as a variable of its own."
        )
    described = {key: f"{v.voxels.shape[::-1]} {v.dtype.name}" for key, v in found.items()}
    name, voxels, dtype = found[choose_dataset(location.name, described, choices.dataset)]
    voxels = voxels.checked()
    array = Transposed(voxels if voxels.dtype == dtype else Converted(voxels, dtype, np.asarray))
    if array.shape[2:] == (3,) and dtype == np.uint8:  # as imread returns a colour picture
        array.axes = 2 * SPACE + COLOUR
    elif len(array.shape) == 4:
        array.axes = 3 * SPACE + TIME
    array.record(dataset=name)
    return array


def _variables(location: Location) -> Iterator[_Variable]:
    order = "<" if location.read(_HEADER_BYTES - 2, _HEADER_BYTES) == b"IM" else ">"
    position, size = _HEADER_BYTES, location.size() or 0
    while position < size:
        head = location.read(position, position + _VARIABLE_HEADER_BYTES)
        kind, length = struct.unpack_from(f"{order}2I", head)
        end = position + _TAG_BYTES + length
        if kind not in (_MATRIX, _COMPRESSED) or end > size:
            raise damaged(location.name, f"the variable at byte {position} is not whole")
        file, start = location, position
        if kind == _COMPRESSED:
            head = inflated_start(location, position + _TAG_BYTES, _VARIABLE_HEADER_BYTES)
            _, length = struct.unpack_from(f"{order}2I", head)
            file, start = InflatedLocation(location, position + _TAG_BYTES, _TAG_BYTES + length), 0
        if length and (variable := _as_image(file, start, head, order)):
            yield variable
        position = end


def _as_image(file: Location, start: int, head: bytes, order: str) -> _Variable | None:
    parts = _elements(head, order)
    (flags,) = struct.unpack_from(f"{order}I", head, next(parts)[1].start)
    if flags & _IS_COMPLEX or flags & 0xFF not in _CLASSES:
        return None
    (_, lengths), (_, name), (kind, values) = next(parts), next(parts), next(parts)
    shape: Shape = tuple(np.frombuffer(head[lengths], f"{order}i4").tolist())
    if sum(length > 1 for length in shape) < 2 or min(shape) < 1:
        return None
    stored = np.dtype(order + _STORED.get(kind, "V1"))
    if kind not in _STORED or values.stop - values.start != math.prod(shape) * stored.itemsize:
        raise damaged(file.name, f"the values of a variable do not fit its shape {shape}")
    voxels = RawArray(file, shape[::-1], stored, start + values.start)
    return _Variable(head[name].decode("latin-1"), voxels, np.dtype(_CLASSES[flags & 0xFF]))


def _elements(head: bytes, order: str) -> Iterator[tuple[int, slice]]:
    """The type and place of each part of a variable: its flags, shape, name and values."""
    position = _TAG_BYTES
    while True:
        kind, length = struct.unpack_from(f"{order}2I", head, position)
        if short := kind >> 16:  # up to four bytes share the tag
            yield kind & 0xFFFF, slice(position + 4, position + 4 + short)
            length = 0
        else:
            yield kind, slice(position + _TAG_BYTES, position + _TAG_BYTES + length)
        position += _TAG_BYTES + -(-length // 8) * 8
