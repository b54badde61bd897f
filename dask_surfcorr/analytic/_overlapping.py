"""Equal spheres or disks on the points of a Poisson process (Doi 1976)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.checks import magnitudes, number
from dask_surfcorr.analytic._balls import overlap_fraction
from dask_surfcorr.analytic._curves import ExactCurves, Formulas


def overlapping_spheres(
    r: ArrayLike, *, radius: float, eta: float, unit: str | None = None
) -> ExactCurves:
    """Exact curves of overlapping spheres. `eta` is their number density times one's volume."""
    return _curves(r, radius, eta, 3, unit)


def overlapping_disks(
    r: ArrayLike, *, radius: float, eta: float, unit: str | None = None
) -> ExactCurves:
    """Exact curves of overlapping disks. `eta` is their number density times one's area."""
    return _curves(r, radius, eta, 2, unit)


def _curves(r: ArrayLike, radius: float, eta: float, ndim: int, unit: str | None) -> ExactCurves:
    formulas = Overlapping(number(radius, "radius", above=0), number(eta, "eta", above=0), ndim)
    return ExactCurves(magnitudes(r, "r"), formulas, unit)


@dataclass(frozen=True)
class Overlapping(Formulas):
    radius: float
    eta: float
    ndim: int

    @property
    def porosity(self) -> float:
        return math.exp(-self.eta)

    @property
    def specific_surface(self) -> float:
        return self.ndim * self.eta / self.radius * self.porosity

    @property
    def correlation_range(self) -> float:
        return 2 * self.radius

    def evaluate(self, r: Floats) -> tuple[Floats, Floats, Floats]:
        x = np.minimum(r / (2 * self.radius), 1)
        s2 = np.exp(-self.eta * (2 - overlap_fraction(x, self.ndim)))
        # `exposed` is the share of the particles through one point that miss the other point, and
        # `shared` the density of particles whose surface passes through both.
        if self.ndim == 3:
            exposed, shared = (1 + x) / 2, 3 / (4 * x)
        else:
            exposed, shared = 1 - np.arccos(x) / np.pi, 1 / (np.pi * x * np.sqrt(1 - x * x))
        surface = self.ndim * self.eta / self.radius * exposed
        shared = np.where(x < 1, shared * self.eta / self.radius**2, 0)
        return s2 * (surface**2 + shared), s2 * surface, s2
