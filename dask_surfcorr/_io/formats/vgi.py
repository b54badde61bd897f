"""VGStudio's .vgi headers, which Nikon's and Phoenix's scanners write beside a .vol file."""

import re

import numpy as np

from dask_surfcorr._io.formats.fields import Fields
from dask_surfcorr._io.formats.parts import Parts
from dask_surfcorr._io.formats.sidecar import open_described, stem
from dask_surfcorr._io.storage import Location
from dask_surfcorr._io.stored import Choices, Length, StoredArray, choose_dataset
from dask_surfcorr._io.view import StoredVolume
from dask_surfcorr.errors import InputError

_KINDS = {"unsigned integer": "u", "signed integer": "i", "integer": "i", "float": "f"}
_BYTES = {"8": 1, "16": 2, "32": 4, "64": 8}
_ORDERS = {"little": "<", "little endian": "<", "big": ">", "big endian": ">"}


def open_vgi(location: Location, choices: Choices) -> StoredArray:
    choices.allow(location.name, "dataset")
    fields, volumes = Fields(location), dict[str, dict[int, str]]()
    for section in fields.sections:
        if match := re.fullmatch(r"(?:(.*)/)?file(\d+)", section):
            volumes.setdefault(match[1] or "volume1", {})[int(match[2])] = section
    if not volumes:
        raise fields.fault("lacks the section [file1]")
    names = {key: fields.get("Name", files[min(files)]) or "" for key, files in volumes.items()}
    volume = choose_dataset(location.name, names, choices.dataset)
    files, spacing = volumes[volume], _spacing(fields, volume)
    # A pair of files that was renamed still has the old name in its header.
    renamed = f"{stem(location)}.vol" if len(volumes) == len(files) == 1 else None
    parts = [_open_file(fields, files[number], renamed, spacing) for number in sorted(files)]
    array = parts[0] if len(parts) == 1 else Parts(location.name, list(map(StoredVolume, parts)))
    array.spacing = spacing
    if len(volumes) > 1:
        array.record(dataset=volume)
    return array


def _open_file(
    fields: Fields, section: str, renamed: str | None, spacing: list[Length] | None
) -> StoredArray:
    if (layout := fields.get("FileFormat", section) or "raw").lower() != "raw":
        raise InputError(
            f"{fields.location.name} describes {layout} files, not a raw one. Open those files, "
            "or their folder."
        )
    kind = fields.choice("Datatype", _KINDS, section)
    size = fields.choice("BitsPerElement", _BYTES, section)
    names = (fields.get("Name", section), renamed)
    if not (kind and size and any(names)) or (kind == "f" and size < 4):
        raise fields.fault("lacks a Name, Datatype or BitsPerElement that can be used")
    orders = (fields.choice(key, _ORDERS, section) for key in ("Endian", "ByteOrder"))
    dtype = np.dtype(f"{next(filter(None, orders), '<')}{kind}{size}")
    shape, skip = fields.shape("Size", section=section), fields.number("SkipHeader", section) or 0
    if not 0 <= skip < 2**40:
        raise fields.fault(f"has SkipHeader {skip:g}")
    array = open_described(fields.location, names, shape, dtype, spacing, int(skip))
    start, end = (fields.numbers(f"RegionOfInterest{x}", 3, section) for x in ("Start", "End"))
    if any(start or ()) or any(x < n - 1 for x, n in zip(end or (), shape[::-1], strict=False)):
        array.notes += (
            f"{fields.location.leaf} marks a region of interest, but the whole file is read. "
            "Give region to measure a part.",
        )
    return array


def _spacing(fields: Fields, volume: str) -> list[Length] | None:
    """It belongs to the object that shows the volume in VGStudio's scene."""
    for section in fields.sections:
        group, slash, name = section.rpartition("/")
        shown = fields.get("volume", f"{group}{slash}volume") or volume
        if name == "geometry" and shown.lower() == volume:
            sizes = fields.numbers("resolution", 3, section)
            if sizes and sizes != [1, 1, 1]:  # which VGStudio puts when it is told nothing
                return [(size, fields.get("unit", section)) for size in sizes[::-1]]
    return None
