"""One slice of a sample, as a run would see it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Box, whole
from dask_surfcorr._core.options import Options
from dask_surfcorr._sample.labels import check_labels
from dask_surfcorr._sample.level.passes import choose_cuts, count_values
from dask_surfcorr._slabs.kernels.codes import OUTSIDE, VOID
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.task import Task, Walk
from dask_surfcorr.errors import InputError

_NEIGHBOURS = 4  # slices on each side from which a level is found


class Slice(NamedTuple):
    values: NDArray[Any]  # smoothed, if the options ask for that
    void: NDArray[np.bool_]
    inside: NDArray[np.bool_]
    level: float | None
    options: Options
    axes: tuple[int, ...]  # the two that it spans
    position: int | None  # along the third, if there is one


def read_slice(sample: Sample, axis: int, index: int | None) -> Slice:
    sample, options = sample.values_only(), sample.options
    if sample.volume.ndim == 3:
        normal, index = _place(options, axis, index)
    elif (axis, index) == (0, None):
        normal = 1  # the one that an image lacks, of the three that runs work on
    else:
        raise InputError("A 2D image has no slices. Leave out axis and index.")
    across = tuple(other for other in range(3) if other != normal)
    walk = Walk((normal, *across), (), 1, 1, layer=sample.volume.shape[normal])
    at, shape = (index or 0) - sample.origin[normal], sample.recipe.shape

    def planes(neighbours: int) -> Box:
        side = slice(max(0, at - neighbours), min(shape[normal], at + neighbours + 1))
        return *whole(shape[:normal]), side, *whole(shape[normal + 1 :])

    try:
        check_labels(sample.within(planes(_NEIGHBOURS)))
        nearby = Task(planes(_NEIGHBOURS), (walk,))
        histogram = count_values(sample, nearby) if options.needs_histogram else None
        cut = choose_cuts(options, histogram)[0]
    except InputError as error:
        raise InputError(f"{error} Only the voxels around this slice were read.") from None
    ((_, _, slabs),) = Task(planes(0), (walk,)).slabs(sample)
    (slab,), segmentation = slabs, cut.segmentation(options, sample.volume.dtype)
    phases = segmentation.phases(slab.values, slab.outside, np.empty_like(slab.outside))
    values, phases = (slabs.column.own_part(slab, flat)[0] for flat in (slab.values, phases))
    spanned = tuple(map(sample.recipe.axes.index, across))
    return Slice(values, phases == VOID, phases < OUTSIDE, cut.level, options, spanned, index)


def _place(options: Options, axis: int, index: int | None) -> tuple[int, int]:
    if not isinstance(axis, int | np.integer) or not -3 <= axis < 3:
        raise InputError(f"axis is {axis!r}. Give 0, 1 or 2.")
    side = options.region[axis]
    if index is None:
        index = (side.start + side.stop) // 2
    if not isinstance(index, int | np.integer) or not side.start <= index < side.stop:
        raise InputError(
            f"index is {index!r}. Along axis {axis}, give a whole number from {side.start} to "
            f"{side.stop - 1}."
        )
    return int(axis) % 3, int(index)
