"""How many valid pairs a line has at each lag, from the ends of its stretches inside the sample.

The overlap of two intervals is piecewise linear in the lag, so it is four entries in a table of
second differences. A line that is masked like the one before it is only counted.
"""

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Integers
from dask_surfcorr._jit import inline
from dask_surfcorr._jit.lanes import bits, load, lowest_bit, splat, where
from dask_surfcorr._slabs.kernels.codes import OUTSIDE_SITE, RIM_SITE, VOID

Range = tuple[int, int]

WIDTH = 64  # lines start at multiples of this
ROWS = 4  # of the table of second differences
# Kinds of sites: the bits that tell, and what they stay below once the phase is flipped.
INNER, VALID, IN_VOID = (255, RIM_SITE), (255, OUTSIDE_SITE), (VOID, 1)


@inline
def masked_alike(sites: Bytes, start: int, stop: int, pitch: int) -> bool:
    """Whether each site in a range is inner, rim or outside as the one on the next line is."""
    differing = splat(0, np.uint8, WIDTH)
    for at in range(start, stop, WIDTH):
        one, other = load(sites, at, WIDTH), load(sites, at + pitch, WIDTH)
        one = where(one > RIM_SITE - 1, one, RIM_SITE - 1)
        differing |= one ^ where(other > RIM_SITE - 1, other, RIM_SITE - 1)
    return not bits(differing >> 1 != 0)


@inline
def _has_rim(sites: Bytes, line: int, pitch: int) -> bool:
    found = 0
    for at in range(line, line + pitch, WIDTH):
        found |= bits(load(sites, at, WIDTH) | VOID == RIM_SITE | VOID)
    return found != 0


@inline
def find_ends(
    sites: Bytes, line: int, pitch: int, kind: tuple[int, int], ends: Integers, at: int
) -> int:
    """Append the starts and stops of a line's stretches of one kind of sites."""
    before = 0
    for i in range(0, pitch, WIDTH):
        inside = bits((load(sites, line + i, WIDTH) ^ VOID) & kind[0] < kind[1])
        changes, before = inside ^ (inside << 1 | before), int(inside < 0)
        while changes:
            ends[np.uint64(at)] = i + lowest_bit(changes)
            at, changes = at + 1, changes & (changes - 1)
    ends[np.uint64(at)] = pitch
    return at + before


@inline
def _add_overlap(
    one: Range, other: Range, times: int, bends: Integers, row: int, last: int
) -> None:
    """Entry 0 of the row holds the value at lag 0, and entry 1 + l the bend at lag l."""
    value = first_slope = 0
    for end in range(4):  # each end of the one against each end of the other
        lag = (other[1] if end & 2 else other[0]) - (one[0] if end & 1 else one[1])
        slope = -times if (end ^ end >> 1) & 1 else times
        if lag <= 0:
            value, first_slope = value - slope * lag, first_slope + slope
        elif lag < last:
            bends[np.uint64(row + lag + 1)] += slope
    bends[np.uint64(row)] += value
    bends[np.uint64(row + 1)] += first_slope


@inline
def count_pairs(
    sites: Bytes, count: int, pitch: int, own: int, ends: Integers, bends: Integers
) -> None:
    """Add `count` lines to `bends`.

    Its rows are for Fss, Fsv (both senses) and S2, and for lines whose pairs count for all three.
    """
    last, columns = (count - 1) * pitch, len(bends) // ROWS
    is_even = masked_alike(sites, 0, min(pitch, last), pitch) and masked_alike(
        sites, 0, last, pitch
    )
    times = count - 1 if is_even else 0
    for line in range(times * pitch, last + 1, pitch):
        times += 1
        if line < last and masked_alike(sites, line, line + pitch, pitch):
            continue
        inner = 0, find_ends(sites, line, pitch, INNER, ends, 0)
        has_rim = _has_rim(sites, line, pitch)
        valid = inner[1], find_ends(sites, line, pitch, VALID, ends, inner[1]) if has_rim else 0
        for plain in range(4 if has_rim else 1):  # its bits say which points need no area
            row = (plain + 1 >> 1 if has_rim else ROWS - 1) * columns
            firsts, (nearest, most) = valid if plain & 1 else inner, valid if plain & 2 else inner
            for i in range(firsts[0], firsts[1], 2):
                one = min(ends[np.uint64(i)], own), min(ends[np.uint64(i + 1)], own)
                while nearest < most and ends[np.uint64(nearest + 1)] <= one[0]:
                    nearest += 2
                for j in range(nearest, most, 2):
                    other = ends[np.uint64(j)], ends[np.uint64(j + 1)]
                    if other[0] - one[1] >= columns or one[0] == own:
                        break
                    _add_overlap(one, other, times, bends, row, columns - 1)
        times = 0


@inline
def add_counts(bends: Integers, counts: Floats) -> None:
    columns = len(bends) // ROWS
    for table in range(3):
        own, common, times = table * columns, (ROWS - 1) * columns, 1 + (table == 1)
        value, slope = bends[own] + times * bends[common], 0
        for lag in range(counts.shape[1]):
            counts[table, lag] += value
            slope += bends[own + lag + 1] + times * bends[common + lag + 1]
            value += slope
