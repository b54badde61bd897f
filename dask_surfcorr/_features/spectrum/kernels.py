"""The void, the area and the voxels in each cell."""

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Integers, Values
from dask_surfcorr._jit import bare
from dask_surfcorr._slabs.kernels.codes import RIM_SITE, Triple

MOST_ROWS = 255  # that a byte can count


@bare
def add_sites(
    sites: Bytes,
    strides: Triple,
    edges: tuple[Integers, Integers, Integers],
    tallies: Values,
    cells: Floats,
) -> None:
    """Of the voxels whose area is known. `tallies` has a zero uint32 for each voxel of a row.

    Rows are added in those: the area in the low half, and then a byte for each count.
    """
    planes, rows, columns = edges
    for i in range(len(planes) - 1):
        for j in range(len(rows) - 1):
            left = (planes[i + 1] - planes[i]) * (rows[j + 1] - rows[j])
            for z in range(planes[i], planes[i + 1]):
                for y in range(rows[j], rows[j + 1]):
                    row = sites[z * strides[0] + y * strides[1] + columns[0] :]
                    for x in range(len(tallies)):
                        site = np.uint32(row[x])
                        packed = np.uint32(site >> 1 | (site & 1) << 16 | 1 << 24)
                        tallies[x] += packed if site < RIM_SITE else np.uint32(0)
                    left -= 1
                    for k in range(0 if left % MOST_ROWS else len(columns) - 1):
                        void = area = valid = 0
                        for x in range(columns[k] - columns[0], columns[k + 1] - columns[0]):
                            tally, tallies[np.uint64(x)] = int(tallies[np.uint64(x)]), 0
                            void += tally >> 16 & 255
                            area += tally & 65535
                            valid += tally >> 24
                        cells[i, j, k, 0] += void
                        cells[i, j, k, 1] += area
                        cells[i, j, k, 2] += valid
