"""Finds the array in a Zarr store, and its voxel size if the store is OME-Zarr."""

import base64
import contextlib
import json
import posixpath
import struct
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from dask_surfcorr._core.arrays import whole
from dask_surfcorr._io.formats.scanners import NABU_BINNING
from dask_surfcorr._io.formats.values import decode, decode_values
from dask_surfcorr._io.spacing import unit_attribute, use_coordinates
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import (
    CHANNEL,
    SPACE,
    TIME,
    Choices,
    Coordinate,
    Document,
    Length,
    StoredArray,
    axes_named,
    choose_dataset,
    choose_resolution,
)
from dask_surfcorr._io.volume import Remark
from dask_surfcorr.errors import InputError

if TYPE_CHECKING:
    from dask_surfcorr._io.formats.zarr_array import ZarrArray

# `convert` keeps its record under this attribute of the group and of the array.
RECORD_KEY, FORMAT_VERSION = "dask_surfcorr", 1
ZARR_METADATA = ("zarr.json", ".zarray", ".zgroup")
_DEEPEST_SEARCH = 4
_PACKING = ("scale_factor", "add_offset", "_Unsigned")


class ZarrNode(NamedTuple):
    location: Location
    metadata: Document
    attributes: Document

    @property
    def is_array(self) -> bool:
        return "shape" in self.metadata

    @property
    def multiscales(self) -> list[Document]:
        ome = self.attributes.get("ome")
        pyramids = (ome if isinstance(ome, dict) else self.attributes).get("multiscales") or ()
        return [pyramid | {"nabu": self.attributes.get("nabu")} for pyramid in pyramids]


def read_node(location: Location) -> ZarrNode | None:
    """The Zarr array or group at a location, if there is one."""
    refusals = []
    for name in ZARR_METADATA:
        try:
            metadata = _read_json(location.join(name))
        except PermissionError as error:  # a bucket that may not be listed says so of absent keys
            refusals.append(error)
            continue
        if metadata and name == "zarr.json":
            return ZarrNode(location, metadata, metadata.get("attributes") or {})
        if metadata:
            with contextlib.suppress(PermissionError if refusals else FileNotFoundError):
                return ZarrNode(location, metadata, _read_json(location.join(".zattrs")) or {})
            return ZarrNode(location, metadata, {})
    if refusals:
        raise refusals[0]
    return None


def _read_json(location: Location) -> Any:
    try:
        return json.loads(location.read())
    except (FileNotFoundError, NotADirectoryError):
        return None


def open_zarr(node: ZarrNode, choices: Choices) -> StoredArray:
    name = node.location.name
    if node.is_array:
        choices.allow(name)
        return _open_array(node, *_pyramid_above(node.location))
    _is_converted(node)
    choices.allow(name, "dataset", "resolution")
    if choices.dataset is None and node.multiscales:
        pyramid = node.multiscales[0]
        levels = pyramid["datasets"]
        level = levels[choose_resolution(name, len(levels), choices.resolution)]
        array = read_node(node.location.join(level["path"]))
        if array is None or not array.is_array:
            raise InputError(f"{name} lacks its array {level['path']!r}. Copy the store again.")
        return _open_array(array, pyramid, level)
    chosen = (choices.dataset or "").strip("/")
    child = read_node(node.location.join(chosen)) if chosen else None
    if child is None:
        images = dict(_images_below(node, "", _DEEPEST_SEARCH))
        if not images and node.location.remote and not node.location.entries():
            raise InputError(
                f"{name} is a Zarr group that the server does not list. "
                "Give the path of an array in it with dataset= (--dataset)."
            )
        described = {path: str(n.metadata.get("shape", "OME-Zarr")) for path, n in images.items()}
        chosen = choose_dataset(name, described, choices.dataset)
        child = images[chosen]
    stored = open_zarr(child, Choices(resolution=choices.resolution))
    stored.record(dataset=posixpath.join(chosen, stored.choices.get("dataset", "")).rstrip("/"))
    return stored


def _images_below(group: ZarrNode, prefix: str, depth: int) -> Iterator[tuple[str, ZarrNode]]:
    # bioformats2raw numbers its images, which is all there is to go by without a listing.
    numbered = ["0", "1"] if "bioformats2raw.layout" in str(group.attributes) else []
    for entry in group.location.entries() or numbered:
        if entry.startswith(".") or (node := read_node(group.location.join(entry))) is None:
            continue
        if node.multiscales or sum(n > 1 for n in node.metadata.get("shape", ())) > 1:
            yield prefix + entry, node
        elif depth and not node.is_array:
            yield from _images_below(node, f"{prefix}{entry}/", depth - 1)


def _pyramid_above(location: Location) -> tuple[Document | None, Document | None]:
    """The OME metadata of an array that was named directly, such as scan.zarr/0."""
    path = ""
    for _ in range(2):  # ngff-zarr nests each level in a group of its own
        path, location = posixpath.join(location.leaf, path).rstrip("/"), location.join("..")
        try:
            parent = read_node(location)
        except (PermissionError, ValueError):  # the folder above need not be ours to read
            break
        if parent is None:
            break
        for pyramid in parent.multiscales:
            for level in pyramid["datasets"]:
                if level["path"] == path:
                    return pyramid, level
    return None, None


