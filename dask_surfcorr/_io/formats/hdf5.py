"""Finds the dataset in an HDF5 file, as NeXus, NetCDF, MATLAB or Fiji mean it, and its axes."""

import contextlib
import itertools
import posixpath
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py
import numpy as np

from dask_surfcorr._core.arrays import Values
from dask_surfcorr._io.formats.arrays import ArrayLike
from dask_surfcorr._io.formats.hdf5_storage import (
    AbsentFileError,
    Hdf5Item,
    fill_value,
    find_file,
    follow,
    opened,
)
from dask_surfcorr._io.formats.hdf5_virtual import open_voxels
from dask_surfcorr._io.formats.header import beside, stem
from dask_surfcorr._io.formats.scanners import nabu_spacing
from dask_surfcorr._io.formats.values import Converted, decode, decode_values
from dask_surfcorr._io.spacing import (
    as_text,
    disagreement,
    spacing_from_attributes,
    unit_attribute,
    use_coordinates,
)
from dask_surfcorr._io.storage.location import LocalLocation, Location
from dask_surfcorr._io.stored import (
    Choices,
    Coordinate,
    Length,
    StoredArray,
    axes_named,
    choose_dataset,
    choose_resolution,
)
from dask_surfcorr._io.writing import real_name
from dask_surfcorr.errors import InputError

_NETCDF_FILL = 9.969209968386869e36
_ANGLE = re.compile(r"theta|rotation_angle|omega", re.IGNORECASE)
_CELLS = re.compile(r"/?t\d{5}/s(\d{2,})/(\d+)/cells")


def open_hdf5(location: Location, choices: Choices, xml: Location | None = None) -> StoredArray:
    with opened(location) as root:
        if cells := _viewer_cells(root, choices):
            array = _open_dataset(root, cells)
            _add_viewer_spacing(array, root, cells, xml)
            return array
        choices.allow(location.name, "dataset")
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
            array = open_voxels(node)
            array.name = f"{root.location.name}:{path}"
            array.files = (root.location, *array.files)
        else:
            array = _open_without_file(node)
        array.record(dataset=path[1:])
        describe_axes(array, group, node.item)
        if node.item.dtype.str[1:] == "i2" and _is_viewer_unsigned(root, path):
            return decode(array, {"_Unsigned": "true"})
        if array.dtype.kind == "f" and float(fill_value(node.item) or 0) == _NETCDF_FILL:
            array = Converted(array, array.dtype, _without_unwritten)
        return decode(array, node.item.attrs)


def _without_unwritten(values: Values) -> Values:
    """NetCDF marks floats that were never written, even if no attribute says so."""
    return np.where(values == _NETCDF_FILL, np.nan, values)


def _open_without_file(node: Hdf5Item) -> StoredArray:
    dataset = node.item
    if dataset.is_virtual or dataset.external:
        raise InputError("The HDF5 dataset draws on other files. Give its file's path or URL.")
    array = ArrayLike(dataset, "an HDF5 dataset without a file")
    if dataset.id.get_space_status() != h5py.h5d.SPACE_STATUS_ALLOCATED:
        array.notes += ("Some of the dataset was never written. Check that it is complete.",)
    return array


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
    return real_name(node.location.name), h5py.h5g.get_objinfo(node.item.id).objno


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
    entries = [] if "default" in group.item.attrs else list(itertools.islice(group.item, 2))
    path = entries[0] if len(entries) == 1 else ""  # a lone entry needs no mark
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
    coordinates = {}
    for axis, (name, scale) in enumerate(zip(names, scales, strict=True)):
        with contextlib.suppress(AbsentFileError), follow(group, name if not scale else "") as node:
            if found := _coordinate(name, scale or (node and node.item), array.shape[axis]):
                coordinates[axis] = found
    array.spacing = _nabu_spacing(group, array.axes)
    use_coordinates(array, coordinates)
    if stated := spacing_from_attributes(dataset.attrs, array.axes, names):
        array.notes += disagreement(stated, array.spacing, "the rest of the file")
        array.spacing = stated
    if any(_ANGLE.match(name) for name in names):
        array.notes += ("An axis is an angle, so these are projections. Reconstruct them first.",)


