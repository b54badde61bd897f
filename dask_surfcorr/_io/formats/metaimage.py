"""MetaImage files: .mha, and .mhd with its data beside it."""

import contextlib
import re

import numpy as np

from dask_surfcorr._io.formats.header import Payload, TextHeader, header_lines
from dask_surfcorr._io.spacing import shear_notes
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import CHANNEL, COLOUR, SPACE, TIME, Choices, StoredArray
from dask_surfcorr._io.volume import Remark
from dask_surfcorr.errors import InputError

_INTEGERS = {"CHAR": 1, "SHORT": 2, "INT": 4, "LONG": 4, "LONG_LONG": 8}
_TYPES = {f"MET_{name}": f"i{size}" for name, size in _INTEGERS.items()}
_TYPES |= {f"MET_U{name}": f"u{size}" for name, size in _INTEGERS.items()}
_TYPES |= {"MET_FLOAT": "f4", "MET_DOUBLE": "f8"}
# MetaIO ends a name at "=" or ":". A line with neither may still be meant as a field.
_FIELD = re.compile(r"([^=:]*)[=:][\s=:]*(.*)|(\S*)\s*(.*)", re.DOTALL)
_TRUTH = {"True": True, "False": False, "1": True, "0": False}


def open_metaimage(location: Location, choices: Choices) -> StoredArray:
    header, listed, end = _read_header(location)
    shape = header.shape("NDims", "DimSize")
    (channels,) = header.numbers("ElementNumberOfChannels", int, 1, default="1")
    order = "BinaryDataByteOrderMSB"
    big = header.choice(order if header.get(order) else "ElementByteOrderMSB", _TRUTH, "False")
    dtype = np.dtype(header.choice("ElementType", _TYPES)).newbyteorder(">" if big else "<")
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
    array.notes += _notes(header, len(shape))
    return array


def _notes(header: TextHeader, ndim: int) -> tuple[str, ...]:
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


def _read_header(location: Location) -> tuple[TextHeader, list[str], int]:
    """The fields, the names after 'ElementDataFile = LIST', and where the header ends."""
    header, lines, end = TextHeader(location.name), header_lines(location), 0
    for line, end in lines:
        if field := _FIELD.fullmatch(line):  # a comment is a field that nobody asks for
            header.add(field[1] or field[3] or "", field[2] or field[4] or "")
        # This field should be the last, but in a header written by hand it may not be.
        first_word = (header.get("ElementDataFile") or "").upper().partition(" ")[0]
        if first_word == "LIST":
            return header, [name for name, _ in lines], end
        if (header.get("ElementDataFile") or "").upper() == "LOCAL":
            break
    return header, [], end
