"""VTK's images: the older kind (.vtk), which holds structured points, and XML (.vti)."""

import contextlib
import lzma
import math
import re
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any
from xml.parsers import expat

import numpy as np

from dask_surfcorr._core.arrays import Box, Shape, Values
from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.formats.header import TextHeader, header_fault
from dask_surfcorr._io.formats.raw import (
    Parser,
    RawArray,
    find_in_file,
    sample_axis,
    voxels_as_text,
)
from dask_surfcorr._io.formats.values import Converted
from dask_surfcorr._io.spacing import shear_notes
from dask_surfcorr._io.storage.decoded import Base64Location, DecodedFile, DecodedLocation, Piece
from dask_surfcorr._io.storage.location import Location, PerProcess
from dask_surfcorr._io.stored import SPACE, Choices, StoredArray, choose_dataset
from dask_surfcorr._io.volume import MissingChunk, Remark
from dask_surfcorr.errors import InputError

_LEGACY_TYPES = {"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8"}
_LEGACY_TYPES |= {f"unsigned_{name}": f"u{code[1]}" for name, code in _LEGACY_TYPES.items()}
_LEGACY_TYPES |= {"vtktypeint64": "i8", "vtktypeuint64": "u8", "vtkidtype": "i4"}
_LEGACY_TYPES |= {"float": "f4", "double": "f8"}
_MASKS = ("vtkValidPointMask", "vtkGhostType")
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_NEXT_KEYWORD = re.compile(rb"\n[ \t]*(?!nan\b|inf\b)[a-z_]", re.IGNORECASE)
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n")
_XML_TYPE = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")
_MOST_RATIO = 10_000  # none of the codecs does better on a block, even of zeros


def _points_in(extent: Sequence[int]) -> Shape:
    return tuple(extent[at + 1] - extent[at] + 1 for at in (4, 2, 0))


def _cell_shape(points: Shape) -> Shape:
    return tuple(length - 1 if length > 1 else length for length in points)


def _not_an_image(name: str, kind: str) -> InputError:
    return InputError(
        f"{name} holds a VTK {kind}, not one image of voxels. In ParaView, apply Resample To "
        "Image, and save that as .vti."
    )


