"""Tells what a source is, and hands it to that reader."""

import os
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from dask_surfcorr._core.checks import whole_number
from dask_surfcorr._io.faults import reading
from dask_surfcorr._io.folders.choice import open_location
from dask_surfcorr._io.formats.arrays import ArrayLike, open_numpy
from dask_surfcorr._io.formats.wrappers import DaskArray, open_xarray
from dask_surfcorr._io.storage.places import locate
from dask_surfcorr._io.stored import Choices, StoredArray
from dask_surfcorr._io.view import StoredVolume
from dask_surfcorr._io.volume import Volume
from dask_surfcorr.errors import InputError


def open_volume(
    source: Any,
    *,
    dataset: str | None = None,
    time: int | None = None,
    channel: int | None = None,
    resolution: int | None = None,
    shape: Any = None,
    dtype: Any = None,
    offset: int | None = None,
    storage_options: dict[str, Any] | None = None,
) -> Volume:
    """Open a scan as a lazy 2D or 3D array, without reading a voxel.

    Parameters
    ----------
    source
        A file, a folder or pattern of slices, or a URL; a NumPy, Dask, Zarr, xarray or h5py array;
        or any picklable object with `shape`, `dtype` and `__getitem__`.
    dataset
        Which array, where the source holds several.
    time, channel
        Which time point and channel, from 0, where it has several.
    resolution
        Which level of a pyramid. 0, the default, is the finest.
    shape, dtype, offset
        For a raw file: its shape, slowest axis first; its type, such as ``"<u2"``; and the
        bytes before its first voxel.
    storage_options
        Credentials and settings for a URL.

    Returns
    -------
    An array with `shape`, `dtype`, `voxel_size` and `unit`, which reads what it is indexed for.
    Axes of length 1 are dropped.

    Examples
    --------
    >>> sc.open_volume(np.zeros((1, 4, 5, 6), "uint8")).shape
    (4, 5, 6)
    """
    time, channel = _index("time", time), _index("channel", channel)
    choices = choices_of(dataset, resolution, shape, dtype, offset)
    if isinstance(source, Volume) and (time, channel) == (None, None) and choices == Choices():
        return source
    return StoredVolume(open_stored(source, choices, channel, storage_options), time, channel)


def choices_of(dataset: Any, resolution: Any, shape: Any, dtype: Any, offset: Any) -> Choices:
    name = None if dataset is None else str(dataset)
    return Choices(name, _index("resolution", resolution), shape, dtype, _index("offset", offset))


def open_stored(
    source: Any, choices: Choices, channel: int | None, storage_options: Any
) -> StoredArray:
    """With all its axes, that of time among them."""
    if isinstance(source, Volume):
        raise InputError("The volume is open already. Give these options when opening it.")
    if not isinstance(source, str | os.PathLike):
        with reading(f"the {type(source).__name__}"):
            return _open_object(source, choices)
    location = locate(source, storage_options)
    with reading(location.name):
        stored = open_location(location, replace(choices, channel=channel))
    _record_member(stored, location.name, choices.dataset)
    return stored


def _record_member(stored: StoredArray, container: str, wanted: str | None) -> None:
    """Where a folder or a zip was opened, the dataset is the member that was taken from it."""
    if not stored.name.startswith(f"{container}/"):
        return
    member, wanted = stored.name[len(container) + 1 :], (wanted or "").strip("/")
    inner = stored.choices.get("dataset", "")
    if wanted and member.startswith(wanted) and not inner.startswith(wanted):
        stored.record(dataset=wanted)
    elif not inner and "resolution" not in stored.choices:
        stored.record(dataset=member)


def _index(option: str, value: Any) -> int | None:
    return None if value is None else whole_number(value, option, 0)


def _is_instance(source: object, module: str, *classes: str) -> bool:
    """An object of a library that nobody has imported cannot exist, so none is imported to ask."""
    library = sys.modules.get(module)
    return any(isinstance(source, getattr(library, name, ())) for name in classes)


def _open_object(source: Any, choices: Choices) -> StoredArray:
    if (
        _is_instance(source, "zarr", "Array", "Group")
        or _is_instance(source, "zarr.abc.store", "Store")
        or _is_instance(source, "zarr.storage", "StorePath")
    ):
        from dask_surfcorr._io.formats.zarr_objects import open_zarr_object

        return open_zarr_object(source, choices)
    if _is_instance(source, "xarray", "DataArray", "Dataset", "Variable"):
        return open_xarray(source, choices)
    if _is_instance(source, "h5py", "Dataset", "Group"):
        from dask_surfcorr._io.formats.hdf5 import open_h5py_object

        return open_h5py_object(source, choices)
    if not all(hasattr(source, name) for name in ("shape", "dtype", "__getitem__")):
        raise InputError(
            f"A source of type {type(source).__name__} cannot be read. Give a path, a URL, or an "
            "array with shape, dtype and __getitem__, such as numpy.asarray makes."
        )
    choices.allow("an array")
    if isinstance(source, np.ndarray):
        return open_numpy(source)
    if _is_instance(source, "dask.array", "Array"):
        return DaskArray(source)
    return ArrayLike(source)
