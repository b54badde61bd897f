"""Integration of the curves over r, with care for the pole of Fss and the jump at a diameter."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr.analytic import ExactCurves
from dask_surfcorr.analytic._curves import FSS_POLE, UNIT_VOLUME
from dask_surfcorr.derived._curves import CurvesLike, Grid, with_errors

# Three-point Gauss-Legendre on [0, 1]. No node lies on a panel's edge, so none meets the pole.
_NODES = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18
_MOST_WEIGHTS = 2**22  # held at once


class Covariances(NamedTuple):
    """Each curve less its long-range limit."""

    volume: Floats
    surface: Floats
    cross: Floats


class Quadrature:
    """Nodes `r` and weights `dr` from 0 to the last of `stops`, with a panel's edge at each."""

    def __init__(
        self, curves: CurvesLike, grid: Grid, stops: ArrayLike, step: float = np.inf
    ) -> None:
        self._grid = grid
        ends = np.array(stops, dtype=float, ndmin=1)
        end = ends.max()
        edges = np.concatenate([_knots(curves, grid), ends, np.arange(0, end, min(step, end))])
        edges = np.unique(edges[edges <= end])
        widths = np.diff(edges)[:, None]
        self.r: Floats = (edges[:-1, None] + widths * _NODES).ravel()
        self.dr: Floats = (widths * _WEIGHTS).ravel()
        self.shells: Floats = (
            grid.ndim * UNIT_VOLUME[grid.ndim] * self.r ** (grid.ndim - 1) * self.dr
        )
        self._last_nodes = np.searchsorted(edges, ends) * len(_NODES) - 1

    def running(self, terms: Floats) -> Floats:
        """Sums of weighted terms along the last axis, up to each stop."""
        return np.cumsum(terms, axis=-1)[..., self._last_nodes]

    def transform(
        self,
        curves: CurvesLike,
        integrands: Callable[[CurvesLike], Floats],
        kernels: Callable[[slice], Floats],
        count: int,
    ) -> tuple[Floats, Floats]:
        """Integrals over space of each integrand times each of `count` kernels, with errors."""

        def part(rows: slice) -> tuple[Floats, Floats]:
            weights = (kernels(rows) * self.shells).T
            return with_errors(curves, lambda sample: integrands(sample) @ weights)

        size = max(1, _MOST_WEIGHTS // len(self.r))
        parts = [part(slice(start, start + size)) for start in range(0, count, size)]
        values, errors = np.concatenate(parts, axis=-1)
        return values, errors

    def covariances(self, curves: CurvesLike) -> Covariances:
        if isinstance(curves, ExactCurves):
            exact = curves.at(self.r)
            fss, fsv, s2 = exact.fss, exact.fsv, exact.s2
        else:
            fss, fsv, s2 = _interpolate(curves, self._grid, self.r)
        porosity, s = curves.porosity, curves.specific_surface
        return Covariances(s2 - porosity**2, fss - s**2, fsv - s * porosity)


def _knots(curves: CurvesLike, grid: Grid) -> Floats:
    """Distances between which the curves are smooth."""
    if not isinstance(curves, ExactCurves):
        return grid.r
    diameter = 2 * curves.radius
    even = diameter * np.arange(np.ceil(64 * curves.correlation_range / diameter) + 1) / 64
    # The Fss of disks has an integrable pole at the diameter, so panels shrink towards it.
    return np.concatenate([even, diameter * (1 - 0.7 ** np.arange(4, 80))])


def _interpolate(curves: CurvesLike, grid: Grid, at: Floats) -> tuple[Floats, Floats, Floats]:
    """Straight lines through r Fss, Fsv and S2, from their known values at the origin."""
    r, s = grid.r, curves.specific_surface
    pole = FSS_POLE[grid.ndim] * s

    def through(origin: float, values: Floats, start: float = 0.0) -> Floats:
        kept = (r > 0) & (r >= start) & (r <= grid.reach)
        knots, heights = np.append(0, r[kept]), np.append(origin, np.asarray(values)[kept])
        return np.asarray(np.interp(at, knots, heights))

    r_fss = r * np.where(r > 0, curves.fss, 0)
    if grid.binned:  # the mean of 1/r over a bin exceeds its value at the middle
        half_width = grid.resolution / (2 * r[1:])
        r_fss[1:] -= pole * (np.arctanh(half_width) / half_width - 1)
    return (
        through(pole, r_fss, grid.fss_start) / at,
        through(s / 2, curves.fsv),
        through(curves.porosity, curves.s2),
    )
