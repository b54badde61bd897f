"""The void and the surface of a digitised medium within windows, by sums along rows."""

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.units import VOXEL, parse_voxel_size
from dask_surfcorr._kernels.area import face_table, sites_from_phases
from dask_surfcorr._kernels.codes import AREA_SCALE, SLACK
from dask_surfcorr.errors import InputError

_SMALLEST_WINDOW = 2  # voxels of radius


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
        if boundary not in (None, "walls", "periodic"):
            raise InputError(f"boundary is {boundary!r}. Give 'walls' or 'periodic'.")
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
        area = _area_density(phases, self._step, self.periodic)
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


def _area_density(void: NDArray[np.bool_], sizes: Floats, periodic: bool) -> NDArray[np.float32]:
    """The refined method's area in each voxel, over its volume."""
    padded = np.pad(void, 2, "wrap" if periodic else "edge")
    spacing, strides = sizes / sizes.min(), np.cumprod(padded.shape[::-1])[-2::-1].tolist()
    if void.ndim == 2:  # the kernel takes an image as (rows, 1, columns)
        spacing, strides = np.insert(spacing, 1, 1), [strides[0], 0]
    lead = 2 * sum(strides) + 2  # room for the stencil of the first and last voxels
    phases = np.pad(padded.ravel().astype(np.uint8), (lead, lead + SLACK))
    sites = np.zeros(padded.size + SLACK, np.uint8)
    steps, faces = (strides[0], strides[1], 1), face_table(tuple(spacing))
    sites_from_phases(phases, lead, lead + padded.size, steps, faces, sites)
    area = sites[: padded.size].reshape(padded.shape)[(slice(2, -2),) * void.ndim] >> 1
    return np.asarray(area / np.float32(AREA_SCALE * sizes.min()))


def _row_sums(values: NDArray[np.generic]) -> NDArray[np.float32]:
    """The sum of the values before each place along the last axis, and of the whole row."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1), np.float32)
    np.cumsum(values, axis=-1, dtype=np.float32, out=sums[..., 1:])
    return sums
