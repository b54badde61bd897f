"""Fss, Fsv and S2 by Ma and Torquato's own method: interpolated crossings that weigh 1 / cos θ.

Its tables are laid out as the refined method's, with the crossings' weight for the area.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import mean_of_known, ratio
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._kernels.crossings import Contour, add_crossing_sums
from dask_surfcorr._kernels.pairs import add_pair_sums
from dask_surfcorr._measures.fields import GREY_VALUES, SITES
from dask_surfcorr._measures.lattice import Direction
from dask_surfcorr._measures.measure import Bundle
from dask_surfcorr._measures.refined import Refined, areas_and_voxels


class Paper(Refined):
    name = "paper"
    fields = (SITES, GREY_VALUES)
    label_smoothing = 1.0
    line_bytes = 1200

    def reach(self, direction: Direction) -> int:
        return direction.lags + 1  # crossings lie between voxels

    def cost(self, direction: Direction, length: Any) -> Any:
        return super().cost(direction, length) + 3.5 * math.ceil(direction.lags / 64)

    def add(self, bundle: Bundle, tables: Tables) -> None:
        assert bundle.level is not None
        (sums, counts), lines, sites = tables["pairs"], bundle.lines, bundle.fields[SITES]
        within_lags = lines._replace(length=min(lines.length, lines.own + bundle.direction.lags))
        add_pair_sums(sites, within_lags, sums, counts, False)  # S2 needs no crossings

        order = bundle.column.order
        axis = order.index(bundle.direction.axis)
        along, second, third = np.roll(bundle.column.strides, -axis).tolist()
        own, *others = np.roll(np.take(bundle.lattice.spacing, order), -axis)
        aspect = float(own / others[0]), float(own / others[1])
        values, limit = bundle.fields[GREY_VALUES], float(bundle.lattice.options.max_weight)
        cut = Contour(values, float(bundle.level), (along, second, third), aspect, limit)
        tables["area"][...] += add_crossing_sums(cut, sites, lines, sums)

    def surface(self, totals: Tables, provenance: Provenance) -> tuple[float, Floats]:
        sizes = np.array(provenance.voxel_size)
        return float(mean_of_known(ratio(*areas_and_voxels(totals, provenance)) / sizes)), 1 / sizes

    def description(self, options: Mapping[str, Any]) -> str:
        limit = options["max_weight"]
        dropped = f", and dropped where that exceeded {limit:g}" if math.isfinite(limit) else ""
        return (
            "Following Ma and Torquato (2018), the interface was sampled along the grid lines of "
            "every axis. Each crossing was weighted by 1/cos θ, where θ is the angle between the "
            f"line and the interface normal{dropped}."
        )
