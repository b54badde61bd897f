"""A volume whose slices lie in several parts, one after another."""

import bisect
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Box, box_shape
from dask_surfcorr._io.grid import PIECE_BYTES
from dask_surfcorr._io.stored import StoredArray
from dask_surfcorr._io.view import StoredVolume
from dask_surfcorr._io.volume import MissingChunk
from dask_surfcorr.errors import InputError


class Parts(StoredArray):
    """A 2D part is one slice."""

    def __init__(self, name: str, parts: Sequence[StoredVolume]) -> None:
        first = parts[0]
        for part in parts:
            sizes = {first.spacing[-2:], part.spacing[-2:]} - {(None, None)}
            if _kind(part) != _kind(first) or len(sizes) > 1:
                raise InputError(
                    f"{part.name} differs from {first.name} in the shape, type, palette or pixel "
                    "size of its slices, so they are not parts of one scan. Open one file alone."
                )
        self._parts, self.name, self.dtype = parts, name, first.dtype
        self._edges = [0, *itertools.accumulate(len(p) if p.ndim == 3 else 1 for p in parts)]
        self.shape = (self._edges[-1], *first.shape[-2:])
        self.chunks = (1, *(max(part.chunks[axis] for part in parts) for axis in (-2, -1)))
        self.compressed = any(part.compressed for part in parts)
        self.lossy = any(part.stored.lossy for part in parts)
        slice_bytes = self.shape[1] * self.shape[2] * self.dtype.itemsize
        self._step = max(1, PIECE_BYTES // slice_bytes)
        self.read_overhead = max(p.read_overhead for p in parts) + self._step * slice_bytes
        self.spacing = (None, *first.spacing)[-3:]
        self.notes, self.choices = first.stored.notes, first.choices
        self.files = tuple(place for part in parts for place in part.locations())

    def read(self, box: Box, missing: list[MissingChunk] | None) -> NDArray[Any]:
        voxels = np.empty(box_shape(box), self.dtype)
        start = box[0].start
        while start < box[0].stop:
            number = bisect.bisect_right(self._edges, start) - 1
            part, first = self._parts[number], self._edges[number]
            stop = min(box[0].stop, self._edges[number + 1], start + self._step)
            inside = (slice(start - first, stop - first), *box[1:])[-part.ndim :]
            voxels[start - box[0].start : stop - box[0].start] = part.read(inside)
            start = stop
        return voxels


def _kind(part: StoredVolume) -> tuple[object, ...]:
    return part.shape[-2:], part.dtype, part.stored.label_colours
