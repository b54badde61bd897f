"""Warnings about what a file says of itself."""

from collections.abc import Iterator, Mapping
from typing import Any

from dask_surfcorr._io.volume import LOSSY, Remark, SpacingNote, Volume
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
            "To convert instead, give voxel_size in the new unit too.",
        )


def _lossy_warnings(sample: Sample) -> Iterator[ResultWarning]:
    if LOSSY in sample.volume.notes:
        if sample.options.grey:
            effect, remedy = "adds ripples beside every edge", ""
        else:
            effect = "turns labels into many nearby values, so that void= misses some of its phase"
            remedy = ", or give a level= halfway between the two labels"
        yield ResultWarning(
            "source_note",
            1.0,
            f"The scan is compressed as JPEG, which is lossy and {effect}.",
            f"Use a copy that was saved as TIFF or PNG{remedy}.",
        )
    if isinstance(sample.mask, Volume) and LOSSY in sample.mask.notes:
        yield ResultWarning(
            "source_note",
            1.0,
            "The mask is compressed as JPEG, which is lossy and leaves specks above zero outside "
            "the sample. They are counted as sample.",
            "Save the mask as TIFF or PNG, or pass mask=open_volume(path)[...] > 127.",
        )
