"""Overlapping spheres; and three phases from two independent sets, whose probabilities multiply."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.checks import choice, dimension, magnitudes, positive
from dask_surfcorr.analytic._curves import ExactCurves, overlap_fraction
from dask_surfcorr.errors import InputError

# A side of one set of spheres, as a constant plus a multiple of the indicator of its outside.
Side = tuple[int, int]
OUTSIDE, INSIDE, EITHER = (0, 1), (1, -1), (1, 0)
_SIDES = {"void": (OUTSIDE, OUTSIDE), "first": (INSIDE, EITHER), "second": (OUTSIDE, INSIDE)}


def overlapping_spheres(
    r: ArrayLike, *, radius: float, eta: float, unit: str | None = None
) -> ExactCurves:
    """Exact curves of overlapping spheres, as in Ma and Torquato (2018).

    φ = exp(−eta), s = 3 eta φ / radius, and S2 = exp(−eta v), where v is the volume of the union of
    two spheres r apart, over that of one.

    Parameters
    ----------
    r, unit
        The distances, and the name of their unit.
    radius, eta
        The spheres' radius, and their number density times one's volume.

    Returns
    -------
    ExactCurves

    Examples
    --------
    >>> sc.analytic.overlapping_spheres([0, 2], radius=1, eta=np.log(2)).s2.round(3).tolist()
    [0.5, 0.25]
    """
    return _curves(r, radius, eta, 3, unit)


def overlapping_disks(
    r: ArrayLike, *, radius: float, eta: float, unit: str | None = None
) -> ExactCurves:
    """Exact curves of overlapping disks: φ = exp(−eta) and s = 2 eta φ / radius.

    Parameters
    ----------
    r, unit
        The distances, and the name of their unit.
    radius, eta
        The disks' radius, and their number density times one's area.

    Returns
    -------
    ExactCurves

    Examples
    --------
    >>> round(sc.analytic.overlapping_disks([1], radius=2, eta=1).specific_surface, 3)
    0.368
    """
    return _curves(r, radius, eta, 2, unit)


def _curves(r: ArrayLike, radius: float, eta: float, ndim: int, unit: str | None) -> ExactCurves:
    radius, eta = positive(radius, "radius"), positive(eta, "eta")
    evaluate, porosity = functools.partial(_evaluate, radius, eta, ndim), math.exp(-eta)
    scalars = porosity, ndim * eta / radius * porosity, radius, ndim, 2 * radius
    return ExactCurves(magnitudes(r, "r"), evaluate, *scalars, unit)


def _evaluate(radius: float, eta: float, ndim: int, r: Floats) -> tuple[Floats, Floats, Floats]:
    x = np.minimum(r / (2 * radius), 1)
    s2 = np.exp(-eta * (2 - overlap_fraction(x, ndim)))
    # `exposed` is the share of the particles through one point that miss the other point, and
    # `shared` the density of particles whose surface passes through both.
    if ndim == 3:
        exposed, shared = (1 + x) / 2, 3 / (4 * x)
    else:
        exposed, shared = 1 - np.arccos(x) / np.pi, 1 / (np.pi * x * np.sqrt(1 - x * x))
    surface = ndim * eta / radius * exposed
    shared = np.where(x < 1, shared * eta / radius**2, 0)
    return s2 * (surface**2 + shared), s2 * surface, s2


@dataclass(frozen=True, eq=False)
class ExactPhases:
    """The values of the phases "void", "first" and "second", under the names that `Phases` has."""

    _sets: tuple[ExactCurves, ...]

    @property
    def r(self) -> Floats:
        return self._sets[0].r

    @property
    def triple_line_density(self) -> float:
        """The two surfaces cross at every angle alike, so this has the mean sine of that."""
        sine = math.pi / 4 if self._sets[0].ndim == 3 else 2 / math.pi
        return sine * math.prod(each.specific_surface for each in self._sets)

    def fraction(self, a: str) -> float:
        """The share of space that a phase fills."""
        return math.prod(map(_share, self._sets, _sides(a)))

    def area(self, a: str, b: str) -> float:
        """The area between two phases, per volume."""
        surface, other, side = self._interface(a, b)
        return surface.specific_surface * _share(other, side)

    def s2(self, a: str, b: str) -> Floats:
        """The chance that one point lies in `a`, and another at the distance `r` in `b`."""
        return np.asarray(np.prod(list(map(_both, self._sets, _sides(a), _sides(b))), 0))

    def fss(self, a: str, b: str) -> Floats:
        """Fss of the interface between two phases."""
        surface, other, side = self._interface(a, b)
        return surface.fss * _both(other, side, side)

    def _interface(self, a: str, b: str) -> tuple[ExactCurves, ExactCurves, Side]:
        """It is the part of one set's surface that lies on one side of the other set."""
        (first, second), one, other = self._sets, _sides(a), _sides(b)
        if a == b:
            raise InputError("An interface lies between two phases. Give two different ones.")
        if "first" not in (a, b):
            return second, first, OUTSIDE
        return first, second, other[1] if a == "first" else one[1]


def three_phase_spheres(
    r: ArrayLike, *, radii: Sequence[float], etas: Sequence[float], ndim: int = 3
) -> ExactPhases:
    """Exact values for `models.three_phase_spheres`, whose labels 0, 1 and 2 are named here.

    Parameters
    ----------
    r, radii, etas, ndim
        The distances, each set's radius and eta, and 2 for disks.

    Returns
    -------
    ExactPhases
        With `fraction`, `area`, `s2`, `fss` and `triple_line_density`, for the phases "void",
        "first" and "second".

    Examples
    --------
    >>> exact = sc.analytic.three_phase_spheres([1], radii=(2, 3), etas=(0.5, 0.5))
    >>> round(exact.fraction("void"), 3)
    0.368
    """
    curves = overlapping_spheres if dimension(ndim) == 3 else overlapping_disks
    return ExactPhases(tuple(curves(r, radius=a, eta=eta) for a, eta in two_sets(radii, etas)))


def two_sets(radii: ArrayLike, etas: ArrayLike) -> list[tuple[float, float]]:
    sizes, densities = magnitudes(radii, "radii", zero=False), magnitudes(etas, "etas", zero=False)
    if len(sizes) != 2 or len(densities) != 2:
        raise InputError("Give two radii and two etas: one for each set of spheres.")
    return list(zip(sizes.tolist(), densities.tolist(), strict=True))


def _sides(name: str) -> tuple[Side, Side]:
    return _SIDES[choice(name, "The phase", list(_SIDES))]


def _share(spheres: ExactCurves, side: Side) -> float:
    return side[0] + side[1] * spheres.porosity


def _both(spheres: ExactCurves, one: Side, other: Side) -> Floats:
    (a, b), (c, d) = one, other
    return a * c + (a * d + b * c) * spheres.porosity + b * d * spheres.s2
