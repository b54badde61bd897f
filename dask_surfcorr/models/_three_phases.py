"""Three phases, from two independent sets of overlapping spheres."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.checks import whole_number
from dask_surfcorr.analytic._three_phases import two_sets
from dask_surfcorr.models._overlapping import overlapping_spheres


def three_phase_spheres(
    box: Sequence[float],
    *,
    radii: Sequence[float],
    etas: Sequence[float],
    voxel_size: float | Sequence[float] = 1.0,
    seed: int = 0,
) -> NDArray[np.uint8]:
    """The voxels of a periodic box: 1 in the first set, 2 in the rest of the second, 0 elsewhere.

    Each set is like `overlapping_spheres`, with its own radius and eta. With a `box` of two sides
    they are disks. `analytic.three_phase_spheres` has the exact values.
    """
    seed = whole_number(seed, "seed", 0)
    first, second = (
        overlapping_spheres(box, radius=radius, eta=eta, seed=2 * seed + index).digitize(voxel_size)
        for index, (radius, eta) in enumerate(two_sets(radii, etas))
    )
    first[second > first] = 2
    return first
