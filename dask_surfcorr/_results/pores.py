"""From a result's sums to its `pores`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.curves import ratio
from dask_surfcorr._core.pores import Pores
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._measures.pores.extras import CRITICAL, SIZES, SPANNING
from dask_surfcorr._measures.pores.sizes import size_moments


def pores_of(sums: Sums, about: Provenance) -> Pores | None:
    sizes, tables = about.voxel_size, sums.tables
    values: dict[str, Any] = {}
    errors: dict[str, Any] = {}
    if sizes and SIZES in tables:
        found = _jackknife(lambda n: size_moments(n, sizes, about.options["r_max"]), tables[SIZES])
        for kept, moments in zip((values, errors), found, strict=True):
            kept["mean_size"], kept["mean_square_size"] = moments.tolist()
    if SPANNING in tables:
        voxels = np.column_stack([tables[SPANNING], tables["pairs0"][:, 1, 2, 0]])
        share, errors["connected_porosity"] = _jackknife(lambda n: ratio(n[:-1], n[-1]), voxels)
        values |= {"connected_porosity": share, "percolates": read_only(share > 0)}
    if sizes and CRITICAL in sums.totals:
        values["critical_radius"] = read_only(sums.totals[CRITICAL] * min(sizes))
        errors["critical_radius"] = read_only(np.full(len(sizes), np.nan))
    return Pores(**values, _errors=errors) if values else None


def _jackknife(function: Callable[[Floats], Floats], rows: Floats) -> tuple[Floats, Floats]:
    """A function of the sum of the rows, and its standard error."""
    total = rows.sum(0)
    spread = np.std([function(total - row) for row in rows], axis=0)
    factor = np.sqrt(len(rows) - 1) if len(rows) > 1 else np.nan
    return read_only(function(total)), read_only(factor * spread)
