"""NRRD and MetaImage, as ITK writes them: a text header, with the voxels after it or beside it.

pynrrd reads only whole files, and drops what is not ASCII from a header, which turns µm into m.
"""

import codecs
import contextlib
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._io.formats.header import TextHeader
from dask_surfcorr._io.formats.raw import RawArray
from dask_surfcorr._io.formats.stacks import SliceStack
from dask_surfcorr._io.spacing import as_text, shear_notes
from dask_surfcorr._io.storage.decoded import InflatedLocation, gzip_surplus, is_gzip
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import CHANNEL, COLOUR, SPACE, TIME, Choices, Length, StoredArray
from dask_surfcorr._io.volume import Remark
from dask_surfcorr.errors import InputError

_TYPE_NAMES = {
    "i1": "int8, int8_t, signed char",
    "u1": "uint8, uint8_t, uchar, unsigned char",
    "i2": "int16, int16_t, short, short int, signed short, signed short int",
    "u2": "uint16, uint16_t, ushort, unsigned short, unsigned short int",
    "i4": "int32, int32_t, int, signed int",
    "u4": "uint32, uint32_t, uint, unsigned int",
    "i8": "int64, int64_t, longlong, long long int, signed long long, signed long long int",
    "u8": "uint64, uint64_t, ulonglong, unsigned long long, unsigned long long int",
    "f4": "float",
    "f8": "double",
}
_NRRD_TYPES = {name: code for code, names in _TYPE_NAMES.items() for name in names.split(", ")}
_NRRD_KINDS = dict.fromkeys(("domain", "space", "none", "???"), SPACE)
_NRRD_KINDS |= {"time": TIME, "rgb-color": COLOUR, "rgba-color": COLOUR, "3-color": COLOUR}


AT_THE_END = -1  # as the bytes to skip: the voxels are the last bytes of the file
_LONGEST_HEADER = _MOST_FILES = 1 << 20
_NUMBERED_FILES = re.compile(r"([^%]*%0?\d?d[^%]*?)((?:\s+-?\d{1,18}){0,4})")
_INTEGERS = {"CHAR": 1, "SHORT": 2, "INT": 4, "LONG": 4, "LONG_LONG": 8}
_META_TYPES = {f"MET_{name}": f"i{size}" for name, size in _INTEGERS.items()}
_META_TYPES |= {f"MET_U{name}": f"u{size}" for name, size in _INTEGERS.items()}
_META_TYPES |= {"MET_FLOAT": "f4", "MET_DOUBLE": "f8"}
# MetaIO ends a name at "=" or ":". A line with neither may still be meant as a field.
_META_FIELD = re.compile(r"([^=:]*)[=:][\s=:]*(.*)|(\S*)\s*(.*)", re.DOTALL)
_TRUTH = {"True": True, "False": False, "1": True, "0": False}


def _header_lines(location: Location) -> Iterator[tuple[str, int]]:
    """Each line without the space around it, and the offset of the byte after it."""
    head = location.read(0, _LONGEST_HEADER)
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        head = head.decode("utf-16").encode()  # from an editor, so no voxels follow
    ending = rb"\r" if re.match(rb"[^\n]*\r[^\n]", head[:200]) else rb"\n"
    for line in re.finditer(rb"[^%b]*%b|.+" % (ending, ending), head, re.DOTALL):
        text = as_text(line[0].removeprefix(codecs.BOM_UTF8)) or ""
        yield text.replace("\0", " ").strip(), line.end()


