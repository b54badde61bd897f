"""When the frames of a time series were taken."""

import contextlib
import os
import posixpath
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dask_surfcorr._io.spacing import unit_attribute
from dask_surfcorr._io.stored import Choices, StoredArray
from dask_surfcorr.errors import InputError


def times_of(
    source: Any, stored: StoredArray, axis: int, frames: Sequence[int]
) -> tuple[list[Any], str | None]:
    """With their unit: from a coordinate, or else a stated step, or else the frames' numbers."""
    count = stored.shape[axis]
    with contextlib.suppress(InputError, OSError, LookupError, ValueError):  # it has no coordinate
        values, unit = _coordinate(source, stored, axis)
        if values.dtype.kind in "mM":
            start = values[0] if values.dtype.kind == "M" else np.timedelta64(0)
            values, unit = (values - start) / np.timedelta64(1, "s"), "s"
        if values.shape == (count,) and len(np.unique(values)) == count:
            return values[list(frames)].tolist(), unit
    step, unit = (stored.spacing[axis] if stored.spacing else None) or (1, None)
    if step > 0 and (unit or step != 1):
        return [float(f"{index * step:.12g}") for index in frames], unit
    return list(frames), None


def _coordinate(source: Any, stored: StoredArray, axis: int) -> tuple[Any, str | None]:
    if hasattr(source, "coords"):
        array = source[stored.choices["dataset"]] if hasattr(source, "data_vars") else source
        if array.dims[axis] in array.coords:
            return array[array.dims[axis]].values, unit_attribute(array[array.dims[axis]].attrs)
    elif names := getattr(stored, "axis_names", None):
        from dask_surfcorr._io.formats.zarr_group import open_zarr, read_node

        (location, *_) = stored.locations()
        if node := read_node(location.join(posixpath.join("..", str(names[axis])))):
            beside = open_zarr(node, Choices())
            values = beside.read(tuple(slice(0, n) for n in beside.shape[:1]), [])
            return values, unit_attribute(node.attributes)
    elif isinstance(source, str | os.PathLike) and Path(source).is_file():
        import h5py

        with h5py.File(source, "r") as file:
            scale = file[stored.choices["dataset"]].dims[axis]
            if len(scale):
                return scale[0][...], unit_attribute(scale[0].attrs)
    raise LookupError
