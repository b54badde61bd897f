"""The pages of a TIFF file, of which only the strips or tiles in a box are decoded."""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
import tifffile

from dask_surfcorr._core.arrays import Box, Values, box_shape
from dask_surfcorr._io.faults import damaged, needs_extra
from dask_surfcorr._io.formats.raw import RawArray
from dask_surfcorr._io.formats.values import grey_table, look_up
from dask_surfcorr._io.grid import (
    PIECE_BYTES,
    chunk_index,
    grid_shape,
    pieces,
    within,
    within_chunk,
)
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import CHANNEL, COLOUR, SPACE, StoredArray
from dask_surfcorr._io.volume import LOSSY, MissingChunk, Remark
from dask_surfcorr.errors import InputError

_MIN_IS_WHITE, _RGB, _PALETTE, _YCBCR = 0, 2, 3, 6
_JPEG = (6, 7)
_BEST_COMPRESSION = 100_000  # no codec does better on a strip, even of zeros
_SUBFILE_TYPE, _WIDTH, _LENGTH = 254, 256, 257
_NUMBER_TYPES = {3: "H", 16: "Q"}
_THUMBNAIL_OR_MASK = 0b101


def open_tiff_file(file: BinaryIO) -> Any:
    # These formats make tifffile load every page, or other files, as it opens them.
    # No public option keeps it from the other files of an OME-TIFF.
    flags: Any = dict.fromkeys(("is_lsm", "is_ndpi", "is_scanimage", "_multifile"), False)
    file.seek(0)
    return tifffile.TiffFile(file, name="scan.tif", **flags)


@contextmanager
def first_page(location: Location) -> Iterator[Any]:
    """Its `parent` is the open file."""
    with location.open() as file, open_tiff_file(file) as tiff:
        if not tiff.pages:
            raise damaged(location.name, "it has no page")
        yield tiff.pages.first


def page_at(tiff: Any, offset: int) -> Any:
    tiff.filehandle.seek(offset)
    return tifffile.TiffPage(tiff, index=0)


