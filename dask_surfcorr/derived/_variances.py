"""Local variances: from the curves, or by throwing windows onto a medium."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.checks import magnitudes, whole_number
from dask_surfcorr.analytic import ExactCurves
from dask_surfcorr.analytic._curves import UNIT_VOLUME, overlap_fraction
from dask_surfcorr.derived._curves import CurvesLike, Estimates, Grid, UnsuitedCurves, grid_of
from dask_surfcorr.derived._integrals import Quadrature, find_range

_NAMES = ("volume", "surface")
_STREAM = 0x77696E64  # or else windows would sit on the spheres that were made from the same seed


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalVariances(Estimates[Floats]):
    """Variances within a round window: of the void fraction, and of the surface over its mean."""

    radii: Floats
    volume: Floats  #: σV², for each radius.
    surface: Floats  #: σS², for each radius.
    ndim: int


def local_variances(curves: CurvesLike, radii: ArrayLike) -> LocalVariances:
    """The variances of void fraction (σV²) and area (σS²) in windows of these radii, in `unit`.

    σV² = ∫ (S2 − φ²) α dr / v, where v is the window's volume and α the share of it that a copy at
    r overlaps; σS² likewise, from Fss / s² − 1 (Ma and Torquato 2018, eqs. 7 and 10).

    Parameters
    ----------
    curves
        A `Result`, or exact curves.
    radii
        A window needs the curves up to its diameter. If they end sooner, they must have decayed by
        then. There is a warning if noise hides whether they have, and if they have not, that
        window's variances are NaN as well.

    Returns
    -------
    LocalVariances

    Examples
    --------
    >>> exact = sc.analytic.overlapping_spheres([0, 2], radius=1, eta=np.log(2))
    >>> sc.derived.local_variances(exact, [0.001]).volume.round(2).tolist()  # φ (1 − φ)
    [0.25]
    """
    grid, radius = grid_of(curves), magnitudes(radii, "radii", zero=False)
    values, errors = np.full((2, 2, len(radius)), np.nan)
    ends = _ends(curves, grid, radius)
    if (known := np.isfinite(ends)).any():
        values[:, known], errors[:, known] = _integrate(curves, grid, radius[known], ends[known])
    return LocalVariances._of(_NAMES, values, errors, radii=radius, ndim=grid.ndim, unit=grid.unit)


def measured_radii(curves: CurvesLike, count: int) -> Floats:
    """Radii in equal ratios, up to the largest window that the curves span."""
    grid = grid_of(curves)
    largest = grid.reach / 2 or 1.0
    return np.geomspace(min(max(grid.fss_start, largest / 32), largest / 2), largest, count)


def _ends(curves: CurvesLike, grid: Grid, radii: Floats) -> Floats:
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


def _integrate(
    curves: CurvesLike, grid: Grid, radii: Floats, ends: Floats
) -> tuple[Floats, Floats]:
    # Panels must be narrow against every window, even one that is smaller than a step of r.
    ladder = np.geomspace(ends.min() / 16, ends.max(), 256)
    rule = Quadrature(curves, grid, np.append(ends, ladder))

    def weights(rows: slice) -> Floats:
        radius = radii[rows, None]
        overlap = overlap_fraction(rule.r / (2 * radius), grid.ndim) * (rule.r < ends[rows, None])
        return overlap / (UNIT_VOLUME[grid.ndim] * radius**grid.ndim)

    def integrands(sample: CurvesLike) -> Floats:
        chi = rule.covariances(sample)
        return np.array([chi.volume, chi.surface / sample.specific_surface**2])

    return rule.transform(curves, integrands, weights, len(radii))


def sampled_variances(
    medium: Any,
    radii: ArrayLike,
    *,
    windows: int = 4000,
    seed: int = 0,
    boundary: str | None = None,
    voxel_size: float | str | Sequence[float | str] | None = None,
    unit: str | None = None,
) -> LocalVariances:
    """The variances of `local_variances`, from `windows` random windows of each radius.

    Parameters
    ----------
    medium
        A `models.Spheres`, or a 2D or 3D boolean array that is True in the void.
    radii, unit, windows, seed
        The windows' radii and their unit, the number of each, and the random seed.
    boundary, voxel_size
        For an array only. Windows stay within "walls", unless it is "periodic".

    Returns
    -------
    LocalVariances

    Examples
    --------
    >>> disks = sc.models.overlapping_spheres((200, 200), radius=2, eta=0.7)
    >>> small, large = sc.derived.sampled_variances(disks, [2, 8], windows=200).volume
    >>> bool(small > large)
    True
    """
    # It loads SciPy and Numba, which the rest of `derived` does without.
    from dask_surfcorr.derived._window_sums import variances_in, windows_on

    radius = magnitudes(radii, "radii", zero=False)
    windows, seed = whole_number(windows, "windows", 2), whole_number(seed, "seed", 0)
    box = windows_on(medium, radius, boundary, voxel_size, unit)
    # Each radius starts the stream anew, so that its answer does not depend on the others.
    stream = np.random.SeedSequence(seed, spawn_key=(_STREAM,))
    found = [variances_in(box, x, windows, np.random.default_rng(stream)) for x in radius.tolist()]
    (values, errors), ndim = np.moveaxis(np.array(found), 0, -1), len(box.low)
    return LocalVariances._of(_NAMES, values, errors, radii=radius, ndim=ndim, unit=box.unit)
