"""Volumes that make their voxels on demand."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from dask_surfcorr._core.arrays import Values
from dask_surfcorr.models._arguments import require_memory


@dataclass(frozen=True)
class LazyVolume(ABC):
    """A window on an endless medium, so not periodic. Index it like a NumPy array."""

    shape: tuple[int, ...]
    _generated = True  # so a checkpoint need not make its voxels again to compare them

    @property
    @abstractmethod
    def dtype(self) -> np.dtype[Any]: ...

    @abstractmethod
    def _make(self, origin: tuple[int, int, int], shape: tuple[int, ...]) -> Values:
        """The voxels of one box. The origin of an image's box has a leading 0."""

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Values:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> Values:
        parts = self._one_per_axis(key)
        ranges = [_as_range(part, n) for part, n in zip(parts, self.shape, strict=True)]
        shape = tuple(len(steps) for steps in ranges)
        require_memory(
            math.prod(shape) * self.dtype.itemsize,
            f"{shape} voxels",
            "Take a smaller slice, or pass the lazy volume itself to correlate.",
        )
        if 0 in shape:
            out = np.empty(shape, self.dtype)
        elif abs(ranges[0].step) == 1:
            out = self._strided(ranges)
        else:  # slice by slice, so that a thinned view of a huge volume fits in memory
            out = np.empty(shape, self.dtype)
            for row, index in enumerate(ranges[0]):
                out[row] = self._strided([range(index, index + 1), *ranges[1:]])[0]
        return out[tuple(slice(None) if isinstance(part, slice) else 0 for part in parts)]

    def _strided(self, ranges: list[range]) -> Values:
        i, j, k = (0, *(min(steps[0], steps[-1]) for steps in ranges))[-3:]
        shape = tuple(abs(steps[-1] - steps[0]) + 1 for steps in ranges)
        box = self._make((i, j, k), shape).reshape(shape)
        return box[tuple(slice(None, None, steps.step) for steps in ranges)]

    def _one_per_axis(self, key: Any) -> list[Any]:
        parts = list(key) if isinstance(key, tuple) else [key]
        gap = next((i for i, part in enumerate(parts) if part is Ellipsis), len(parts))
        before, after = parts[:gap], parts[gap + 1 :]
        if (missing := self.ndim - len(before) - len(after)) < 0:
            raise IndexError(f"Too many indices for a volume of {self.ndim} axes.")
        return [*before, *[slice(None)] * missing, *after]


def _as_range(part: Any, size: int) -> range:
    if isinstance(part, slice):
        return range(size)[part]
    if isinstance(part, bool) or not isinstance(part, int | np.integer):
        raise IndexError(f"A lazy volume takes integers and slices as indices, not {part!r}.")
    if not -size <= part < size:
        raise IndexError(f"The index {part} lies outside an axis of {size} voxels.")
    index = int(part) % size
    return range(index, index + 1)
