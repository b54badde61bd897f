"""Level cuts of a Gaussian random field."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.checks import dimension, magnitudes, number
from dask_surfcorr._core.units import parse_unit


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
    """The void below `level` in a field of mean 0 and covariance exp(−r² / 2 length²)."""
    from scipy.special import ndtr, owens_t  # not at the top: the bounds must load without SciPy

    distance, ndim = magnitudes(r, "r"), dimension(ndim)
    length, level = number(length, "length", above=0), number(level, "level")
    porosity = float(ndtr(level))
    # The hyperbolic tangent is (1 - c) / (1 + c) for the covariance c, without the cancellation.
    s2 = porosity - 2 * owens_t(level, np.sqrt(np.tanh((distance / (2 * length)) ** 2)))
    crossings = math.exp(-(level**2) / 2) / (math.pi * length)  # per length of a line, after Rice
    surface = crossings * (2 if ndim == 3 else math.pi / 2)
    unit = None if unit is None else parse_unit(unit)
    return ExactTwoPoint(distance, read_only(s2), porosity, surface, ndim, unit)