@dataclass(frozen=True)
class Payload:
    """How the voxels lie in a data file."""

    shape: Shape
    dtype: np.dtype[Any]
    deflated: bool
    skip_bytes: int = 0  # of the decoded data
    skip_lines: int = 0
    skip_stored: int = 0  # bytes before a compressed stream

    def open(self, file: Location, start: int = 0) -> StoredArray:
        needed, size = math.prod(self.shape) * self.dtype.itemsize, file.size()
        if size is None:
            raise InputError(f"The data file {file.name} is absent. Put it beside its header.")
        if self.skip_lines:
            with file.open() as data:
                data.seek(start)
                start += sum(len(data.readline()) for _ in range(min(self.skip_lines, size)))
        if min(self.skip_bytes + 1, self.skip_lines, self.skip_stored) < 0:
            raise InputError(f"The header of {file.name} skips less than nothing. Correct it.")
        start += self.skip_stored
        # Some programs name a .gz file, and leave it at that.
        is_plain = size == start + max(self.skip_bytes, 0) + needed
        may_be_packed = not is_plain or file.leaf.endswith(".gz")
        deflated = self.deflated or (may_be_packed and is_gzip(file, start))
        if deflated:
            skip = gzip_surplus(file, needed) if self.skip_bytes == AT_THE_END else self.skip_bytes
            file, start = InflatedLocation(file, start, skip + needed), skip
        elif self.skip_bytes == AT_THE_END:
            start = max(start, size - needed)
        else:
            start += self.skip_bytes
        array = RawArray(file, self.shape, self.dtype, start).checked()
        # A final line break is harmless. More means that the header's shape or type is wrong.
        if not deflated and size > start + needed + 2:
            raise InputError(
                f"{file.name} holds {size - start} bytes of data, but its header's {self.shape} "
                f"voxels of {self.dtype.name} need {needed}. Correct the header, or open the data "
                "as a raw file."
            )
        return array

    def open_named(self, header: Location, field: str, listed: Sequence[str]) -> StoredArray:
        """From the field that names one data file, a pattern with a range, or a LIST below it."""
        folder = header.join("..")
        if (match := _NUMBERED_FILES.fullmatch(field)) and folder.join(field).size() is None:
            numbers = _file_numbers([int(word) for word in match[2].split()], self.shape[0])
            if len(numbers[: _MOST_FILES + 1]) > _MOST_FILES:
                raise InputError(f"{header.name} names over {_MOST_FILES} data files. Correct it.")
            names = [match[1] % number for number in numbers]
        elif field.upper().split()[0] == "LIST":
            names = [name for name in listed if name]
        else:
            name = field.strip('"').replace("\\", "/").rstrip("/")
            # A path from the machine that wrote the header is of no use; the file's name is.
            found = folder.join(name).size() is not None
            return self.open(folder.join(name if found else name.rsplit("/", 1)[-1]))
        if len(self.shape) != 3 or len(names) != self.shape[0]:
            raise InputError(
                f"{header.name} names {len(names)} data files for the shape {self.shape}. "
                "Give one file for each slice, or one for all."
            )
        return SliceStack(folder, names, replace(self, shape=self.shape[1:]).open)


def _file_numbers(stated: list[int], count: int) -> range:
    """From the first, the last and the step, which MetaImage may leave out from the end."""
    first, last, step = (*stated, None, None, None)[:3]
    first = 1 if first is None else first
    last = first + count - 1 if last is None else last
    step = step or (last - first) // max(count - 1, 1) or 1
    return range(first, last + (1 if step > 0 else -1), step)


def open_nrrd(location: Location, choices: Choices) -> StoredArray:
    header, listed, end = _nrrd_header(location)
    shape = header.shape("dimension", "sizes")
    dtype = np.dtype(header.choice("type", _NRRD_TYPES))
    if dtype.itemsize > 1:
        dtype = dtype.newbyteorder("<" if header.choice("endian", {"little": 1, "big": 0}) else ">")
    deflated = header.choice("encoding", {"raw": False, "gzip": True, "gz": True})
    (skip_bytes,), (skip_lines,) = (
        header.numbers(key, int, 1, default="0") for key in ("byte skip", "line skip")
    )
    payload = Payload(shape, dtype, deflated, skip_bytes, skip_lines)
    if field := header.get("data file"):
        array = payload.open_named(location, field, listed)
    else:
        array = payload.open(location, end)
    directions = _nrrd_directions(header, len(shape))
    implied = ["domain" if step else "list" for step in directions or shape]
    kinds = header.text("kinds", " ".join(implied)).lower().split()
    if len(kinds) != len(shape):
        raise header.fault(f"has {len(kinds)} kinds for {len(shape)} axes")
    array.axes = "".join(_NRRD_KINDS.get(kind, CHANNEL) for kind in reversed(kinds))
    array.name, array.spacing = location.name, _nrrd_spacing(header, directions, len(shape))[::-1]
    array.notes += shear_notes(directions or ())
    array.files = (location, *array.files)
    return array


def _nrrd_header(location: Location) -> tuple[TextHeader, list[str], int]:
    """The fields, the names after 'data file: LIST', and where the header ends."""
    header, lines, end = TextHeader(location.name), _header_lines(location), 0
    next((line for line, _ in lines if line), "")  # the magic number
    for line, end in lines:
        if not line:
            break
        key, colon, value = line.partition(":")
        if line.startswith("#") or ":=" in line.partition(": ")[0]:  # a comment, or a user's pair
            continue
        if not colon:
            raise header.fault(f"has the line {line[:60]!r}, which is not 'field: value'")
        header.add(key, value)
        if (header.get("data file") or "").startswith("LIST"):
            return header, [name for name, _ in lines], end
    return header, [], end


def _nrrd_directions(header: TextHeader, ndim: int) -> list[list[float]] | None:
    """The step along each axis, fastest first. It is empty for an axis that is not in space."""
    if not (text := header.get("space directions")):
        return None
    vectors = re.findall(r"\([^)]*\)|none", text.lower())
    if len(vectors) != ndim:
        raise header.fault(f"has {len(vectors)} space directions for {ndim} axes")
    if space := header.get("space"):
        most = 4 if space.lower().endswith(("time", "st")) else 3
    else:
        in_space = str(ndim - vectors.count("none"))
        (most,) = header.numbers("space dimension", int, 1, default=in_space)
    directions: list[list[float]] = []
    for vector in vectors:
        try:
            parts = [float(x) for x in vector.strip("()").split(",") if vector != "none"]
        except ValueError:
            raise header.fault(f"has the space direction {vector}, which is not numbers") from None
        # A decimal comma shows as a component too many.
        if parts and (len(parts) > most or any(x and len(x) != len(parts) for x in directions)):
            raise header.fault(
                f"has the space direction {vector}, which is not {most} numbers with decimal "
                "points and commas between them"
            )
        directions.append([] if all(map(math.isnan, parts)) else parts)
    return directions


