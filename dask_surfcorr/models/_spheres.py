"""Spheres or disks in a box, their voxels, and the Boolean model of those that overlap."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Bytes, Floats, Values, read_only
from dask_surfcorr._core.checks import flag, positive, whole_number
from dask_surfcorr.analytic._overlapping import two_sets
from dask_surfcorr.errors import InputError
from dask_surfcorr.models._arguments import (
    box_sides,
    generator,
    grid_shape,
    require_memory,
    stream_key,
    voxel_grid,
)
from dask_surfcorr.models._lazy import LazyVolume
from dask_surfcorr.models._voxel_kernels import GREY_RANGE, paint_poisson_spheres, paint_spheres


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Spheres:
    """Solid spheres (or disks) in a box that has one corner at the origin. They may overlap.

    `centers` has a row for each sphere, and `radii` is one number for all or one for each. In a
    periodic box the centres are wrapped into it. A box with walls is a window: spheres may stick
    out of it, or reach in from outside.
    """

    centers: Floats
    radii: Floats
    box: tuple[float, ...]
    periodic: bool

    def __init__(
        self, centers: ArrayLike, radii: ArrayLike, box: Sequence[float], periodic: bool = True
    ) -> None:
        box, periodic = box_sides(box), flag(periodic, "periodic")
        points = _numbers(centers, "centers")
        sizes = _numbers(radii, "radii")
        if points.ndim != 2 or points.shape[1] != len(box):
            raise InputError(
                f"centers has the shape {points.shape}, but the box has {len(box)} sides. "
                f"Give one row of {len(box)} coordinates for each sphere."
            )
        if sizes.shape not in ((), (len(points),)):
            raise InputError(
                f"radii has the shape {sizes.shape}, but there are {len(points)} centers. "
                "Give one radius, or one for each sphere."
            )
        if (sizes <= 0).any():
            raise InputError(f"radii holds {sizes.min():g}. Give radii above zero.")
        if periodic and 2 * sizes.max(initial=0) > min(box):
            raise InputError(
                f"A sphere of radius {sizes.max():g} overlaps its own image in the periodic box "
                f"{box}. Give a box that is at least one diameter wide, or periodic=False."
            )
        if periodic:
            points = points % box % box  # twice, since a tiny negative number rounds to the side
        # Read-only copies, so that a model cannot change behind its owner's back.
        points, sizes = read_only(points), read_only(np.full(len(points), sizes))
        vars(self).update(centers=points, radii=sizes, box=box, periodic=periodic)

    @property
    def ndim(self) -> int:
        return len(self.box)

    def __len__(self) -> int:
        return len(self.radii)

    def __repr__(self) -> str:
        kind = "spheres" if self.ndim == 3 else "disks"
        box = " × ".join(f"{side:g}" for side in self.box)
        return f"<{len(self):,} {kind} in a {'periodic' if self.periodic else 'walled'} {box} box>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.centers, self.radii, self.box, self.periodic)  # stays read-only

    def digitize(self, voxel_size: float | Sequence[float] = 1.0, grey: bool = False) -> Values:
        """The voxels of the box, each sampled at its centre, (i + ½) × `voxel_size`.

        They are uint8: 1 in the solid and 0 in the void. With `grey` they are the float32 depth
        below the surface of the sphere that is deepest there, in voxels of the finest axis:
        above 0 in the solid, and clipped at ±4.
        """
        shape, sizes = voxel_grid(self.box, self.periodic, voxel_size, grey)
        finest = sizes.min()
        centers, radii = with_images(self, GREY_RANGE * finest if grey else 0.0)
        order = np.argsort(centers[:, 0])  # neighbours in turn find their voxels in the cache
        centers, radii = centers[order] / finest, radii[order] / finest
        step = [float(size / finest) for size in sizes]
        if self.ndim == 2:
            centers, step = np.insert(centers, 0, 0.5, axis=1), [1.0, *step]
        out = blank_voxels(shape, grey)
        paint_spheres(out, (step[0], step[1], step[2]), centers, radii, bool(grey))
        return out.reshape(shape)


def _numbers(values: object, name: str) -> Floats:
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is no array of numbers ({error}). Give one.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity. Remove those entries.")
    return array


def blank_voxels(shape: Sequence[int], grey: bool) -> Values:
    """An all-void array to paint into, with three axes."""
    shape = (1, *shape)[-3:]
    return np.full(shape, -GREY_RANGE, np.float32) if grey else np.zeros(shape, np.uint8)


def with_images(spheres: Spheres, margin: float = 0.0) -> tuple[Floats, Floats]:
    """Centres and radii of all spheres, and periodic images, that come this near to the box."""
    reach = (spheres.radii + margin)[:, None]
    shifts = (-1, 0, 1) if spheres.periodic else (0,)
    centers, radii = [], []
    for shift in itertools.product(shifts, repeat=spheres.ndim):
        moved = spheres.centers + np.multiply(shift, spheres.box)
        near = ((moved > -reach) & (moved < spheres.box + reach)).all(axis=1)
        centers.append(moved[near])
        radii.append(spheres.radii[near])
    return np.concatenate(centers), np.concatenate(radii)


def ball_volume(radius: float, ndim: int) -> float:
    return math.pi * radius**ndim * (4 / 3 if ndim == 3 else 1)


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

    Parameters
    ----------
    box, radius, seed
        The box's two or three sides, the spheres' radius, and the random seed.
    eta
        The number density times the volume of one sphere, so the porosity is exp(−eta). The number
        of spheres follows a Poisson law.
    count
        Fixes that number instead, which lowers the scatter between seeds.
    periodic
        If not, spheres are drawn up to a radius outside the box too, and `count` includes those.

    Returns
    -------
    Spheres

    Examples
    --------
    >>> sc.models.overlapping_spheres((32, 32, 32), radius=4, count=50)
    <50 spheres in a periodic 32 × 32 × 32 box>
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

    Parameters
    ----------
    shape, radius, eta, seed
        As for `overlapping_spheres`, in voxels.
    grey
        As for `Spheres.digitize`, whose values it has.

    Returns
    -------
    LazyVolume
        A voxel depends on the seed and its place only: not on `shape`, nor on how it is sliced.

    Examples
    --------
    >>> sc.models.lazy_overlapping_spheres((10_000,) * 3, radius=8, eta=1)[0, :4, :6].shape
    (4, 6)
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
    """The voxels of a periodic box with two sets of overlapping spheres, or of disks.

    Parameters
    ----------
    box, voxel_size, seed
        As for `overlapping_spheres` and `Spheres.digitize`.
    radii, etas
        Of each set. `analytic.three_phase_spheres` has the exact values.

    Returns
    -------
    numpy.ndarray
        1 in the first set, 2 in the rest of the second, and 0 elsewhere.

    Examples
    --------
    >>> np.unique(sc.models.three_phase_spheres((64, 64), radii=(4, 6), etas=(0.5, 0.5))).tolist()
    [0, 1, 2]
    """
    seed = whole_number(seed, "seed", 0)
    first, second = (
        overlapping_spheres(box, radius=radius, eta=eta, seed=2 * seed + index).digitize(voxel_size)
        for index, (radius, eta) in enumerate(two_sets(radii, etas))
    )
    first[second > first] = 2
    return first
