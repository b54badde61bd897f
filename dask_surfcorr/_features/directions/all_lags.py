"""Fss, Fsv and S2 at every lag vector.

Each table has sums and then counts. `lags` holds every lag's four products, for the whole volume.
That is too large to keep for each block, so errors come from two smaller tables: `rays` holds the
lags along short vectors, and `shells` the three curves pooled at each distance.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers, Shape
from dask_surfcorr._core.curves import ratio
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums, Tables
from dask_surfcorr._features.directions import lag_sums
from dask_surfcorr._features.directions.lag_grid import LagGrid, lag_grid
from dask_surfcorr._slabs.kernels.codes import OUTSIDE_SITE
from dask_surfcorr._slabs.lattice import Lattice, on_three_axes, reach_of
from dask_surfcorr._slabs.measure import SITES, HaloMeasure, Surroundings

_SURFACES = np.array([[2], [1], [0]])  # the power of the area in Fss, Fsv and S2


class AllLags(HaloMeasure):
    name = "lags"

    def taken(self, options: Options) -> Self | None:
        return self if options.directions == "all" else None

    def reach(self, lattice: Lattice) -> Shape:
        spacing = tuple(lattice.spacing[axis] for axis in lattice.axes)
        return on_three_axes(reach_of(spacing, lattice.options.r_max), 0)

    def tables(self, lattice: Lattice) -> dict[str, Shape]:
        grid = _grid(lattice)
        return {"rays": (2, 4, len(grid.rays)), "shells": (2, 3, grid.r_max + 1)}

    def totals(self, lattice: Lattice) -> dict[str, Shape]:
        return {"lags": (2, 4, len(_grid(lattice).places))}

    def cost(self, lattice: Lattice, box: list[Any]) -> Any:
        return lag_sums.nanoseconds(self.reach(lattice), box)

    def working_bytes(self, lattice: Lattice, box: list[Any]) -> Any:
        return lag_sums.working_bytes(self.reach(lattice), box) + 120 * len(_grid(lattice).places)

    def add(self, around: Surroundings, tables: Tables) -> None:
        grid, sites = _grid(around.lattice), around.fields[SITES]
        if sites[around.own].min() >= OUTSIDE_SITE:
            return
        summer = around.kept.setdefault(self.name, lag_sums.LagSums(self.reach(around.lattice)))
        for row, take in enumerate((summer.sums, summer.counts)):
            products = np.moveaxis(take(sites, around.own), 1, 0)
            found = np.array([product.take(grid.places) for product in products])
            tables["lags"][row] += found
            tables["rays"][row] += found[:, grid.rays]
            tables["shells"][row] += _both_senses(grid.in_shells(found))

    def shared(self, sums: Sums, provenance: Provenance) -> Tables:
        grid = _grid(provenance)
        means = grid.sphere_means(ratio(*map(_both_senses, sums.totals["lags"])))
        return {"sphere_means": means, "all_shells": sums.tables["shells"].sum(0)}

    def curves(self, tables: Tables, provenance: Provenance, area: float) -> "LagCurves":
        return LagCurves(tables, provenance, area)

    def lags_by_table(self, provenance: Provenance) -> dict[str, Sequence[Integers]]:
        grid = _grid(provenance)
        return {"rays": [grid.vectors(grid.rays)], "shells": list(grid.through_shells())}


def _grid(run: Lattice | Provenance) -> LagGrid:
    return lag_grid(run.options["voxel_size"], run.options["r_max"])


def _both_senses(products: Floats) -> Floats:
    return np.array([products[0], products[1] + products[2], products[3]])


class LagCurves:
    """The curves of the whole volume, or of a replicate. `area` scales the sites' areas."""

    def __init__(self, tables: Tables, provenance: Provenance, area: float) -> None:
        self._grid = _grid(provenance)
        self._tables, self._scales = tables, area**_SURFACES

    def means(self) -> Floats:
        """A replicate departs from the true means as much as its pooled shells do."""
        tables = self._tables
        change = ratio(*tables["shells"]) - ratio(*tables["all_shells"])
        means = tables["sphere_means"] + (0 if self._is_whole() else change)
        return np.asarray(means.clip(0) * self._scales)

    def _is_whole(self) -> bool:
        return np.array_equal(self._tables["shells"], self._tables["all_shells"])

    def __call__(self, vectors: Integers, both_senses: bool) -> Floats:
        """Rows of Fss, Fsv and S2. In one sense, Fsv has the void at the vector's end."""
        (numbers, flipped), table = self._grid.find(vectors), self._tables["lags"]
        known = numbers >= 0
        if not self._is_whole():
            rays, table = self._grid.rays, self._tables["rays"]
            known &= np.isin(numbers, rays)
            numbers = np.searchsorted(rays, numbers) % len(rays)
        forward = table[:, 1 + flipped, numbers]
        fsv = forward + table[:, 2 - flipped, numbers] if both_senses else forward
        rows = (table[:, 0, numbers], fsv, table[:, 3, numbers])
        values: Floats = np.array([ratio(*row) for row in rows]) * self._scales
        values[:, ~known] = values[0, ~vectors.any(1)] = np.nan
        return values