def _is_converted(node: ZarrNode) -> bool:
    """Whether `convert` wrote this node. Refuses one that it has not finished."""
    record = node.attributes.get(RECORD_KEY)
    if not isinstance(record, dict):
        return False
    if record.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{node.location.name} was converted to format {record.get('format_version')}, and "
            f"this version reads format {FORMAT_VERSION}. Upgrade dask-surfcorr."
        )
    if not record.get("complete"):
        raise InputError(
            f"The conversion into {node.location.name} is unfinished. "
            "Run the same `surfcorr convert` again to resume it."
        )
    return True


def _open_array(node: ZarrNode, pyramid: Document | None, level: Document | None) -> StoredArray:
    complete = _is_converted(node)
    array = _open_plain_array(node)
    array.complete = complete
    if pyramid is None or level is None:
        use_coordinates(array, dict(_coordinates(array, node.location.join(".."))))
        return decode(array, _with_fill_value(node, array))
    array.record(resolution=pyramid["datasets"].index(level))
    # Before version 0.4 axes were bare names, and before 0.3 always these five.
    stated = pyramid.get("axes") or "tczyx"
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in stated]
    if len(axes) != len(array.shape):
        return array.noting("The OME metadata does not fit the array's axes, so it is not used.")
    is_typed = any(axis.get("type") == "space" for axis in axes)
    array.axes = "".join(_axis_kind(axis, is_typed) for axis in axes)
    scale = [1.0] * len(axes)
    for owner in (level, pyramid):
        for step in owner.get("coordinateTransformations") or ():
            if step.get("type") == "scale":
                scale = [a * b for a, b in zip(scale, step["scale"], strict=True)]
    array.spacing = [
        (abs(float(f"{x:.15g}")), axis.get("unit")) for x, axis in zip(scale, axes, strict=True)
    ]
    if pyramid["nabu"] is not None:
        array.spacing = _nabu_spacing(array.spacing, pyramid["nabu"])
    return array


def _nabu_spacing(stated: Sequence[Any], config: Any) -> Sequence[Length]:
    """nabu states the detector's pixel in micrometres, and calls them metres."""
    if not all(unit == "meter" and size > 1e-3 for size, unit in stated):
        return stated
    dataset = (json.loads(config) if isinstance(config, str) else config).get("dataset", {})
    binning = (float(dataset.get(key, 1)) for key in NABU_BINNING)
    return [(size * factor, "um") for (size, _), factor in zip(stated, binning, strict=True)]


def _axis_kind(axis: Document, others_are_typed: bool) -> str:
    """An axis of a custom type, such as a spectrum, is chosen from as channels are."""
    if stated := axis.get("type"):
        return {"space": SPACE, "time": TIME}.get(stated, CHANNEL)
    name = str(axis.get("name")).lower()
    kind = axes_named([name])
    return CHANNEL if kind == SPACE and others_are_typed and name not in ("x", "y", "z") else kind


def _with_fill_value(node: ZarrNode, array: StoredArray) -> Document:
    """The attributes, with NetCDF's `_FillValue` taken from where xarray keeps it."""
    stated = node.attributes.get("_FillValue")
    if isinstance(stated, str):  # in format 3, the bytes of a double
        with contextlib.suppress(ValueError, struct.error):
            return node.attributes | {"_FillValue": struct.unpack("<d", base64.b64decode(stated))}
    fill = node.metadata.get("fill_value")
    in_version_2 = node.metadata["zarr_format"] == 2 and "_ARRAY_DIMENSIONS" in node.attributes
    if not in_version_2 or fill is None or array.dtype.kind not in "iuf":
        return node.attributes
    # Other writers give every array the fill value 0, and do not mean that zeros are missing.
    # xarray is told by its consolidated metadata.
    if fill == 0 and not node.location.join("..").join(".zmetadata").is_there():
        array.notes += (Remark("Zeros are read as data, though xarray would mask them."),)
        return node.attributes
    return node.attributes | {"_FillValue": float(fill) if isinstance(fill, str) else fill}


def _coordinates(array: "ZarrArray", group: Location) -> Iterator[tuple[int, Coordinate]]:
    """xarray saves the positions along each axis as an array of that axis's name."""
    for axis, name in enumerate(array.axis_names):
        with contextlib.suppress(PermissionError):
            node = read_node(group.join(name)) if name else None
            if name and node and node.metadata.get("shape") == [array.shape[axis]]:
                try:
                    values = _open_plain_array(node).read(whole(node.metadata["shape"]), [])
                except InputError:
                    if axes_named([name]) == SPACE:
                        raise
                    continue  # such as the names of channels
                packing = {key: node.attributes.get(key) for key in _PACKING}
                values = decode_values(values, packing, node.location.name)
                yield axis, Coordinate(name, values, unit_attribute(node.attributes))


def _open_plain_array(node: ZarrNode) -> "ZarrArray":
    from dask_surfcorr._io.formats.zarr_array import ZarrArray  # only now, since it loads zarr

    return ZarrArray(node.location, node.metadata, node.attributes)
