"""How many valid pairs a line has at each lag, from the ends of its stretches inside the sample.

The overlap of two intervals is piecewise linear in the lag, so it is four entries in a table of
second differences. A line that is masked like the one before it is only counted.
"""

from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Integers
from dask_surfcorr._kernels.codes import OUTSIDE_SITE, RIM_SITE, VOID
from dask_surfcorr._kernels.jit import bare, inline
from dask_surfcorr._kernels.lanes import bits, load, lowest_bit, splat, where

WIDTH = 32  # lines start at multiples of this
# Kinds of sites: the bits that tell, and what they stay below once the phase is flipped.
INNER, VALID, IN_VOID = (255, RIM_SITE), (255, OUTSIDE_SITE), (VOID, 1)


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
def find_ends(
    sites: Bytes, line: int, pitch: int, kind: tuple[int, int], ends: Integers, at: int
) -> int:
    """Append the starts and stops of a line's stretches of one kind of sites."""
    before = 0
    for i in range(0, pitch, WIDTH):
        inside = bits((load(sites, line + i, WIDTH) ^ VOID) & kind[0] < kind[1])
        changes = (inside ^ (inside << 1 | before)) & (2**WIDTH - 1)
        before = inside >> (WIDTH - 1)
        while changes:
            ends[np.uint64(at)] = i + lowest_bit(changes)
            at, changes = at + 1, changes & (changes - 1)
    ends[np.uint64(at)] = pitch
    return at + before


@inline
def _add_ramp(bends: Integers, table: int, lag: int, slope: int) -> None:
    """Add slope * max(0, l - lag). Column 0 holds the value at l = 0, column 1 + l a bend at l."""
    row = np.uint64(table)
    bends[row, 0] += slope * max(-lag, 0)
    bends[row, np.uint64(min(max(lag, 0) + 1, bends.shape[1] - 1))] += slope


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
            for end in range(4):  # each end of the one against each end of the other
                lag = ends[j + (end >> 1)] - (start if end & 1 else stop)
                _add_ramp(bends, table, lag, -times if end in (1, 2) else times)


@bare
def count_pairs(
    sites: Bytes, count: int, pitch: int, own: int, ends: Integers, bends: Integers
) -> None:
    """Add `count` lines to `bends`, whose rows are for Fss, Fsv (both senses) and S2."""
    times = 0
    for line in range(0, count * pitch, pitch):
        times += 1
        if line + pitch < count * pitch and masked_alike(sites, line, line + pitch, pitch):
            continue
        inner = 0, find_ends(sites, line, pitch, INNER, ends, 0)
        valid = inner[1], find_ends(sites, line, pitch, VALID, ends, inner[1])
        for plain in range(4):  # its bits say which of the two points needs no area
            first, second = valid if plain & 1 else inner, valid if plain & 2 else inner
            _add_overlaps(ends, first, second, own, times, bends, (plain + 1) >> 1)
        times = 0


@inline
def add_counts(bends: Integers, counts: Floats) -> None:
    for table in range(3):
        value, slope = bends[table, 0], 0
        for lag in range(counts.shape[1]):
            counts[table, lag] += value
            slope += bends[table, lag + 1]
            value += slope
