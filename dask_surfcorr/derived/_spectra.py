"""Fourier transforms of the covariances, and what scattering and hyperuniformity make of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.checks import magnitudes, number
from dask_surfcorr.analytic import ExactCurves
from dask_surfcorr.derived._convergence import Cutoff, find_range
from dask_surfcorr.derived._curves import (
    Curves,
    Grid,
    Integrals,
    UnsuitedCurves,
    feature_length,
    grid_of,
    with_errors,
)
from dask_surfcorr.derived._quadrature import Covariances, Quadrature
from dask_surfcorr.errors import InputError

_MOST_WAVES = 10**5  # across the range of exact curves


@dataclass(frozen=True, eq=False, kw_only=True)
class SpectralDensities(Integrals[Floats]):
    """The transforms of S2 − φ² (`volume`), Fss − s² (`surface`) and Fsv − sφ (`cross`)."""

    k: Floats
    volume: Floats
    surface: Floats
    cross: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Scattering(Integrals[Floats]):
    """The scattered `intensity` at each wavenumber `k`."""

    k: Floats
    intensity: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Hyperuniformity(Integrals[float]):
    """Each spectral density at k = 0 over its highest value, and the wavenumbers of those peaks.

    A ratio is 0 for a hyperuniform medium, and 1 where the longest waves are the strongest.
    """

    volume: float
    surface: float
    volume_peak: float
    surface_peak: float


def spectral_densities(
    curves: Curves, k: ArrayLike | None = None, *, r_cut: float | None = None
) -> SpectralDensities:
    """The spectral densities at wavenumbers `k`, in radians per `unit`."""
    spectrum = _Spectrum(curves, r_cut)
    wavenumbers = spectrum.wavenumbers(k)
    values, errors = spectrum.transform(wavenumbers, np.array)
    return SpectralDensities(
        k=wavenumbers,
        **dict(zip(Covariances._fields, values, strict=True)),
        **spectrum.cut.fields(),
        unit=spectrum.grid.unit,
        _errors=dict(zip(Covariances._fields, errors, strict=True)),
    )


def scattering_intensity(
    curves: Curves,
    k: ArrayLike | None = None,
    *,
    volume: float,
    surface: float,
    cross: float,
    r_cut: float | None = None,
) -> Scattering:
    """The sum of the three spectral densities, each times its coefficient.

    For a contrast Δρ of the void and an excess Δσ on the interface, the coefficients are Δρ², Δσ²
    and 2 Δρ Δσ. The forward peak at k = 0 is left out.
    """
    given = zip((volume, surface, cross), Covariances._fields, strict=True)
    coefficients = np.array([[number(value, name) for value, name in given]])
    spectrum = _Spectrum(curves, r_cut)
    wavenumbers = spectrum.wavenumbers(k)
    values, errors = spectrum.transform(wavenumbers, lambda chi: coefficients @ np.array(chi))
    return Scattering(
        k=wavenumbers,
        intensity=values[0],
        **spectrum.cut.fields(),
        unit=spectrum.grid.unit,
        _errors={"intensity": errors[0]},
    )


def hyperuniformity(curves: Curves, *, r_cut: float | None = None) -> Hyperuniformity:
    """How far long waves are suppressed, in the void fraction and in the surface area."""
    spectrum = _Spectrum(curves, r_cut)
    peaks = np.array([spectrum.peak(0), spectrum.peak(1)])
    rule = spectrum.rule(peaks)
    waves = _wave(peaks[:, None] * rule.r, spectrum.grid.ndim)

    def ratios(sample: Curves) -> Floats:
        terms = np.array(rule.covariances(sample)[:2]) * rule.shells
        return np.asarray(terms.sum(axis=1) / (terms * waves).sum(axis=1))

    (volume, surface), errors = (x.tolist() for x in with_errors(curves, ratios))
    return Hyperuniformity(
        volume=volume,
        surface=surface,
        volume_peak=float(peaks[0]),
        surface_peak=float(peaks[1]),
        **spectrum.cut.fields(),
        unit=spectrum.grid.unit,
        _errors=dict(zip(("volume", "surface"), errors, strict=True)),
    )


class _Spectrum:
    def __init__(self, curves: Curves, r_cut: float | None) -> None:
        self.curves = curves
        self.grid: Grid = grid_of(curves)
        if isinstance(curves, ExactCurves) and r_cut is None:
            self.cut = Cutoff(curves.correlation_range, True, "The curves are exact.")
        elif problem := self.grid.too_short():
            raise UnsuitedCurves(problem)
        else:
            self.cut = find_range(curves, self.grid, r_cut, may_vanish=True)
        self.k_limit = np.pi / max(self.grid.resolution, self.cut.r / (2 * _MOST_WAVES))

    def wavenumbers(self, k: ArrayLike | None) -> Floats:
        if k is None:
            usual = 12 / feature_length(self.curves, self.grid) if self.grid.has_interface else 1
            return np.linspace(0, min(usual, self.k_limit), 257)
        given = magnitudes(k, "k")
        if given.max() > self.k_limit * (1 + 1e-9):
            raise InputError(
                f"k reaches {given.max():g}, but the curves resolve no more than {self.k_limit:g}. "
                "Give smaller wavenumbers, in radians per unit of length."
            )
        return given

    def rule(self, k: Floats) -> Quadrature:
        step = min(self.cut.r / 16, 0.5 / k.max() if k.any() else np.inf)
        return Quadrature(self.curves, self.grid, self.cut.r, step)

    def transform(self, k: Floats, mix: Callable[[Covariances], Floats]) -> tuple[Floats, Floats]:
        rule = self.rule(k)
        return rule.transform(
            self.curves,
            lambda sample: mix(rule.covariances(sample)),
            lambda rows: _wave(k[rows, None] * rule.r, self.grid.ndim),
            len(k),
        )

    def peak(self, which: int) -> float:
        """Where one density is highest: first among the usual wavenumbers, then between them."""
        k = self.wavenumbers(None)
        rule = self.rule(k)
        terms = rule.covariances(self.curves)[which] * rule.shells
        for _ in range(2):
            best = int(np.argmax([_wave(x * rule.r, self.grid.ndim) @ terms for x in k]))
            found, k = k[best], np.linspace(k[max(best - 1, 0)], k[min(best + 1, len(k) - 1)], 33)
        return float(found)


def _wave(phase: Floats, ndim: int) -> Floats:
    """A plane wave, averaged over its directions."""
    if ndim == 3:
        return np.sinc(phase / np.pi)
    from scipy.special import j0  # not at the top: the bounds must load without SciPy

    return np.asarray(j0(phase))
