"""MetaImage files: .mha, and .mhd with its data beside it."""

import numpy as np

from dask_surfcorr._io.formats.header import Header, Payload, header_lines
from dask_surfcorr._io.location import Location
from dask_surfcorr._io.stored import CHANNEL, COLOUR, SPACE, TIME, Choices, StoredArray

_INTEGERS = {"CHAR": 1, "SHORT": 2, "INT": 4, "LONG": 4, "LONG_LONG": 8}
_TYPES = {f"MET_{name}": f"i{size}" for name, size in _INTEGERS.items()}
_TYPES |= {f"MET_U{name}": f"u{size}" for name, size in _INTEGERS.items()}
_TYPES |= {"MET_FLOAT": "f4", "MET_DOUBLE": "f8"}
_TRUTH = {"True": True, "False": False, "1": True, "0": False}


def open_metaimage(location: Location, choices: Choices) -> StoredArray:
    choices.allow(location.name)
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
    if field.upper() == "LOCAL":  # here HeaderSize counts from the start of the file
        payload = Payload(shape + samples, dtype, deflated, min(skip, 0))
        array = payload.open(location, skip if skip > 0 else end)
    else:
        array = Payload(shape + samples, dtype, deflated, skip).open_named(location, field, listed)
    array.name, array.files = location.name, (location, *array.files)
    array.axes = (TIME if len(shape) == 4 else SPACE) + SPACE * (len(shape) - 1)
    array.axes += (COLOUR if channels in (3, 4) else CHANNEL) * len(samples)
    key = "ElementSpacing" if header.get("ElementSpacing") else "ElementSize"
    sizes = header.numbers(key, float, len(shape), default="1 " * len(shape))
    unit = header.get("DistanceUnits")  # ITK means millimetres, but many who use it do not
    lengths = [(size, None if unit == "?" else unit) for size in sizes[::-1]]
    array.spacing = [*lengths, *[None] * len(samples)]
    return array


def _read_header(location: Location) -> tuple[Header, list[str], int]:
    """The fields, the names after 'ElementDataFile = LIST', and where the header ends."""
    header, lines, end = Header(location.name), header_lines(location), 0
    for line, end in lines:
        key, equals, value = line.partition("=")
        if equals and not line.startswith(("#", "//")) and key.strip() != "Comment":
            header.add(key, value)
        # This field should be the last, but in a header written by hand it may not be.
        first_word = (header.get("ElementDataFile") or "").upper().partition(" ")[0]
        if first_word == "LIST":
            return header, [name for name, _ in lines], end
        if (header.get("ElementDataFile") or "").upper() == "LOCAL":
            break
    return header, [], end
