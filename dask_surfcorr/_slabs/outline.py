"""A sample's outline as a mask: its depth at the points of a lattice, interpolated between them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Box, Floats, Integers, box_shape
from dask_surfcorr._jit import bare


@dataclass(frozen=True, eq=False)
class Outline:
    places: Sequence[Integers]  # of the points along each of three axes, in the whole volume
    depth: NDArray[np.int8]  # below zero outside

    def inside(self, box: Box) -> NDArray[np.bool_]:
        z, y, x = (
            np.interp(np.arange(side.start, side.stop), along, np.arange(len(along)))
            for side, along in zip(box, self.places, strict=True)
        )
        near = self.depth[tuple(slice(int(at[0]), int(at[-1]) + 2) for at in (z, y, x))]
        if near.min() >= 0 or near.max() < 0:
            return np.broadcast_to(near.min() >= 0, box_shape(box))
        inside = np.empty(box_shape(box), bool)
        starts = np.searchsorted(x, np.arange(self.depth.shape[2] + 1))
        _interpolate(np.pad(self.depth, (0, 1), "edge"), z, y, x, starts, inside)
        return inside


@bare
def _interpolate(
    depth: NDArray[np.int8],
    z: Floats,
    y: Floats,
    x: Floats,
    starts: Integers,
    inside: NDArray[np.bool_],
) -> None:
    """Positions count points, and `starts` has the first voxel of a row from each point on."""
    for plane in range(len(z)):
        for line in range(len(y)):
            i, j, row, before = int(z[plane]), int(y[line]), inside[plane, line], 0.0
            u, v, first = z[plane] - i, y[line] - j, int(x[0])
            for k in range(first, int(x[-1]) + 2):
                here = (1 - u) * ((1 - v) * depth[i, j, k] + v * depth[i, j + 1, k])
                here += u * ((1 - v) * depth[i + 1, j, k] + v * depth[i + 1, j + 1, k])
                if k > first and (before >= 0) == (here >= 0):
                    row[starts[k - 1] : starts[k]] = here >= 0
                elif k > first:
                    for at in range(starts[k - 1], starts[k]):
                        row[at] = before + (x[at] - (k - 1)) * (here - before) >= 0
                before = here
