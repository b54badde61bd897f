"""The ESRF Data Format: one slice, a volume, or a frame for each slice. fabio reads the headers."""

import math
from typing import Any

import numpy as np

from dask_surfcorr._io.faults import damaged, importing
from dask_surfcorr._io.formats.raw import RawArray
from dask_surfcorr._io.formats.stacks import Parts
from dask_surfcorr._io.storage.decoded import InflatedLocation, gzip_surplus, is_gzip
from dask_surfcorr._io.storage.location import Location, named_file
from dask_surfcorr._io.stored import Choices, StoredArray
from dask_surfcorr.errors import InputError

_ORDERS = {"lowbytefirst": "<", "highbytefirst": ">"}


def open_edf(location: Location, choices: Choices) -> StoredArray:
    with importing("fabio", location.name):
        from fabio.edfimage import EdfImage

    if is_gzip(location):
        location = InflatedLocation(location, 0, gzip_surplus(location, 0))
    with named_file(location) as file:
        image = EdfImage().read(file)
        if image.incomplete_file:
            raise damaged(location.name, "it ends inside a frame")
        frames = [_open_frame(location, image.get_frame(i)) for i in range(image.nframes)]
    return frames[0] if len(frames) == 1 else Parts(location.name, frames)


def _open_frame(location: Location, frame: Any) -> RawArray:
    header = {key.lower(): value.lower() for key, value in frame.header.items()}
    # fabio would guess these, and pad data that is too short.
    if "datatype" not in header or header.get("byteorder") not in _ORDERS:
        raise damaged(location.name, "its header lacks the DataType or the ByteOrder")
    dtype = np.dtype(frame.dtype).newbyteorder("<" if "low" in header["byteorder"] else ">")
    shape = tuple(frame.shape)
    size, packing = math.prod(shape) * dtype.itemsize, header.get("compression", "none")
    if "edf_binaryfilename" in header or not packing.startswith(("no", "z", "gz")):
        raise InputError(
            f"{location.name} keeps its voxels in another file, or packed as {packing}. "
            "Save it as plain EDF or as TIFF, as fabio-convert does."
        )
    if not packing.startswith("no"):
        return RawArray(InflatedLocation(location, frame.start, size), shape, dtype)
    if not size <= frame.blobsize < size + 1024:  # it may be padded to a whole block
        raise damaged(location.name, f"a frame of {shape} {dtype.name} has {frame.blobsize} bytes")
    return RawArray(location, shape, dtype, frame.start).checked()
