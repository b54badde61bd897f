"""Which of the spacings that files state are voxel sizes."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.units import VOXEL, convert_length, known_unit
from dask_surfcorr._io.stored import SPACE, Length
from dask_surfcorr._io.volume import SpacingNote

_REMEDY = "Give voxel_size and unit to get physical units."
_SQUARE_ENOUGH = 0.005  # a cosine; directions that are rounded to three digits stay below it
_NO_UNIT = {"", "none", "unknown", "a.u.", "1"}


class VoxelSize(NamedTuple):
    sizes: tuple[float, ...] | None = None
    unit: str | None = None
    notes: tuple[str, ...] = ()


def settle_voxel_size(spacing: Sequence[Length | None]) -> VoxelSize:
    """The voxel size in one unit, if the file truly states it for every axis."""
    stated = [length for length in spacing if length]
    sizes = tuple(float(size) for size, _ in stated)
    texts = ["" if (text or "").strip().lower() in _NO_UNIT else str(text) for _, text in stated]
    units = [known_unit(text) for text in texts]
    physical = [unit for unit in units if unit and unit != VOXEL]
    if not physical and all(size == 1 for size in sizes):
        return VoxelSize()  # what writers put when they were told nothing
    shown = " × ".join(f"{x:g} {text}".strip() for x, text in zip(sizes, texts, strict=True))
    if not all(0 < size < math.inf for size in sizes):
        fault = "is not above zero"
    elif len(stated) < len(spacing):
        fault = f"covers only {len(stated)} of the {len(spacing)} axes"
    elif len(physical) == len(units):
        common = physical[-1]
        converted = (convert_length(x, u, common) for x, u in zip(sizes, physical, strict=True))
        return VoxelSize(tuple(converted), common)
    elif physical or len(set(texts)) > 1:
        fault = "has no unit of length on some axes"
    elif texts[0] and not units[0]:
        return VoxelSize(sizes, None, (f"The file's unit {texts[0]!r} is not known. Give unit.",))
    else:
        return VoxelSize(sizes)
    return VoxelSize(notes=(ignored_spacing(shown, fault),))


def ignored_spacing(shown: str, fault: str) -> str:
    return SpacingNote(f"The file's spacing, {shown}, {fault}, so it is not used. {_REMEDY}")


def as_text(value: Any) -> str | None:
    """An attribute as a string, which HDF5 may hold as bytes or in an array of one."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")
    return str(value) if isinstance(value, str) else None


def unit_attribute(attributes: Mapping[Any, Any]) -> str | None:
    return as_text(attributes.get("units", attributes.get("unit")))


def spacing_from_attributes(
    attributes: Mapping[Any, Any], axes: str, names: Sequence[object] = ()
) -> list[Length | None] | None:
    """From `element_size_um`, which lists z, y and x, or `voxel_size`, in the array's order."""
    for key, unit in (("element_size_um", "um"), ("voxel_size", unit_attribute(attributes))):
        try:
            sizes = np.asarray(attributes[key]).ravel()
        except (KeyError, ValueError):
            continue
        if sizes.dtype.kind not in "iuf" or not sizes.size:
            continue
        # Through text, so that a float32 5.345 does not become 5.34499979.
        lengths: list[Length | None] = [(float(str(size)), unit) for size in sizes]
        if sizes.size == 1:
            return lengths * len(axes)
        if key == "element_size_um" and sizes.size <= 3:
            letters = [str(name).lower() for name in names]
            spatial = {x for x, kind in zip(letters, axes, strict=False) if kind == SPACE}
            if spatial and spatial <= set("xyz"):
                return list(map(dict(zip("xyz", lengths[::-1], strict=False)).get, letters))
        elif sizes.size == len(axes):
            return lengths
        # They are for the last of the spatial axes.
        return [lengths.pop() if x == SPACE and lengths else None for x in axes[::-1]][::-1]
    return None


def shear_notes(directions: Sequence[Sequence[float]]) -> tuple[str, ...]:
    """A note if the directions of a grid's axes are not at right angles to one another."""
    cosines = [
        abs(sum(x * y for x, y in zip(a, b, strict=False))) / size
        for a, b in itertools.combinations(directions, 2)
        if 0 < (size := math.hypot(*a) * math.hypot(*b)) < math.inf
    ]
    if (worst := max(cosines, default=0)) < _SQUARE_ENOUGH:
        return ()
    angle = math.degrees(math.acos(min(worst, 1)))
    return (
        f"The grid is sheared: two of its axes meet at {angle:.1f}°, but lengths and areas are "
        "measured as if at 90°. Resample the scan on a square grid.",
    )


def spacing_from_coordinates(
    name: str, values: Any, unit: str | None
) -> tuple[Length | None, tuple[str, ...]]:
    """The step of evenly spaced positions, or else a note."""
    values = np.asarray(values)
    if values.ndim != 1 or values.size < 2 or values.dtype.kind not in "iuf":
        return None, ()
    positions = values.astype(float)
    step = (positions[-1] - positions[0]) / (values.size - 1)
    drift = np.abs(positions - positions[0] - step * np.arange(values.size)).max()
    if not drift < 0.02 * abs(step):  # positions are often rounded to a few digits
        return None, (f"The coordinate {name!r} is not evenly spaced. The voxels are taken to be.",)
    return (float(f"{abs(step):.{6 if values.dtype.itemsize < 8 else 12}g}"), unit), ()
