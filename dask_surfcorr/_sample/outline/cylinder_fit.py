"""The cylinder about axis 0, at any slight tilt, that fits an outline."""

from collections.abc import Sequence

import numpy as np

from dask_surfcorr._core.arrays import Floats, Values
from dask_surfcorr._sample.outline.lattice import Places


def depth_in_cylinder(depth: Values, places: Places, spacing: Sequence[float]) -> Floats:
    """In voxels of the finer axis across it, from the outline's `depth`. In 2D it is a disk."""
    along = 1 if depth.shape[1] == 1 else 0
    across = [1 - along, 2]
    finest = min(spacing[axis] for axis in across)
    scaled = [(x - x[-1] / 2) * size / finest for x, size in zip(places, spacing, strict=True)]
    grid = np.stack(np.meshgrid(*scaled, indexing="ij"), -1)[..., [along, *across]]
    # Where lines across the axis leave the sample. Slices through a cap have few such places.
    area = (depth >= 0).sum(tuple(across), keepdims=True)
    wall = []
    for axis in across:
        d, at, full = (np.moveaxis(x, axis, 0) for x in (depth, grid, area > 0.7 * area.max()))
        crossed = ((d[:-1] >= 0) != (d[1:] >= 0)) & full
        share = d[:-1][crossed] / (d[:-1] - d[1:])[crossed]
        wall.append(at[:-1][crossed] + share[:, None] * np.diff(at, axis=0)[crossed])
    z, y, x = np.concatenate(wall).T
    fit, radius = np.zeros(4), min(scaled[axis][-1] for axis in across) + 0.5  # the inscribed one
    if len(z) > 20:
        # The equation of a circle whose centre moves along a line is linear in these terms.
        terms = np.transpose([y, y * z, x, x * z, z**0, z, z * z])
        fit = np.linalg.lstsq(terms, (y * y + x * x) / 2)[0][:4]
        radius = np.quantile(_from_axis(fit, z, y, x), 0.1)
    return float(radius) - _from_axis(fit, *np.moveaxis(grid, -1, 0))


def _from_axis(fit: Floats, z: Floats, y: Floats, x: Floats) -> Floats:
    return np.asarray(np.hypot(y - fit[0] - fit[1] * z, x - fit[2] - fit[3] * z))
