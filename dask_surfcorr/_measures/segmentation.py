"""Which voxels are void, solid, or outside the sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Bytes, Values
from dask_surfcorr._core.options import Options
from dask_surfcorr._kernels.threshold import classify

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
    """The void is a set of labels, or lies on one side of a level."""

    labels: tuple[float, ...] = ()
    level: float | None = None
    above: bool = False

    @classmethod
    def of(cls, options: Options, level: float | None, dtype: np.dtype[Any]) -> Self:
        """`dtype` is the source's."""
        if level is None:
            return cls(labels=options.labels)
        exact = level if options.smoothing_sigma else as_stored(level, dtype)
        return cls(level=exact, above=options.void == "above")

    def phases(self, values: Values, outside: Bytes, out: Bytes) -> Bytes:
        """All three arrays are flat."""
        if self.level is None and len(self.labels) > 1:
            is_among(values, self.labels, out.view(bool))
            out |= outside
        else:
            ends = (self.labels[0],) * 2 if self.level is None else (-math.inf, self.level)
            low, high = in_type(*ends, values.dtype)
            classify(values, low, high, self.above, outside, out)
        return out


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
