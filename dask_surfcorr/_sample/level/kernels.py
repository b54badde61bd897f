"""Counts of the values inside the sample, with the least and the greatest in each bin."""

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Integers, Values
from dask_surfcorr._jit import inline, jit

WHOLE = 2.0**53  # from here on, every float is a whole number
GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing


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
                    bins[row, 1], bins[row, 2] = min(bins[row, 1], value), max(bins[row, 2], value)


@jit
def add_to_table(values: Values, outside: Bytes, scale: float, start: int, table: Floats) -> int:
    """Like `add_to_bins`, for bins that lie far apart: `table` is a hash table of such rows.

    It goes from the voxel `start` in C order until the table is half full, and returns its end.
    """
    rows, columns = values.shape[1], values.shape[2]
    last, room = np.uint64(len(table) - 1), len(table) // 2
    for line in range(start // columns, values.shape[0] * rows):
        z, y = divmod(line, rows)
        for x in range(max(0, start - line * columns), columns):
            if outside[z, y, x]:
                continue
            value = np.float64(values[z, y, x])
            edge = _edge(value, scale)
            row = (np.float64(edge).view(np.uint64) * GOLDEN >> np.uint64(47)) & last
            while table[row, 0] and _edge(table[row, 1], scale) != edge:
                row = (row + np.uint64(1)) & last
            if not table[row, 0]:
                if not room:
                    return int(line * columns + x)
                room -= 1
            table[row, 0] += 1
            table[row, 1], table[row, 2] = min(table[row, 1], value), max(table[row, 2], value)
    return values.size


@inline
def _edge(value: float, scale: float) -> float:
    """The end of its bin that is nearer to zero. Adding 0 turns -0 into 0."""
    return value if abs(value) * scale >= WHOLE else np.trunc(value * scale) / scale + 0.0


@jit
def bin_edges(values: Floats, scale: float) -> Floats:
    edges = np.empty_like(values)
    for i in range(len(values)):
        edges[i] = _edge(values[i], scale)
    return edges
