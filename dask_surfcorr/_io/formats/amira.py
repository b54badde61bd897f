"""Avizo's and Amira's .am files that hold a uniform lattice."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.formats.header import header_fault
from dask_surfcorr._io.formats.raw import RawArray, find_in_file, sample_axis, voxels_as_text
from dask_surfcorr._io.spacing import as_text
from dask_surfcorr._io.storage.decoded import CodedLocation, InflatedLocation
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import SPACE, Choices, Length, StoredArray, choose_dataset
from dask_surfcorr.errors import InputError

_TYPES = {"byte": "u1", "ubyte": "u1", "sbyte": "i1", "short": "i2", "ushort": "u2", "int": "i4"}
_TYPES |= {"uint": "u4", "int64": "i8", "uint64": "u8", "float": "f4", "double": "f8"}
_LONGEST_HEADER = 16 << 20  # labels list their materials, and Avizo its history
_SECTION = re.compile(rb"[\r\n][ \t]*@(\d{1,9})[ \t]*\r?\n")
_FIELD = re.compile(
    r"Lattice\s*\{\s*(\w+)\s*(?:\[(\d+)\])?\s*([^\s}]*)\s*\}\s*=?\s*@(\d+)"
    r"(?:\s*\(\s*(\w+)\s*,\s*(\d+)\s*\))?"
)
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|#[^\r\n]*|[{}]|[^"#{}]+', re.DOTALL)
_LITERAL = 128  # from here on, a run's first byte counts the bytes that follow as they are


class _Field(NamedTuple):
    name: str
    shape: Shape
    dtype: np.dtype[Any]
    codec: str  # empty if there is none
    stored_bytes: int


def open_amira(location: Location, choices: Choices) -> StoredArray:
    end = find_in_file(location, _SECTION, 0, _LONGEST_HEADER)
    if end is None:
        raise damaged(location.name, "no data follows its header")
    text = as_text(location.read(0, end)) or ""
    encoding, outer = text.lstrip().splitlines()[0].upper(), _outer_levels(text)
    shape = _lattice(location, outer)
    fields = _fields(location, outer, shape, "<" if "LITTLE" in encoding else ">")
    numbers = {field.name: number for number, field in fields.items()}
    described = {name: fields[number].dtype.name for name, number in numbers.items()}
    name = choose_dataset(location.name, described, choices.dataset)
    field, is_text = fields[numbers[name]], "ASCII" in encoding
    span = _spans(location, end, fields, is_text).get(numbers[name])
    if span is None:
        raise damaged(location.name, f"the data of {name} is absent")
    array = _open_field(location, field, span, is_text).checked()
    array.axes = 3 * SPACE + sample_axis(field.shape[3], field.dtype)
    unit = re.search(r'\bUnits\s*\{[^{}]*?\bCoordinates\s+"([^"]*)"', text)
    array.spacing = [*_spacing(location, outer, shape, unit[1] if unit else None), None]
    if len(fields) > 1:
        array.record(dataset=name)
    return array


def _outer_levels(text: str) -> str:
    """The header without comments and inner blocks, whose keys describe other things."""
    kept, depth = [], 0
    for token in _TOKEN.findall(text):
        depth += token == "{"
        if depth < 2 and not token.startswith("#"):
            kept.append(token)
        depth -= token == "}"
    return "".join(kept)


def _lattice(location: Location, header: str) -> Shape:
    lattice = re.search(r"\bdefine\s+Lattice((?:[ \t]+\d+){2,3})[ \t]*[\r\n]", header)
    grid = re.search(r'\bCoordType\s+"?(\w+)', header)
    if not lattice or (grid and grid[1].lower() != "uniform"):
        raise InputError(
            f"{location.name} holds no uniform lattice of voxels. In Avizo, convert or resample "
            "it to a uniform scalar or label field, and save that."
        )
    return (1, *map(int, reversed(lattice[1].split())))[-3:]


def _fields(location: Location, header: str, lattice: Shape, order: str) -> dict[int, _Field]:
    fields = dict[int, _Field]()
    for kind, samples, name, number, codec, stored in _FIELD.findall(header):
        if kind not in _TYPES or codec not in ("", "HxZip", "HxByteRLE"):
            raise InputError(
                f"{location.name} holds {kind} values {f'packed as {codec} ' * bool(codec)}that "
                "are not read. Save it from Avizo as binary, plain or with RLE or ZIP."
            )
        shape, dtype = (*lattice, int(samples or 1)), np.dtype(order + _TYPES[kind])
        size = int(stored) if codec else math.prod(shape) * dtype.itemsize
        if not name or any(name == field.name for field in fields.values()):
            name += f"@{number}"
        fields[int(number)] = _Field(name, shape, dtype, codec, size)
    return fields


def _spans(
    location: Location, position: int, fields: dict[int, _Field], is_text: bool
) -> dict[int, range]:
    """Where each field's data lies. One that ends in the wrong place shows a wrong header."""
    spans, size = dict[int, range](), location.size() or 0
    while (following := location.read(position, position + 256)).strip(b" \t\r\n\0"):
        marker = re.match(rb"\s*@(\d+)[ \t]*\r?\n", following)
        if not marker or int(marker[1]) in spans:
            raise damaged(location.name, "it holds more data than its header describes")
        start, number = position + marker.end(), int(marker[1])
        if number not in fields:
            break
        if not is_text:
            position = start + fields[number].stored_bytes
        elif len(spans) + 1 < len(fields):
            position = find_in_file(location, _SECTION, start) or size
        else:
            position = size
        if position > size:
            raise damaged(location.name, f"its data needs {position} bytes, but it holds {size}")
        spans[number] = range(start, position)
    return spans


