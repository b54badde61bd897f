"""Grey values along straight lines through a box."""

import numpy as np

from dask_surfcorr._core.arrays import Floats, Singles
from dask_surfcorr._jit import inline, jit


@inline
def _between(values: Singles, z: float, y: float, x: float) -> float:
    depth, rows, columns = values.shape
    if not (0 <= z <= depth - 1 and 0 <= y <= rows - 1 and 0 <= x <= columns - 1):
        return np.nan
    i, j, k = int(z), int(y), int(x)
    total = 0.0
    for a, u in ((i, i + 1 - z), (min(i + 1, depth - 1), z - i)):
        for b, v in ((j, j + 1 - y), (min(j + 1, rows - 1), y - j)):
            near, far = values[a, b, k], values[a, b, min(k + 1, columns - 1)]
            total += u * v * (near + (x - k) * (far - near))
    return total


@jit
def along_rays(values: Singles, points: Floats, directions: Floats, steps: Floats) -> Singles:
    """A row for each point, by linear interpolation. It is NaN beyond the box."""
    out = np.empty((len(points), len(steps)), np.float32)
    for ray in range(len(points)):
        z, y, x = points[ray]
        dz, dy, dx = directions[ray]
        for i, step in enumerate(steps):
            out[ray, i] = _between(values, z + step * dz, y + step * dy, x + step * dx)
    return out
