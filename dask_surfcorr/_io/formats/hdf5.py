"""Finds the dataset in an HDF5, NeXus, NetCDF-4 or MATLAB 7.3 file, and what its axes mean."""

import contextlib
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dask_surfcorr._io.formats.hdf5_links import (
    AbsentFileError,
    Hdf5Item,
    follow,
    opened,
    real_name,
)
from dask_surfcorr._io.formats.hdf5_storage import open_storage
from dask_surfcorr._io.formats.values import decode, decode_values
from dask_surfcorr._io.spacing import (
    as_text,
    spacing_from_attributes,
    spacing_from_coordinates,
    unit_attribute,
)
from dask_surfcorr._io.storage.location import LocalLocation, Location
from dask_surfcorr._io.stored import SPACE, Choices, Length, StoredArray, axes_named, choose_dataset
from dask_surfcorr.errors import InputError

_BIG_DATA_VIEWER = re.compile(r"/t\d{5}/(s\d{2,})/\d+/cells")
_ANGLE = re.compile(r"theta|rotation_angle|omega", re.IGNORECASE)
_NABU_OPTIONS = "configuration/processing_options/reconstruction"


def open_hdf5(location: Location, choices: Choices) -> StoredArray:
    choices.allow(location.name, "dataset")
    with opened(location) as root:
        return _open_dataset(root, _find_dataset(root, choices.dataset))


def open_h5py_object(source: Any, choices: Choices) -> StoredArray:
    """By its file's name, since an open h5py object cannot be sent to a worker."""
    if not source:
        raise InputError("The HDF5 file is closed. Give its path, with dataset=.")
    file, path = source.file, source.name
    root = Hdf5Item(LocalLocation(file.filename), file)
    if isinstance(source, h5py.Group):
        choices.allow(file.filename, "dataset")
        path = posixpath.join(path, _find_dataset(Hdf5Item(root.location, source), choices.dataset))
    else:
        choices.allow("an h5py dataset")
    has_file = file.driver not in ("core", "fileobj") and Path(file.filename).is_file()
    if has_file and file.mode != "r":
        file.flush()
    return _open_dataset(root, path, has_file)


def _open_dataset(root: Hdf5Item, path: str, has_file: bool = True) -> StoredArray:
    path = "/" + path.strip("/")
    # Not dataset.parent, which for a link is the group in the other file.
    with follow(root, posixpath.dirname(path)) as group, follow(root, path) as node:
        if group is None or node is None:
            raise InputError(f"The link {path} in {root.location.name} leads nowhere. Mend it.")
        if has_file:
            array = open_storage(node)
            array.name = f"{root.location.name}:{path}"
            array.files = (root.location, *array.files)
        else:
            array = _open_without_file(node)
        array.record(dataset=path[1:])
        describe_axes(array, group, node.item)
        is_unsigned = node.item.dtype.str[1:] == "i2" and _is_big_data_viewer(root, path)
        return decode(array, {"_Unsigned": "true"} if is_unsigned else node.item.attrs)


def _open_without_file(node: Hdf5Item) -> StoredArray:
    from dask_surfcorr._io.formats.arrays import ArrayLike

    dataset = node.item
    if dataset.is_virtual or dataset.external:
        raise InputError("The HDF5 dataset draws on other files. Give its file's path or URL.")
    array = ArrayLike(dataset, "an HDF5 dataset without a file")
    if dataset.id.get_space_status() != h5py.h5d.SPACE_STATUS_ALLOCATED:
        array.notes += ("Some of the dataset was never written. Check that it is complete.",)
    return array


def _is_big_data_viewer(root: Hdf5Item, path: str) -> bool:
    """Fiji's BigDataViewer keeps uint16 as int16, unless the setup names its type."""
    if not (match := _BIG_DATA_VIEWER.fullmatch(path)):
        return False
    with follow(root, match[1]) as setup:
        # A partition of an export holds only the cells.
        return setup is None or as_text(setup.item.attrs.get("dataType")) in (None, "uint16")


def _find_dataset(group: Hdf5Item, wanted: str | None) -> str:
    if wanted:
        with follow(group, wanted) as node:
            if node and isinstance(node.item, h5py.Dataset):
                return wanted
    elif signal := _nexus_default(group):
        return signal
    images = dict(_images_below(group, "", {_address(group)}))
    below = [path for path in images if wanted and path.startswith(wanted.strip("/") + "/")]
    return below[0] if len(below) == 1 else choose_dataset(group.location.name, images, wanted)


def _address(node: Hdf5Item) -> tuple[str, Any]:
    return real_name(node.location), h5py.h5g.get_objinfo(node.item.id).objno


