"""Fss, Fsv and S2: by pairs of voxels that each have an area, or by Ma and Torquato's crossings.

`pairs` holds sums and then counts, with rows for Fss, Fsv and S2 and a column a lag. `area` holds
the area at the pairs' first points.

Its tables are laid out as the refined method's, with the crossings' weight for the area.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Floats, Shape
from dask_surfcorr._core.curves import CURVES, mean_of_known, ratio
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums, Tables
from dask_surfcorr._curves.kernels.crossings import Contour, add_crossing_sums
from dask_surfcorr._curves.kernels.pairs import add_pair_sums
from dask_surfcorr._curves.surface import clear_of_walls, surface_from_counts
from dask_surfcorr._slabs.lattice import Direction
from dask_surfcorr._slabs.measure import GREY_VALUES, SITES, Bundle, Method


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

    def adjusted(self, sums: Sums, provenance: Provenance) -> Tables:
        """The rim, whose crossings are not known, has none if a phase keeps clear of the walls."""
        if provenance.method != self.name or clear_of_walls(sums) is None:
            return {}
        inner, _, voxels = sums.tables["pairs0"][:, 1, :, 0].sum(0)
        names = (f"area{axis}" for axis in range(provenance.ndim))
        return {name: sums.tables[name] * inner / voxels for name in names}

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
