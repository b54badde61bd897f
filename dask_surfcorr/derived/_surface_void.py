"""What Fsv alone tells: the interface's mean curvature, and the other phase's Fsv."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr.analytic import ExactCurves
from dask_surfcorr.analytic._curves import FSV_SLOPE
from dask_surfcorr.derived._curves import (
    CurvesLike,
    Estimates,
    Grid,
    UnsuitedCurves,
    feature_length,
    grid_of,
    with_errors,
)

_FEWEST_POINTS = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanCurvature(Estimates[float]):
    """The curvature per `unit`, from Fsv up to `r_cut`. It is 1/a for solid spheres of radius a."""

    value: float
    r_cut: float


@dataclass(frozen=True, eq=False, kw_only=True)
class SurfaceSolid(Estimates[Floats]):
    """The correlation `fsv` of the interface with the solid, at each distance `r`."""

    r: Floats
    fsv: Floats


def fsv_of_solid(curves: CurvesLike) -> SurfaceSolid:
    """The correlation of the interface with the solid, which is s − Fsv.

    Parameters
    ----------
    curves
        A `Result`, or exact curves.

    Returns
    -------
    SurfaceSolid

    Examples
    --------
    >>> exact = sc.analytic.hard_spheres([0], radius=1, packing_fraction=0.25)
    >>> sc.derived.fsv_of_solid(exact).fsv.tolist()
    [0.375]
    """
    grid = grid_of(curves)
    fsv, error = with_errors(curves, lambda c: c.specific_surface - np.asarray(c.fsv))
    return SurfaceSolid(r=grid.r, fsv=fsv, unit=grid.unit, _errors={"fsv": error})


def mean_curvature(curves: CurvesLike, *, r_cut: float | None = None) -> MeanCurvature:
    """The mean curvature that Fsv's slope at the origin implies. Edges and corners add to it.

    Fsv = s/2 + s H r / 4 to first order, or s/2 + s H r / 2π in 2D.

    Parameters
    ----------
    curves
        A `Result`, or exact curves.
    r_cut
        A parabola through (0, s/2) is fitted up to here; by default, half the feature length.

    Returns
    -------
    MeanCurvature

    Examples
    --------
    >>> exact = sc.analytic.overlapping_spheres([0, 1], radius=2, eta=1e-6)
    >>> round(sc.derived.mean_curvature(exact).value, 3)
    0.5
    """
    grid = grid_of(curves)
    if not grid.has_interface:
        return MeanCurvature(value=np.nan, r_cut=np.nan, unit=grid.unit, _errors={"value": np.nan})
    if isinstance(curves, ExactCurves):
        end = 0.01 * curves.radius if r_cut is None else grid.cut(r_cut)
        curves = curves.at(np.linspace(0, end, 33)[1:])
        r, fitted = curves.r, np.ones(len(curves.r), dtype=bool)
    else:
        r, fitted = grid.r, _fitted_points(curves, grid, r_cut)
    end = float(r[fitted].max())
    powers = (r[fitted, None] / end) ** np.array([1, 2])
    weights = np.linalg.pinv(powers)[0] / (end * FSV_SLOPE[grid.ndim])

    value, error = with_errors(
        curves, lambda c: weights @ (np.asarray(c.fsv)[fitted] / c.specific_surface - 0.5)
    )
    return MeanCurvature._of(["value"], [float(value)], [float(error)], r_cut=end, unit=grid.unit)


def _fitted_points(curves: CurvesLike, grid: Grid, r_cut: float | None) -> NDArray[np.bool_]:
    # A scan's Fsv has its kink at the origin rounded off, which reaches the first lag.
    resolved = (grid.r > (0 if grid.binned else 1.5 * grid.resolution)) & (grid.r <= grid.reach)
    if r_cut is None:
        early = (grid.r <= feature_length(curves, grid) / 2) | (resolved.cumsum() <= _FEWEST_POINTS)
    else:
        early = grid.r <= grid.cut(r_cut) * (1 + 1e-9)
    if (count := int((resolved & early).sum())) < _FEWEST_POINTS:
        raise UnsuitedCurves(
            f"Fsv has {count} resolved points to fit, and needs {_FEWEST_POINTS}. "
            "Give a larger r_cut, or measure again with a larger r_max."
        )
    return np.asarray(resolved & early)
