"""The voxels that fit a model's box."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.checks import flag, positive
from dask_surfcorr.errors import InputError
from dask_surfcorr.models._arguments import require_memory


def voxel_grid(
    box: Sequence[float], periodic: bool, voxel_size: float | Sequence[float], grey: bool
) -> tuple[tuple[int, ...], NDArray[np.float64]]:
    """The shape, and the voxel's size along each axis. A part of a voxel at a wall is left out."""
    given = np.ravel(np.array(voxel_size, dtype=object))
    if len(given) not in (1, len(box)):
        raise InputError(f"voxel_size is {voxel_size!r}. Give one number, or {len(box)}.")
    sizes = np.resize([positive(size, "voxel_size") for size in given], len(box))
    counts = np.divide(box, sizes)
    shape = tuple(math.floor(count + 1e-6) for count in counts)
    if min(shape) < 1:
        raise InputError(f"A voxel is larger than the box {box}. Lower voxel_size.")
    if periodic and np.abs(counts - shape).max() > 1e-6:
        fitting = tuple(np.divide(box, np.round(counts)).tolist())
        raise InputError(
            f"The periodic box {box} is no whole number of voxels, so they would not repeat. "
            f"Give voxel_size={fitting[0] if len(set(fitting)) == 1 else fitting}."
        )
    size = math.prod(shape) * (4 if flag(grey, "grey") else 1)
    require_memory(size, f"{shape} voxels", "Give a larger voxel_size.")
    return shape, sizes
