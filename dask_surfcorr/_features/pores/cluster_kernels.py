"""Clusters: their pairs and throats in one block, and the widest ways in a network."""

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Floats, Integers, Values
from dask_surfcorr._jit import bare, filled, inline, jit
from dask_surfcorr._jit.lanes import prefetch
from dask_surfcorr._slabs.kernels.codes import Triple

from .distance_kernels import Squares

Labels = NDArray[np.int32]  # 0 outside the void

# A voxel holds its parent's index, or one of these, or as a root _FIRST_PORT less its port.
_DRY, _NO_PORT, _FIRST_PORT = -1, -2, -3
_AHEAD = 12  # voxels of a flood, which leaps about in memory, are fetched before their turn
LAP_BITS = 21  # laps around a periodic volume are one number: their count times 2**(21 × axis)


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


@bare
def list_void(squares: Values, keys: Integers) -> None:
    """For each void voxel its square, above its index in an array one larger along each axis.

    `keys` has room for one more.
    """
    (planes, rows, columns), count = squares.shape, np.uintp(0)
    for z in range(planes):
        for y in range(rows):
            start = (z * (rows + 1) + y) * (columns + 1)
            for x in range(columns):
                keys[count] = np.int64(squares[z, y, x]) << 32 | start + x
                count += np.uintp(squares[z, y, x] != 0)


@inline
def root_of(parents: Labels, voxel: int) -> int:
    root = voxel
    while parents[np.uintp(root)] >= 0:
        root = parents[np.uintp(root)]
    while voxel != root:
        parents[np.uintp(voxel)], voxel = root, parents[np.uintp(voxel)]
    return root


@jit
def flood(keys: Integers, shape: Triple, port_keys: Integers, parents: Labels) -> Integers:
    """Fill the void from its widest voxels down, and note where the pools of two ports meet.

    Both sets of keys rise. Each row of the result has two ports and the square at their throat.
    `parents` has room for every index.
    """
    row = shape[2] + 1
    plane = row * (shape[1] + 1)
    parents[:] = _DRY  # index -1 is in the padding too
    throats, count, port = np.empty((len(port_keys), 3), np.int64), 0, len(port_keys) - 1
    for index in range(len(keys) - 1, -1, -1):
        key, coming = keys[index], keys[max(index - _AHEAD, 0)] & 0xFFFFFFFF
        for step in (0, -row, row, -plane, plane):
            prefetch(parents, coming + step)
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
            other = root_of(parents, voxel + step)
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


@inline
def _find(parents: Integers, laps: Integers, node: int) -> tuple[int, int]:
    """A node's root, and the laps from there to the node."""
    total = 0
    while parents[node] != node:
        total += laps[node]
        node = parents[node]
    return node, total


@jit
def entry_widths(links: Integers, count: int) -> Integers:
    """The widest way to each node from node 0 or a loop that winds. `links` are as `prune`'s."""
    parents, laps, sizes, entries = (
        np.arange(count),
        filled(count, 0),
        filled(count, 1),
        filled(count, 0),
    )
    entries[0] = 1
    for index in range(len(links)):
        one, to_one = _find(parents, laps, links[index, 0])
        other, to_other = _find(parents, laps, links[index, 1])
        between = to_one + links[index, 3] - to_other
        if entries[one] or entries[other] or (one == other and between):
            for root in (one, other):
                entries[root] = entries[root] or links[index, 2]
        elif one != other:
            if sizes[one] < sizes[other]:
                one, other, between = other, one, -between
            parents[other], laps[other] = one, between
            sizes[one] += sizes[other]
    for node in range(count):
        entries[node] = entries[_find(parents, laps, node)[0]]
    return entries


@inline
def _close_loop(laps: int, width: int, to_ends: Squares, critical: Integers) -> None:
    """A loop that winds around an axis counts as a way to both of its ends."""
    half = 1 << LAP_BITS - 1
    for axis in range(3):
        turns = (laps + half) % (2 * half) - half
        laps = (laps - turns) >> LAP_BITS
        if turns:
            critical[axis] = max(critical[axis], width)
            for end in (2 * axis, 2 * axis + 1):
                to_ends[end] = max(to_ends[end], width)


@jit
def prune(
    links: Integers, kept: NDArray[np.bool_], to_ends: Squares, critical: Integers
) -> tuple[Integers, Integers, Squares, Integers]:
    """Kruskal's algorithm, on `links` of two nodes, a width and laps, with the widest first.

    It raises `to_ends` of the kept nodes by the ways through the others, and `critical` by each
    way from end to end. It returns each node's root; for each root a kept node, or -1, and the
    widest ways to the ends; and the links between kept nodes.
    """
    count = len(kept)
    parents, laps, sizes = np.arange(count), np.zeros(count, np.int64), np.ones(count, np.int64)
    heads, best = np.where(kept, parents, -1), to_ends.copy()
    new, made = np.empty((kept.sum(), 4), np.int64), 0
    for index in range(len(links)):
        one, to_one = _find(parents, laps, links[index, 0])
        other, to_other = _find(parents, laps, links[index, 1])
        width, between = links[index, 2], to_one + links[index, 3] - to_other
        if one == other:
            if between:
                _close_loop(between, width, best[one], critical)
                if heads[one] >= 0:
                    _close_loop(between, width, to_ends[heads[one]], critical)
            continue
        if sizes[one] < sizes[other]:
            one, other, between = other, one, -between
        parents[other], laps[other] = one, between
        sizes[one] += sizes[other]
        if heads[one] >= 0 and heads[other] >= 0:
            apart = _find(parents, laps, heads[other])[1] - _find(parents, laps, heads[one])[1]
            new[made] = heads[one], heads[other], width, apart
            made += 1
        head = heads[one] = max(heads[one], heads[other])
        for end in range(6):
            through = min(width, best[one, end], best[other, end ^ 1])
            critical[end // 2] = max(critical[end // 2], through)
        for end in range(6):
            best[one, end] = max(best[one, end], best[other, end])
            if head >= 0:
                to_ends[head, end] = max(to_ends[head, end], min(width, best[one, end]))
    roots = np.array([_find(parents, laps, node)[0] for node in range(count)], np.int64)
    return roots, heads, best, new[:made]
