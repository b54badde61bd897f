"""The measured functions, without their errors: what one jackknife replicate offers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr.errors import InputError

CURVES = ("fss", "fsv", "s2")
SCALARS = ("porosity", "specific_surface")


class Quantity(NamedTuple):
    """How files and figures label a value."""

    name: str
    long_name: str
    power: int  # of length, in its unit
    symbol: str


_CORE = (
    Quantity("r", "distance", 1, "$r$"),
    Quantity("fss", "surface-surface correlation function", -2, r"$F_\mathrm{ss}$"),
    Quantity("fsv", "surface-void correlation function", -1, r"$F_\mathrm{sv}$"),
    Quantity("s2", "two-point probability function of the void", 0, "$S_2$"),
    Quantity("porosity", "porosity", 0, r"$\phi$"),
    Quantity("specific_surface", "specific surface", -1, "$s$"),
)
CORE_QUANTITIES = {quantity.name: quantity for quantity in _CORE}


@dataclass(frozen=True, eq=False)
class AxisCurves:
    r: Floats
    fss: Floats
    fsv: Floats
    s2: Floats


@dataclass(frozen=True, eq=False)
class Curves(AxisCurves):
    porosity: float
    specific_surface: float
    ndim: int
    unit: str | None
    resolution: float
    axes: tuple[AxisCurves, ...] = ()
    extras: Mapping[str, Floats] = field(default_factory=dict)

    def along(self, axis: int) -> AxisCurves:
        if not isinstance(axis, int | np.integer) or not -len(self.axes) <= axis < len(self.axes):
            raise InputError(
                f"There are no curves along axis {axis!r}. Give one of "
                f"{list(range(len(self.axes)))}, or use the mean curves."
            )
        return self.axes[axis]


def ratio(sums: ArrayLike, counts: ArrayLike) -> Floats:
    """NaN where nothing was counted."""
    quotient: Floats = np.divide(sums, np.where(np.greater(counts, 0), counts, np.nan))
    return quotient


def mean_of_known(rows: Floats) -> Floats:
    known = ~np.isnan(rows)
    return ratio(np.where(known, rows, 0).sum(0), known.sum(0))