class TiffPlane(StoredArray):
    """Its axes are tifffile's: separate samples, depth, rows, columns, interleaved samples."""

    axes: str

    def __init__(self, location: Location, page: Any) -> None:
        self._location, self.name, self._offset = location, location.name, page.offset
        self.files = (location,)
        if page.dtype is None:
            raise InputError(f"{self.name} has samples of an unknown type. Save it as 8 or 16 bit.")
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            codec = getattr(page.compression, "name", page.compression)
            raise needs_extra(f"{self.name}, compressed by {codec},", "imagecodecs", "formats")
        self.shape, self.dtype = tuple(page.shaped), page.dtype
        self.lossy = page.compression in _JPEG
        colour = page.photometric == _RGB or (page.photometric == _YCBCR and self.lossy)
        with_alpha = page.samplesperpixel == 2 and tuple(page.extrasamples) in ((1,), (2,))
        samples = COLOUR if colour or with_alpha else CHANNEL
        self.axes = samples + 3 * SPACE + samples
        self.compressed = page.compression != 1 or location.streamed
        if page.is_imagej and "\ncf=" in page.description:
            self.notes += (Remark("Values are read as stored, without ImageJ's calibration."),)
        self.notes += (LOSSY,) * self.lossy
        self.white_is_zero = page.photometric == _MIN_IS_WHITE
        self.table = self._read_palette(page)

        self.raw: RawArray | None = None
        if page.is_final:
            dtype = self.dtype.newbyteorder(page.parent.byteorder)
            self.raw = RawArray(location, self.shape, dtype, page.dataoffsets[0])
            self.chunks, self.read_overhead = self.raw.chunks, self.raw.read_overhead
        else:
            tile = (page.tiledepth, page.tilelength, page.tilewidth)
            strip = (1, min(page.rowsperstrip, page.imagelength), page.imagewidth)
            self.chunks = (1, *(tile if page.is_tiled else strip), self.shape[4])
            segment = math.prod(self.chunks) * self.dtype.itemsize
            self.read_overhead = 4 * segment + location.read_overhead
        # tifffile holds the offsets and sizes of a page's strips as Python numbers.
        self.read_overhead += 200 * len(page.dataoffsets) + (self.table is not None) * PIECE_BYTES
        self._check_size(page)

    def _read_palette(self, page: Any) -> Values | None:
        # tifffile marks every boolean array so, which says nothing of how it is meant to look.
        if self.white_is_zero and not (page.is_shaped and self.dtype == bool):
            self.label_colours = b"white to black"  # a palette that all slices must share
            self.notes += (
                Remark(
                    "The TIFF shows its lowest value as white. Values are read as they are "
                    "stored, so what looks black has the highest value."
                ),
            )
        if page.photometric != _PALETTE or page.colormap is None:
            return None
        colours = page.colormap.T
        if self.dtype.itemsize == 1:  # the tag has 16 bits, though some writers fill only 8
            colours = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
        table = grey_table(self, colours)
        first = page.parent.pages.first
        if display_only := first.is_imagej or first.is_ome:
            self.label_colours = None  # so the slices need not agree on it
        if table is not None and (display_only or self.dtype == bool):
            self.notes += (Remark("The TIFF's lookup table is not applied: values are as stored."),)
            return None
        return table

    def _check_size(self, page: Any) -> None:
        size = page.parent.filehandle.size
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
        claimed = math.prod(self.shape) * page.bitspersample // 8
        if page.compression == 1 and not page.is_tiled:
            needed = max(claimed + min(page.dataoffsets, default=0), *ends)
        else:
            needed = max(claimed // _BEST_COMPRESSION, *ends)
        if needed > size:
            raise damaged(self.name, f"a page needs {needed} bytes, but the file holds {size}")
        if not self.raw and len(page.dataoffsets) < math.prod(grid_shape(self.shape, self.chunks)):
            raise damaged(self.name, "a page lists too few strips or tiles for its size")

    def read(self, box: Box, missing: list[MissingChunk] | None) -> Values:
        with self._location.open() as file:
            page = None if self.raw else page_at(open_tiff_file(file), self._offset)
            voxels = np.empty(box_shape(box), self.dtype)
            self.read_into(voxels, file, page, box)
            return voxels

    def read_into(self, voxels: Values, file: BinaryIO, page: Any, box: Box) -> None:
        if self.raw:
            self.raw.read_into(voxels, file, box)
        else:
            self._decode_into(voxels, file, page, box)
        if self.table is not None:
            look_up(self.table, voxels)

    def _decode_into(self, voxels: Values, file: BinaryIO, page: Any, box: Box) -> None:
        grid = grid_shape(self.shape, self.chunks)
        decode = page.decode  # first, since making it moves the file's position
        tables = {"jpegtables": page.jpegtables, "jpegheader": page.jpegheader}
        for piece in pieces(box, self.chunks):
            number = 0
            for at, count in zip(chunk_index(piece, self.chunks), grid, strict=True):
                number = number * count + at
            if not page.databytecounts[number]:
                raise damaged(self.name, f"strip or tile {number} of a page was never written")
            file.seek(page.dataoffsets[number])
            segment = decode(file.read(page.databytecounts[number]), number, **tables)[0]
            voxels[within(piece, box)] = segment[within_chunk(piece, self.chunks)[1:]]


def read_directory(tiff: Any, offset: int) -> tuple[dict[int, int], int]:
    """A page's size and kind, and the offset of the next. Far quicker than parsing the page."""
    formats = ("Q", "HHQ8s", "Q") if tiff.is_bigtiff else ("H", "HHI4s", "I")
    counter, tag, pointer = (struct.Struct(tiff.byteorder + text) for text in formats)
    file = tiff.filehandle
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


def page_offsets(location: Location, tiff: Any) -> list[int]:
    """Where the pages of full size start. Thumbnails are left out."""
    first = tiff.pages.first
    offset, offsets, seen = first.offset, list[int](), set[int]()
    while offset:
        try:
            if offset in seen or offset >= tiff.filehandle.size:
                raise struct.error
            seen.add(offset)
            tags, following = read_directory(tiff, offset)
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
