"""What files state of their axes: voxel sizes, and the times of frames."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.units import VOXEL, convert_length, known_unit
from dask_surfcorr._io.stored import SPACE, TIME, Coordinate, Length, StoredArray
from dask_surfcorr._io.volume import SpacingNote

_REMEDY = "Give voxel_size and unit to get physical units."
_SQUARE_ENOUGH = 0.005  # a cosine; directions that are rounded to three digits stay below it
_ALIKE = 0.005  # two statements of one size may be rounded differently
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
    return VoxelSize(notes=(ignored_spacing(_shown(stated), fault),))


def disagreement(
    used: Sequence[Length | None] | None, other: Sequence[Length | None] | None, source: str
) -> tuple[str, ...]:
    """A note if a second `source` gives another voxel size than the one that is used."""
    pairs = [(a, b) for a, b in zip(used or (), other or (), strict=False) if a and b]
    if all(math.isclose(a[0], _in_unit(b, a[1]), rel_tol=_ALIKE) for a, b in pairs):
        return ()
    first, second = (_shown(lengths) for lengths in zip(*pairs, strict=True))
    note = f"The voxel size is taken as {first}, but {source} gives {second}. Give voxel_size."
    return (SpacingNote(note),)


def _in_unit(length: Length, unit: str | None) -> float:
    own, wanted = (known_unit(text or "") or VOXEL for text in (length[1], unit))
    return length[0] if VOXEL in (own, wanted) else convert_length(length[0], own, wanted)


def _shown(lengths: Sequence[Length]) -> str:
    return " × ".join(f"{size:g} {unit or ''}".strip() for size, unit in lengths)


def ignored_spacing(shown: str, fault: str) -> str:
    return SpacingNote(f"The file's spacing, {shown}, {fault}, so it is not used. {_REMEDY}")


def as_text(value: Any) -> str | None:
    """An attribute as a string, which HDF5 may hold as bytes or in an array of one."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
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


def use_coordinates(array: StoredArray, coordinates: Mapping[int, Coordinate]) -> None:
    """Evenly spaced positions go before the spacing that the array has. Times are kept."""
    spacing: list[Length | None] = [None] * len(array.shape)
    for axis, (name, values, unit) in coordinates.items():
        kind, count = (array.axes or "")[axis], len(values)
        if kind == TIME or (len(array.shape) > 3 and math.prod(array.shape[:axis]) == 1):
            array.times = {**array.times, axis: coordinates[axis]}
        if kind != SPACE or count < 2 or values.dtype.kind not in "iuf":
            continue
        positions = values.astype(float) - float(values[0])
        step = positions[-1] / (count - 1)
        # Positions are often rounded to a few digits.
        if np.abs(positions - step * np.arange(count)).max() < 0.02 * abs(step):
            spacing[axis] = float(f"{abs(step):.{6 if values.itemsize < 8 else 12}g}"), unit
        else:
            note = f"The coordinate {name!r} is uneven, but is taken as even. Resample the scan."
            array.notes += (note,)
    if any(spacing):
        array.spacing = spacing


def times_of(array: StoredArray, axis: int, frames: Sequence[int]) -> tuple[list[Any], str | None]:
    """With their unit: from a coordinate, or else a stated step, or else the frames' numbers."""
    if axis in array.times:
        _, values, unit = array.times[axis]
        if values.dtype.kind in "mM":
            start = values[0] if values.dtype.kind == "M" else np.timedelta64(0)
            values, unit = (values - start) / np.timedelta64(1, "s"), "s"
        if len(np.unique(values)) == len(values) == array.shape[axis]:
            return values[list(frames)].tolist(), unit
    step, unit = (array.spacing[axis] if array.spacing else None) or (1, None)
    if step > 0 and (unit or step != 1):
        return [float(f"{index * step:.12g}") for index in frames], unit
    return list(frames), None
