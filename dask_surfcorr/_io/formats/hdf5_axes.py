"""What the axes of an HDF5 dataset mean, by the conventions of NeXus, NetCDF, ilastik and Fiji."""

import posixpath
import re
from typing import Any

import h5py
import numpy as np

from dask_surfcorr._io.spacing import (
    as_text,
    spacing_from_attributes,
    spacing_from_coordinates,
    unit_attribute,
)
from dask_surfcorr._io.stored import SPACE, Length, StoredArray, axes_named, packing_notes

_ANGLE = re.compile(r"theta|rotation_angle|omega", re.IGNORECASE)


def describe_axes(array: StoredArray, file: Any, path: str) -> None:
    """Set the array's axes and spacing, and add notes."""
    # Not dataset.parent, which for a link is the group in the other file.
    dataset, group = file[path], file[posixpath.dirname(path) or "/"]
    scales: list[Any] = [axis[0] if len(axis) else None for axis in dataset.dims]
    names = _axis_names(dataset, group) or [
        scale.name.rsplit("/", 1)[-1] if scale else axis.label
        for scale, axis in zip(scales, dataset.dims, strict=True)
    ]
    array.axes = axes_named(names)
    spacing: list[Length | None] = []
    for name, kind, scale, length in zip(names, array.axes, scales, dataset.shape, strict=True):
        if not scale and name.strip("."):
            scale = group.get(name)
        step = None
        # NetCDF gives every dimension a scale, and writes values only to those that have them.
        is_written = isinstance(scale, h5py.Dataset) and scale.id.get_storage_size()
        if kind == SPACE and is_written and scale.shape in ((length,), (length + 1,)):
            step, notes = spacing_from_coordinates(name, scale[()], unit_attribute(scale.attrs))
            array.notes += notes
        spacing.append(step)
    array.spacing = spacing_from_attributes(dataset.attrs, array.axes) or spacing
    if any(_ANGLE.match(name) for name in names):
        array.notes += ("An axis is an angle, so these are projections. Reconstruct them first.",)
    array.notes += packing_notes(dataset.attrs)


def _axis_names(dataset: Any, group: Any) -> list[str] | None:
    if tags := as_text(dataset.attrs.get("axistags")):
        names = re.findall(r'"key"\s*:\s*"(\w+)"', tags)
    else:
        stated = dataset.attrs.get("axes", group.attrs.get("axes", ()))
        text = as_text(stated)
        parts = re.split("[:,]", text) if text else np.ravel(stated)
        names = [(as_text(part) or "").strip() for part in parts]
    return names if len(names) == dataset.ndim else None
