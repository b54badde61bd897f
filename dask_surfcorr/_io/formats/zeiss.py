"""Zeiss (Xradia) reconstructions: .txm files, which hold each slice as a stream."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.formats.ole import joined_streams, open_ole
from dask_surfcorr._io.formats.raw import RawArray
from dask_surfcorr._io.storage import Location
from dask_surfcorr._io.stored import Choices, StoredArray
from dask_surfcorr.errors import InputError

_TYPES = {2: "i1", 3: "u1", 4: "<i2", 5: "<u2", 6: "<i4", 7: "<u4", 10: "<f4", 11: "<f8"}
_RECONSTRUCTED = 10  # as the AcquisitionMode


def open_txm(location: Location, choices: Choices) -> StoredArray:
    choices.allow(location.name)
    with location.open() as file:
        ole = open_ole(location, file)
        keys = ("NoOfImages", "ImageHeight", "ImageWidth", "DataType")
        stated = [int(value) for key in keys for value in _values(ole, key, "<u4")[:1]]
        if len(stated) < len(keys):
            raise InputError(
                f"{location.name} is an OLE file, but no Zeiss scan, or a damaged one. Copy it "
                "again, or export the scan as TIFF."
            )
        count, height, width, code = stated
        notes = _check_is_volume(location, ole, (count, height, width))
        if code not in _TYPES:
            raise InputError(
                f"{location.name} has the unknown data type {code}. Export it as TIFF."
            )
        dtype = np.dtype(_TYPES[code])
        length = height * width * dtype.itemsize
        voxels = joined_streams(location, ole, _first_sectors(location, ole, count, length), length)
        array = RawArray(voxels, (count, height, width), dtype)
        # Through text, so that a float32 5.345 does not become 5.34499979.
        sizes = [float(str(size)) for size in _values(ole, "PixelSize", "<f4")[:1]]
    array.spacing, array.notes = [(size, "um") for size in sizes] * 3 or None, notes
    return array


def _values(ole: Any, key: str, dtype: str) -> NDArray[Any]:
    path = f"ImageInfo/{key}"
    return np.frombuffer(ole.openstream(path).read() if ole.exists(path) else b"", dtype)


def _check_is_volume(location: Location, ole: Any, shape: tuple[int, ...]) -> tuple[str, ...]:
    name = location.leaf.lower()
    turns = len(set(_values(ole, "Angles", "<f4").tolist())) > 1
    turns = turns and _RECONSTRUCTED not in _values(ole, "AcquisitionMode", "<u4")
    if name.endswith((".txrm", ".xrm")) or (turns and not name.endswith(".txm")):
        raise InputError(
            f"{location.name} holds projections ({' × '.join(map(str, shape))}), not a volume. "
            "Reconstruct them, and give the .txm file."
        )
    note = "The file's images have different angles, as projections do. Check that they are slices."
    return (note,) if turns else ()


def _first_sectors(location: Location, ole: Any, count: int, length: int) -> list[int]:
    images = {
        int(number[1]): stream
        for storage in ole.root.kids
        if re.fullmatch(r"ImageData\d*", storage.name, re.IGNORECASE)
        for stream in storage.kids
        if (number := re.fullmatch(r"Image(\d+)", stream.name, re.IGNORECASE))
    }
    if not length or not count or sorted(images) != list(range(1, min(count, len(images)) + 1)):
        raise damaged(location.name, f"its images are not numbered from 1 to {count}")
    if len(images) < count or any(stream.size != length for stream in images.values()):
        raise damaged(location.name, f"it does not hold {count} images of {length} bytes")
    return [images[number].isectStart for number in sorted(images)]
