"""Zeiss (Xradia) reconstructions: .txm files, which hold each slice as a stream of an OLE file.

The streams are read in place, since olefile reads one only whole.
"""

import re
from collections.abc import Iterable
from typing import Any, BinaryIO

import numpy as np

from dask_surfcorr._core.arrays import Values
from dask_surfcorr._io.faults import damaged, importing
from dask_surfcorr._io.formats.raw import RawArray
from dask_surfcorr._io.storage.decoded import Extents
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import Choices, StoredArray
from dask_surfcorr.errors import InputError

_TYPES = {2: "i1", 3: "u1", 4: "<i2", 5: "<u2", 6: "<i4", 7: "<u4", 10: "<f4", 11: "<f8"}
_RECONSTRUCTED = 10  # as the AcquisitionMode


def open_txm(location: Location, choices: Choices) -> StoredArray:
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


def _values(ole: Any, key: str, dtype: str) -> Values:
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


def open_ole(location: Location, file: BinaryIO) -> Any:
    with importing("olefile", location.name):
        import olefile

    class LinearOleFile(olefile.OleFileIO):  # type: ignore[misc]
        def loadfat_sect(self, sect: Any) -> None:
            """olefile's own copies the whole table for each sector that it adds."""
            for number in self.sect2array(sect) if isinstance(sect, bytes) else sect:
                if number > olefile.MAXREGSECT or len(self.fat) >= self.nb_sect:
                    break
                self.fat.extend(self.sect2array(self.getsect(number)))

    return LinearOleFile(file)


def joined_streams(location: Location, ole: Any, firsts: list[int], length: int) -> Location:
    """Streams of one length, given by their first sectors, as one file."""
    if length >= ole.minisectorcutoff:
        return _follow(location, ole.fat, ole.sectorsize, ole.sectorsize, firsts, length)
    # Short streams lie inside the root's stream, in sectors of their own.
    ole.loadminifat()
    root = ole.root
    outer = _follow(location, ole.fat, ole.sectorsize, ole.sectorsize, [root.isectStart], root.size)
    return _follow(outer, ole.minifat, ole.minisectorsize, 0, firsts, length)


def _follow(
    container: Location, table: Any, size: int, offset: int, firsts: Iterable[int], length: int
) -> Location:
    following = np.frombuffer(table, np.uint32)
    run_ends = np.flatnonzero(following != np.arange(1, len(following) + 1, dtype=np.uint32))
    runs, used = [], set[int]()
    for sector in firsts:
        left = length
        while left:
            at = int(run_ends.searchsorted(sector))
            if at == len(run_ends) or at in used:
                raise damaged(container.name, "the chain of an image's sectors is broken")
            used.add(at)
            last = int(run_ends[at])
            runs.append((offset + sector * size, min(left, (last + 1 - sector) * size)))
            sector, left = int(following[last]), left - runs[-1][1]
    if max(map(sum, runs)) > (container.size() or 0):
        raise damaged(container.name, "an image lies beyond its end")
    return Extents(container, runs)
