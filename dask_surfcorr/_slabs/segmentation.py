"""Which voxels are void, solid, or outside the sample."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Bytes, Values
from dask_surfcorr._core.options import Options
from dask_surfcorr._slabs.column import Column, Slab
from dask_surfcorr.errors import ResultWarning

_FEW_LABELS = 16  # up to here, a comparison for each is faster than a search


def as_stored(number: float, dtype: np.dtype[Any]) -> float:
    """The value that the user means: 0.1 stands for float32(0.1) in a float32 volume."""
    if dtype.kind != "f" or not abs(number) <= float(np.finfo(dtype).max):
        return number
    stored = dtype.type(number)
    return float(stored) if float(str(stored)) == number else number


def is_among(values: Values, labels: Sequence[float], out: NDArray[np.bool_]) -> NDArray[np.bool_]:
    if len(labels) > _FEW_LABELS or not labels:
        out[...] = np.isin(values, labels)
        return out
    first, *others = (int(x) if values.dtype.kind != "f" and x % 1 == 0 else x for x in labels)
    np.equal(values, first, out=out)  # a float would have every voxel converted
    for label in others:
        out |= values == label
    return out


@dataclass(frozen=True)
class Segmentation:
    """The void is a set of labels, or lies on one side of a level, or between two."""

    labels: tuple[float, ...] = ()
    level: float | None = None
    above: bool = False
    floor: float = -math.inf  # the void lies above it

    def phases(self, values: Values, out: Bytes) -> Bytes:
        """VOID or SOLID for every value."""
        void = out.view(bool)
        if self.level is None:
            is_among(values, self.labels, void)
            return out
        side = np.greater if self.above else np.less_equal
        side(values, _at_most(self.level, values.dtype), out=void)
        if self.floor > -math.inf:
            void &= values > _at_most(self.floor, values.dtype)
        return out

    def of_slab(self, slab: Slab, column: Column, spare: Bytes) -> Bytes:
        """Its phases, in `spare` unless it has them already."""
        if slab.is_cut:
            return slab.values
        used = column.used(slab)
        phases = self.phases(slab.values[:used], spare[:used])
        phases |= slab.outside[:used]
        return spare


class Cut(NamedTuple):
    """What is void for one result: in a sweep there is one a level, and else one a phase."""

    level: float | None = None  # as it was chosen; None for labels that are not smoothed
    options: Mapping[str, Any] = {}  # where its result's differ from the run's
    warnings: Sequence[ResultWarning] = ()

    def segmentation(self, options: Options, dtype: np.dtype[Any]) -> Segmentation:
        """`dtype` is the source's."""
        void: Any = self.options.get("void", options.void)
        if self.level is None and void != "between":
            return Segmentation(labels=tuple(void))
        ends: Any = self.options["between"] if void == "between" else (-math.inf, self.level)
        floor, level = (x if options.smoothing_sigma else as_stored(x, dtype) for x in ends)
        return Segmentation(level=level, above=void == "above", floor=floor)


def _at_most(level: float, dtype: np.dtype[Any]) -> Any:
    """The last value of this type up to a level, so that no voxel needs converting."""
    if dtype.kind != "f":
        return math.floor(level)
    with np.errstate(over="ignore"):
        last = dtype.type(level)
    return last if float(last) <= level else np.nextafter(last, dtype.type(-np.inf))
