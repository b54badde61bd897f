"""Where a masked sample begins and ends, as a permeameter would hold it."""

import math

import numpy as np

from dask_surfcorr._core.arrays import Floats

TIP, FULL = 0.05, 0.8  # an end has this share of the widest section within that share of the length


def between_ends(areas: Floats) -> slice:
    """The planes with these areas, without the tips that an askew or a rounded end has."""
    from scipy import ndimage  # only now, since it is slow to import

    if not areas.any():
        return slice(0, len(areas))
    widest = ndimage.maximum_filter1d(areas, 2 * math.ceil(TIP * np.count_nonzero(areas)) + 1)
    full = np.flatnonzero((areas >= FULL * widest) & (areas > 0.1 * areas.max()))
    return slice(int(full[0]), int(full[-1]) + 1)