def _open_on_grid(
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
    return _open_on_grid(location.name, file.arrays, file.scalars, file.spacing, choices.dataset)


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
                raise _not_an_image(self._location.name, words[0])
        elif keyword == "DIMENSIONS":
            x, y, z = map(int, words)
            self._points = (z, y, x)
        elif keyword == "EXTENT":
            self._points = _points_in(list(map(int, words)))
        elif keyword in ("SPACING", "ASPECT_RATIO"):
            self.spacing[2], self.spacing[1], self.spacing[0] = map(float, words)
        elif keyword in ("POINT_DATA", "CELL_DATA"):
            self._shape = self._points if keyword == "POINT_DATA" else _cell_shape(self._points)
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
        if kind.lower() not in _LEGACY_TYPES:
            raise InputError(
                f"{self._location.name} holds an array of type {kind!a}, which is not read. "
                "Save it as .vti."
            )
        dtype: np.dtype[Any] = np.dtype(">" + _LEGACY_TYPES[kind.lower()])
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


def open_vti(location: Location, choices: Choices) -> StoredArray:
    outline = _Outline(location)
    if (kind := outline.text("VTKFile type")) != "ImageData":
        raise _not_an_image(location.name, kind)
    if outline.pieces != 1:
        raise _not_an_image(location.name, f"image in {outline.pieces} pieces")
    arrays = {name: partial(_open_array, outline, x) for name, x in outline.arrays.items()}
    marked = [outline.get(f"{part} Scalars") for part in ("PointData", "CellData")]
    scalars = list(filter(None, marked))
    spacing = outline.numbers("ImageData Spacing", float, 3, "1 1 1")
    array = _open_on_grid(location.name, arrays, scalars, spacing[::-1], choices.dataset)
    matrix = outline.numbers("ImageData Direction", float, 9, "1 0 0 0 1 0 0 0 1")
    return array.noting(*shear_notes([matrix[axis::3] for axis in range(3)]))


@dataclass
class _Array:
    attributes: dict[str, str]
    in_cells: bool
    start: int = 0  # of the text inside its element
    stop: int = 0


class _EndOfMarkupError(Exception):
    """Appended data is no XML, so the parser stops before it."""


class _Outline(TextHeader):
    """The attributes of a file's elements, as "Tag attribute", and where each array lies."""

    def __init__(self, location: Location) -> None:
        super().__init__(location.name)
        self.location, self.pieces, self.appended_at = location, 0, 0
        self.arrays = dict[str, _Array]()
        self._open, self._array = [""], _Array({}, False)
        self._parser = parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.EntityDeclHandler = self._refuse_entity
        with location.open() as file, contextlib.suppress(_EndOfMarkupError):
            while data := file.read(1 << 16):
                parser.Parse(data)
            parser.Parse(b"", True)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._end_text()
        for key, value in attributes.items():
            self.add(f"{tag} {key}", value)
        self.pieces += tag == "Piece"
        if tag == "AppendedData":
            mark = find_in_file(self.location, re.compile(b"_"), self._parser.CurrentByteIndex)
            self.appended_at = 0 if mark is None else mark + 1
            raise _EndOfMarkupError
        if tag == "DataArray" and self._open[-1] in ("PointData", "CellData"):
            name = attributes.get("Name", "")
            name += f"@{len(self.arrays)}" if not name or name in self.arrays else ""
            self._array = self.arrays[name] = _Array(attributes, self._open[-1] == "CellData")
        self._open.append(tag)
        self._await_text()

    def _end(self, tag: str) -> None:
        self._end_text()
        self._open.pop()
        self._await_text()

    def _await_text(self) -> None:
        """An array's text may come before or after the elements inside it."""
        in_array = self._open[-2:] in (["PointData", "DataArray"], ["CellData", "DataArray"])
        self._parser.CharacterDataHandler = self._text if in_array else None

    def _text(self, text: str) -> None:
        if not self._array.start and text.strip():
            self._array.start = self._parser.CurrentByteIndex + len(text) - len(text.lstrip())

    def _end_text(self) -> None:
        if self._array.start and not self._array.stop:
            self._array.stop = self._parser.CurrentByteIndex

    def _refuse_entity(self, *_: object) -> None:
        raise self.fault("declares an XML entity")

    def dtype(self, name: str) -> np.dtype[Any]:
        order = self.text("VTKFile byte_order", "LittleEndian")
        if not _XML_TYPE.fullmatch(name) or order not in ("LittleEndian", "BigEndian"):
            raise InputError(
                f"{self.location.name} holds {order} values of type {name}, which are not read. "
                "Save them as integers or floats."
            )
        return np.dtype(name.lower()).newbyteorder("<" if order == "LittleEndian" else ">")


def _open_array(outline: _Outline, array: _Array) -> RawArray:
    file, points = outline.location, _points_in(outline.numbers("Piece Extent", int, 6))
    components = int(array.attributes.get("NumberOfComponents", 1))
    shape = (*(_cell_shape(points) if array.in_cells else points), components)
    if min(shape) < 1:
        raise outline.fault(f"gives the shape {shape}")
    dtype, layout = outline.dtype(array.attributes.get("type", "")), array.attributes.get("format")
    start, stop, is_base64 = array.start, array.stop, True
    if layout == "ascii":
        return voxels_as_text(file, range(start, stop), shape, dtype)
    if layout == "appended":
        start, stop = outline.appended_at + int(array.attributes.get("offset", 0)), file.size() or 0
        is_base64 = outline.text("AppendedData encoding") != "raw"
        if b"</VTKFile>" not in file.read(-256):
            raise damaged(file.name, "it ends inside its data")
    return _open_binary(outline, range(start, stop), is_base64, shape, dtype)


def _open_binary(
    outline: _Outline, span: range, is_base64: bool, shape: Shape, dtype: np.dtype[Any]
) -> RawArray:
    """The voxels follow their length, or if they are compressed a table of their blocks."""
    file, length = outline.location, math.prod(shape) * dtype.itemsize
    word = outline.dtype(outline.text("VTKFile header_type", "UInt32"))
    compressor = outline.get("VTKFile compressor")
    head, head_at = (
        (Base64Location(file, span.start, span.stop), 0) if is_base64 else (file, span.start)
    )
    first = np.frombuffer(head.read(head_at, head_at + word.itemsize), word)
    if not first.size or (not compressor and first[0] != length % 256**word.itemsize):
        raise damaged(file.name, f"an array's length does not fit its shape {shape[:3]}")
    head_bytes = word.itemsize * (3 + int(first[0]) if compressor else 1)
    data, data_at = head, head_at + head_bytes
    head_end = span.start + 4 * -(-head_bytes // 3)
    if is_base64 and file.read(head_end - 1, head_end) == b"=":  # the two were encoded apart
        data, data_at = Base64Location(file, head_end, span.stop), 0
    if not compressor:
        return RawArray(data, shape, dtype, data_at)
    table = PerProcess(_read_table, (head, head_at, word, int(first[0])))
    blocks = BlockLocation(data, data_at, length, compressor, table)
    array = RawArray(blocks, shape, dtype)
    array.compressed = True
    rows = -(-blocks.block_bytes // (math.prod(shape[2:]) * dtype.itemsize))
    array.chunks = (-(-rows // shape[1]), min(rows, shape[1]), *shape[2:])
    return array


def _lz4(data: bytes, length: int) -> bytes:
    from numcodecs import LZ4

    return bytes(LZ4().decode(length.to_bytes(4, "little") + data))


def _streamed(make_decoder: Callable[[], Any], data: bytes, length: int) -> bytes:
    decoder = make_decoder()
    block: bytes = decoder.decompress(data, length + 1)
    return block if decoder.eof else b""


_CODECS: dict[str, Callable[[bytes, int], bytes]] = {
    "vtkZLibDataCompressor": partial(_streamed, zlib.decompressobj),
    "vtkLZMADataCompressor": partial(_streamed, lzma.LZMADecompressor),
    "vtkLZ4DataCompressor": _lz4,
}


def _read_table(file: Location, start: int, word: np.dtype[Any], count: int) -> Values:
    """The length of a block, that of the last one, and where each starts as it is stored."""
    words = np.frombuffer(file.read(start, start + (3 + count) * word.itemsize), word)
    if len(words) < 3 + count:
        raise damaged(file.name, "it ends inside its table of blocks")
    return np.concatenate([words[1:3].astype(np.int64), [0], np.cumsum(words[3:], dtype=np.int64)])


class BlockLocation(DecodedLocation):
    def __init__(
        self, container: Location, start: int, length: int, compressor: str, table: PerProcess[Any]
    ) -> None:
        super().__init__(container, length)
        if compressor not in _CODECS:
            raise InputError(f"{self.name} is compressed by {compressor}. Save it with ZLib.")
        self._start, self._decode, self.index = start, _CODECS[compressor], table
        self.block_bytes, last = table.get()[:2].tolist()
        count, stored = len(table.get()) - 3, int(table.get()[-1])
        if not count or (count - 1) * self.block_bytes + (last or self.block_bytes) != length:
            raise damaged(self.name, f"an array's blocks do not add up to its {length} bytes")
        if start + stored > (container.size() or 0) or length > _MOST_RATIO * stored:
            raise damaged(self.name, "it does not hold all of an array's blocks")
        self.read_overhead += 5 * min(length, self.block_bytes) + 24 * count
        self.read_overhead += ("LZMA" in compressor) * (65 << 20)  # its largest dictionary

    def piece(self, file: DecodedFile, start: int, stop: int) -> Piece:
        number = start // self.block_bytes
        first, end = file.index[2 + number : 4 + number].tolist()
        length = min(self.block_bytes, self.length - number * self.block_bytes)
        block = self._decode(file.stored(self._start + first, end - first), length)
        if len(block) != length:
            raise damaged(self.name, f"block {number} is not whole")
        return number * self.block_bytes, block
