"""Fss, Fsv and S2 at every lag vector, by Fourier transforms of a box's planes and their halo.

Each table has sums and then counts. `lags` holds every lag's four products, for the whole volume.
That is too large to keep for each block, so errors come from two smaller tables: `rays` holds the
lags along short vectors, and `shells` the three curves pooled at each distance.

Arrays are indexed by the lag along the first axis from 0, by the product (area × area, area × void,
void × area, void × void), and by the other two lags from −reach. The terms are whole numbers, so
rounding makes the sums exact.
"""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from dask_surfcorr._core.arrays import Box, Bytes, Complexes, Floats, Integers, Shape, box_shape
from dask_surfcorr._core.curves import ratio
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums, Tables
from dask_surfcorr._slabs.kernels.codes import OUTSIDE_SITE, RIM_SITE
from dask_surfcorr._slabs.lattice import Lattice, on_three_axes, reach_of
from dask_surfcorr._slabs.measure import SITES, HaloMeasure, Surroundings

from .kernels import WAVES, add_plane_products, fill_fields
from .lag_grid import LagGrid, lag_grid

_SURFACES = np.array([[2], [1], [0]])  # the power of the area in Fss, Fsv and S2
PLANES = 96  # own ones, transformed at a time
_BATCH = 2**15  # values in one call, or else one plane
_SITES = np.arange(256)
_AREA_AND_VOID = np.array([np.where(_SITES < RIM_SITE, _SITES // 2, 0), _SITES % 2], float)
_INNER_AND_VALID = np.array([_SITES < RIM_SITE, _SITES < OUTSIDE_SITE], float)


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
        return _nanoseconds(self.reach(lattice), box)

    def working_bytes(self, lattice: Lattice, box: list[Any]) -> Any:
        return _working_bytes(self.reach(lattice), box) + 120 * len(_grid(lattice).places)

    def add(self, around: Surroundings, tables: Tables) -> None:
        grid, sites = _grid(around.lattice), around.fields[SITES]
        if sites[around.own].min() >= OUTSIDE_SITE:
            return
        summer = around.kept.setdefault(self.name, LagSums(self.reach(around.lattice)))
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


class LagSums:
    """It keeps its memory from one box to the next, which saves the page faults."""

    def __init__(self, reach: Shape) -> None:
        self.reach, self._memory = reach, np.empty(0, complex)

    def sums(self, sites: Bytes, own: Box) -> Floats:
        """For pairs that start in `own`, which begins in the first plane of `sites`."""
        return self._correlated(sites, own, _AREA_AND_VOID)

    def counts(self, sites: Bytes, own: Box) -> Floats:
        """The valid pairs. Where the sample is a box they are products over the axes."""
        inner, valid = (_sides_of_box(sites < limit) for limit in (RIM_SITE, OUTSIDE_SITE))
        if inner is None or valid is None:
            return self._correlated(sites, own, _INNER_AND_VALID)
        counts = np.empty((self.reach[0] + 1, 4, *(2 * n + 1 for n in self.reach[1:])))
        for product, sides in enumerate((a, b) for a in (inner, valid) for b in (inner, valid)):
            z, y, x = (
                np.correlate(np.pad(second, n)[side.start : side.stop + 2 * n], first[side])
                for first, second, side, n in zip(*sides, own, self.reach, strict=True)
            )
            np.multiply.outer(z[self.reach[0] :], np.outer(y, x), out=counts[:, product])
        return counts

    def _correlated(self, sites: Bytes, own: Box, fields: Floats) -> Floats:
        from scipy import fft

        sides = list(zip(own[1:], sites.shape[1:], self.reach[1:], strict=True))
        # Long enough that no pair wraps round onto a voxel.
        size = [fft.next_fast_len(n + max(s.stop, end - s.start), True) for s, end, n in sides]
        depth, lags = box_shape(own)[0], self.reach[0] + 1
        near, ring, out = self._spectra(min(depth, PLANES), lags, size[0] * (size[1] // 2 + 1))
        known = 0
        for start in range(0, depth, PLANES):
            stop = min(start + PLANES, depth)
            _transform(sites[start:stop, *own[1:]], fields, size, near, 0)
            reached = min(stop + lags - 1, len(sites))
            _transform(sites[known:reached], fields, size, ring, known)
            add_plane_products(near[: stop - start], ring, start, known := reached, out)
        rows, columns = (
            (np.arange(-n, n + 1) + side.start) % length
            for (side, _, n), length in zip(sides, size, strict=True)
        )
        sums, batch = np.empty((lags, 4, len(rows), len(columns))), _batch(size)
        for lag in range(0, lags, batch):
            waves = out[lag : lag + batch].reshape(-1, 4, size[0], size[1] // 2 + 1)
            waves = fft.ifft(waves, axis=2, overwrite_x=True)[:, :, rows]
            sums[lag : lag + batch] = fft.irfft(waves, size[1])[..., columns]
        return np.rint(sums, out=sums)

    def _spectra(
        self, planes: int, lags: int, waves: int
    ) -> tuple[Complexes, Complexes, Complexes]:
        ends = np.cumsum([2 * planes, 2 * (planes + lags - 1), 4 * lags]) * waves
        if len(self._memory) < ends[-1]:
            self._memory = np.empty(0, complex)  # let the old go first
            self._memory = np.empty(ends[-1], complex)
        near, ring, out, _ = np.split(self._memory, ends)
        return near.reshape(-1, 2, waves), ring.reshape(-1, 2, waves), out.reshape(-1, 4, waves)


def _batch(size: list[int]) -> int:
    return max(1, _BATCH // math.prod(size))


def _transform(sites: Bytes, fields: Floats, size: list[int], ring: Complexes, first: int) -> None:
    """Write both fields' spectra of each plane, from the place `first` on."""
    from scipy import fft

    done, rows = 0, sites.shape[1]
    values = np.zeros((_batch(size), 2, rows, size[1]))
    while done < len(sites):
        at = (first + done) % len(ring)
        count = min(len(values), len(ring) - at, len(sites) - done)
        fill_fields(np.ascontiguousarray(sites[done : done + count]), fields, values)
        waves = ring[at : at + count].reshape(count, 2, size[0], -1)
        waves[:, :, :rows], waves[:, :, rows:] = fft.rfft(values[:count]), 0
        if not np.may_share_memory(whole := fft.fft(waves, axis=2, overwrite_x=True), waves):
            waves[...] = whole
        done += count


def _sides_of_box(marked: Any) -> list[Floats] | None:
    """The three indicators whose product this is, if there are such."""
    plane = marked.any(0)
    sides = [marked.reshape(len(marked), -1).any(1), plane.any(1), plane.any(0)]
    is_product = math.prod(int(side.sum()) for side in sides) == np.count_nonzero(marked)
    return [side.astype(float) for side in sides] if is_product else None


def _padded_plane(reach: Shape, box: list[Any]) -> Any:
    return 1.1 * (box[1] + 2 * reach[1]) * (box[2] + 2 * reach[2] + 2)


def _working_bytes(reach: Shape, box: list[Any]) -> Any:
    """The most that `LagSums` holds for a box of this shape, its two results included."""
    plane, planes, lags = _padded_plane(reach, box), np.minimum(box[0], PLANES), reach[0] + 1
    spectra = 8.4 * plane * (4 * planes + 6 * lags) + 64 * WAVES * (planes + 2 * lags)
    in_transforms = 112 * np.maximum(plane, _BATCH)
    results = 64 * lags * (2 * reach[1] + 1) * (2 * reach[2] + 1)
    return spectra + in_transforms + results + plane * (box[0] + lags)


def _nanoseconds(reach: Shape, box: list[Any]) -> Any:
    """For each voxel of a box of this shape."""
    transforms = 4 + 6 * (reach[0] + 1) / box[0]
    return _padded_plane(reach, box) / box[1] / box[2] * (4 * transforms + 0.3 * reach[0])
