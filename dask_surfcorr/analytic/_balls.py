"""The geometry of disks and spheres."""

import math

import numpy as np

from dask_surfcorr._core.arrays import Floats

UNIT_VOLUME = {2: math.pi, 3: 4 * math.pi / 3}


def overlap_fraction(separation: Floats, ndim: int) -> Floats:
    """The share of a ball that lies in an equal one, `separation` diameters away."""
    x: Floats = np.minimum(separation, 1)
    if ndim == 3:
        return (1 - x) ** 2 * (1 + x / 2)
    return 2 / np.pi * (np.arccos(x) - x * np.sqrt(1 - x * x))
