"""Counts of the values inside the sample, with the least and the greatest in each bin."""

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Integers, Values
from dask_surfcorr._kernels.jit import jit


@jit
def add_whole_values(values: Values, outside: Bytes, least: int, counts: Integers) -> None:
    """`counts` has an entry for every value of a narrow integer type, from `least` on."""
    for z in range(values.shape[0]):
        for y in range(values.shape[1]):
            for x in range(values.shape[2]):
                counts[np.uint64(values[z, y, x] - least)] += outside[z, y, x] == 0


@jit
def value_range(values: Values, outside: Bytes) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for z in range(values.shape[0]):
        for y in range(values.shape[1]):
            for x in range(values.shape[2]):
                if not outside[z, y, x]:
                    value = np.float64(values[z, y, x])
                    if not low <= value <= high:
                        low, high = min(low, value), max(high, value)
    return low, high


@jit
def add_to_bins(values: Values, outside: Bytes, scale: float, first: int, bins: Floats) -> None:
    """`bins` has a row (count, least, greatest) for each whole part of value × scale."""
    for z in range(values.shape[0]):
        for y in range(values.shape[1]):
            for x in range(values.shape[2]):
                if not outside[z, y, x]:
                    value = np.float64(values[z, y, x])
                    row = np.uint64(int(value * scale) - first)
                    bins[row, 0] += 1
                    if not bins[row, 1] <= value <= bins[row, 2]:
                        bins[row, 1] = min(bins[row, 1], value)
                        bins[row, 2] = max(bins[row, 2], value)
