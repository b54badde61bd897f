"""From a result's sums to its `pores`."""

from functools import partial
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import read_only
from dask_surfcorr._core.pores import Pores
from dask_surfcorr._measures.jackknife import Jackknife
from dask_surfcorr._measures.pores.extras import CRITICAL, LONGEST


def pores_of(jackknife: Jackknife) -> Pores | None:
    values, totals = dict(jackknife.curves.scalars), jackknife.sums.totals
    if "connected_porosity" in values:
        values["percolates"] = read_only(read_only(values["connected_porosity"]) > 0)
    if CRITICAL in totals and (sizes := jackknife.provenance.voxel_size):
        values["critical_radius"] = read_only(totals[CRITICAL] * min(sizes))
        values["_radius_is_capped"] = bool(totals[CRITICAL].max() >= totals[LONGEST])
    return Pores(**values, _error_of=partial(_error_of, jackknife)) if values else None


def _error_of(jackknife: Jackknife, name: str) -> Any:
    if name not in jackknife.curves.scalars:
        return np.full(jackknife.provenance.ndim, np.nan)
    return jackknife(lambda curves: curves.scalars[name]).stderr
