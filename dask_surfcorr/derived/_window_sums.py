"""The void and the area within round windows, of spheres or of voxels.

Each kind knows a box from `low` to `high`, and the size of a `feature`. Its `contents` are the void
fraction and the surface density, each as two rows of one value a window. The rows have independent
errors, so that their covariance is free of counting noise.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.checks import choice
from dask_surfcorr._core.units import VOXEL, parse_unit, parse_voxel_size
from dask_surfcorr._slabs.kernels.codes import AREA_SCALE
from dask_surfcorr._slabs.lattice import unit_vectors
from dask_surfcorr._slabs.measure import voxel_areas
from dask_surfcorr.analytic._curves import UNIT_VOLUME
from dask_surfcorr.errors import InputError
from dask_surfcorr.models import Spheres

_POINTS = 64  # in a window, and at least as many on its surfaces, for each of two estimates
_POINTS_AT_ONCE = 2**18
_SMALLEST_WINDOW = 2  # voxels of radius
_FEWEST_BLOCKS, _MOST_BLOCKS = 8, 512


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
        points = centers[:, None] + lengths * unit_vectors(
            rng.standard_normal((*shape, self._ndim))
        )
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
        axis, aside = unit_vectors(towards), rng.standard_normal((*cos.shape, self._ndim))
        aside = unit_vectors(aside - axis * (aside * axis).sum(axis=-1, keepdims=True))
        normals = unit_vectors(cos[..., None] * axis + np.sqrt(1 - cos**2)[..., None] * aside)
        exposed = area * self._uncovered(middle + size[:, None] * normals).mean(axis=1)
        totals = np.array([np.bincount(window, row, len(centers)) for row in exposed])
        return np.asarray(totals / (UNIT_VOLUME[self._ndim] * radius**self._ndim))


class VoxelWindows:
    def __init__(
        self, void: object, boundary: str | None, voxel_size: object, unit: str | None, least: float
    ) -> None:
        if not (
            isinstance(void, np.ndarray) and void.dtype == bool and void.squeeze().ndim in (2, 3)
        ):
            raise InputError(
                "medium must be a models.Spheres, or a 2D or 3D boolean NumPy array that is True "
                "in the void. For labels, pass something like `volume == 0`."
            )
        if np.ma.is_masked(void):
            raise InputError("medium is a masked array. Crop it, or use local_variances.")
        if boundary is not None:
            choice(boundary, "boundary", ("walls", "periodic"))
        if voxel_size is None and unit not in (None, VOXEL):
            raise InputError(f"unit is {unit!r}, but there is no voxel_size. Give both.")
        phases = np.asarray(void).squeeze()
        if voxel_size is None:
            voxel_size, unit = 1, VOXEL
        sizes, self.unit = parse_voxel_size(voxel_size, unit, phases.ndim)
        self._step = np.array(sizes)
        if least < _SMALLEST_WINDOW * max(sizes):
            raise InputError(
                f"A window of radius {least:g} holds too few voxels. Give radii of at least "
                f"{_SMALLEST_WINDOW * max(sizes):g}, in the unit of voxel_size."
            )
        self.periodic = boundary == "periodic"
        # Voxel i lies at i × step. Beside a wall, a voxel's share of the surface is not known.
        self.low: Floats = self._step * (0 if self.periodic else 0.5)
        self.high: Floats = self._step * (np.array(phases.shape) - (0 if self.periodic else 1.5))
        area = voxel_areas(phases, (self._step / min(sizes)).tolist(), self.periodic)
        area /= np.float32(AREA_SCALE * min(sizes))
        porosity, surface = phases.mean(), area.mean(dtype=float)
        self.feature = float(8 * porosity * (1 - porosity) / surface) if surface else 0.0
        self._sums = [_row_sums(phases), _row_sums(area)]

    def contents(self, centers: Floats, radius: float, rng: np.random.Generator) -> Floats:
        means = np.array([self._means(center, radius) for center in centers]).T
        return np.stack([means, means], axis=1)  # every voxel is counted, so there is no noise

    def _means(self, center: Floats, radius: float) -> list[float]:
        """Means over the voxels whose centres lie in the window."""
        first, stop = (np.ceil((center + x) / self._step).astype(int) for x in (-radius, radius))
        rows = np.indices(stop[:-1] - first[:-1]).reshape(len(center) - 1, -1).T + first[:-1]
        half_squared = radius**2 - ((rows * self._step[:-1] - center[:-1]) ** 2).sum(axis=1)
        rows, half = rows[half_squared > 0], np.sqrt(half_squared[half_squared > 0])
        ends = np.ceil((center[-1] + np.array([-half, half])) / self._step[-1]).astype(int)
        *counts, length = self._sums[0].shape
        laps, within = np.divmod(ends, length - 1)
        index = tuple((rows % counts).T)
        before = [sums[(*index, within)] + laps * sums[(*index, -1)] for sums in self._sums]
        return [float((b - a).sum() / (ends[1] - ends[0]).sum()) for a, b in before]


Windows = SphereWindows | VoxelWindows


def windows_on(
    medium: object, radii: Floats, boundary: str | None, voxel_size: object, unit: str | None
) -> Windows:
    box: Windows
    if not isinstance(medium, Spheres):
        box = VoxelWindows(medium, boundary, voxel_size, unit, float(radii.min()))
    elif boundary is None and voxel_size is None:
        box = SphereWindows(medium, unit)
    else:
        raise InputError("Spheres carry their own box. Leave out boundary and voxel_size.")
    if radii.max() >= (widest := (box.high - box.low).min() / 2):
        raise InputError(
            f"A window of radius {radii.max():g} does not fit in the medium. "
            f"Give radii well below {widest:g}."
        )
    return box


def variances_in(box: Windows, radius: float, windows: int, rng: np.random.Generator) -> Floats:
    """Both variances, then their standard errors."""
    margin = 0 if box.periodic else radius
    extent = box.high - box.low - 2 * margin
    places = rng.random((windows, len(extent)))
    first, second = box.contents(box.low + margin + places * extent, radius, rng).swapaxes(0, 1)
    moments = np.vstack([np.ones(windows), first, second, first * second])

    # Nearby windows overlap, so the jackknife drops blocks of space rather than single windows.
    side = max(4 * radius + 2 * box.feature, (extent.prod() / _MOST_BLOCKS) ** (1 / len(extent)))
    counts = np.maximum(extent // side, 1).astype(int)
    block = np.ravel_multi_index(tuple((places * counts).astype(int).T), tuple(counts))
    sums = np.array([np.bincount(block, row) for row in moments])
    sums = sums[:, sums[0] > 0]
    total, blocks = sums.sum(axis=1, keepdims=True), sums.shape[1]
    error = np.full(2, np.nan)
    if blocks >= _FEWEST_BLOCKS:
        error = _variances(total - sums).std(axis=1) * math.sqrt(blocks - 1)
    return np.array([_variances(total)[:, 0], error])


def _variances(sums: Floats) -> Floats:
    count = sums[0]
    first, second, product = sums[1:].reshape(3, 2, -1) / count
    with np.errstate(divide="ignore", invalid="ignore"):  # no surface, and so no relative variance
        volume, surface = (product - first * second) * count / (count - 1)
        return np.array([volume, surface / (first[1] * second[1])])


def _row_sums(values: NDArray[np.generic]) -> NDArray[np.float32]:
    """The sum of the values before each place along the last axis, and of the whole row."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1), np.float32)
    np.cumsum(values, axis=-1, dtype=np.float32, out=sums[..., 1:])
    return sums
