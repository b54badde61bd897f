"""Reads a column layer by layer, so that each of its chunks is decoded once."""

import itertools
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Values
from dask_surfcorr._core.boxes import Box, Shape
from dask_surfcorr._exec.overlap import read_ahead
from dask_surfcorr._measures.column import Column
from dask_surfcorr._measures.recipe import Recipe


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

    def fill(self, planes: Values, start: int, put: Callable[[Values, Values], Any]) -> None:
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

    def _put(self, planes: Values, first: int, put: Callable[[Values, Values], Any]) -> None:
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
