"""A volume with one file for each slice."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Box, box_shape
from dask_surfcorr._io.faults import reading
from dask_surfcorr._io.storage import Location, SomeFiles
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

    def read(self, box: Box, missing: list[MissingChunk] | None) -> NDArray[Any]:
        voxels = np.empty(box_shape(box), self.dtype)
        for target, number in zip(voxels, range(box[0].start, box[0].stop), strict=True):
            target[...] = self._open_checked(number).read(box[1:])
        return voxels
