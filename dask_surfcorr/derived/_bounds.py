"""Upper bounds on permeability and mean survival time (Ma and Torquato 2018, eqs. 1 to 6)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.checks import positive
from dask_surfcorr.derived._curves import (
    CurvesLike,
    Estimates,
    Grid,
    Integrals,
    UnsuitedCurves,
    grid_of,
    sealed_axes,
    with_errors,
)
from dask_surfcorr.derived._integrals import Quadrature, find_cut

_NAMES = ("interfacial", "void", "i1", "i2")


@dataclass(frozen=True, eq=False, kw_only=True)
class Bounds(Integrals[float]):
    """Two upper bounds, and the integrals up to `r_cut` from which they come.

    They are bounds only if `converged`. The sentence `verdict` says why it is true or false.
    """

    interfacial: float  #: The bound from Fss, Fsv and S2.
    void: float  #: The bound from S2 alone.
    i1: float  #: The integral of r (φ² Fss / s² − 2 φ Fsv / s + S2).
    i2: float  #: The integral of r (S2 − φ²).
    _systematic: Mapping[str, float] = field(repr=False)

    def systematic(self, name: str) -> float:
        """What the result's `systematic` errors make of a bound, or NaN if it has none."""
        self.stderr(name)  # refuses an unknown name
        return self._systematic[name]


def permeability_bounds(curves: CurvesLike, r_cut: float | None = None) -> Bounds:
    """Upper bounds on an isotropic 3D medium's permeability: 2 I1 / 3 and 2 I2 / 3(1 − φ)².

    Parameters
    ----------
    curves
        A result, or exact curves.
    r_cut
        Where the integrals stop, in `unit`. By default, for a result where both have first settled,
        and else at the last distance.

    Returns
    -------
    Bounds
        In `unit` squared.

    References
    ----------
    Z. Ma and S. Torquato, Phys. Rev. E 98, 013307 (2018).

    Examples
    --------
    >>> exact = sc.analytic.overlapping_spheres(np.linspace(0, 4, 401), radius=1, eta=1)
    >>> bounds = sc.derived.permeability_bounds(exact)
    >>> bounds.interfacial < bounds.void
    True
    """
    bounds = _bounds(curves, r_cut, lambda porosity: 2 / 3)
    if sealed := sealed_axes(getattr(curves, "pores", None)):
        note = f"The void does not percolate along {sealed}: there the permeability is 0"
        return replace(bounds, verdict=f"{bounds.verdict} {note}, which the bounds cannot see.")
    return bounds


def survival_time_bounds(
    curves: CurvesLike, r_cut: float | None = None, *, diffusivity: float = 1.0
) -> Bounds:
    """Upper bounds on the time until a diffusing particle is trapped: I1 / φD, I2 / φ(1 − φ)²D.

    Parameters
    ----------
    curves, r_cut
        As for `permeability_bounds`.
    diffusivity
        D, in `unit` squared per second for a time in seconds.

    Returns
    -------
    Bounds

    References
    ----------
    Z. Ma and S. Torquato, Phys. Rev. E 98, 013307 (2018).

    Examples
    --------
    >>> exact = sc.analytic.overlapping_spheres(np.linspace(0, 4, 401), radius=1, eta=1)
    >>> sc.derived.survival_time_bounds(exact).converged
    True
    """
    rate = positive(diffusivity, "diffusivity")
    return _bounds(curves, r_cut, lambda porosity: 1 / (porosity * rate))


def running_permeability_bounds(curves: CurvesLike) -> tuple[Floats, Floats, Floats]:
    """Cuts, then both bounds at each of them, then their standard errors."""
    grid = _grid_in_3d(curves)
    if problem := grid.too_short():
        raise UnsuitedCurves(problem)
    cuts = np.linspace(0, grid.reach, 201)[1:]
    values, errors = with_errors(curves, _up_to(curves, grid, cuts, lambda porosity: 2 / 3))
    return cuts, values[:2], errors[:2]


def _bounds(curves: CurvesLike, r_cut: float | None, factor: Callable[[float], float]) -> Bounds:
    grid = _grid_in_3d(curves)
    cut = find_cut(curves, grid, _terms, ("I1", "I2"), r_cut)
    bounds = _up_to(curves, grid, np.array([cut.r]), factor)
    values, errors = with_errors(curves, bounds)
    errors[np.isnan(values)] = np.nan
    with np.errstate(all="ignore"):
        doubts = curves.systematic(bounds) if hasattr(curves, "systematic") else np.nan * values
    found = values[:, 0].tolist(), errors[:, 0].tolist()
    systematic = dict(zip(_NAMES, doubts[:, 0].tolist(), strict=True))
    return Bounds._of(_NAMES, *found, **cut.fields(), unit=grid.unit, _systematic=systematic)


def _up_to(
    curves: CurvesLike, grid: Grid, cuts: Floats, factor: Callable[[float], float]
) -> Callable[[CurvesLike], Floats]:
    if not grid.has_interface or grid.too_short():
        return lambda _: np.full((len(_NAMES), len(cuts)), np.nan)
    rule = Quadrature(curves, grid, cuts)

    def bounds(sample: CurvesLike) -> Floats:
        i1, i2 = rule.running(_terms(sample, rule))
        porosity = np.float64(sample.porosity)
        return np.array(
            [factor(porosity) * i1, factor(porosity) * i2 / (1 - porosity) ** 2, i1, i2]
        )

    return bounds


def _terms(curves: CurvesLike, rule: Quadrature) -> Floats:
    chi, length = rule.covariances(curves), np.divide(curves.porosity, curves.specific_surface)
    interfacial = length**2 * chi.surface - 2 * length * chi.cross + chi.volume
    return np.array([interfacial, chi.volume]) * rule.r * rule.dr


def _grid_in_3d(curves: CurvesLike) -> Grid:
    grid = grid_of(curves)
    if grid.ndim != 3:
        raise UnsuitedCurves(
            "The bounds hold for 3D media, and these curves are 2D. Measure a volume."
        )
    return grid


@dataclass(frozen=True, eq=False, kw_only=True)
class PoreSizeBound(Estimates[float]):
    """A lower bound, to set beside the upper ones of `survival_time_bounds`."""

    value: float  #: ⟨δ⟩² / D, where ⟨δ⟩ is the mean pore size.


def pore_size_bound(result: Any, *, diffusivity: float = 1.0) -> PoreSizeBound:
    """A lower bound on the time until a diffusing particle is trapped: ⟨δ⟩² / D.

    Parameters
    ----------
    result
        With the extra "pore_size".
    diffusivity
        D, in `unit` squared per second for a time in seconds.

    Returns
    -------
    PoreSizeBound

    Examples
    --------
    >>> slits = sc.correlate(np.indices((64, 64))[0] % 32 < 16, extras="pore_size")
    >>> sc.derived.pore_size_bound(slits).value == slits.pores.mean_size**2
    True
    """
    rate, pores = positive(diffusivity, "diffusivity"), getattr(result, "pores", None)
    if pores is None or pores.mean_size is None:
        raise UnsuitedCurves("This result has no pore sizes. Measure with extras=['pore_size'].")
    error = 2 * pores.mean_size * pores.stderr("mean_size") / rate
    return PoreSizeBound._of(["value"], [pores.mean_size**2 / rate], [error], unit=result.unit)
