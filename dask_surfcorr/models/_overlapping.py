"""Overlapping spheres and disks: the Boolean model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Values
from dask_surfcorr._core.checks import flag, positive, whole_number
from dask_surfcorr.analytic._overlapping import two_sets
from dask_surfcorr.errors import InputError
from dask_surfcorr.models._arguments import (
    box_sides,
    generator,
    grid_shape,
    require_memory,
    stream_key,
)
from dask_surfcorr.models._lazy import LazyVolume
from dask_surfcorr.models._spheres import Spheres, ball_volume, blank_voxels
from dask_surfcorr.models._voxel_kernels import paint_poisson_spheres


def overlapping_spheres(
    box: Sequence[float],
    *,
    radius: float,
    eta: float | None = None,
    count: int | None = None,
    periodic: bool = True,
    seed: int = 0,
) -> Spheres:
    """Spheres, or disks if `box` has two sides, at independent uniform places.

    `eta` is the number density times the volume of one sphere, so the porosity is exp(−eta), and
    the number of spheres follows a Poisson law. `count` fixes the number instead, which lowers
    the scatter between seeds. With walls, spheres are drawn up to a radius outside the box too,
    and `count` includes those.
    """
    box, radius = box_sides(box), positive(radius, "radius")
    random = generator(seed)
    margin = 0.0 if flag(periodic, "periodic") else radius
    sides = np.add(box, 2 * margin)
    if (eta is None) == (count is None):
        raise InputError(
            "Give either eta, for a Poisson number of spheres, or count, for a fixed number."
        )
    if count is None:
        mean = positive(eta, "eta") * math.prod(sides) / ball_volume(radius, len(box))
    else:
        mean = count = whole_number(count, "count", 0)
    require_memory(
        128 * mean, f"{mean:.3g} spheres", "Give a smaller box, or use lazy_overlapping_spheres."
    )
    count = int(random.poisson(mean)) if count is None else count
    return Spheres(random.random((count, len(box))) * sides - margin, radius, box, periodic)


def lazy_overlapping_spheres(
    shape: Sequence[int], *, radius: float, eta: float, seed: int = 0, grey: bool = False
) -> LazyVolume:
    """Overlapping spheres or disks of any size, whose voxels are made when they are read.

    `radius` is in voxels, and the values are those of `Spheres.digitize`. A voxel depends on the
    seed and its place only: not on `shape`, nor on how the volume is sliced.
    """
    if positive(radius, "radius") < 0.5:
        raise InputError(f"radius is {radius!r} voxels, too small to be seen. Give at least 0.5.")
    return LazyOverlappingSpheres(
        grid_shape(shape),
        float(radius),
        positive(eta, "eta"),
        whole_number(seed, "seed", 0),
        flag(grey, "grey"),
    )


@dataclass(frozen=True)
class LazyOverlappingSpheres(LazyVolume):
    radius: float
    eta: float
    seed: int
    grey: bool

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32 if self.grey else np.uint8)

    def _make(self, origin: tuple[int, int, int], shape: tuple[int, ...]) -> Values:
        out = blank_voxels(shape, self.grey)
        density = self.eta / ball_volume(self.radius, self.ndim)
        key = stream_key(self.seed)
        paint_poisson_spheres(out, origin, self.ndim, self.radius, density, key, self.grey)
        return out


def three_phase_spheres(
    box: Sequence[float],
    *,
    radii: Sequence[float],
    etas: Sequence[float],
    voxel_size: float | Sequence[float] = 1.0,
    seed: int = 0,
) -> Bytes:
    """The voxels of a periodic box: 1 in the first set, 2 in the rest of the second, 0 elsewhere.

    Each set is like `overlapping_spheres`, with its own radius and eta. With a `box` of two sides
    they are disks. `analytic.three_phase_spheres` has the exact values.
    """
    seed = whole_number(seed, "seed", 0)
    first, second = (
        overlapping_spheres(box, radius=radius, eta=eta, seed=2 * seed + index).digitize(voxel_size)
        for index, (radius, eta) in enumerate(two_sets(radii, etas))
    )
    first[second > first] = 2
    return first