def _images_below(group: Hdf5Item, prefix: str, seen: set[Any]) -> Iterator[tuple[str, str]]:
    """Unlike h5py's own walk, this follows links to other files, as detectors write them."""
    for key in group.item:
        with contextlib.ExitStack() as stack:
            try:
                node = stack.enter_context(follow(group, key))
            except InputError as error:
                state = "absent" if isinstance(error, AbsentFileError) else "unreadable"
                yield prefix + key, f"a link whose target is {state}"
                continue
            if node is None or _address(node) in seen:
                continue
            seen.add(_address(node))
            if isinstance(node.item, h5py.Group):
                yield from _images_below(node, f"{prefix}{key}/", seen)
            elif _is_image(node.item):
                yield prefix + key, f"{node.item.shape} {node.item.dtype}"


def _is_image(item: Any) -> bool:
    if not (isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf"):
        return False
    return sum(length > 1 for length in item.shape or ()) > 1


def _nexus_default(group: Hdf5Item) -> str | None:
    """The volume that a NeXus file marks as its main data. A 2D one is likely a preview."""
    path = ""
    for attribute in ("default", "default", "default", "signal", ""):  # root, entry, process, data
        with follow(group, path) as node:
            if node is None:
                return None
            if not isinstance(node.item, h5py.Group):
                return path if _is_image(node.item) and node.item.ndim > 2 else None
            if key := attribute and as_text(node.item.attrs.get(attribute)):
                path = posixpath.join(path, key)
    return None


def describe_axes(array: StoredArray, group: Hdf5Item, dataset: Any) -> None:
    """Set the array's axes and spacing, and add notes."""
    scales: list[Any] = [axis[0] if len(axis) else None for axis in dataset.dims]
    names = _axis_names(dataset, group.item) or [
        scale.name.rsplit("/", 1)[-1] if scale else axis.label
        for scale, axis in zip(scales, dataset.dims, strict=True)
    ]
    array.axes = axes_named(names)
    spacing: list[Length | None] = []
    for name, kind, scale, length in zip(names, array.axes, scales, array.shape, strict=True):
        step = None
        if kind == SPACE and scale:
            step = _step(array, name, scale, length)
        elif kind == SPACE and name.strip("."):
            with contextlib.suppress(AbsentFileError), follow(group, name) as node:
                step = node and _step(array, name, node.item, length)
        spacing.append(step)
    stated = spacing_from_attributes(dataset.attrs, array.axes, names)
    array.spacing = stated or (spacing if any(spacing) else _nabu_spacing(group, array.axes))
    if any(_ANGLE.match(name) for name in names):
        array.notes += ("An axis is an angle, so these are projections. Reconstruct them first.",)


def _step(array: StoredArray, name: str, scale: Any, length: int) -> Length | None:
    # NetCDF gives every dimension a scale, and writes values only to those that have them.
    is_written = isinstance(scale, h5py.Dataset) and scale.id.get_storage_size()
    if not is_written or scale.shape not in ((length,), (length + 1,)):
        return None
    positions = decode_values(scale[()], scale.attrs, f"the coordinate {name!r}")
    step, notes = spacing_from_coordinates(name, positions, unit_attribute(scale.attrs))
    array.notes += notes
    return step


def _nabu_spacing(group: Hdf5Item, axes: str) -> list[Length | None] | None:
    """ESRF's nabu saves its settings beside the group `results`. Before 2023 it said pixel."""
    process, name = posixpath.split(group.item.name)
    for key in ("voxel_size_cm", "pixel_size_cm") if name == "results" else ():
        path = posixpath.join(process, _NABU_OPTIONS, key)
        with contextlib.suppress(AbsentFileError), follow(group, path) as node:
            if node and isinstance(node.item, h5py.Dataset) and node.item.dtype.kind in "iuf":
                sizes = [float(f"{1e4 * float(str(x)):.12g}") for x in np.ravel(node.item[()])]
                return spacing_from_attributes({"voxel_size": sizes, "unit": "um"}, axes)
    return None


def _axis_names(dataset: Any, group: Any) -> list[str] | None:
    if tags := as_text(dataset.attrs.get("axistags")):
        names = re.findall(r'"key"\s*:\s*"(\w+)"', tags)
    else:
        stated = dataset.attrs.get("axes", group.attrs.get("axes", ()))
        text = as_text(stated)
        parts = re.split("[:,]", text) if text else np.ravel(stated)
        names = [(as_text(part) or "").strip() for part in parts]
    return names if len(names) == dataset.ndim else None
