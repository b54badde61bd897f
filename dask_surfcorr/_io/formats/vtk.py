"""What VTK's image files share, and its older kind (.vtk), which holds structured points."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Box, Shape, Values
from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.formats.header import header_fault
from dask_surfcorr._io.formats.raw import (
    Parser,
    RawArray,
    find_in_file,
    sample_axis,
    voxels_as_text,
)
from dask_surfcorr._io.formats.values import Converted
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import SPACE, Choices, StoredArray, choose_dataset
from dask_surfcorr._io.volume import MissingChunk, Remark
from dask_surfcorr.errors import InputError

_TYPES = {"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8"}
_TYPES |= {f"unsigned_{name}": f"u{code[1]}" for name, code in _TYPES.items()}
_TYPES |= {"vtktypeint64": "i8", "vtktypeuint64": "u8", "vtkidtype": "i4"}
_TYPES |= {"float": "f4", "double": "f8"}
_MASKS = ("vtkValidPointMask", "vtkGhostType")
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_NEXT_KEYWORD = re.compile(rb"\n[ \t]*(?!nan\b|inf\b)[a-z_]", re.IGNORECASE)
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n")


def points_in(extent: Sequence[int]) -> Shape:
    return tuple(extent[at + 1] - extent[at] + 1 for at in (4, 2, 0))


def cell_shape(points: Shape) -> Shape:
    return tuple(length - 1 if length > 1 else length for length in points)


def not_an_image(name: str, kind: str) -> InputError:
    return InputError(
        f"{name} holds a VTK {kind}, not one image of voxels. In ParaView, apply Resample To "
        "Image, and save that as .vti."
    )


def open_on_grid(
    file: str,
    arrays: Mapping[str, Callable[[], RawArray]],
    scalars: Sequence[str],
    spacing: Sequence[float],
    wanted: str | None,
) -> StoredArray:
    """The wanted array, or the one that the file marks as its scalars."""
    names, notes = [name for name in arrays if name not in _MASKS or name == wanted], []
    if wanted is None and len(names) > 1 and len(scalars) == 1 and scalars[0] in names:
        wanted = scalars[0]
        notes.append(Remark(f"Of the arrays {', '.join(names)}, {wanted} is read."))
    name = choose_dataset(file, dict.fromkeys(names, ""), wanted)
    raw = arrays[name]().checked()
    raw.axes = 3 * SPACE + sample_axis(raw.shape[3], raw.dtype)
    raw.spacing, raw.notes = [*((abs(size), None) for size in spacing), None], tuple(notes)
    raw.record(dataset=name)
    valid = arrays[_MASKS[0]]() if _MASKS[0] in arrays and name not in _MASKS else None
    return _Resampled(raw, valid) if valid and valid.shape == raw.shape else raw


class _Resampled(Converted):
    """ParaView puts zeros at the points that lie outside the data, and marks them as not valid."""

    def __init__(self, values: RawArray, valid: RawArray) -> None:
        super().__init__(values, np.promote_types(values.dtype, np.float32), np.asarray)
        self._valid, self.read_overhead = valid, self.read_overhead + valid.read_overhead

    def read_piece(self, missing: list[MissingChunk] | None, piece: Box) -> Values:
        return np.where(self._valid.read(piece, None), super().read_piece(missing, piece), np.nan)


def open_legacy_vtk(location: Location, choices: Choices) -> StoredArray:
    file = _Walk(location)
    return open_on_grid(location.name, file.arrays, file.scalars, file.spacing, choices.dataset)


def _share_of_a_byte(word: bytes) -> int:
    return round(255 * float(word))


class _Walk:
    """Goes through a file's lines, and over the data between them."""

    def __init__(self, location: Location) -> None:
        self._location, self._size = location, location.size() or 0
        self.arrays, self.scalars = dict[str, Callable[[], RawArray]](), list[str]()
        self.spacing = [1.0, 1.0, 1.0]
        self._points: Shape = ()
        self._shape: Shape = ()
        start = re.match(
            rb"(?is).*?DataFile[^\n]*\n[^\n]*\n\s*(ASCII|BINARY)\s", location.read(0, 1024)
        )
        if not start:
            raise header_fault(location.name, "says neither ASCII nor BINARY on its third line")
        self._position, self._is_text = start.end(), start[1].upper() == b"ASCII"
        while words := self._line():
            try:
                self._take(words[0].upper(), words[1:])
            except (IndexError, ValueError) as error:
                if isinstance(error, InputError):
                    raise
                line = " ".join(words)[:60]
                raise damaged(location.name, f"it has {line!a} where a keyword belongs") from None

    def _line(self) -> list[str]:
        while text := self._location.read(self._position, self._position + 1024):
            line = text.partition(b"\n")[0]
            self._position += len(line) + 1
            if line.strip() and not line.lstrip().startswith(b"#"):
                return [word.decode("latin-1") for word in line.split()]
        return []

    def _take(self, keyword: str, words: list[str]) -> None:
        if keyword == "DATASET":
            if words[0].upper() != "STRUCTURED_POINTS":
                raise not_an_image(self._location.name, words[0])
        elif keyword == "DIMENSIONS":
            x, y, z = map(int, words)
            self._points = (z, y, x)
        elif keyword == "EXTENT":
            self._points = points_in(list(map(int, words)))
        elif keyword in ("SPACING", "ASPECT_RATIO"):
            self.spacing[2], self.spacing[1], self.spacing[0] = map(float, words)
        elif keyword in ("POINT_DATA", "CELL_DATA"):
            self._shape = self._points if keyword == "POINT_DATA" else cell_shape(self._points)
            if min(self._shape) < 1 or int(words[0]) != math.prod(self._shape):
                cause = f"has {keyword} {words[0]} for the shape {self._shape}"
                raise header_fault(self._location.name, cause)
        elif keyword == "METADATA":
            end = find_in_file(self._location, _BLANK_LINE, self._position - 1)
            self._position = self._size if end is None else end
        elif keyword == "FIELD":
            self._take_field(int(words[1]))
        elif keyword != "ORIGIN":
            self._take_attribute(keyword, words)

    def _take_field(self, count: int) -> None:
        while count > 0:
            name, *words = self._line()
            if name == "METADATA":
                self._take(name, words)
            else:
                self._take_array(name, words[2], int(words[0]), int(words[1]))
                count -= 1

    def _take_attribute(self, keyword: str, words: list[str]) -> None:
        if keyword == "SCALARS":
            following = self._location.read(self._position, self._position + 64)
            if following.lstrip().upper().startswith(b"LOOKUP_TABLE"):
                self._line()
            self._take_array(words[0], words[1], int(words[2]) if words[2:] else 1)
            self.scalars.append(words[0])
        elif keyword == "COLOR_SCALARS":  # how VTK writes bytes
            self._take_array(words[0], "unsigned_char", int(words[1]), parse=_share_of_a_byte)
            self.scalars.append(words[0])
        elif keyword == "LOOKUP_TABLE":
            self._skip(4 * int(words[1]))
        elif keyword in _COMPONENTS:
            self._take_array(words[0], words[1], _COMPONENTS[keyword])
        else:
            raise ValueError(keyword)

    def _take_array(
        self,
        name: str,
        kind: str,
        components: int,
        tuples: int | None = None,
        parse: Parser | None = None,
    ) -> None:
        if kind.lower() not in _TYPES:
            raise InputError(
                f"{self._location.name} holds an array of type {kind!a}, which is not read. "
                "Save it as .vti."
            )
        dtype: np.dtype[Any] = np.dtype(">" + _TYPES[kind.lower()])
        voxels = math.prod(self._shape)
        count = components * (voxels if tuples is None else tuples)
        span = self._skip(count * dtype.itemsize)
        if self._shape and tuples in (None, voxels):
            shape = (*self._shape, components)
            if self._is_text:
                array = partial(voxels_as_text, self._location, span, shape, dtype, parse)
            else:
                array = partial(RawArray, self._location, shape, dtype, span.start)
            self.arrays.setdefault(name, array)

    def _skip(self, binary_bytes: int) -> range:
        start = self._position
        if self._is_text:
            end = find_in_file(self._location, _NEXT_KEYWORD, start - 1)
            self._position = self._size if end is None else max(end, start)
        elif 0 <= binary_bytes <= self._size - start:
            self._position += binary_bytes
        else:
            raise damaged(self._location.name, f"an array of {binary_bytes} bytes does not fit")
        return range(start, self._position)
