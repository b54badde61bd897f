"""One slice of a source, as a run would see it."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.boxes import whole
from dask_surfcorr._estimate.frame import Frame
from dask_surfcorr._estimate.options import Options
from dask_surfcorr._estimate.setup import Setup
from dask_surfcorr._kernels.codes import OUTSIDE, VOID
from dask_surfcorr._run.opening import open_sample
from dask_surfcorr._run.pool import find_pool
from dask_surfcorr._run.probe import check_labels
from dask_surfcorr._run.sample import Sample
from dask_surfcorr._run.slabs import Slabs
from dask_surfcorr._run.study import Study, cut_at
from dask_surfcorr.errors import InputError

_NEIGHBOURS = 4  # slices on each side from which a level is found
_WITHOUT_EFFECT = {"r_max": 1, "max_weight": 100, "precision": None, "extras": None, "seed": 0}


class Slice(NamedTuple):
    values: NDArray[Any]  # smoothed, if the options ask for that
    void: NDArray[np.bool_]
    inside: NDArray[np.bool_]
    level: float | None
    options: Options
    axes: tuple[int, ...]  # the two that it spans
    position: int | None  # along the third, if there is one


def read_slice(source: Any, given: dict[str, Any], axis: int, index: int | None) -> Slice:
    sample = _open(source, given)
    options, setup = sample.setup.options, sample.setup
    box, region = list(whole(setup.shape)), list(options.region)
    if sample.volume.ndim == 2:
        if (axis, index) != (0, None):
            raise InputError("A 2D image has no slices. Leave out axis and index.")
        normal = 1  # the one that an image lacks, of the three that runs work on
    else:
        normal, index = _place(options, axis, index)
        start, stop = region[normal].start, region[normal].stop
        box[normal] = slice(index - start, index - start + 1)
        region[normal] = slice(max(start, index - _NEIGHBOURS), min(stop, index + _NEIGHBOURS + 1))
    nearby = Setup.of(dataclasses.replace(options, region=tuple(region)))
    level = _level(dataclasses.replace(sample, setup=nearby))

    across = tuple(other for other in range(3) if other != normal)
    frame = Frame.of(setup, tuple(box), (normal, *across), ())
    (slab,) = Slabs(sample, frame, 1, layer=sample.volume.shape[normal])
    phases = cut_at(sample, level).phases(slab.values, slab.outside, np.empty_like(slab.outside))
    values, phases = (frame.own_part(slab, flat)[0] for flat in (slab.values, phases))
    spanned = tuple(map(setup.axes.index, across))
    return Slice(values, phases == VOID, phases < OUTSIDE, level, options, spanned, index)


def _open(source: Any, given: dict[str, Any]) -> Sample:
    levels = [] if given["level"] is None else [given["level"]]
    sample = open_sample(source, given | _WITHOUT_EFFECT, levels)
    return dataclasses.replace(
        sample, setup=dataclasses.replace(sample.setup, stencil=0), retries=0
    )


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


def _level(nearby: Sample) -> float | None:
    pool = find_pool(None)
    try:
        if not nearby.setup.options.grey:
            check_labels(nearby)
        study = Study(nearby, pool.task_memory(nearby.size), pool.threads(), None, False)
        return study.find_levels()[0]
    except InputError as error:
        raise InputError(f"{error} Only the voxels around this slice were read.") from None
