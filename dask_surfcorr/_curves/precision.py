"""How good the sums so far are, for a run that may stop early."""

import math
from operator import attrgetter

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import CURVES, SCALARS, Curves
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._curves.jackknife import Jackknife

FEATURE, RISK = 0.01, 0.05  # a feature of this share of the sample is missed this often, at most
FEWEST_GROUPS = 32
CAUTION = 2.0  # standard errors of the variance itself


def fewest_blocks(count: int) -> int:
    """Of so many, to meet a feature that lies in only as many of them as it fills."""
    return math.ceil(count * (1 - math.pow(RISK, 1 / (FEATURE * count))))


def missable_share(sums: Sums, provenance: Provenance) -> float:
    """The largest feature, as a share of the sample, that the blocks miss more often than RISK."""
    coverage = float(sums.totals["voxel_axes"]) / provenance.ndim / math.prod(provenance.shape)
    if coverage >= 1:
        return 0.0
    visited = max(float(sums.totals.get("tasks_inside", 0)), len(sums.groups))
    return min(1.0, math.log(RISK) / math.log1p(-coverage) * coverage / visited)


def is_precise(sums: Sums, provenance: Provenance, precision: float) -> bool:
    sums = sums.occupied()
    return (
        len(sums.groups) >= FEWEST_GROUPS
        and missable_share(sums, provenance) <= FEATURE * 1.01  # blocks are only nearly equal
        and worst_relative_error(Jackknife(sums, provenance), CAUTION) < precision
    )


def worst_relative_error(jackknife: Jackknife, caution: float = 0) -> float:
    """Over porosity, s and the curves; infinite if there is no interface.

    Where a few blocks carry most of the variance, the variance is itself uncertain. `caution` adds
    so many of its own standard errors, which the fourth moment gives.
    """
    value, replicates = _watched(jackknife.curves), jackknife.without_each_block
    counted, count = value > 0, len(replicates)
    if not counted[:2].all() or count < 2:
        return math.inf
    values = np.array([_watched(curves)[counted] for curves in replicates]) / value[counted]
    squares = (values - values.mean(0)) ** 2
    variance = (count - 1) * (squares.mean(0) + caution * squares.std(0) / math.sqrt(count))
    variance *= jackknife.widening(values - values.mean(0))
    return float(np.sqrt(np.nan_to_num(variance, nan=math.inf, posinf=math.inf).max()))


def _watched(curves: Curves) -> Floats:
    return np.hstack(attrgetter(*SCALARS, *CURVES)(curves))
