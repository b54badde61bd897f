"""Fss, Fsv and S2 by the refined method: each voxel has an area, and pairs of voxels are summed.

`pairs` holds sums and then counts, with rows for Fss, Fsv and S2 and a column a lag. `area` holds
the area at the pairs' first points.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.boxes import Shape
from dask_surfcorr._core.curves import CURVES, ratio
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._kernels.pairs import add_pair_sums
from dask_surfcorr._measures.fields import SITES
from dask_surfcorr._measures.lattice import Direction
from dask_surfcorr._measures.measure import Bundle, Method
from dask_surfcorr._measures.surface_weights import surface_from_counts


class Refined(Method):
    name = "refined"

    def tables(self, direction: Direction) -> dict[str, Shape]:
        return {"pairs": (2, 3, direction.lags + 1), "area": ()}

    def cost(self, direction: Direction, length: Any) -> Any:
        return 0.4 * (1 + direction.lags / length) + 0.45 * math.ceil(direction.lags / 64)

    def add(self, bundle: Bundle, tables: Tables) -> None:
        sums, counts = tables["pairs"]
        tables["area"][...] += add_pair_sums(bundle.fields[SITES], bundle.lines, sums, counts, True)

    def finalize(self, quantity: str, tables: Tables, step: float, area: float) -> Floats:
        row = CURVES.index(quantity)
        values = ratio(*tables["pairs"][:, row]) * area ** (2 - row)
        if quantity == "fss":
            values[0] = np.nan
        return values

    def surface(self, totals: Tables, provenance: Provenance) -> tuple[float, Floats]:
        areas, inner = areas_and_voxels(totals, provenance)
        finest = min(provenance.voxel_size or ())
        surface = surface_from_counts(totals["offsets"], provenance.offset_weights) / finest
        scale = surface * inner.sum() / areas.sum() if areas.any() else 0.0
        return surface, np.full(len(areas), scale)

    def description(self, options: Mapping[str, Any]) -> str:
        return (
            "The interface was sampled along the grid lines of every axis, in a variant of the "
            "method of Ma and Torquato (2018): each crossing was weighted by cos θ, where θ is the "
            "angle between the line and the interface normal, as estimated from the phases of the "
            "neighbouring voxels, and the crossings of all axes were summed into an area for each "
            "voxel. The total area was scaled to the specific surface, which was found by "
            "extrapolating the rate of phase changes over short offsets to zero length."
        )


def areas_and_voxels(totals: Tables, provenance: Provenance) -> tuple[Floats, Floats]:
    """For each axis, the summed area, and the voxels whose area is known."""
    axes = range(provenance.ndim)
    areas = np.array([totals[f"area{axis}"] for axis in axes])
    return areas, np.array([totals[f"pairs{axis}"][1, 0, 0] for axis in axes])
