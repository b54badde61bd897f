"""What the scanners' raw volumes share: a text header that describes a file beside it."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.formats.raw import RawArray
from dask_surfcorr._io.storage import Location
from dask_surfcorr._io.stored import Length
from dask_surfcorr.errors import InputError

USUAL_TYPES = {1: "u1", 2: "<u2", 4: "<f4"}  # by the bytes in a voxel


def stem(file: Location) -> str:
    return file.leaf.rpartition(".")[0] or file.leaf


def beside(file: Location, *names: str | None) -> Location | None:
    """The first of the named files that exists. A path from another machine counts by its end."""
    folder = file.join("..")
    paths = [name.replace("\\", "/") for name in names if name]
    below = [path for path in paths if not path.startswith(("/", "..")) and ":" not in path]
    for path in paths:
        for name in dict.fromkeys([path] * (path in below) + [path.rpartition("/")[2]]):
            with contextlib.suppress(PermissionError):  # how some servers say that it is absent
                if folder.join(name).size() is not None:
                    return folder.join(name)
    with contextlib.suppress(PermissionError):  # scanners run Windows, which ignores case
        listed = {name.lower(): name for name in folder.entries()}
        for path in paths:
            found = listed.get(path.rpartition("/")[2].lower())
            if found and folder.join(found).size() is not None:
                return folder.join(found)
    return None


def open_described(
    header: Location,
    names: Sequence[str | None],
    shape: Shape,
    dtype: np.dtype[Any] | None,
    spacing: Sequence[Length] | None,
    offset: int = 0,
) -> RawArray:
    """The raw file with one of the names. Without a dtype, its size tells the type."""
    data = beside(header, *names)
    if data is None:
        described = " × ".join(map(str, shape)) + (f" {dtype.name}" if dtype else "") + " voxels"
        if spacing:
            described += f" of {spacing[-1][0]:.7g} {spacing[-1][1] or ''}".rstrip()
        name = next(filter(None, names)).replace("\\", "/").rpartition("/")[2]
        raise InputError(
            f"{header.name} describes {described}, but its data file {name} is absent. "
            "Put it beside the header."
        )
    notes: tuple[str, ...] = ()
    if dtype is None:
        each, rest = divmod(data.size() or 0, math.prod(shape))
        if rest or each not in USUAL_TYPES:
            cause = f"its {data.size()} bytes are not the {shape} voxels of {header.leaf}"
            raise damaged(data.name, cause)
        dtype = np.dtype(USUAL_TYPES[each])
        if each != 4:  # scanners write floats unless they are told otherwise
            notes = (
                f"{header.leaf} states no type, so by its size the file is read as {dtype.name}. "
                "If that is wrong, give shape and dtype.",
            )
    array = RawArray(data, shape, dtype, offset)
    array.check_fills(header.leaf)
    array.spacing, array.notes, array.files = spacing, notes, (data, header)
    return array
