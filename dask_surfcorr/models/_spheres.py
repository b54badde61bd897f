"""A set of spheres or disks in a box, and its voxels."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats, Values
from dask_surfcorr._core.checks import flag
from dask_surfcorr.errors import InputError
from dask_surfcorr.models._arguments import box_sides, frozen_array, voxel_grid
from dask_surfcorr.models._voxel_kernels import GREY_RANGE, paint_spheres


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
        points = frozen_array(centers, "centers")
        sizes = frozen_array(radii, "radii")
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
        set_field = object.__setattr__
        set_field(self, "centers", frozen_array(points, "centers"))
        set_field(self, "radii", frozen_array(np.broadcast_to(sizes, len(points)), "radii"))
        set_field(self, "box", box)
        set_field(self, "periodic", periodic)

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
