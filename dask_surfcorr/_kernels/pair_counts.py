"""How many valid pairs a line has at each lag, from the ends of its stretches inside the sample.

The overlap of two intervals is piecewise linear in the lag, so it is four entries in a table of
second differences. A line that is masked like the one before it is only counted.
"""

from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Integers
from dask_surfcorr._kernels.codes import OUTSIDE_SITE, RIM_SITE
from dask_surfcorr._kernels.jit import inline, jit
from dask_surfcorr._kernels.lanes import bits, load, lowest_bit, splat, where

WIDTH = 32  # lines start at multiples of this


@inline
def _standing(sites: Bytes, at: int) -> Any:
    """Inner, rim or outside, in all but the lowest bit."""
    site = load(sites, at, WIDTH)
    return where(site > RIM_SITE - 1, site, RIM_SITE - 1)


@inline
def masked_alike(sites: Bytes, one: int, other: int, pitch: int) -> bool:
    differing = splat(0, np.uint8, WIDTH)
    for i in range(0, pitch, WIDTH):
        differing |= _standing(sites, one + i) ^ _standing(sites, other + i)
    return not bits(differing >> 1 != 0)


@inline
def _find_ends(sites: Bytes, line: int, pitch: int, limit: int, ends: Integers, at: int) -> int:
    """Append the starts and stops of the stretches of sites below `limit`."""
    before = 0
    for i in range(0, pitch, WIDTH):
        inside = bits(load(sites, line + i, WIDTH) < limit)
        changes = (inside ^ (inside << 1 | before)) & (2**WIDTH - 1)
        before = inside >> (WIDTH - 1)
        while changes:
            ends[at] = i + lowest_bit(changes)
            at, changes = at + 1, changes & (changes - 1)
    ends[at] = pitch
    return at + before


@inline
def _add_ramp(bends: Integers, table: int, lag: int, slope: int) -> None:
    """Add slope * max(0, l - lag). Column 0 holds the value at l = 0, column 1 + l a bend at l."""
    bends[table, 0] += slope * max(-lag, 0)
    bends[table, np.uint64(min(max(lag, 0) + 1, bends.shape[1] - 1))] += slope


@inline
def _add_overlaps(
    ends: Integers,
    firsts: tuple[int, int],
    seconds: tuple[int, int],
    own: int,
    times: int,
    bends: Integers,
    table: int,
) -> None:
    nearest = seconds[0]
    for i in range(firsts[0], firsts[1], 2):
        start, stop = ends[i], min(ends[i + 1], own)
        if start >= own:
            break
        while nearest < seconds[1] and ends[nearest + 1] <= start:
            nearest += 2
        for j in range(nearest, seconds[1], 2):
            if ends[j] - stop >= bends.shape[1]:
                break
            _add_ramp(bends, table, ends[j] - stop, times)
            _add_ramp(bends, table, ends[j] - start, -times)
            _add_ramp(bends, table, ends[j + 1] - stop, -times)
            _add_ramp(bends, table, ends[j + 1] - start, times)


@jit
def count_pairs(
    sites: Bytes, count: int, pitch: int, own: int, ends: Integers, bends: Integers
) -> None:
    """Add `count` lines to `bends`, whose rows are for Fss, Fsv (both senses) and S2."""
    times = 0
    for line in range(0, count * pitch, pitch):
        times += 1
        if line + pitch < count * pitch and masked_alike(sites, line, line + pitch, pitch):
            continue
        inner = 0, _find_ends(sites, line, pitch, RIM_SITE, ends, 0)
        valid = inner[1], _find_ends(sites, line, pitch, OUTSIDE_SITE, ends, inner[1])
        _add_overlaps(ends, inner, inner, own, times, bends, 0)
        _add_overlaps(ends, inner, valid, own, times, bends, 1)
        _add_overlaps(ends, valid, inner, own, times, bends, 1)
        _add_overlaps(ends, valid, valid, own, times, bends, 2)
        times = 0


@inline
def add_counts(bends: Integers, counts: Floats) -> None:
    for table in range(3):
        value, slope = bends[table, 0], 0
        for lag in range(counts.shape[1]):
            counts[table, lag] += value
            slope += bends[table, lag + 1]
            value += slope
