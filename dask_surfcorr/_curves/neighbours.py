"""What neighbouring blocks share, which a plain jackknife would miss.

Pores straddle the blocks' faces, and a pair's second point may lie in another block than its first.
With some 27 blocks, their own scatter tells neither effect to better than 70%. So both are worked
out from the measured curves and the blocks' shape.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers
from dask_surfcorr._core.curves import Curves, ratio
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._curves.covariance import shells_of, within_box
from dask_surfcorr._slabs.lattice import line_set
from dask_surfcorr._slabs.lines import share_of_lines
from dask_surfcorr._slabs.measure import halo_measures_in

WIDEST = 4.0  # the most that a variance is multiplied by


class Widening(NamedTuple):
    """The true variance over the jackknife's, for the porosity and for s."""

    volume: float = 1.0
    surface: float = 1.0

    def of(self, deviations: Floats, porosities: Floats) -> Floats:
        """For any value: what follows the porosity from block to block counts as volume."""
        squares = (deviations**2).sum(0) * (porosities @ porosities)
        share = np.nan_to_num(ratio(np.tensordot(porosities, deviations, 1) ** 2, squares))
        return np.asarray(self.surface + share.clip(0, 1) * (self.volume - self.surface))


def widening(curves: Curves, sums: Sums, provenance: Provenance) -> Widening:
    if len(sums.groups) < 2:
        return Widening()
    covariances = (
        [axis.s2 - curves.porosity**2 for axis in curves.axes],
        [axis.fss - curves.specific_surface**2 for axis in curves.axes],
    )
    share = _measured_share(sums, provenance)
    factors = (_factor(each, sums, provenance) for each in covariances)
    return Widening(*(1 + share * (factor - 1) for factor in factors))


def _measured_share(sums: Sums, provenance: Provenance) -> float:
    """The chance that what lies beside a measured voxel's task was measured too."""
    return float(sums.totals["voxel_axes"]) / provenance.ndim / math.prod(provenance.shape)


def _factor(covariances: list[Floats], sums: Sums, provenance: Provenance) -> float:
    count, ndim, sizes = len(sums.groups), provenance.ndim, provenance.voxel_size or ()
    voxels = max(sums.tables[f"pairs{axis}"][:, 1, 2, 0].sum() for axis in range(ndim))
    voxels /= share_of_lines(provenance.options["line_step"], ndim)
    in_block, in_sample, across = 1.0, 1.0, [math.inf] * (ndim - 1)
    for values, edges, size in zip(covariances, provenance.block_edges, sizes, strict=True):
        side = edges[-1] / (len(edges) - 1)
        shells = shells_of(values, ndim, voxels * math.prod(sizes) / size**ndim, side)
        if (own := within_box(shells, [side, *across])) <= 0:
            continue
        periodic = provenance.options["boundary"] == "periodic"
        whole = within_box(shells, [math.inf if periodic else edges[-1], *across])
        if len(edges) > 2:  # else the block spans the sample
            in_block, in_sample = in_block * own, in_sample * max(whole, own / WIDEST)
    expected = (count * in_block - in_sample) / (count - 1)
    return float(np.clip(in_sample / max(expected, in_sample / WIDEST), 1, WIDEST))


def with_ends_at_home(sums: Sums, provenance: Provenance) -> Sums:
    """The same totals, with what a pair's second point adds moved to the block that holds it.

    To first order that is the second block's departure from the mean, times the first point's mean.
    """
    grid, tables = [len(edges) - 1 for edges in provenance.block_edges], dict(sums.tables)
    options, share = provenance.options, _measured_share(sums, provenance)
    area, by_area = _mean_and_departures(tables["area0"], tables["pairs0"][:, 1, 0, 0])
    void, by_void = _mean_and_departures(*tables["pairs0"][:, :, 2, 0].T)
    effects = [area * by_area, (area * by_void + void * by_area) / 2, void * by_void]

    def on_grid(rows: Floats) -> Floats:
        values = np.zeros((math.prod(grid), *rows.shape[1:]))
        values[sums.groups] = rows
        return values.reshape(*grid, *rows.shape[1:])

    def moved(table: Floats, rows: list[Floats], lags: Integers) -> Floats:
        """What each block gains, in a table whose columns are for these lag vectors."""
        effect, counts = on_grid(np.stack(rows, 1)[..., None]), on_grid(table[:, 1])
        arriving, met = counts, np.broadcast_to(effect, counts.shape)
        for axis in np.flatnonzero(lags.any(0)).tolist():
            edges = np.array(provenance.block_edges[axis])
            shares = _landing(edges, lags[:, axis], options["boundary"] == "periodic")
            arriving = _along(axis, shares.swapaxes(0, 1), arriving)
            met = _along(axis, shares, met)
        gains = effect * arriving - counts * met
        return np.asarray(share * gains.reshape(-1, *gains.shape[-2:])[sums.groups])

    gains, asked = {}, options["directions"]
    lines = line_set(provenance.voxel_size, options["r_max"], asked, any(options["extras"]))
    for vector, direction in zip(lines.vectors, lines.directions, strict=True):
        name = f"pairs{direction.name}"
        gains[name] = moved(tables[name], effects, np.outer(range(direction.lags + 1), vector))
    each_sense = [effects[0], area * by_void, void * by_area, effects[2]]
    for measure in halo_measures_in(sums.totals):
        for name, lags in measure.lags_by_table(provenance).items():
            rows = each_sense if tables[name].shape[2] == len(each_sense) else effects
            gains[name] = np.mean([moved(tables[name], rows, each) for each in lags], 0)
    for name, gain in gains.items():
        tables[name] = np.stack([tables[name][:, 0] + gain, tables[name][:, 1]], 1)
    return dataclasses.replace(sums, tables=tables)


def _along(axis: int, matrices: Floats, values: Floats) -> Floats:
    """Each lag's matrix, applied along one axis of the blocks."""
    product = np.einsum("ijr,j...r->i...r", matrices, values.swapaxes(0, axis))
    return np.asarray(product.swapaxes(0, axis))


def _mean_and_departures(sums: Floats, counts: Floats) -> tuple[float, Floats]:
    """A block that a mask has cut to a sliver takes few pairs, so its departure counts for less."""
    mean = float(np.nan_to_num(ratio(sums.sum(), counts.sum())))
    typical = np.median(counts[counts > 0]) if counts.any() else 1.0
    return mean, (sums - mean * counts) / np.maximum(counts, typical / 2)


def _landing(edges: Integers, lags: Integers, periodic: bool) -> Floats:
    """Of the pairs that start in layer i, the share that ends in layer j, by lag."""
    shifts = [lags % edges[-1], lags % edges[-1] - edges[-1]] if periodic else [lags]
    starts, stops = edges[:-1, None], edges[1:, None]
    overlap = sum(
        (np.minimum(stops[:, None] + x, stops) - np.maximum(starts[:, None] + x, starts)).clip(0)
        for x in shifts
    )
    return np.nan_to_num(ratio(overlap, np.sum(overlap, 1, keepdims=True)))
