"""A column's voxels as overlapping slabs: masked, checked, and smoothed if that is asked for."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Values
from dask_surfcorr._exec.stopping import raise_if_stopped
from dask_surfcorr._io import MissingChunk
from dask_surfcorr._kernels.codes import OUTSIDE, VOID
from dask_surfcorr._kernels.threshold import to_signs
from dask_surfcorr._measures.column import Column, Slab
from dask_surfcorr._measures.segmentation import Segmentation, is_among
from dask_surfcorr._tasks.sample import Sample
from dask_surfcorr._tasks.smoothing import smoother_for
from dask_surfcorr._tasks.stream import PlaneStream
from dask_surfcorr.errors import InputError

_NAN = 2 * OUTSIDE  # outside too, and told apart in order to be counted


def mask_layer(sample: Sample, axis: int, slab: int) -> int:
    chunk = sample.mask_chunks[axis]
    return -(-slab // chunk) * chunk


class Slabs:
    """Iterate once. Every slab uses the same memory."""

    def __init__(self, sample: Sample, column: Column, thickness: int, layer: int) -> None:
        self.sample, self.column, self.layer = sample, column, layer
        self.thickness = min(thickness, column.depth)
        self.missing: list[MissingChunk] = []
        self.nan_voxels = 0
        self.void_before_smoothing = 0

    def __iter__(self) -> Iterator[Slab]:
        return self._smoothed() if self.sample.options.smoothing_sigma else self._as_read()

    def _as_read(self) -> Iterator[Slab]:
        sample, column, margin = self.sample, self.column, self.column.margin[0]
        values = column.allocate(self.thickness, sample.read_dtype)
        outside = column.allocate(self.thickness, np.uint8)
        value_planes, outside_planes = column.planes(values), column.planes(outside)
        recipe, first = sample.recipe, column.order[0]
        stream = partial(
            PlaneStream, recipe=recipe, column=column, origin=sample.origin, ahead=sample.remote
        )
        voxels = stream(partial(sample.read, missing=self.missing), layer=self.layer)
        mask = None
        if sample.mask is not None:
            layer = mask_layer(sample, first, self.thickness)
            mask = stream(partial(sample.read_mask, missing=self.missing), layer=layer)
        has_nan = values.dtype.kind == "f"
        end, kept, marked = column.own[0].stop + column.halo[0], 0, False
        for start in range(column.own[0].start, end, self.thickness):
            raise_if_stopped()
            slab = Slab(start, min(start + self.thickness, end), values, outside)
            for plane in range(kept):  # the last slab's end is this one's margin
                value_planes[plane] = value_planes[plane + self.thickness]
                outside_planes[plane] = outside_planes[plane + self.thickness]
            planes = range(start - margin + kept, slab.stop + margin)
            new = slice(kept, kept + len(planes))
            voxels.fill(value_planes[new], planes.start, np.copyto)
            if mask:
                outside_planes[new] = OUTSIDE
                mask.fill(outside_planes[new], planes.start, _put_mask)
            elif (
                has_nan or recipe.options.ignore or not marked or planes.stop > recipe.shape[first]
            ):
                self._mark_walls(outside_planes[new], planes)
                marked = planes.start >= 0  # between the end walls, every plane is alike
            self._exclude(value_planes[new], outside_planes[new])
            if has_nan:
                self.nan_voxels += int(np.count_nonzero(column.own_part(slab, outside) == _NAN))
            kept = 2 * margin
            yield slab

    def _mark_walls(self, outside: Bytes, planes: range) -> None:
        recipe, column = self.sample.recipe, self.column
        outside[...] = 0
        corner = planes.start, column.outer[1].start, column.outer[2].start
        for index, (axis, start) in enumerate(zip(column.order, corner, strict=True)):
            if not recipe.periodic:
                along = np.moveaxis(outside, index, 0)
                along[: max(0, -start)] = along[max(0, recipe.shape[axis] - start) :] = OUTSIDE

    def _exclude(self, values: Values, outside: Bytes) -> None:
        ignore = self.sample.options.ignore
        if ignore:
            ignored = is_among(values, ignore, np.empty(values.shape, bool)).view(np.uint8)
            outside |= np.multiply(ignored, OUTSIDE, out=ignored)
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            for value, excluded in zip(values, outside, strict=True):
                if (np.isinf(value) & (excluded == 0)).any():
                    raise InputError(
                        f"{self.sample.volume.name} holds infinity, so no interface can be placed "
                        "beside it. Mend the reconstruction, or leave those voxels out with a "
                        "mask or ignore=[inf, -inf]."
                    )
                excluded[np.isnan(value) & (excluded == 0)] = (
                    OUTSIDE if np.isnan(ignore).any() else _NAN
                )

    def _smoothed(self) -> Iterator[Slab]:
        column, recipe = self.column, self.sample.recipe
        smooth = smoother_for(column, recipe.sigmas, self.thickness)
        signs = None if recipe.options.grey else column.allocate(self.thickness, np.int8)
        labelled = Segmentation(labels=recipe.options.labels)
        for slab in self._as_read():
            if signs is not None:
                used = column.used(slab)
                phases = signs[:used].view(np.uint8)
                labelled.phases(slab.values[:used], slab.outside[:used], out=phases)
                void = column.own_part(slab, signs) == VOID
                self.void_before_smoothing += int(np.count_nonzero(void))
                to_signs(phases)
            yield smooth(slab if signs is None else slab._replace(values=signs))


def _put_mask(outside: Bytes, mask: Values) -> None:
    stored = mask[tuple(slice(None if step else 1) for step in mask.strides)]  # undo broadcasting
    excluded = stored == 0
    if stored.dtype.kind == "f":
        excluded |= np.isnan(stored)
    outside[...] = excluded.view(np.uint8) * np.uint8(OUTSIDE)
