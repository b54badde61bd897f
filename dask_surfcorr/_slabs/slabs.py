"""A column's voxels as overlapping slabs: masked, checked, and smoothed or cut."""

import itertools
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Box, Bytes, Shape, Values, box_shape, box_size
from dask_surfcorr._core.stopping import raise_if_stopped
from dask_surfcorr._core.waiting import read_ahead
from dask_surfcorr._io import MissingChunk
from dask_surfcorr._io.grid import within
from dask_surfcorr._slabs.column import Column, Slab
from dask_surfcorr._slabs.kernels.codes import OUTSIDE, VOID, to_signs
from dask_surfcorr._slabs.recipe import Recipe
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.segmentation import Segmentation, is_among
from dask_surfcorr._slabs.smoothing import smoother_for
from dask_surfcorr.errors import InputError

_NAN, _INFINITE = 2 * OUTSIDE, 4 * OUTSIDE  # outside too, and told apart until a mask hides them
_MARKS = OUTSIDE | _NAN | _INFINITE
Put = Callable[[Values, Values], Any]  # of a target, and the voxels for it
Watcher = Callable[[Box, Values], None]  # of a box of the sample, on the volume's axes


class Stretch(NamedTuple):
    """Voxels that follow each other in the volume, and where along the column they belong."""

    start: int
    stop: int
    place: int


Reads = list[tuple[slice, list[Stretch]]]


class _Layer(NamedTuple):
    planes: range  # of the column
    parts: list[tuple[Box, Values]]  # where in those planes, and the voxels


