"""Local variances from the curves (Ma and Torquato 2018, eqs. 7 and 10)."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.checks import magnitudes
from dask_surfcorr.analytic import ExactCurves
from dask_surfcorr.analytic._curves import UNIT_VOLUME, overlap_fraction
from dask_surfcorr.derived._convergence import find_range
from dask_surfcorr.derived._curves import Curves, Estimates, Grid, UnsuitedCurves, grid_of
from dask_surfcorr.derived._quadrature import Quadrature


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalVariances(Estimates[Floats]):
    """Variances within a round window: of the void fraction, and of the surface over its mean."""

    radii: Floats
    volume: Floats  #: σV², for each radius.
    surface: Floats  #: σS², for each radius.
    ndim: int


def local_variances(curves: Curves, radii: ArrayLike) -> LocalVariances:
    """The variances of void fraction (σV²) and area (σS²) in windows of these radii, in `unit`.

    A window needs the curves up to its diameter. If they end sooner, they must have decayed by
    then. There is a warning if noise hides whether they have, and if they have not, that window's
    variances are NaN as well.
    """
    grid, radius = grid_of(curves), magnitudes(radii, "radii", zero=False)
    values, errors = np.full((2, 2, len(radius)), np.nan)
    ends = _ends(curves, grid, radius)
    if (known := np.isfinite(ends)).any():
        values[:, known], errors[:, known] = _integrate(curves, grid, radius[known], ends[known])
    return LocalVariances(
        radii=radius,
        volume=values[0],
        surface=values[1],
        ndim=grid.ndim,
        unit=grid.unit,
        _errors={"volume": errors[0], "surface": errors[1]},
    )


def measured_radii(curves: Curves, count: int) -> Floats:
    """Radii in equal ratios, up to the largest window that the curves span."""
    grid = grid_of(curves)
    largest = grid.reach / 2 or 1.0
    return np.geomspace(min(max(grid.fss_start, largest / 32), largest / 2), largest, count)


def _ends(curves: Curves, grid: Grid, radii: Floats) -> Floats:
    """How far to integrate for each window, or NaN if the curves cannot tell its variances."""
    if isinstance(curves, ExactCurves):
        return np.minimum(2 * radii, curves.correlation_range)
    if problem := grid.too_short():
        raise UnsuitedCurves(problem)
    fits = 2 * radii <= grid.reach * (1 + 1e-9)
    if fits.all() or not grid.has_interface:
        return np.minimum(2 * radii, grid.reach)
    cut = find_range(curves, grid, None)
    usable = cut.converged or cut.only_noise
    if not cut.converged:
        outcome = f"leave out what lies beyond r = {cut.r:.4g}" if usable else "are NaN"
        warnings.warn(
            f"Windows of radius above {grid.reach / 2:g} are wider than the curves are long, and "
            f"their variances {outcome}. {cut.verdict}",
            RuntimeWarning,
            stacklevel=3,
        )
    return np.where(fits, 2 * radii, cut.r if usable else np.nan)


def _integrate(curves: Curves, grid: Grid, radii: Floats, ends: Floats) -> tuple[Floats, Floats]:
    # Panels must be narrow against every window, even one that is smaller than a step of r.
    ladder = np.geomspace(ends.min() / 16, ends.max(), 256)
    rule = Quadrature(curves, grid, np.append(ends, ladder))

    def weights(rows: slice) -> Floats:
        radius = radii[rows, None]
        overlap = overlap_fraction(rule.r / (2 * radius), grid.ndim) * (rule.r < ends[rows, None])
        return overlap / (UNIT_VOLUME[grid.ndim] * radius**grid.ndim)

    def integrands(sample: Curves) -> Floats:
        chi = rule.covariances(sample)
        return np.array([chi.volume, chi.surface / sample.specific_surface**2])

    return rule.transform(curves, integrands, weights, len(radii))
