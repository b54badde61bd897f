"""A column's voxels as overlapping slabs: masked, checked, and smoothed if that is asked for."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Values
from dask_surfcorr._estimate.frame import Frame, Slab
from dask_surfcorr._estimate.phases import is_among
from dask_surfcorr._io import MissingChunk
from dask_surfcorr._kernels.codes import OUTSIDE
from dask_surfcorr._kernels.smooth import gaussian_taps, smooth_planes
from dask_surfcorr._run.sample import Sample
from dask_surfcorr._run.stopping import raise_if_stopped
from dask_surfcorr._run.stream import PlaneStream
from dask_surfcorr.errors import InputError

_NAN = 2 * OUTSIDE  # outside too, and told apart in order to be counted


def working_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """A type that holds the same values and that kernels can be compiled for."""
    return np.dtype({"bool": "u1", "float16": "f4", "float128": "f8"}.get(dtype.name, dtype))


def mask_layer(sample: Sample, axis: int, slab: int) -> int:
    chunk = sample.mask_chunks[axis]
    return -(-slab // chunk) * chunk


class Slabs:
    """Iterate once. Every slab uses the same memory."""

    def __init__(self, sample: Sample, frame: Frame, thickness: int, layer: int) -> None:
        self.sample, self.frame, self.thickness, self.layer = sample, frame, thickness, layer
        self.missing: list[MissingChunk] = []
        self.nan_voxels = 0
        self.void_before_smoothing = 0

    def __iter__(self) -> Iterator[Slab]:
        return self._smoothed() if self.sample.setup.options.smoothing_sigma else self._as_read()

    def _as_read(self) -> Iterator[Slab]:
        sample, frame, margin = self.sample, self.frame, self.frame.margin[0]
        values = frame.allocate(self.thickness, working_dtype(sample.volume.dtype))
        outside = frame.allocate(self.thickness, np.uint8)
        value_planes, outside_planes = frame.planes(values), frame.planes(outside)
        setup, first = sample.setup, frame.order[0]
        stream = partial(PlaneStream, setup=setup, frame=frame, origin=sample.origin)
        voxels = stream(partial(sample.read, missing=self.missing), layer=self.layer)
        mask = None
        if sample.mask is not None:
            layer = mask_layer(sample, first, self.thickness)
            mask = stream(partial(sample.read_mask, missing=self.missing), layer=layer)
        has_nan = values.dtype.kind == "f"
        end, kept, marked = frame.own[0].stop + frame.halo[0], 0, False
        for start in range(frame.own[0].start, end, self.thickness):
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
            elif has_nan or setup.options.ignore or not marked or planes.stop > setup.shape[first]:
                self._mark_walls(outside_planes[new], planes)
                marked = planes.start >= 0  # between the end walls, every plane is alike
            self._exclude(value_planes[new], outside_planes[new])
            if has_nan:
                self.nan_voxels += int(np.count_nonzero(frame.own_part(slab, outside) == _NAN))
            kept = 2 * margin
            yield slab

    def _mark_walls(self, outside: Bytes, planes: range) -> None:
        setup, frame = self.sample.setup, self.frame
        outside[...] = 0
        corner = planes.start, frame.outer[1].start, frame.outer[2].start
        for index, (axis, start) in enumerate(zip(frame.order, corner, strict=True)):
            if not setup.periodic:
                along = np.moveaxis(outside, index, 0)
                along[: max(0, -start)] = along[max(0, setup.shape[axis] - start) :] = OUTSIDE

    def _exclude(self, values: Values, outside: Bytes) -> None:
        ignore = self.sample.setup.options.ignore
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
        frame, setup = self.frame, self.sample.setup
        z, y, x = (gaussian_taps(setup.sigmas[axis]) for axis in frame.order)
        smoothed = frame.allocate(self.thickness, np.float32)
        signs = None if setup.options.grey else frame.allocate(self.thickness, np.int8)
        for slab in self._as_read():
            if signs is not None:
                is_among(slab.values, setup.options.labels, out=signs.view(bool))
                void = frame.own_part(slab, signs) > frame.own_part(slab, slab.outside)
                self.void_before_smoothing += int(np.count_nonzero(void))
                signs *= -2
                signs += 1  # -1 in the void, 1 in the solid
            planes = len(z) // 2, slab.stop - slab.start + 2 * frame.margin[0] - len(z) // 2
            source = slab.values if signs is None else signs
            smooth_planes(source, slab.outside, planes, frame.strides, (z, y, x), smoothed)
            yield slab._replace(values=smoothed)


def _put_mask(outside: Bytes, mask: Values) -> None:
    stored = mask[tuple(slice(None if step else 1) for step in mask.strides)]  # undo broadcasting
    excluded = stored == 0
    if stored.dtype.kind == "f":
        excluded |= np.isnan(stored)
    outside[...] = excluded.view(np.uint8) * np.uint8(OUTSIDE)
