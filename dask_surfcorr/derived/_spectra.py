"""Fourier transforms of the covariances, and what scattering and hyperuniformity make of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.checks import magnitudes, number
from dask_surfcorr.analytic import ExactCurves
from dask_surfcorr.derived._curves import (
    CurvesLike,
    Integrals,
    UnsuitedCurves,
    feature_length,
    grid_of,
)
from dask_surfcorr.derived._integrals import Covariances, Cutoff, Quadrature, find_range
from dask_surfcorr.errors import InputError

_MOST_WAVES = 10**5  # across the range of exact curves
_EACH = np.eye(3)
_FLAT = 0.6  # the share of the curves' length that does not fade
_VAGUE = 0.25  # an error, over a density's peak, that leaves a long wave unsettled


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
    curves: CurvesLike, k: ArrayLike | None = None, *, r_cut: float | None = None
) -> SpectralDensities:
    """How strongly a medium varies at each wavenumber (Ma and Torquato 2018, section II).

    Each is χ(k) = ∫ C(r) exp(−i k·r) dr, for a curve C less its limit. A result that was measured
    with `extras="spectrum"` has the long waves from the sample itself. Without it, those that the
    curves cannot settle are NaN, and `verdict` gives the remedy.

    Parameters
    ----------
    curves
        A result, or exact curves.
    k
        Wavenumbers, in radians per `unit`. By default they span the medium's features.
    r_cut
        Where the curves' integrals stop; by default, once they have settled.

    Returns
    -------
    SpectralDensities

    Examples
    --------
    >>> exact = sc.analytic.overlapping_spheres([0, 3], radius=1, eta=1)
    >>> sc.derived.spectral_densities(exact, [0, 1]).volume.round(1).tolist()
    [0.7, 0.6]
    """
    spectrum = _Spectrum(curves, r_cut)
    wavenumbers = spectrum.wavenumbers(k)
    found = spectrum.at(wavenumbers, _EACH)
    return SpectralDensities._of(Covariances._fields, *found, k=wavenumbers, **spectrum.fields())


def scattering_intensity(
    curves: CurvesLike,
    k: ArrayLike | None = None,
    *,
    volume: float,
    surface: float,
    cross: float,
    r_cut: float | None = None,
) -> Scattering:
    """The sum of the three spectral densities, each times its coefficient, less the peak at k = 0.

    Parameters
    ----------
    curves, k, r_cut
        As for `spectral_densities`.
    volume, surface, cross
        For a contrast Δρ of the void and an excess Δσ on the interface: Δρ², Δσ² and 2 Δρ Δσ.

    Returns
    -------
    Scattering

    Examples
    --------
    >>> exact = sc.analytic.overlapping_spheres([0, 3], radius=1, eta=1)
    >>> sc.derived.scattering_intensity(exact, 0, volume=4, surface=0, cross=0).intensity.round()
    array([3.])
    """
    given = zip((volume, surface, cross), Covariances._fields, strict=True)
    coefficients = np.array([[number(value, name) for value, name in given]])
    spectrum = _Spectrum(curves, r_cut)
    wavenumbers = spectrum.wavenumbers(k)
    found = spectrum.at(wavenumbers, coefficients)
    return Scattering._of(["intensity"], *found, k=wavenumbers, **spectrum.fields())


def hyperuniformity(curves: CurvesLike, *, r_cut: float | None = None) -> Hyperuniformity:
    """How far long waves are suppressed, in the void fraction and in the area: χ(0) / max χ(k).

    Measure with `extras="spectrum"`: the curves alone seldom settle it, and it is then NaN.

    Parameters
    ----------
    curves, r_cut
        As for `spectral_densities`.

    Returns
    -------
    Hyperuniformity

    Examples
    --------
    >>> disks = sc.models.stealthy_spheres((256, 256), count=200, chi=0.3, radius=4).digitize()
    >>> result = sc.correlate(disks, void=0, boundary="periodic", extras="spectrum")
    >>> sc.derived.hyperuniformity(result).volume < 0.01
    True
    """
    spectrum = _Spectrum(curves, r_cut)
    found: dict[str, Any] = {}
    errors = {}
    for name, mix in zip(("volume", "surface"), _EACH[:2, None], strict=True):
        peak = spectrum.peak(mix)
        ((longest, top),), ((error, top_error),) = spectrum.at(np.array([0, peak]), mix)
        with np.errstate(divide="ignore", invalid="ignore"):  # there may be no interface
            found |= {name: float(np.maximum(longest / top, 0)), f"{name}_peak": peak}
            errors[name] = float(np.hypot(error, found[name] * top_error * (peak > 0)) / top)
    return Hyperuniformity(**found, **spectrum.fields(), _errors=errors)


class _Spectrum:
    """The transform of the curves, joined to the sample's long waves where those were measured."""

    def __init__(self, curves: CurvesLike, r_cut: float | None) -> None:
        self.curves = curves
        self.grid = grid_of(curves)
        if isinstance(curves, ExactCurves) and r_cut is None:
            self.cut = Cutoff(curves.correlation_range, True, "The curves are exact.")
        elif problem := self.grid.too_short():
            raise UnsuitedCurves(problem)
        else:
            self.cut = find_range(curves, self.grid, r_cut, may_vanish=True)
        self.k_limit = np.pi / max(self.grid.resolution, self.cut.r / (2 * _MOST_WAVES))
        self.voxel: Any = getattr(curves, "voxel_size", None)
        self.on_voxels = bool(self.voxel) and self.grid.has_interface
        self.long: Any = getattr(curves, "_long_waves", None)
        self.shells: Floats = self.long.k if self.long else np.empty(0)
        self.unsettled = False  # whether some value had to be NaN
        self.flat = self.end = self.cut.r
        if self.on_voxels and r_cut is None:  # the curves fade out, since a sharp end would ring
            self.end = min(self.grid.reach, self.cut.r / _FLAT)
            self.flat = self.cut.r if self.cut.converged else _FLAT * self.end

    def fields(self) -> dict[str, Any]:
        fields = self.cut.fields() | {"unit": self.grid.unit}
        if self.shells.size and not self.unsettled:
            verdict = f"Waves up to k = {self.shells[-1]:.3g} are measured in the sample itself."
            return fields | {"converged": True, "verdict": verdict}
        if self.unsettled:
            remedy = "Measure with extras='spectrum'." * (self.on_voxels and not self.long)
            verdict = "The curves cannot settle the long waves, which are NaN. "
            verdict += remedy or self.cut.verdict
            return fields | {"converged": False, "verdict": verdict}
        return fields

    def wavenumbers(self, k: ArrayLike | None) -> Floats:
        if k is None:
            usual = 12 / feature_length(self.curves, self.grid) if self.grid.has_interface else 1
            return np.union1d(np.linspace(0, min(usual, self.k_limit), 257), self.shells)
        given = magnitudes(k, "k")
        if given.max() > self.k_limit * (1 + 1e-9):
            raise InputError(
                f"k reaches {given.max():g}, but the curves resolve no more than {self.k_limit:g}. "
                "Give smaller wavenumbers, in radians per unit of length."
            )
        return given

    def at(self, k: Floats, mix: Floats) -> tuple[Floats, Floats]:
        """The sums that the rows of `mix` make of the three densities, and their errors."""
        values, errors = self._transform(self.curves, k, mix)
        if self.on_voxels:
            errors = np.sqrt(errors**2 + self._voxel_error(k, mix) ** 2 + self._tail(k, mix) ** 2)
        unknown = np.zeros(values.shape, bool)
        if self.on_voxels and not self.shells.size:
            heights = abs(mix) @ abs(self._table[1]).max(1, keepdims=True)
            unknown = errors > _VAGUE * heights
        if self.grid.has_interface and not (self.cut.converged or self.cut.only_noise):
            unknown[:] = True
        unknown &= k * self.end < 2 * np.pi
        if self.shells.size:
            long = k <= self.shells[-1]
            values[:, long], errors[:, long] = self.long.at(k[long], mix, self._interpolated)
            unknown[:, long] = False
        self.unsettled |= bool(unknown.any())
        values[unknown] = errors[unknown] = np.nan
        return values, errors

    def peak(self, mix: Floats) -> float:
        """Where a density is highest: first among the usual wavenumbers, then between them."""
        k = self.wavenumbers(None)
        for _ in range(2):
            best = int(np.argmax(np.nan_to_num(self.at(k, mix)[0], nan=-np.inf)))
            found, k = k[best], np.linspace(k[max(best - 1, 0)], k[min(best + 1, len(k) - 1)], 33)
        return float(found)

    def _rule(self, k: Floats) -> tuple[Quadrature, Floats]:
        """And the share of the curves that has faded at its nodes."""
        step = min(self.end / 16, 0.5 / k.max() if k.any() else np.inf)
        rule = Quadrature(self.curves, self.grid, self.end, step)
        return rule, np.sin(np.interp(rule.r, [self.flat, self.end], [0, np.pi / 2])) ** 2

    def _transform(self, curves: CurvesLike, k: Floats, mix: Floats) -> tuple[Floats, Floats]:
        rule, faded = self._rule(k)
        return rule.transform(
            curves,
            lambda sample: mix @ np.array(rule.covariances(sample)) * (1 - faded),
            lambda rows: _wave(k[rows, None] * rule.r, self.grid.ndim),
            len(k),
        )

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """The curves' own densities, without errors."""
        k = np.append(0, np.geomspace(0.5 / self.end, min(self.k_limit, 400 / self.end), 256))
        return k, self._transform(getattr(self.curves, "_curves", self.curves), k, _EACH)[0]

    def _interpolated(self, k: Floats) -> Floats:
        return np.array([np.interp(k, self._table[0], row) for row in self._table[1]])

    def _voxel_error(self, k: Floats, mix: Floats) -> Floats:
        """Voxels blur the curves' kinks and hide crevices. This size covers that on spheres."""
        h, ndim = np.sqrt(np.mean(np.square(self.voxel))), self.grid.ndim
        surface = (
            (ndim - 1) * self.curves.specific_surface * h ** (ndim - 1) / (1 + (k * h) ** 2 / 2)
        )
        length = h / (1 + k * h / 2)
        return np.asarray(abs(mix) @ [surface * length**2 / 2, surface, surface * length])

    def _tail(self, k: Floats, mix: Floats) -> Floats:
        """What lies beyond unsettled curves is taken to be as large as what faded of them."""
        rule, faded = self._rule(k)
        terms = mix @ np.array(rule.covariances(self.curves)) * faded * rule.shells
        # A quarter of a period on, the other half of an oscillation's amplitude shows.
        both = (x[:, None] * rule.r for x in (k, k + np.pi / (self.flat + self.end)))
        return np.asarray(np.hypot(*(terms @ _wave(x, self.grid.ndim).T for x in both)))


def _wave(phase: Floats, ndim: int) -> Floats:
    """A plane wave, averaged over its directions."""
    if ndim == 3:
        return np.sinc(phase / np.pi)
    from scipy.special import j0  # not at the top: the bounds must load without SciPy

    return np.asarray(j0(phase))
