"""2D PNG, JPEG and BMP files, through Pillow."""

import math
from typing import Any, BinaryIO

import numpy as np
from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin

from dask_surfcorr._core.arrays import Box, Values
from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.formats.values import grey_table
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import COLOUR, SPACE, Choices, StoredArray
from dask_surfcorr._io.volume import LOSSY, MissingChunk, Remark
from dask_surfcorr.errors import InputError

# Of these formats only a 16-bit PNG has the mode I, which it had before Pillow 10.3.
_DTYPES = {"1": "?", "I;16": "u2", "I": "u2"} | dict.fromkeys(("L", "LA", "P", "RGB", "RGBA"), "u1")
_PNG_BIT_DEPTH = 24  # its place in the file
_MOST_PIXELS_A_BYTE = 10_000  # a blank one-bit PNG comes nearest


def _open_image(file: BinaryIO) -> Any:
    # Not Image.open, which takes a large slice for an attack and tries formats that run programs.
    kinds = {b"\x89": PngImagePlugin.PngImageFile, b"\xff": JpegImagePlugin.JpegImageFile}
    file.seek(0)
    kind: Any = kinds.get(file.read(1), BmpImagePlugin.BmpImageFile)
    file.seek(0)
    return kind(file)


class Picture(StoredArray):
    axes = 2 * SPACE + COLOUR
    compressed = True

    def __init__(self, location: Location, choices: Choices, in_series: bool = False) -> None:
        self._location, self.name, self.files = location, location.name, (location,)
        with location.open() as file:
            head = file.read(_PNG_BIT_DEPTH + 1)
            image = _open_image(file)
        if image.mode not in _DTYPES:
            raise InputError(f"{self.name} is in {image.mode} colour. Save it as grey.")
        if getattr(image, "n_frames", 1) > 1:
            raise InputError(f"{self.name} is an animation. Save its frames as a TIFF stack.")
        if image.height * image.width > _MOST_PIXELS_A_BYTE * (location.size() or 0):
            raise damaged(self.name, f"it is too small for {image.height} × {image.width} pixels")
        self.shape = self.chunks = (image.height, image.width, len(image.getbands()))
        self.dtype, self.lossy = np.dtype(_DTYPES[image.mode]), image.format == "JPEG"
        # Pillow keeps four bytes a colour pixel, and copies the image twice on its way to NumPy.
        sample_bytes = 4 if image.mode == "I" else self.dtype.itemsize
        self.read_overhead = 4 * math.prod(self.shape) * sample_bytes + (1 << 18)
        self.notes += (LOSSY,) * self.lossy
        self._table = self._colours = None
        if image.mode == "P":
            layout, data = image.palette.getdata()
            colours = np.frombuffer(data, np.uint8).reshape(-1, len(layout))
            self._table = grey_table(self, colours[:, :3])
            # In a series, slices that use different entries would be read in different ways.
            if self.label_colours and not in_series:
                self._colours = colours[:, :3]
                self.notes = (Remark("If the image uses its palette's colours, indices are read."),)
        if self.dtype.itemsize == 1 and image.format == "PNG" and head[_PNG_BIT_DEPTH] == 16:
            self.notes += ("Only the upper 8 of the PNG's 16 bits are read. Save it as grey.",)

    def read(self, box: Box, missing: list[MissingChunk] | None) -> Values:
        with self._location.open() as file:
            image = _open_image(file)
            pixels = np.asarray(image).reshape(self.shape)[box]
        table = self._table
        if self._colours is not None:
            used = self._colours[np.flatnonzero(image.histogram())]
            table = self._colours[:, 0] if (used == used[:, :1]).all() else None
        if self.dtype == bool:
            return np.asarray(pixels.view(np.uint8) != 0)  # Pillow's True is the byte 255
        return pixels.astype(self.dtype) if table is None else table[pixels]
