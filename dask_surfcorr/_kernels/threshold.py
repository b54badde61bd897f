"""Phases from values, in one pass."""

from typing import Any

from dask_surfcorr._core.arrays import Bytes, Values
from dask_surfcorr._kernels.jit import jit


@jit
def classify(values: Values, low: Any, high: Any, invert: bool, outside: Bytes, out: Bytes) -> None:
    """The void is from `low` to `high`, or with `invert` all else. Both have the values' type."""
    for i in range(len(values)):
        out[i] = (((values[i] >= low) & (values[i] <= high)) != invert) | outside[i]