def _nrrd_spacing(
    header: TextHeader, directions: list[list[float]] | None, ndim: int
) -> list[Length | None]:
    """Fastest axis first, as in the header."""
    if directions:
        units = _words(header.get("space units"))
        spacing: list[Length | None] = []
        for parts in directions:
            along = max(range(len(parts)), key=lambda i: abs(parts[i]), default=0)
            unit = units[min(along, len(units) - 1)] if units else None
            spacing.append((float(f"{math.hypot(*parts):.15g}"), unit) if parts else None)
        return spacing
    sizes = header.numbers("spacings", float, ndim, default="nan " * ndim)
    stated = [*_words(header.get("units") or header.get("space units")), *[None] * ndim]
    return [None if math.isnan(x) else (abs(x), u) for x, u in zip(sizes, stated, strict=False)]


def _words(text: str | None) -> list[str]:
    return [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', text or "")]


def open_metaimage(location: Location, choices: Choices) -> StoredArray:
    header, listed, end = _meta_header(location)
    shape = header.shape("NDims", "DimSize")
    (channels,) = header.numbers("ElementNumberOfChannels", int, 1, default="1")
    order = "BinaryDataByteOrderMSB"
    big = header.choice(order if header.get(order) else "ElementByteOrderMSB", _TRUTH, "False")
    dtype = np.dtype(header.choice("ElementType", _META_TYPES)).newbyteorder(">" if big else "<")
    header.choice("BinaryData", {"True": True, "1": True}, "True")
    deflated = header.choice("CompressedData", _TRUTH, "False")
    (skip,) = header.numbers("HeaderSize", int, 1, default="0")

    samples = (channels,) if channels > 1 else ()
    field = header.text("ElementDataFile")
    is_local = field.upper() == "LOCAL"
    # HeaderSize counts bytes as they are stored, from the start of the file.
    stored, decoded = (skip, 0) if skip > 0 and (deflated or is_local) else (0, skip)
    if deflated and skip < 0:
        raise header.fault("has compressed data and a HeaderSize below 0, not its length")
    payload = Payload(shape + samples, dtype, deflated, decoded, skip_stored=stored)
    if is_local:
        array = payload.open(location, 0 if stored else end)
    else:
        array = payload.open_named(location, field, listed)
    array.name, array.files = location.name, (location, *array.files)
    array.axes = (TIME if len(shape) == 4 else SPACE) + SPACE * (len(shape) - 1)
    array.axes += (COLOUR if channels in (3, 4) else CHANNEL) * len(samples)
    key = "ElementSpacing" if header.get("ElementSpacing") else "ElementSize"
    sizes = header.numbers(key, float, len(shape), default="1 " * len(shape))
    unit = header.get("DistanceUnits")  # ITK means millimetres, but many who use it do not
    lengths = [(size, None if unit == "?" else unit) for size in sizes[::-1]]
    array.spacing = [*lengths, *[None] * len(samples)]
    return array.noting(*_meta_notes(header, len(shape)))


def _meta_notes(header: TextHeader, ndim: int) -> tuple[str, ...]:
    notes: tuple[str, ...] = ()
    for key in ("TransformMatrix", "Rotation", "Orientation"):  # three names for one field
        with contextlib.suppress(InputError):
            matrix = header.numbers(key, float, ndim**2)
            notes = shear_notes([matrix[i : i + ndim] for i in range(0, ndim**2, ndim)])
    for name, neutral in (("Slope", 1), ("Offset", 0)):
        key = f"ElementToIntensityFunction{name}"
        if header.numbers(key, float, 1, default=str(neutral)) != [neutral]:
            notes += (Remark(f"Values are read as stored, without the header's {key}."),)
    return notes


def _meta_header(location: Location) -> tuple[TextHeader, list[str], int]:
    """The fields, the names after 'ElementDataFile = LIST', and where the header ends."""
    header, lines, end = TextHeader(location.name), _header_lines(location), 0
    for line, end in lines:
        if field := _META_FIELD.fullmatch(line):  # a comment is a field that nobody asks for
            header.add(field[1] or field[3] or "", field[2] or field[4] or "")
        # This field should be the last, but in a header written by hand it may not be.
        first_word = (header.get("ElementDataFile") or "").upper().partition(" ")[0]
        if first_word == "LIST":
            return header, [name for name, _ in lines], end
        if (header.get("ElementDataFile") or "").upper() == "LOCAL":
            break
    return header, [], end
