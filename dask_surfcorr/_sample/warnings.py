"""Warnings about what a file says of itself."""

from collections.abc import Iterator, Mapping
from typing import Any

from dask_surfcorr._io.volume import LOSSY, Remark, SpacingNote
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr.errors import ResultWarning


def source_warnings(sample: Sample, given: Mapping[str, Any]) -> Iterator[ResultWarning]:
    volume, options = sample.volume, sample.options
    for note in volume.notes:
        if not isinstance(note, Remark if given["voxel_size"] is None else (Remark, SpacingNote)):
            finding, stop, remedy = note.rpartition(". ")
            fallback = note, "See what `surfcorr info` shows."
            yield ResultWarning(
                "source_note", 1.0, *((finding + ".", remedy) if stop else fallback)
            )
    yield from _lossy_warnings(sample)
    if given["voxel_size"] is not None:
        return
    size = min(options.voxel_size)
    if options.unit is None:
        yield ResultWarning(
            "unknown_unit",
            size,
            f"The file gives the voxel size {size:g} but no unit, so lengths have none either.",
            "Name it with unit=, such as 'mm' or 'um'.",
        )
    elif given["unit"] is not None and volume.unit not in (None, options.unit):
        yield ResultWarning(
            "unit_replaced",
            size,
            f"The file's voxel size, {size:g} {volume.unit}, is taken as {size:g} {options.unit}.",
            "To convert instead, give voxel_size= in the new unit too.",
        )


def _lossy_warnings(sample: Sample) -> Iterator[ResultWarning]:
    for role, volume in sample.volumes.items():
        if LOSSY in volume.notes:
            yield ResultWarning(
                "source_note",
                1.0,
                f"The {role} is compressed as JPEG, which is lossy and adds ripples beside edges.",
                "Use a copy that was saved as TIFF or PNG.",
            )
