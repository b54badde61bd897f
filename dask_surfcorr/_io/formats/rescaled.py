"""Values that a file stores as `(value - intercept) / slope`."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Box, box_shape
from dask_surfcorr._io.grid import PIECE_BYTES, grow, pieces, within
from dask_surfcorr._io.stored import StoredArray
from dask_surfcorr._io.volume import MissingChunk

Scale = tuple[float, float]  # slope and intercept
UNSCALED: Scale = (1.0, 0.0)
_WORKING = np.dtype(float)


def rescaled_dtype(stored: np.dtype[Any], bits: int, scales: Collection[Scale]) -> np.dtype[Any]:
    """The smallest type that holds every value which that many stored bits can stand for."""
    if set(scales) == {UNSCALED}:
        return stored.newbyteorder("=")
    if stored.kind in "iu" and all(x.is_integer() for scale in scales for x in scale):
        lowest = -(1 << bits - 1) if stored.kind == "i" else 0
        ends = [a * x + b for a, b in scales for x in (lowest, lowest + (1 << bits) - 1)]
        for whole in (np.int16, np.int32):
            if np.iinfo(whole).min <= min(ends) and max(ends) <= np.iinfo(whole).max:
                return np.dtype(whole)
    return np.promote_types(stored, np.float32)


def rescale_into(target: NDArray[Any], stored: NDArray[Any], scale: Scale) -> None:
    if scale != UNSCALED:
        stored = np.multiply(stored, scale[0], dtype=_WORKING)
        stored += scale[1]
    target[...] = stored


class Rescaled(StoredArray):
    def __init__(self, inner: StoredArray, dtype: np.dtype[Any], scale: Scale = UNSCALED) -> None:
        self._inner, self._scale, self.dtype = inner, scale, dtype
        self.name, self.shape, self.chunks = inner.name, inner.shape, inner.chunks
        self.compressed, self.files = inner.compressed, inner.files
        piece = max(PIECE_BYTES, math.prod(inner.chunks) * _WORKING.itemsize)
        self.read_overhead = inner.read_overhead + 2 * piece

    def read(self, box: Box, missing: list[MissingChunk] | None) -> NDArray[Any]:
        voxels = np.empty(box_shape(box), self.dtype)
        for piece in pieces(box, grow(self.chunks, voxels.shape, PIECE_BYTES // _WORKING.itemsize)):
            rescale_into(voxels[within(piece, box)], self._inner.read(piece, missing), self._scale)
        return voxels
