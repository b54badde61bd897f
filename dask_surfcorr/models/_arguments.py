"""What many models take: a box or a shape, a seed, and room in memory."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.checks import flag, positive, whole_number
from dask_surfcorr.errors import InputError


def box_sides(box: object) -> tuple[float, ...]:
    return tuple(positive(side, "A side of box") for side in _per_axis(box, "box"))


def grid_shape(shape: object) -> tuple[int, ...]:
    return tuple(whole_number(side, "A side of shape", 2) for side in _per_axis(shape, "shape"))


def _per_axis(value: object, name: str) -> list[object]:
    several = isinstance(value, Iterable) and getattr(value, "ndim", 1) == 1
    sides = list(value) if several else []  # type: ignore[call-overload]
    if len(sides) not in (2, 3):
        raise InputError(
            f"{name} is {value!r}. Give one side for each axis, such as (64, 64, 64) or (512, 512)."
        )
    return sides


def generator(seed: object) -> np.random.Generator:
    return np.random.default_rng(whole_number(seed, "seed", 0))


def stream_key(seed: object) -> np.uint64:
    """The key of the hashed random streams that belong to a seed."""
    return generator(seed).integers(2**64, dtype=np.uint64)


def require_memory(size: float, what: str, remedy: str) -> None:
    import psutil

    if size > (total := psutil.virtual_memory().total):
        raise InputError(
            f"{what} would take {size / 1e9:,.0f} GB, and this machine has {total / 1e9:,.0f}. "
            + remedy
        )


def voxel_grid(
    box: Sequence[float], periodic: bool, voxel_size: float | Sequence[float], grey: bool
) -> tuple[tuple[int, ...], Floats]:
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
