"""Walks the chain of a TIFF's pages. tifffile would take a broken chain for a shorter stack."""

import struct
from typing import Any, BinaryIO

from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.storage import Location
from dask_surfcorr.errors import InputError

_SUBFILE_TYPE, _WIDTH, _LENGTH = 254, 256, 257
_NUMBER_TYPES = {3: "H", 16: "Q"}
_THUMBNAIL_OR_MASK = 0b101


def read_directory(file: BinaryIO, tiff: Any, offset: int) -> tuple[dict[int, int], int]:
    """A page's size and kind, and the offset of the next. Far quicker than parsing the page."""
    formats = ("Q", "HHQ8s", "Q") if tiff.is_bigtiff else ("H", "HHI4s", "I")
    counter, tag, pointer = (struct.Struct(tiff.byteorder + text) for text in formats)
    file.seek(offset)
    (count,) = counter.unpack(file.read(counter.size))
    if count > 4096:
        raise struct.error
    table = file.read(count * tag.size)
    (following,) = pointer.unpack(file.read(pointer.size))
    tags = {
        code: struct.unpack_from(tiff.byteorder + _NUMBER_TYPES.get(kind, "I"), value)[0]
        for code, kind, _, value in tag.iter_unpack(table)
        if code in (_SUBFILE_TYPE, _WIDTH, _LENGTH)
    }
    return tags, following


def page_offsets(location: Location, file: BinaryIO, tiff: Any) -> list[int]:
    """Where the pages of full size start. Thumbnails are left out."""
    first = tiff.pages.first
    offset, offsets, seen = first.offset, list[int](), set[int]()
    while offset:
        try:
            if offset in seen or offset >= tiff.filehandle.size:
                raise struct.error
            seen.add(offset)
            tags, following = read_directory(file, tiff, offset)
        except struct.error:
            raise damaged(location.name, f"it breaks off after {len(offsets)} pages") from None
        shape = tags.get(_LENGTH), tags.get(_WIDTH)
        if shape == (first.imagelength, first.imagewidth):
            offsets.append(offset)
        elif not tags.get(_SUBFILE_TYPE, 0) & _THUMBNAIL_OR_MASK:
            raise InputError(
                f"Page {len(seen) - 1} of {location.name} has the shape {shape}, but the first has "
                f"{first.imagelength, first.imagewidth}. Save a stack of equal slices."
            )
        offset = following
    return offsets
