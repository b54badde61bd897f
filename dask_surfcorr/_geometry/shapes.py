"""What exact geometry has to tell about a batch of lines; and unions of spheres or disks."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Floats, Integers
from dask_surfcorr._geometry.sphere_kernels import CellList, cut_spheres, list_cells


class Crossings(NamedTuple):
    """Those of line i are the entries from starts[i] up to starts[i + 1], in rising order."""

    starts: Integers
    places: Floats
    cosines: Floats  # of the angle between the line and the surface's normal
    begins_void: NDArray[np.bool_]  # one a line


class SphereColumns:
    """For each axis, the spheres that a line in each column of the box can meet."""

    def __init__(self, centers: Floats, radii: Floats, box: Sequence[float]) -> None:
        self.box, self.spheres = tuple(box), _rows(centers, radii)
        axes = range(len(box))
        self.columns = [
            _cell_list(
                self.spheres,
                np.argsort(centers[:, axis] - radii, kind="stable"),
                box,
                [other for other in axes if other != axis],
            )
            for axis in axes
        ]
        fullest = max(int(np.diff(starts).max()) for _, _, starts, _ in self.columns)
        self.batch = max(1, 2**18 // (fullest + 4))

    def cut(self, axis: int, origins: Floats) -> Crossings:
        """Lines parallel to `axis` through the box, from points on its face at 0."""
        found = cut_spheres(self.spheres, self.columns[axis], axis, self.box[axis], in_3d(origins))
        return Crossings(*found)


class SphereCells:
    """The spheres that come within `margin` of a point in each cell of the box."""

    batch = 2**16

    def __init__(self, centers: Floats, radii: Floats, box: Sequence[float], margin: float) -> None:
        self.spheres = _rows(centers, radii)
        self.cells = _cell_list(self.spheres, np.arange(len(radii)), box, range(len(box)), margin)


def in_3d(points: Floats) -> Floats:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _rows(centers: Floats, radii: Floats) -> Floats:
    return np.column_stack([in_3d(centers), radii])


def _cell_list(
    spheres: Floats,
    order: Integers,
    box: Sequence[float],
    divided: Sequence[int],
    margin: float = 0.0,
) -> CellList:
    """Cells about a radius wide along the `divided` axes, but no more than a few a sphere."""
    power = len(divided)
    extent = math.prod(box[axis] for axis in divided)
    side = max(float(np.mean(spheres[:, 3] ** power)), extent / (4 * len(spheres))) ** (1 / power)
    cells = np.ones(3, np.int64)
    for axis in divided:
        cells[axis] = np.clip(box[axis] / side, 1, 4 * len(spheres))
    return list_cells(spheres, order, margin, cells, np.array([*box, 1.0][:3]))
