"""What the axes of an HDF5 dataset mean, by the conventions of NeXus, NetCDF, ilastik and Fiji."""

import contextlib
import posixpath
import re
from typing import Any

import h5py
import numpy as np

from dask_surfcorr._io.formats.cf import decode_values
from dask_surfcorr._io.formats.hdf5_links import AbsentFileError, Node, follow
from dask_surfcorr._io.spacing import (
    as_text,
    spacing_from_attributes,
    spacing_from_coordinates,
    unit_attribute,
)
from dask_surfcorr._io.stored import SPACE, Length, StoredArray, axes_named

_ANGLE = re.compile(r"theta|rotation_angle|omega", re.IGNORECASE)
_NABU_OPTIONS = "configuration/processing_options/reconstruction"


def describe_axes(array: StoredArray, group: Node, dataset: Any) -> None:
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


def _nabu_spacing(group: Node, axes: str) -> list[Length | None] | None:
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
