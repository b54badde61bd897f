"""Volumes whose slices lie in several files."""

import bisect
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from dask_surfcorr._core.arrays import Box, Values, box_shape
from dask_surfcorr._io.faults import reading
from dask_surfcorr._io.grid import PIECE_BYTES
from dask_surfcorr._io.storage.location import Location, SomeFiles
from dask_surfcorr._io.stored import StoredArray
from dask_surfcorr._io.view import StoredVolume
from dask_surfcorr._io.volume import MissingChunk
from dask_surfcorr.errors import InputError

_CHECKED_ON_OPENING, _CHECKED_IF_REMOTE = 256, 4


class SliceStack(StoredArray):
    def __init__(
        self,
        folder: Location,
        names: Sequence[str],
        open_slice: Callable[[Location], StoredArray],
        channel: int | None = None,
    ) -> None:
        self._folder, self._names, self.name = folder, names, folder.name
        self._open_slice, self.chosen_channel = open_slice, channel
        first = self._open(0)
        if first.ndim != 2:
            raise InputError(f"{first.name} is a volume, not one slice. Open that file alone.")
        self._colours = first.stored.label_colours
        self.shape, self.dtype = (len(names), *first.shape), first.dtype
        self.chunks, self.compressed = (1, *first.chunks), first.compressed
        # Each slice's part is read and then copied.
        self.read_overhead = first.read_overhead + first.dtype.itemsize * first.size + (1 << 18)
        self.notes, self.choices = first.stored.notes, first.choices
        self.lossy = first.stored.lossy
        self.files = (SomeFiles(folder, names),)
        self.spacing = (first.stored.slice_spacing, *first.spacing)
        for number in self._worth_checking():
            self._open_checked(number)

    def _worth_checking(self) -> list[int]:
        """Each slice is checked as it is read. These are checked now, to fail before a long run."""
        count = len(self._names)
        most = _CHECKED_IF_REMOTE if self._folder.remote else _CHECKED_ON_OPENING
        numbers = {*range(1, count, -(-count // most)), count - 1}
        if count > most and not self._folder.remote:
            sizes = [self._folder.join(name).size() or 0 for name in self._names]
            numbers |= {sizes.index(min(sizes)), sizes.index(max(sizes))}
        return sorted(numbers)

    def _open(self, number: int) -> StoredVolume:
        file = self._folder.join(self._names[number])
        with reading(f"the slice {file.name}"):
            return StoredVolume(self._open_slice(file), channel=self.chosen_channel)

    def _open_checked(self, number: int) -> StoredVolume:
        image = self._open(number)
        if (image.shape, image.dtype) != (self.shape[1:], self.dtype):
            raise InputError(
                f"The slice {image.name} is {image.shape} {image.dtype}, but {self._names[0]} is "
                f"{self.shape[1:]} {self.dtype}. Replace it, or give a pattern that leaves it out."
            )
        if image.stored.label_colours != self._colours:
            raise InputError(
                f"The slice {image.name} has another palette or sense of black than "
                f"{self._names[0]}, so their values may not mean the same. Save the slices alike, "
                "as grey."
            )
        return image

    def read(self, box: Box, missing: list[MissingChunk] | None) -> Values:
        voxels = np.empty(box_shape(box), self.dtype)
        for target, number in zip(voxels, range(box[0].start, box[0].stop), strict=True):
            target[...] = self._open_checked(number).read(box[1:])
        return voxels


class Parts(StoredArray):
    """A 2D part is one slice."""

    def __init__(
        self, name: str, arrays: Sequence[StoredArray], channel: int | None = None
    ) -> None:
        parts = [StoredVolume(array, channel=channel) for array in arrays]
        first, self.chosen_channel = parts[0], channel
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

    def read(self, box: Box, missing: list[MissingChunk] | None) -> Values:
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