def stretches(side: slice, length: int, periodic: bool) -> list[Stretch]:
    """The parts of a range that may pass the volume's ends: wrapped around, or cut off."""
    laps = range(side.start // length, -(-side.stop // length)) if periodic else range(1)
    ends = ((max(side.start, n * length), min(side.stop, (n + 1) * length)) for n in laps)
    return [Stretch(start % length, (stop - 1) % length + 1, start) for start, stop in ends]


def reads_across(side: slice, length: int, periodic: bool) -> Reads:
    """The ranges to read along an axis of the plane, and the stretches that each supplies."""
    parts = stretches(side, length, periodic)
    if periodic and side.stop - side.start >= length:
        return [(slice(0, length), parts)]
    return [(slice(part.start, part.stop), [part]) for part in parts]


def layers(
    side: slice, length: int, periodic: bool, origin: int, thickness: int
) -> Iterator[Stretch]:
    """The ranges to read along the stream, cut on the store's own grid."""
    for start, stop, place in stretches(side, length, periodic):
        cuts = range(start + thickness - (start + origin) % thickness, stop, thickness)
        for low, high in itertools.pairwise([start, *cuts, stop]):
            yield Stretch(low, high, place + low - start)


class PlaneStream:
    def __init__(
        self,
        read: Callable[[Box], Values],
        recipe: Recipe,
        column: Column,
        origin: Shape,
        layer: int,
        ahead: bool,
    ) -> None:
        """With `ahead`, each layer is read while the one before it is measured."""
        lengths, first = [recipe.shape[axis] for axis in column.order], column.order[0]
        planes = layers(column.outer[0], lengths[0], recipe.periodic, origin[first], layer)
        across = [reads_across(column.outer[i], lengths[i], recipe.periodic) for i in (1, 2)]
        self._layers = read_ahead(partial(_read_layer, read, column, across), planes, ahead)
        self._layer = _Layer(range(column.outer[0].start, column.outer[0].start), [])

    def fill(self, planes: Values, start: int, put: Put) -> None:
        """Call put(target, voxels) for all parts of the next planes that lie in the volume."""
        stop = start + len(planes)
        while True:
            held = self._layer.planes
            low, high = max(start, held.start), min(stop, held.stop)
            if low < high:
                self._put(planes[low - start : high - start], low - held.start, put)
            if held.stop >= stop:
                return
            self._layer = _Layer(held, [])  # let the last layer go before the next is read
            self._layer = next(self._layers, _Layer(range(sys.maxsize), []))

    def _put(self, planes: Values, first: int, put: Put) -> None:
        for target, voxels in self._layer.parts:
            put(planes[:, *target], voxels[first : first + len(planes)])


def _read_layer(
    read: Callable[[Box], Values], column: Column, across: list[Reads], layer: Stretch
) -> _Layer:
    found: list[tuple[Box, Values]] = []
    for (rows, row_parts), (columns, column_parts) in itertools.product(*across):
        box = slice(layer.start, layer.stop), rows, columns
        voxels = read(tuple(box[i] for i in np.argsort(column.order))).transpose(column.order)
        for parts in itertools.product(row_parts, column_parts):
            source = (_range(p, p.start - s.start) for p, s in zip(parts, box[1:], strict=True))
            sides = zip(parts, column.outer[1:], strict=True)
            target = tuple(_range(p, p.place - s.start) for p, s in sides)
            found.append((target, voxels[:, *source]))
    return _Layer(range(layer.place, layer.place + layer.stop - layer.start), found)


def _range(part: Stretch, start: int) -> slice:
    return slice(start, start + part.stop - part.start)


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
        self._all_finite = True

    def __iter__(self) -> Iterator[Slab]:
        return self._smoothed() if self.sample.options.smoothing_sigma else self._as_read()

    def cut(self, segmentation: Segmentation, watch: Watcher = lambda *_: None) -> Iterator[Slab]:
        """Slabs of phases. Values are cut while they are in the cache, and only `watch` sees them.

        They must need no smoothing.
        """
        sample, phases = self.sample, self.column.allocate(self.thickness, np.uint8)

        across, held = self.column.order[1:], dict[Shape, Bytes]()

        def put(target: Bytes, voxels: Values) -> None:
            values = voxels.astype(sample.read_dtype, copy=False)
            self._exclude(values, segmentation.phases(values, target))

        def read(box: Box) -> Values:
            voxels = sample.read(box, self.missing)
            watch(box, voxels)
            return voxels

        def read_and_cut(box: Box) -> Bytes:
            # Each part of a plane keeps its memory, since fresh pages are slow.
            key, size = tuple(box[axis].start for axis in across), box_size(box)
            if len(held.get(key, ())) < size:
                held.pop(key, None)
                held[key] = np.empty(size, np.uint8)
            layer = held[key][:size].reshape(box_shape(box))
            for piece, voxels in sample.pieces(box, self.missing):
                watch(piece, voxels)
                put(layer[within(piece, box)], voxels)
            return layer

        if sample.reads_in_pieces:
            return self._slabs(read_and_cut, np.copyto, Slab(0, 0, phases, phases))
        return self._slabs(read, put, Slab(0, 0, phases, phases))

    def unordered(self) -> Iterator[tuple[Values, Bytes]]:
        """The own voxels' values, and which are outside, in whatever parts are quickest."""
        sample, column = self.sample, self.column
        if sample.options.smoothing_sigma or len(sample.volumes) > 1 or not sample.reads_in_pieces:
            for slab in self:
                yield column.own_part(slab, slab.values), column.own_part(slab, slab.outside)
            return
        box = tuple(column.own[axis] for axis in np.argsort(column.order))
        for piece, voxels in sample.pieces(box, self.missing):
            values = voxels.astype(sample.read_dtype, copy=False)
            self._exclude(values, outside := np.zeros(values.shape, np.uint8))
            if sample.mask is not None:
                _put_mask(outside, sample.read_mask(piece, self.missing))
            self._check(outside, outside)
            yield values, outside

    def _as_read(self) -> Iterator[Slab]:
        dtypes = self.sample.read_dtype, np.uint8
        arrays = (self.column.allocate(self.thickness, dtype) for dtype in dtypes)
        read = partial(self.sample.read, missing=self.missing)
        return self._slabs(read, np.copyto, Slab(0, 0, *arrays))

    def _slabs(self, read: Callable[[Box], Values], put: Put, slab: Slab) -> Iterator[Slab]:
        sample, column, margin = self.sample, self.column, self.column.margin[0]
        values, outside = column.planes(slab.values), column.planes(slab.outside)
        recipe, first = sample.recipe, column.order[0]
        stream = partial(
            PlaneStream, recipe=recipe, column=column, origin=sample.origin, ahead=sample.remote
        )
        voxels, mask = stream(read, layer=self.layer), None
        if sample.mask is not None:
            layer = mask_layer(sample, first, self.thickness)
            mask = stream(partial(sample.read_mask, missing=self.missing), layer=layer)
        varies = not slab.is_cut and (mask or values.dtype.kind == "f" or recipe.options.ignore)
        end, kept, marked = column.own[0].stop + column.halo[0], 0, False
        for start in range(column.own[0].start, end, self.thickness):
            raise_if_stopped()
            slab = slab._replace(start=start, stop=min(start + self.thickness, end))
            for array, plane in itertools.product((values, outside)[slab.is_cut :], range(kept)):
                array[plane] = array[plane + self.thickness]  # the last slab's end is a margin
            planes = range(start - margin + kept, slab.stop + margin)
            new = slice(kept, kept + len(planes))
            if varies or not marked or planes.stop > recipe.shape[first]:
                self._mark_walls(outside[new], planes)
                marked = planes.start >= 0  # between the end walls, every plane is alike
            voxels.fill(values[new], planes.start, put)
            if mask:
                mask.fill(outside[new], planes.start, _put_mask)
            if not slab.is_cut:
                self._exclude(values[new], outside[new])
            self._check(outside[new], column.own_part(slab, slab.outside))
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
            self._all_finite = False
            nan = OUTSIDE if np.isnan(ignore).any() else _NAN
            for finds, mark in ((np.isnan, nan), (np.isinf, _INFINITE)):
                outside |= finds(values).view(np.uint8) * np.uint8(mark)

    def _check(self, read: Bytes, own: Bytes) -> None:
        """Refuse infinity, and count NaN, in what is left of the sample."""
        if self._all_finite:
            return
        if any((plane & _MARKS == _INFINITE).any() for plane in read):
            raise InputError(
                f"{self.sample.volume.name} holds infinity, so no interface can be placed beside "
                "it. Mend the reconstruction, or leave those voxels out with a mask or "
                "ignore=[inf, -inf]."
            )
        self.nan_voxels += sum(int(np.count_nonzero(plane & _MARKS == _NAN)) for plane in own)

    def _smoothed(self) -> Iterator[Slab]:
        column, recipe = self.column, self.sample.recipe
        smooth = smoother_for(column, recipe.sigmas, self.thickness)
        signs = None if recipe.options.grey else column.allocate(self.thickness, np.int8)
        labelled = Segmentation(labels=recipe.options.labels)
        for slab in self._as_read():
            if signs is not None:
                phases = labelled.of_slab(slab, column, signs.view(np.uint8))[: column.used(slab)]
                void = column.own_part(slab, signs) == VOID
                self.void_before_smoothing += int(np.count_nonzero(void))
                to_signs(phases)
            yield smooth(slab if signs is None else slab._replace(values=signs))


def _put_mask(outside: Bytes, mask: Values) -> None:
    stored = mask[tuple(slice(None if step else 1) for step in mask.strides)]  # undo broadcasting
    excluded = stored == 0
    if stored.dtype.kind == "f":
        excluded |= np.isnan(stored)
    outside |= excluded.view(np.uint8) * np.uint8(OUTSIDE)
