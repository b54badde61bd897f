"""Which voxels are void, solid, or outside the sample."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Bytes, Values
from dask_surfcorr._core.options import Options
from dask_surfcorr._slabs.kernels.codes import classify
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
    np.equal(values, labels[0], out=out)
    for label in labels[1:]:
        out |= values == label
    return out


@dataclass(frozen=True)
class Segmentation:
    """The void is a set of labels, or lies on one side of a level, or between two."""

    labels: tuple[float, ...] = ()
    level: float | None = None
    above: bool = False
    floor: float = -math.inf  # the void lies above it

    def phases(self, values: Values, outside: Bytes, out: Bytes) -> Bytes:
        """All three arrays are flat."""
        if self.level is None and len(self.labels) > 1:
            is_among(values, self.labels, out.view(bool))
            out |= outside
        else:
            floor = self.floor if math.isinf(self.floor) else math.nextafter(self.floor, math.inf)
            ends = (self.labels[0],) * 2 if self.level is None else (floor, self.level)
            low, high = in_type(*ends, values.dtype)
            classify(values, low, high, self.above, outside, out)
        return out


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


def in_type(low: float, high: float, dtype: np.dtype[Any]) -> tuple[Any, Any]:
    """The first and last value of this type in a range, so that no voxel needs converting."""
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            first, last = dtype.type(low), dtype.type(high)
        return (
            first if float(first) >= low else np.nextafter(first, dtype.type(np.inf)),
            last if float(last) <= high else np.nextafter(last, dtype.type(-np.inf)),
        )
    low, high = max(low, np.iinfo(dtype).min), min(high, np.iinfo(dtype).max)
    if not low <= high:
        return dtype.type(1), dtype.type(0)
    return dtype.type(math.ceil(low)), dtype.type(math.floor(high))