def _open_field(file: Location, field: _Field, span: range, is_text: bool) -> RawArray:
    length = math.prod(field.shape) * field.dtype.itemsize
    if is_text:
        return voxels_as_text(file, span, field.shape, field.dtype)
    if field.codec == "HxZip":
        file = InflatedLocation(file, span.start, length)
    elif field.codec:
        file = CodedLocation(file, span, length, _expand_runs, 64)
    return RawArray(file, field.shape, field.dtype, 0 if field.codec else span.start)


def _expand_runs(data: bytes, is_last: bool) -> tuple[bytes, int]:
    starts, at, size = [], 0, len(data)
    while at < size:
        starts.append(at)
        at += data[at] - _LITERAL + 1 if data[at] >= _LITERAL else 2
    used = starts.pop() if at > size else size
    codes, heads = np.frombuffer(data, np.uint8, used), np.array(starts, np.intp)
    repeats = np.ones(used, np.intp)
    repeats[heads] = 0
    runs = heads[codes[heads] < _LITERAL]
    repeats[runs + 1] = codes[runs]
    return np.repeat(codes, repeats).tobytes(), used


def _spacing(
    location: Location, header: str, shape: Shape, unit: str | None
) -> list[Length | None]:
    box = re.search(r"\bBoundingBox\b([^\r\n}]*)", re.sub(r'"[^"]*"', "", header))
    if not box:
        return [None] * 3
    try:
        words = re.split(r",\s", box[1] + " ")[0].split()
        ends = np.array([float(word) for word in words]).reshape(3, 2)[::-1].tolist()
    except ValueError:
        raise header_fault(location.name, "has a BoundingBox that is not 6 plain numbers") from None
    # The box runs through the centres of the outer voxels.
    sizes = [(high - low) / max(1, n - 1) for (low, high), n in zip(ends, shape, strict=True)]
    # It has few digits, which must not make cubes unequal. The longest axis says the most.
    best = sizes[shape.index(max(shape))]
    sizes = [best if math.isclose(size, best, rel_tol=1e-4) else size for size in sizes]
    return [(float(f"{size:.7g}"), unit) for size in sizes]
