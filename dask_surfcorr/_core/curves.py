"""The measured functions, without their errors: what one jackknife replicate offers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats, Integers, Shape
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._core.vectors import parse_vector, shortest
from dask_surfcorr.errors import InputError

CURVES = ("fss", "fsv", "s2")
SCALARS = ("porosity", "specific_surface")


@dataclass(frozen=True, eq=False)
class AxisCurves:
    r: Floats
    fss: Floats
    fsv: Floats
    s2: Floats
    extras: Mapping[str, Floats] = field(default_factory=dict, kw_only=True)

    def every(self, count: int) -> "AxisCurves":
        """At every so many lags."""
        extras = {k: x[(slice(None, None, count),) * x.ndim] for k, x in self.extras.items()}
        return AxisCurves(*(getattr(self, n)[::count] for n in ("r", *CURVES)), extras=extras)


class OffAxis(NamedTuple):
    """What a run has measured in other directions than the axes."""

    lines: Mapping[Shape, AxisCurves]  # by their shortest vectors
    # Rows of Fss, Fsv and S2 at any lag vectors, with Fsv in one sense or as the mean of both.
    lags: Callable[[Integers, bool], Floats] | None
    shares: Floats  # the squared cosines with the axes, averaged as the curves are


@dataclass(frozen=True, eq=False)
class Curves(AxisCurves):
    porosity: float
    specific_surface: float
    ndim: int
    unit: str | None
    resolution: float
    axes: tuple[AxisCurves, ...] = ()
    off_axis: OffAxis | None = None
    offset_counts: Floats | None = None  # the changes and pairs that give s
    tables: Tables = field(default_factory=dict)  # the pooled sums and the totals behind them
    provenance: Any = None

    def along(self, axis: Any) -> AxisCurves:
        """Along an axis, or a vector of whole numbers."""
        if self.axes and isinstance(axis, tuple | list | np.ndarray):
            vector = parse_vector(axis, self.ndim)
            return self._along_shortest(shortest(vector)).every(math.gcd(*vector))
        if not isinstance(axis, int | np.integer) or not -len(self.axes) <= axis < len(self.axes):
            raise InputError(
                f"There are no curves along axis {axis!r}. Give one of "
                f"{list(range(len(self.axes)))}, or use the mean curves."
            )
        return self.axes[axis]

    def _along_shortest(self, vector: Shape) -> AxisCurves:
        if vector.count(0) == self.ndim - 1:
            return self.axes[vector.index(1)]
        lines, lags, _ = self.off_axis or ({}, None, None)
        if vector in lines:
            return lines[vector]
        if lags is None:
            raise InputError(
                f"No line along {vector} was measured. Give directions=[{vector}], or 'all'."
            )
        step = math.hypot(*(move * axis.r[1] for move, axis in zip(vector, self.axes, strict=True)))
        if step > self.r[-1] * (1 + 1e-9):
            raise InputError(f"One step along {vector} is beyond r_max. Give a shorter vector.")
        steps = np.arange(math.ceil(round(self.r[-1] / step, 9)) + 1)
        if steps[-1] * step > self.r[-1] + 2 * self.resolution:  # no such lag is kept
            steps = steps[:-1]
        return AxisCurves(steps * step, *lags(np.outer(steps, vector), True))


def ratio(sums: ArrayLike, counts: ArrayLike) -> Floats:
    """NaN where nothing was counted."""
    quotient: Floats = np.divide(sums, np.where(np.greater(counts, 0), counts, np.nan))
    return quotient


def mean_of_known(rows: Floats) -> Floats:
    known = ~np.isnan(rows)
    return ratio(np.where(known, rows, 0).sum(0), known.sum(0))
