"""The void and the surface of exact spheres or disks within windows, by random points."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.units import parse_unit
from dask_surfcorr.analytic._balls import UNIT_VOLUME
from dask_surfcorr.errors import InputError
from dask_surfcorr.models import Spheres

_POINTS = 64  # in a window, and at least as many on its surfaces, for each of two estimates
_POINTS_AT_ONCE = 2**18


class SphereWindows:
    def __init__(self, spheres: Spheres, unit: str | None) -> None:
        if not len(spheres):
            raise InputError("The model has no spheres, so there is nothing to sample. Add some.")
        self.low, self.high = np.zeros(spheres.ndim), np.array(spheres.box, dtype=float)
        self.periodic = spheres.periodic
        self.unit = None if unit is None else parse_unit(unit)
        self._largest = float(spheres.radii.max())
        self.feature = 2 * self._largest
        self._spheres, self._ndim = spheres, spheres.ndim
        # Lifted by this height into one more dimension, every sphere is the cut of a ball of the
        # largest radius. One nearest-neighbour query then finds whether any of them covers a point.
        heights = np.sqrt(self._largest**2 - spheres.radii**2)
        sides = [*self.high, 4 * self._largest] if self.periodic else None
        self._lifted = KDTree(np.column_stack([spheres.centers, heights]), boxsize=sides)
        self._centers = KDTree(spheres.centers, boxsize=self.high if self.periodic else None)

    def contents(self, centers: Floats, radius: float, rng: np.random.Generator) -> Floats:
        reach = radius + self._largest
        if self.periodic and 2 * reach > self.high.min():
            raise InputError(
                f"A window of radius {radius:g} could meet one sphere twice in this periodic box. "
                f"Give radii up to {self.high.min() / 2 - self._largest:g}, or use a larger box."
            )
        near = len(self._spheres) * UNIT_VOLUME[self._ndim] * reach**self._ndim / self.high.prod()
        per_cap = int(np.clip(_POINTS / near, 4, _POINTS))
        size = max(1, int(_POINTS_AT_ONCE / max(_POINTS, near * per_cap)))
        parts = [
            [self._void(batch, radius, rng), self._surface(batch, radius, per_cap, rng)]
            for batch in np.split(centers, range(size, len(centers), size))
        ]
        return np.concatenate(parts, axis=-1)

    def _uncovered(self, points: Floats) -> NDArray[np.bool_]:
        lifted = np.insert(points, self._ndim, 0, axis=-1)
        # A point on a sphere's surface is not covered by that sphere, whatever the rounding.
        distance, _ = self._lifted.query(lifted, distance_upper_bound=self._largest * (1 - 1e-10))
        return np.asarray(np.isinf(distance))

    def _void(self, centers: Floats, radius: float, rng: np.random.Generator) -> Floats:
        shape = (2, len(centers), _POINTS)
        lengths = radius * rng.random((*shape, 1)) ** (1 / self._ndim)
        points = centers[:, None] + lengths * _unit(rng.standard_normal((*shape, self._ndim)))
        return np.asarray(self._uncovered(points).mean(axis=-1))

    def _surface(
        self, centers: Floats, radius: float, per_cap: int, rng: np.random.Generator
    ) -> Floats:
        """The exact area of each sphere's cap within the window, times its uncovered share."""
        found = self._centers.query_ball_point(centers, radius + self._largest)
        window = np.repeat(np.arange(len(centers)), [len(spheres) for spheres in found])
        sphere = np.concatenate(found).astype(int)
        middle, size = self._spheres.centers[sphere], self._spheres.radii[sphere]
        towards = centers[window] - middle
        if self.periodic:
            towards -= self.high * np.round(towards / self.high)
        distance = np.linalg.norm(towards, axis=1)
        rim = np.clip((distance**2 + size**2 - radius**2) / (2 * distance * size), -1, 1)

        uniform = rng.random((2, per_cap, len(sphere)))
        if self._ndim == 3:
            area, cos = 2 * np.pi * size**2 * (1 - rim), 1 - uniform * (1 - rim)
        else:
            area, cos = 2 * size * np.arccos(rim), np.cos(uniform * np.arccos(rim))
        axis, aside = _unit(towards), rng.standard_normal((*cos.shape, self._ndim))
        aside = _unit(aside - axis * (aside * axis).sum(axis=-1, keepdims=True))
        normals = _unit(cos[..., None] * axis + np.sqrt(1 - cos**2)[..., None] * aside)
        exposed = area * self._uncovered(middle + size[:, None] * normals).mean(axis=1)
        totals = np.array([np.bincount(window, row, len(centers)) for row in exposed])
        return np.asarray(totals / (UNIT_VOLUME[self._ndim] * radius**self._ndim))


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
