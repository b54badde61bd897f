"""Porosity and specific surface by spatial block."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._measures.combs import share_of_lines
from dask_surfcorr._measures.finalize import curves_from
from dask_surfcorr.errors import InputError


@dataclass(frozen=True, eq=False)
class Blocks:
    """Arrays on the grid of blocks. They are NaN where no voxel was measured."""

    edges: tuple[tuple[int, ...], ...]  # in voxels from the region's corner, for each axis
    voxels: Floats  # inside the sample; with `line_step`, as many as its lines stand for
    porosity: Floats
    specific_surface: Floats


def blocks_of(sums: Sums, provenance: Provenance) -> Blocks:
    if not provenance.block_edges:
        raise InputError("Only a result from voxels has spatial blocks. Use correlate for them.")
    plain = {**provenance.options, "extras": (), "directions": "axes"}
    provenance = dataclasses.replace(provenance, options=plain)
    values = np.full((3, *(len(edges) - 1 for edges in provenance.block_edges)), np.nan)
    values[0], share = 0, share_of_lines(plain.get("line_step", 1), provenance.ndim)
    for index, group in enumerate(sums.groups):
        tables = sums.row(index)
        curves = curves_from(tables, provenance)
        voxels = max(tables[f"pairs{axis}"][1, 2, 0] for axis in range(provenance.ndim))
        values.reshape(3, -1)[:, group] = voxels / share, curves.porosity, curves.specific_surface
    values.flags.writeable = False
    return Blocks(provenance.block_edges, *values)
