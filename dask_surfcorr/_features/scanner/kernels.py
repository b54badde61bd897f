"""Grey values along straight lines through a box, and a box without its drift."""

import numpy as np

from dask_surfcorr._core.arrays import Floats, Singles, Values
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


@inline
def _knot(place: float, length: float, knots: int) -> tuple[int, float]:
    """The knot before a place, and how far it is from there to the next."""
    at = place * (knots - 1) / max(length - 1, 1)
    knot = min(int(at), knots - 2)
    return knot, at - knot


@jit
def even_out(
    values: Values,
    frame: Floats,
    slow: Floats,
    slices: Floats,
    rings: Floats,
    scale: Floats,
    out: Values,
) -> None:
    """Take a `Drift` out of a box.

    `frame` has a row for each axis: the box's start in the region, the region's length, and the
    box's start from the volume's middle. `scale` has the middle of the phases, their contrast, the
    least and the greatest value of the type, and 1 if that holds whole numbers.
    """
    depth, rows, columns = values.shape
    middle, contrast, least, greatest, whole = scale
    knots = slow.shape[1]
    ring, lines = np.empty(columns), np.empty((2, 2, columns))
    for y in range(rows):
        j, v = _knot(frame[1, 0] + y, frame[1, 1], knots)
        for x in range(columns):
            radius = 2 * np.sqrt((frame[1, 2] + y) ** 2 + (frame[2, 2] + x) ** 2)
            at = min(int(radius), len(rings) - 2)
            ring[x] = rings[at] + min(radius - at, 1.0) * (rings[at + 1] - rings[at])
        held = -1
        for z in range(depth):
            i, u = _knot(frame[0, 0] + z, frame[0, 1], knots)
            for x in range(columns if i != held else 0):
                k, w = _knot(frame[2, 0] + x, frame[2, 1], knots)
                for part in range(2):
                    for side in range(2):
                        plane = slow[part, i + side]
                        near = plane[j, k] + w * (plane[j, k + 1] - plane[j, k])
                        far = plane[j + 1, k] + w * (plane[j + 1, k + 1] - plane[j + 1, k])
                        lines[part, side, x] = near + v * (far - near)
            held, shift, stretch = (
                i,
                slices[0, int(frame[0, 0]) + z],
                slices[1, int(frame[0, 0]) + z],
            )
            for x in range(columns):
                offset = (1 - u) * lines[0, 0, x] + u * lines[0, 1, x] + shift + ring[x]
                gain = (1 - u) * lines[1, 0, x] + u * lines[1, 1, x] + stretch
                grey = middle + (values[z, y, x] - middle - contrast * offset) / max(1 + gain, 0.3)
                out[z, y, x] = min(max(np.rint(grey), least), greatest) if whole else grey
