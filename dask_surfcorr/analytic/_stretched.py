"""Level cuts of a stretched Gaussian random field."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.checks import row
from dask_surfcorr._core.stretch import principal_axes
from dask_surfcorr.analytic._gaussian import ExactTwoPoint, gaussian_level_cut
from dask_surfcorr.errors import InputError

_NODES = 32  # along each angle of an octant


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

    It has `porosity`, `specific_surface`, the `fabric` tensor, the mean `s2` over all directions,
    and `along(vector)` for one.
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
