"""The measured functions, without their errors: what one jackknife replicate offers."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr.errors import InputError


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
