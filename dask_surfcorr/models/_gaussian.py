"""Gaussian random fields on voxels, of mean 0 and covariance exp(−r² / 2 length²)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.checks import positive, whole_number
from dask_surfcorr._kernels.noise import blend_rows, fill_noise
from dask_surfcorr.errors import InputError
from dask_surfcorr.models._arguments import generator, grid_shape, require_memory, stream_key
from dask_surfcorr.models._lazy import LazyVolume

# Noise is drawn on a lattice 0.8 σ apart, for a kernel of σ = length / √2 that reaches 4.8 σ.
# The field's variance then varies from place to place by about 1e-6.
_SPACING, _TAPS = 0.8, 12


def gaussian_field(shape: Sequence[int], *, length: float, seed: int = 0) -> NDArray[np.float32]:
    """A periodic Gaussian field of mean 0 and covariance exp(−r² / 2 length²), in voxels."""
    from scipy import fft

    shape, length = grid_shape(shape), _resolved(length)
    require_room(shape, length)
    require_memory(16 * math.prod(shape), f"{shape} voxels", "Use lazy_gaussian_field.")
    spectrum = fft.rfftn(generator(seed).standard_normal(shape, dtype=np.float32))
    for axis, size in enumerate(shape):
        distance = np.arange(size)
        covariance = np.exp(-0.5 * (np.array([distance, size - distance]) / length) ** 2).sum(0)
        gain = np.sqrt(fft.fft(covariance).real.clip(0))[: spectrum.shape[axis]]
        spectrum *= gain.astype(np.float32).reshape(-1, *[1] * (len(shape) - axis - 1))
    return np.asarray(fft.irfftn(spectrum, shape), np.float32)


def lazy_gaussian_field(shape: Sequence[int], *, length: float, seed: int = 0) -> LazyVolume:
    """A field like `gaussian_field`, but not periodic, of any size, and made when it is read.

    A voxel depends on the seed and its place only: not on `shape`, nor on how it is sliced.
    """
    seed = whole_number(seed, "seed", 0)
    return LazyGaussianField(grid_shape(shape), _resolved(length), seed)


@dataclass(frozen=True)
class LazyGaussianField(LazyVolume):
    length: float
    seed: int

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32)

    def _make(self, origin: tuple[int, int, int], shape: tuple[int, ...]) -> NDArray[Any]:
        kernels = [self._kernel(*side) for side in zip(origin[-self.ndim :], shape, strict=True)]
        i, j, k = (0, *(int(first[0]) for first, _ in kernels))[-3:]
        sizes = [int(first[-1] - first[0]) + _TAPS for first, _ in kernels]
        values = np.empty((1, *sizes)[-3:], np.float32)
        fill_noise(values, (i, j, k), stream_key(self.seed))
        for axis in reversed(range(self.ndim)):  # the largest pass then runs along whole slices
            first, weights = kernels[axis]
            rows = values.reshape(math.prod(sizes[:axis]), sizes[axis], -1)
            values = blend_rows(rows, first - first[0], weights)
        return values

    def _kernel(self, start: int, size: int) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
        """The first lattice point that each voxel of an axis draws on, and the weights."""
        place = (np.arange(start, start + size) + 0.5) / (_SPACING * self.length / math.sqrt(2))
        first = np.floor(place).astype(np.int64) - (_TAPS // 2 - 1)
        sigmas = _SPACING * (first[:, None] + np.arange(_TAPS) - place[:, None])
        weights = np.exp(-0.5 * sigmas**2) * math.sqrt(_SPACING / math.sqrt(math.pi))
        return first, weights.astype(np.float32)


def _resolved(length: float) -> float:
    if positive(length, "length") < 1:
        raise InputError(f"length is {length!r} voxels, too short to be resolved. Give at least 1.")
    return float(length)


def require_room(sides: Sequence[float], length: float) -> None:
    if min(sides) < 6 * length:
        raise InputError(
            f"A periodic side of {min(sides):g} is too short for length={length:g}: the field "
            "would correlate with its own image. Give sides of at least 6 lengths."
        )
