"""Gaussian random fields on voxels, of mean 0 and covariance exp(−r² / 2 length²)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Integers, Singles, Values
from dask_surfcorr._core.checks import positive, whole_number
from dask_surfcorr._core.units import parse_voxel_size
from dask_surfcorr.analytic._gaussian import principal_axes
from dask_surfcorr.errors import InputError
from dask_surfcorr.models._arguments import generator, grid_shape, require_memory, stream_key
from dask_surfcorr.models._lazy import LazyVolume
from dask_surfcorr.models._voxel_kernels import blend_rows, fill_noise

# Noise is drawn on a lattice 0.8 σ apart, for a kernel of σ = length / √2 that reaches 4.8 σ.
# The field's variance then varies from place to place by about 1e-6.
_SPACING, _TAPS = 0.8, 12


def gaussian_field(shape: Sequence[int], *, length: float, seed: int = 0) -> Singles:
    """A periodic Gaussian field of mean 0 and covariance exp(−r² / 2 length²), in voxels.

    Parameters
    ----------
    shape, length, seed
        The two or three sides and the correlation length, in voxels, and the random seed.

    Returns
    -------
    numpy.ndarray
        Of float32. `analytic.gaussian_level_cut` has the exact values of its level cuts.

    Examples
    --------
    >>> round(float(sc.models.gaussian_field((256, 256), length=2).std()), 1)
    1.0
    """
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

    Parameters
    ----------
    shape, length, seed
        As for `gaussian_field`.

    Returns
    -------
    LazyVolume
        A voxel depends on the seed and its place only: not on `shape`, nor on how it is sliced.

    Examples
    --------
    >>> sc.models.lazy_gaussian_field((10_000,) * 3, length=4)[0, :4, :6].shape
    (4, 6)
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

    def _make(self, origin: tuple[int, int, int], shape: tuple[int, ...]) -> Values:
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

    def _kernel(self, start: int, size: int) -> tuple[Integers, Singles]:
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


def stretched_gaussian_field(
    shape: Sequence[int],
    *,
    lengths: Sequence[float],
    rotation: Any = None,
    voxel_size: float | Sequence[float] = 1.0,
    seed: int = 0,
) -> Singles:
    """A periodic field like `gaussian_field`, with its own length along each principal axis.

    Parameters
    ----------
    shape, seed
        As for `gaussian_field`.
    lengths, voxel_size
        The correlation lengths and the voxel's size, in one unit.
    rotation
        A matrix whose columns are the principal axes, in the order of the array's axes; a SciPy
        `Rotation`; or in 2D an angle in radians.

    Returns
    -------
    numpy.ndarray
        Of float32. `analytic.stretched_level_cut` has the exact values of its level cuts.

    Examples
    --------
    >>> sc.models.stretched_gaussian_field((64, 64), lengths=(9, 3), rotation=0.5).shape
    (64, 64)
    """
    from scipy import fft

    shape, (sizes, axes) = grid_shape(shape), principal_axes(lengths, rotation)
    if len(sizes) != len(shape):
        raise InputError(f"There are {len(sizes)} lengths for the shape {shape}. Give one an axis.")
    spacing, _ = parse_voxel_size(voxel_size, None, len(shape))
    if sizes.min() < max(spacing):
        raise InputError(
            f"The length {sizes.min():g} is too short to be resolved. Give at least a voxel's size."
        )
    require_room(np.multiply(shape, spacing).tolist(), float(sizes.max()))
    require_memory(20 * math.prod(shape), f"{shape} voxels", "Give a smaller shape.")
    spectrum = fft.rfftn(generator(seed).standard_normal(shape, dtype=np.float32))
    waves = [2 * np.pi * fft.fftfreq(n, size) for n, size in zip(shape, spacing, strict=True)]
    waves[-1] = abs(waves[-1][: spectrum.shape[-1]])
    peak = math.sqrt(math.prod(math.sqrt(2 * math.pi) * sizes / spacing))
    for plane, first in zip(spectrum, waves[0], strict=True):
        k = np.stack(np.broadcast_arrays(first, *np.ix_(*waves[1:])), -1)
        plane *= peak * np.exp(-((k @ axes * sizes) ** 2).sum(-1) / 4)
    return np.asarray(fft.irfftn(spectrum, shape), np.float32)
