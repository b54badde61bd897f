"""Clusters within one block: their sizes, their pairs, and the throats between given voxels."""

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Floats, Integers, Values
from dask_surfcorr._kernels.codes import Triple
from dask_surfcorr._kernels.distance import Squares
from dask_surfcorr._kernels.jit import inline, jit

Labels = NDArray[np.int32]  # 0 outside the void

# A voxel holds its parent's index, or one of these, or as a root _FIRST_PORT less its port.
_DRY, _NO_PORT, _FIRST_PORT = -1, -2, -3


@jit
def count_labels(labels: Labels, low: Triple, high: Triple, counts: Integers) -> None:
    for z in range(low[0], high[0]):
        for y in range(low[1], high[1]):
            for label in labels[z, y, low[2] : high[2]]:
                if label:
                    counts[label] += 1


@jit
def count_equal_pairs(
    first: Values, second: Values, low: Triple, high: Triple, shift: Triple
) -> int:
    """Of `first` from `low` to `high`: the values but 0 that `second` has at index + `shift`."""
    count, ones, others = 0, first.reshape(-1), second.reshape(-1)
    for z in range(low[0], high[0]):
        for y in range(low[1], high[1]):
            one = np.uintp((z * first.shape[1] + y) * first.shape[2] + low[2])
            row = (z + shift[0]) * second.shape[1] + y + shift[1]
            other, equal = np.uintp(row * second.shape[2] + low[2] + shift[2]), np.int32(0)
            for x in range(np.uintp(high[2] - low[2])):
                label = ones[one + x]
                equal = np.int32(equal + ((label == others[other + x]) & (label != 0)))
            count += int(equal)
    return count


@jit
def add_equal_pairs(
    first: Values, second: Values, low: Triple, high: Triple, axis: int, gap: int, counts: Floats
) -> None:
    """By lag along `axis`. The array `second` begins `gap` voxels after `first` does."""
    sheet = 1 if axis == 0 else 0  # one at a time, which stays in the cache for all the lags
    start, stop, shift = np.array(low), np.array(high), np.zeros(3, np.int64)
    for index in range(low[sheet], high[sheet]):
        start[sheet], stop[sheet] = index, index + 1
        for lag in range(len(counts)):
            shift[axis] = lag - gap
            start[axis] = max(low[axis], gap - lag)
            stop[axis] = min(high[axis], gap - lag + second.shape[axis])
            if start[axis] < stop[axis]:
                counts[lag] += count_equal_pairs(
                    first,
                    second,
                    (start[0], start[1], start[2]),
                    (stop[0], stop[1], stop[2]),
                    (shift[0], shift[1], shift[2]),
                )


@jit
def rename(labels: Labels, names: Labels) -> None:
    flat = labels.reshape(-1)
    for index in range(len(flat)):
        flat[index] = names[flat[index]]


@jit
def flooding_keys(squares: Squares) -> Integers:
    """For each void voxel its square, above its index in an array one larger along each axis."""
    planes, rows, columns = squares.shape
    keys, count = np.empty(np.count_nonzero(squares) + 1, np.int64), 0
    for z in range(planes):
        for y in range(rows):
            start = (z * (rows + 1) + y) * (columns + 1)
            for x in range(columns):
                keys[count] = np.int64(squares[z, y, x]) << 32 | start + x
                count += squares[z, y, x] != 0
    return keys[:count]


@inline
def _root(parents: Labels, voxel: int) -> int:
    root = voxel
    while parents[root] >= 0:
        root = parents[root]
    while parents[voxel] >= 0:
        parents[voxel], voxel = root, parents[voxel]
    return root


@jit
def flood(keys: Integers, shape: Triple, port_keys: Integers) -> Integers:
    """Fill the void from its widest voxels down, and note where the pools of two ports meet.

    Both sets of keys rise. Each row of the result has two ports and the square at their throat.
    """
    row = shape[2] + 1
    plane = row * (shape[1] + 1)
    parents = np.full(plane * (shape[0] + 1), _DRY, np.int32)  # index -1 is in the padding too
    throats, count, port = np.empty((len(port_keys), 3), np.int64), 0, len(port_keys) - 1
    for key in keys[::-1]:
        voxel, square = key & 0xFFFFFFFF, key >> 32
        root, parents[voxel] = voxel, _NO_PORT
        while port >= 0 and port_keys[port] == key:
            if parents[voxel] != _NO_PORT:
                throats[count] = port, port + 1, square
                count += 1
            parents[voxel] = _FIRST_PORT - port
            port -= 1
        for step in (-1, 1, -row, row, -plane, plane):
            if parents[voxel + step] == _DRY:
                continue
            other = _root(parents, voxel + step)
            if other == root:
                continue
            if parents[root] != _NO_PORT and parents[other] != _NO_PORT:
                throats[count] = _FIRST_PORT - parents[root], _FIRST_PORT - parents[other], square
                count += 1
            if root == voxel or parents[other] < parents[root]:  # the pool with the wider port
                root, other = other, root
            parents[root] = min(parents[root], parents[other])
            parents[other] = root
    return throats[:count]
