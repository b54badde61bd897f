"""A Gaussian random field that is stretched along axes of any tilt."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.stretch import principal_axes
from dask_surfcorr._core.units import parse_voxel_size
from dask_surfcorr.errors import InputError
from dask_surfcorr.models._arguments import generator, grid_shape, require_memory
from dask_surfcorr.models._gaussian import require_room


def stretched_gaussian_field(
    shape: Sequence[int],
    *,
    lengths: Sequence[float],
    rotation: Any = None,
    voxel_size: float | Sequence[float] = 1.0,
    seed: int = 0,
) -> NDArray[np.float32]:
    """A periodic field like `gaussian_field`, with its own length along each principal axis.

    Those axes are the columns of `rotation`, a matrix in the order of the array's axes. It may
    also be a SciPy `Rotation`, or in 2D an angle in radians. `lengths` are in the unit of
    `voxel_size`. `analytic.stretched_level_cut` has the exact values of its level cuts.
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
