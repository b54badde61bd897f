"""The curves of particle models at any distance, and those of any medium at small distances."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.checks import dimension, magnitudes, number, positive, row
from dask_surfcorr._core.units import parse_unit
from dask_surfcorr.errors import InputError

UNIT_VOLUME = {2: math.pi, 3: 4 * math.pi / 3}
FSS_POLE = {2: 1 / math.pi, 3: 1 / 2}  # the limit of r Fss / s
FSV_SLOPE = {2: 1 / (2 * math.pi), 3: 1 / 4}  # of Fsv / s, for a unit mean curvature


def overlap_fraction(separation: Floats, ndim: int) -> Floats:
    """The share of a ball that lies in an equal one, `separation` diameters away."""
    x: Floats = np.minimum(separation, 1)
    if ndim == 3:
        return (1 - x) ** 2 * (1 + x / 2)
    return 2 / np.pi * (np.arccos(x) - x * np.sqrt(1 - x * x))


@dataclass(frozen=True, eq=False)
class ExactCurves:
    """Curves from theory, with the names of a `Result`. The void is outside the particles.

    `fss` is NaN at r = 0, where it diverges. At the diameter, where it jumps, it takes the value
    just beyond.
    """

    r: Floats = field(repr=False)
    _evaluate: Callable[[Floats], tuple[Floats, Floats, Floats]] = field(repr=False)
    porosity: float
    specific_surface: float
    radius: float
    ndim: int
    correlation_range: float  #: The distance from which every curve equals its long-range limit.
    unit: str | None
    resolution: float = field(default=0.0, init=False, repr=False)
    fss: Floats = field(init=False, repr=False)
    fsv: Floats = field(init=False, repr=False)
    s2: Floats = field(init=False, repr=False)

    def __post_init__(self) -> None:
        r = magnitudes(self.r, "r")
        with np.errstate(divide="ignore", invalid="ignore"):
            fss, fsv, s2 = self._evaluate(r)
        arrays = {"r": r, "fss": np.where(r > 0, fss, np.nan), "fsv": fsv, "s2": s2}
        for name, array in arrays.items():
            object.__setattr__(self, name, read_only(array))
        if self.unit is not None:
            object.__setattr__(self, "unit", parse_unit(self.unit))

    def at(self, r: ArrayLike) -> "ExactCurves":
        """The same medium's curves at other distances."""
        return replace(self, r=magnitudes(r, "r"))


def small_r_fss(r: ArrayLike, *, specific_surface: float, ndim: int = 3) -> Floats:
    """Fss at small distances: s / 2r in 3D and s / πr in 2D, after Ma and Torquato (2018).

    Parameters
    ----------
    r, specific_surface, ndim
        The distances, s, and 2 or 3.

    Returns
    -------
    numpy.ndarray
        NaN at r = 0.

    Examples
    --------
    >>> sc.analytic.small_r_fss([0.5, 1], specific_surface=2).tolist()
    [2.0, 1.0]
    """
    distance = magnitudes(r, "r")
    s = positive(specific_surface, "specific_surface")
    return FSS_POLE[dimension(ndim)] * s / np.where(distance > 0, distance, np.nan)


def small_r_fsv(
    r: ArrayLike,
    *,
    specific_surface: float,
    mean_curvature: float = 0.0,
    ndim: int = 3,
    corner_density: float | None = None,
    corner_angles: ArrayLike | None = None,
) -> Floats:
    """Fsv to first order in r: s/2 + s H r / 4 in 3D, and s/2 + s H r / 2π in 2D.

    Parameters
    ----------
    r, specific_surface, ndim
        The distances, s, and 2 or 3.
    mean_curvature
        H of the smooth parts, averaged over the whole interface: 1/a for solid spheres or disks of
        radius a.
    corner_density, corner_angles
        In 2D, ρ corners per unit area, with these angles θ (radians, through the solid) in equal
        numbers, add ρ ⟨cot(θ/2)⟩ r / π.

    Returns
    -------
    numpy.ndarray

    Examples
    --------
    >>> sc.analytic.small_r_fsv([0, 1], specific_surface=2, mean_curvature=0.5).tolist()
    [1.0, 1.25]
    """
    s = positive(specific_surface, "specific_surface")
    slope = s * FSV_SLOPE[dimension(ndim)] * number(mean_curvature, "mean_curvature")
    if corner_density is not None or corner_angles is not None:
        slope += _corner_slope(corner_density, corner_angles, ndim)
    return s / 2 + slope * magnitudes(r, "r")


def _corner_slope(density: float | None, angles: ArrayLike | None, ndim: int) -> float:
    if ndim != 2:
        raise InputError("The corner term holds only in 2D. Pass ndim=2, or leave the corners out.")
    if density is None or angles is None:
        raise InputError("The corner term needs corner_density and corner_angles. Give both.")
    theta = row(angles, "corner_angles")
    if not ((theta > 0) & (theta < 2 * np.pi)).all():
        raise InputError("corner_angles must lie between 0 and 2π. Give them in radians.")
    # The paper's Appendix A has 2 in place of 1/π.
    return positive(density, "corner_density") * float(np.mean(1 / np.tan(theta / 2))) / np.pi
