"""The curves of a particle model, which can be evaluated again at any distance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.checks import magnitudes
from dask_surfcorr._core.units import parse_unit

UNIT_VOLUME = {2: math.pi, 3: 4 * math.pi / 3}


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
