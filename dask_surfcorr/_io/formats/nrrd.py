"""NRRD files, with the header attached or detached.

pynrrd reads only whole files, and drops what is not ASCII from a header, which turns µm into m.
"""

import math
import re

import numpy as np

from dask_surfcorr._io.formats.header import Payload, TextHeader, header_lines
from dask_surfcorr._io.spacing import shear_notes
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import CHANNEL, COLOUR, SPACE, TIME, Choices, Length, StoredArray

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
_TYPES = {name: code for code, names in _TYPE_NAMES.items() for name in names.split(", ")}
_KINDS = dict.fromkeys(("domain", "space", "none", "???"), SPACE)
_KINDS |= {"time": TIME, "rgb-color": COLOUR, "rgba-color": COLOUR, "3-color": COLOUR}


def open_nrrd(location: Location, choices: Choices) -> StoredArray:
    header, listed, end = _read_header(location)
    shape = header.shape("dimension", "sizes")
    dtype = np.dtype(header.choice("type", _TYPES))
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
    directions = _directions(header, len(shape))
    implied = ["domain" if step else "list" for step in directions or shape]
    kinds = header.text("kinds", " ".join(implied)).lower().split()
    if len(kinds) != len(shape):
        raise header.fault(f"has {len(kinds)} kinds for {len(shape)} axes")
    array.axes = "".join(_KINDS.get(kind, CHANNEL) for kind in reversed(kinds))
    array.name, array.spacing = location.name, _spacing(header, directions, len(shape))[::-1]
    array.notes += shear_notes(directions or ())
    array.files = (location, *array.files)
    return array


def _read_header(location: Location) -> tuple[TextHeader, list[str], int]:
    """The fields, the names after 'data file: LIST', and where the header ends."""
    header, lines, end = TextHeader(location.name), header_lines(location), 0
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


def _directions(header: TextHeader, ndim: int) -> list[list[float]] | None:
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


def _spacing(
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
