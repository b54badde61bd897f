"""Phases from values, in one pass."""

from typing import Any

from dask_surfcorr._core.arrays import Bytes, Values
from dask_surfcorr._kernels.codes import VOID
from dask_surfcorr._kernels.jit import bare


@bare
def classify(values: Values, low: Any, high: Any, invert: bool, outside: Bytes, out: Bytes) -> None:
    """The void is from `low` to `high`, or with `invert` all else. Both have the values' type."""
    for i in range(len(values)):
        out[i] = (((values[i] >= low) & (values[i] <= high)) != invert) | outside[i]


@bare
def to_signs(phases: Bytes) -> None:
    """In place, so that as int8 they are -1 in the void and 1 elsewhere."""
    for i in range(len(phases)):
        phases[i] = 255 if phases[i] == VOID else 1
