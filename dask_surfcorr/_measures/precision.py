"""How precise the sums so far are, for a run that may stop early."""

import math
from operator import attrgetter

import numpy as np

from dask_surfcorr._core.curves import CURVES, SCALARS
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._measures.jackknife import Jackknife

FEWEST_BLOCKS = 32


def worst_relative_error(sums: Sums, provenance: Provenance, fewest: int = FEWEST_BLOCKS) -> float:
    """Over porosity, s and the curves. Infinite until enough blocks have held some interface."""
    if len(sums.occupied().groups) < fewest:
        return math.inf
    quantities = attrgetter(*SCALARS, *CURVES)
    value, error = Jackknife(sums, provenance)(lambda curves: np.hstack(quantities(curves)))
    counted = value > 0
    if not counted[:2].all():
        return math.inf
    relative = error[counted] / value[counted]
    return float(np.nan_to_num(relative, nan=math.inf, posinf=math.inf).max())
