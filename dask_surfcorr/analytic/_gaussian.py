"""The exact curves of level cuts of Gaussian fields, isotropic or stretched."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.checks import dimension, is_number, magnitudes, number, positive, row
from dask_surfcorr._core.units import parse_unit
from dask_surfcorr.errors import InputError

_NODES = 32  # along each angle of an octant


def principal_axes(lengths: Any, rotation: Any) -> tuple[Floats, Floats]:
    """The lengths, and the matrix whose columns are their directions."""
    sizes = magnitudes(lengths, "lengths", zero=False)
    if (ndim := len(sizes)) not in (2, 3):
        raise InputError(f"lengths is {lengths!r}. Give one for each axis, such as (9, 3, 3).")
    if rotation is None:
        return sizes, np.eye(ndim)
    if ndim == 2 and is_number(rotation):
        rotation = [[np.cos(rotation), -np.sin(rotation)], [np.sin(rotation), np.cos(rotation)]]
    try:
        axes = np.array(rotation.as_matrix() if hasattr(rotation, "as_matrix") else rotation, float)
    except (TypeError, ValueError):
        axes = np.empty(0)
    if axes.shape != (ndim, ndim) or not np.allclose(axes.T @ axes, np.eye(ndim), atol=1e-5):
        other = "a SciPy Rotation" if ndim == 3 else "an angle in radians"
        raise InputError(
            f"rotation is no rotation in {ndim}D. Give a matrix of orthonormal columns, or {other}."
        )
    return sizes, axes


@dataclass(frozen=True, eq=False)
class ExactTwoPoint:
    """S2, porosity and s from theory, for a medium whose Fss and Fsv have no closed form."""

    r: Floats = field(repr=False)
    s2: Floats = field(repr=False)
    porosity: float
    specific_surface: float
    ndim: int
    unit: str | None


def gaussian_level_cut(
    r: ArrayLike, *, length: float, level: float = 0.0, ndim: int = 3, unit: str | None = None
) -> ExactTwoPoint:
    """The void below `level` in a field of mean 0 and covariance exp(−r² / 2 length²).

    φ = Φ(level), and S2 = φ − 2 T(level, tanh^½(r² / 4 length²)), with Owen's function T.

    Parameters
    ----------
    r, unit
        The distances, and the name of their unit.
    length, level, ndim
        The correlation length, the level in standard deviations, and 2 or 3.

    Returns
    -------
    ExactTwoPoint

    Examples
    --------
    >>> sc.analytic.gaussian_level_cut([0, 100], length=4).s2.round(3).tolist()
    [0.5, 0.25]
    """
    from scipy.special import ndtr, owens_t  # not at the top: the bounds must load without SciPy

    distance, ndim = magnitudes(r, "r"), dimension(ndim)
    length, level = positive(length, "length"), number(level, "level")
    porosity = float(ndtr(level))
    # The hyperbolic tangent is (1 - c) / (1 + c) for the covariance c, without the cancellation.
    s2 = porosity - 2 * owens_t(level, np.sqrt(np.tanh((distance / (2 * length)) ** 2)))
    crossings = math.exp(-(level**2) / 2) / (math.pi * length)  # per length of a line, after Rice
    surface = crossings * (2 if ndim == 3 else math.pi / 2)
    unit = None if unit is None else parse_unit(unit)
    return ExactTwoPoint(distance, read_only(s2), porosity, surface, ndim, unit)


@dataclass(frozen=True, eq=False)
class StretchedTwoPoint(ExactTwoPoint):
    """Its `s2` is the mean over all directions, and its `fabric` the tensor."""

    fabric: Floats
    _stretch: Floats = field(repr=False)  # takes a vector to the isotropic field of length 1
    _level: float = field(repr=False)

    def along(self, vector: ArrayLike) -> ExactTwoPoint:
        """S2 at the same distances along one direction in real space, of any length."""
        if len(way := row(vector, "vector")) != self.ndim or not way.any():
            raise InputError(f"vector is {vector!r}. Give {self.ndim} numbers that are not all 0.")
        length = float(np.linalg.norm(way) / np.linalg.norm(way @ self._stretch))
        line = gaussian_level_cut(self.r, length=length, level=self._level, ndim=self.ndim)
        return replace(line, specific_surface=self.specific_surface, unit=self.unit)


def stretched_level_cut(
    r: ArrayLike,
    *,
    lengths: Sequence[float],
    rotation: Any = None,
    level: float = 0.0,
    unit: str | None = None,
) -> StretchedTwoPoint:
    """The void below `level` in `models.stretched_gaussian_field` with these arguments.

    Parameters
    ----------
    r, unit
        The distances, and the name of their unit.
    lengths, rotation, level
        As for that field, and the level in its standard deviations.

    Returns
    -------
    ExactTwoPoint
        Its `s2` is the mean over all directions. It also has the `fabric` tensor, and
        `along(vector)` for one direction.

    Examples
    --------
    >>> exact = sc.analytic.stretched_level_cut([3], lengths=(9, 3, 3))
    >>> bool(exact.along((1, 0, 0)).s2 > exact.s2)
    True
    """
    sizes, axes = principal_axes(lengths, rotation)
    plain = gaussian_level_cut(r, length=1, level=level, ndim=len(sizes), unit=unit)
    units, weights = _octant(len(sizes))
    squares = (units / sizes) ** 2
    rates = np.sqrt(squares.sum(1))  # of crossings along each direction, over the plain field's
    everywhere = gaussian_level_cut(np.outer(rates, plain.r).ravel(), length=1, level=level)
    values = (weights / rates) @ squares / (weights @ rates)
    return StretchedTwoPoint(
        plain.r,
        read_only(weights @ everywhere.s2.reshape(len(rates), -1)),
        plain.porosity,
        float(plain.specific_surface * weights @ rates),
        plain.ndim,
        plain.unit,
        read_only((axes * values) @ axes.T),
        axes / sizes,
        float(level),
    )


def _octant(ndim: int) -> tuple[Floats, Floats]:
    """Unit vectors and weights for the mean of a function that has the axes' mirrors."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    angles = (nodes + 1) * math.pi / 4
    units = np.stack([np.cos(angles), np.sin(angles)], 1)
    if ndim == 3:
        weights = np.outer(weights * units[:, 1], weights).ravel()
        units = np.array([[z, *(radius * around)] for z, radius in units for around in units])
    return units, weights / weights.sum()
