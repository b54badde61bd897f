"""DICOM: a series of files, or one file of many frames."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Box, box_shape
from dask_surfcorr._io.faults import reading
from dask_surfcorr._io.formats.dicom_frames import Frame, read_frames, transfer_syntax
from dask_surfcorr._io.formats.dicom_order import choose_series, in_order
from dask_surfcorr._io.formats.libraries import named_file
from dask_surfcorr._io.formats.raw import RawArray
from dask_surfcorr._io.formats.rescaled import rescale_into, rescaled_dtype
from dask_surfcorr._io.spacing import shear_notes
from dask_surfcorr._io.storage import Location, SomeFiles
from dask_surfcorr._io.stored import COLOUR, SPACE, Choices, StoredArray
from dask_surfcorr._io.volume import LOSSY, MissingChunk
from dask_surfcorr.errors import InputError

DICOM_SUFFIXES = (".dcm", ".dicom", ".ima")
_DEFLATED = b"1.2.840.10008.1.2.1.99"


def is_dicom(head: bytes) -> bool:
    return head[128:132] == b"DICM"


def open_dicom(location: Location, choices: Choices) -> StoredArray:
    folder = location.join("..")
    array = _open(location.name, folder, read_frames(location, location.leaf), choices, location)
    if array.shape[0] == 1:
        array.notes += (
            "This DICOM file holds one slice. To measure its whole series, give the folder.",
        )
    return array


def open_dicom_series(folder: Location, names: Sequence[str], choices: Choices) -> StoredArray:
    frames = [frame for name in names for frame in read_frames(folder.join(name), name)]
    return _open(folder.name, folder, frames, choices)


def _open(
    name: str, folder: Location, frames: list[Frame], choices: Choices, only: Location | None = None
) -> StoredArray:
    choices.allow(name, "dataset")
    if not frames:
        raise InputError(f"{name} is DICOM, but holds no image. Give the folder of the slices.")
    key, chosen, notes = choose_series(name, frames, choices.dataset)
    ordered = in_order(name, chosen)
    array = DicomStack(name, folder, ordered.frames, only)
    pixel = ordered.frames[0].pixels.spacing or (None, None)
    array.spacing = [*((size, "mm") if size else None for size in (ordered.step, *pixel)), None]
    array.notes = (*notes, *ordered.notes, *dict.fromkeys(x for f in chosen for x in f.notes))
    array.lossy = LOSSY in array.notes
    if ordered.axes is not None:
        array.notes += shear_notes(ordered.axes.tolist())
    if len(chosen) < len(frames):
        array.record(dataset=key)
    return array


class DicomStack(StoredArray):
    axes = 3 * SPACE + COLOUR

    def __init__(
        self, name: str, folder: Location, frames: list[Frame], only: Location | None
    ) -> None:
        self.name, self._folder, self._only, self._pixels = name, folder, only, frames[0].pixels
        for frame in frames:
            if frame.pixels != self._pixels:
                raise InputError(
                    f"The slice {frame.name} of {name} differs from {frames[0].name} in its shape, "
                    "type or pixel size. Move it away, or export the series again."
                )
        self._frames = [(frame.name, frame.number, frame.offset, frame.scale) for frame in frames]
        scales = {frame.scale for frame in frames}
        self.dtype = rescaled_dtype(self._pixels.dtype, self._pixels.bits, scales)
        self.shape = (len(frames), *self._pixels.shape)
        names = list(dict.fromkeys(frame.name for frame in frames))
        self.files = (only or SomeFiles(folder, names),)
        first = self._file(names[0])
        plain = RawArray(first, self._pixels.shape, self._pixels.dtype)
        is_plain = all(frame.offset for frame in frames)
        self.chunks = (1, *(plain.chunks if is_plain else plain.shape))
        self.compressed = plain.compressed or not is_plain
        # The stored pixels and their rescaled floats; a decoder holds a few copies more.
        copies = 1 if is_plain else 5
        each = copies * self._pixels.dtype.itemsize + 8
        self.read_overhead = plain.read_overhead + each * math.prod(plain.shape) + (1 << 18)
        self._is_deflated = _DEFLATED in first.read(0, 1024)
        if self._is_deflated:  # one stream for all of a file's frames
            depth = 1 + max(frame.number for frame in frames)
            self.chunks, self.read_overhead = (depth, *plain.shape), depth * self.read_overhead

    def _file(self, name: str) -> Location:
        return self._only or self._folder.join(name)

    def read(self, box: Box, missing: list[MissingChunk] | None) -> NDArray[Any]:
        voxels, inflated = np.empty(box_shape(box), self.dtype), dict[str, Any]()
        for target, (name, number, offset, scale) in zip(voxels, self._frames[box[0]], strict=True):
            file = self._file(name)
            with reading(f"the slice {file.name}"):
                if offset:
                    stored = self._read_plain(file, offset, box[1:])
                else:
                    stored = self._decode(file, number, inflated)[box[1:]]
            rescale_into(target, stored, scale)
        return voxels

    def _read_plain(self, file: Location, offset: int, box: Box) -> NDArray[Any]:
        shape, dtype, bits, *_ = self._pixels
        stored = RawArray(file, shape, dtype, offset).read(box, None)
        if unused := 8 * dtype.itemsize - bits:  # they may hold an overlay, or lack the sign
            stored <<= unused
            stored >>= unused
        return stored

    def _decode(self, file: Location, number: int, inflated: dict[str, Any]) -> NDArray[Any]:
        from pydicom import dcmread
        from pydicom.pixels import pixel_array

        with named_file(file) as data:
            if not self._is_deflated:
                header = dcmread(data, stop_before_pixels=True, force=True, specific_tags=["Rows"])
                pixels = pixel_array(
                    data, index=number, transfer_syntax_uid=transfer_syntax(header)
                )
            else:
                if file.name not in inflated:
                    inflated.clear()
                    inflated[file.name] = dcmread(data)
                pixels = pixel_array(inflated[file.name], index=number)
        return np.reshape(pixels, self._pixels.shape)