def _coordinate(name: str, scale: Any, length: int) -> Coordinate | None:
    # NetCDF gives every dimension a scale, and writes values only to those that have them.
    is_written = isinstance(scale, h5py.Dataset) and scale.id.get_storage_size()
    if not is_written or scale.shape not in ((length,), (length + 1,)):
        return None
    positions = decode_values(scale[()], scale.attrs, f"the coordinate {name!r}")
    return Coordinate(name, positions, unit_attribute(scale.attrs))


def _nabu_spacing(group: Hdf5Item, axes: str) -> Sequence[Length] | None:
    """ESRF's nabu saves its settings beside the group `results`."""
    process, name = posixpath.split(group.item.name)

    def setting(section: str, key: str, count: int) -> list[float] | None:
        path = posixpath.join(process, "configuration", *section.split("."), key)
        with contextlib.suppress(AbsentFileError), follow(group, path) as node:
            if node and isinstance(node.item, h5py.Dataset) and node.item.dtype.kind in "iuf":
                return [float(str(x)) for x in np.resize(node.item[()], count)]
        return None

    spacing = nabu_spacing(setting) if name == "results" and len(axes) <= 3 else None
    return spacing and spacing[-len(axes) :]


def _axis_names(dataset: Any, group: Any) -> list[str] | None:
    if tags := as_text(dataset.attrs.get("axistags")):
        names = re.findall(r'"key"\s*:\s*"(\w+)"', tags)
    else:
        stated = dataset.attrs.get("axes", group.attrs.get("axes", ()))
        text = as_text(stated)
        parts = re.split("[:,]", text) if text else np.ravel(stated)
        names = [(as_text(part) or "").strip() for part in parts]
    return names if len(names) == dataset.ndim else None


def open_big_data_viewer(xml: Location, choices: Choices) -> StoredArray:
    """Fiji keeps the pyramids in an HDF5 file, and their voxel size in an XML file."""
    name = ElementTree.fromstring(xml.read()).findtext(".//ImageLoader/hdf5")
    if not name:
        raise InputError(f"{xml.name} names no HDF5 file. In Fiji, export it as XML/HDF5.")
    return open_hdf5(find_file(xml, name.strip()), choices, xml)


def _viewer_cells(root: Hdf5Item, choices: Choices) -> str | None:
    """The dataset of one time, setup and resolution, if BigDataViewer wrote the file."""
    if choices.dataset and _CELLS.fullmatch(choices.dataset):
        choices.allow(root.location.name, "dataset")
        return choices.dataset
    if choices.dataset and not re.fullmatch(r"/?t\d{5}/s\d+/?", choices.dataset):
        return None
    views: dict[str, str] = {}
    for time in filter(re.compile(r"t\d{5}").fullmatch, root.item):
        with follow(root, time) as setups:
            views |= {f"{time}/{key}": key for key in (setups.item if setups else ())}
    if not views or not all(f"{setup}/resolutions" in root.item for setup in views.values()):
        return None
    choices.allow(root.location.name, "dataset", "resolution")
    view = choose_dataset(root.location.name, dict.fromkeys(views, ""), choices.dataset)
    levels = len(root.item[f"{views[view]}/resolutions"])
    return f"{view}/{choose_resolution(root.location.name, levels, choices.resolution)}/cells"


def _add_viewer_spacing(
    array: StoredArray, root: Hdf5Item, cells: str, xml: Location | None
) -> None:
    setup, level = _CELLS.findall(cells)[0]
    xml = xml or beside(root.location, f"{stem(root.location)}.xml")
    if xml is None or (factors := root.item.get(f"s{setup}/resolutions")) is None:
        return
    stated = ElementTree.fromstring(xml.read()).find(f".//ViewSetup[id='{int(setup)}']/voxelSize")
    if stated is not None:
        sizes = zip(stated.findtext("size", "").split(), factors[int(level)], strict=False)
        lengths = [(float(size) * float(factor), stated.findtext("unit")) for size, factor in sizes]
        array.spacing = lengths[::-1] if len(lengths) == len(array.shape) else None
        array.files += (xml,)


def _is_viewer_unsigned(root: Hdf5Item, path: str) -> bool:
    """BigDataViewer keeps uint16 as int16, unless the setup names its type."""
    if not (match := _CELLS.fullmatch(path)):
        return False
    with follow(root, f"s{match[1]}") as setup:
        # A partition of an export holds only the cells.
        return setup is None or as_text(setup.item.attrs.get("dataType")) in (None, "uint16")
