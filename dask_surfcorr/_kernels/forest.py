"""Cuts a network down to some of its nodes, and keeps the widest way between any two of them."""

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Integers
from dask_surfcorr._kernels.distance import Squares
from dask_surfcorr._kernels.jit import inline, jit

LAP_BITS = 21  # laps around a periodic volume are one number: their count times 2**(21 × axis)


@inline
def _find(parents: Integers, laps: Integers, node: int) -> tuple[int, int]:
    """A node's root, and the laps from there to the node."""
    total = 0
    while parents[node] != node:
        total += laps[node]
        node = parents[node]
    return node, total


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
