"""Sums of products along lines: area × area, area × void and void × void, in exact integers.

Lines are laid end to end, far enough apart that no pair spans two. Work is done only at the
interface, for 64 lags at a time, which stay in registers:

- area × area visits each two neighbouring voxels that have some area;
- a sum over the void changes from one lag to the next only at the ends of the void's runs, so
  those ends give its differences.
"""

from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Integers, Values
from dask_surfcorr._curves.kernels.interface import Slot, list_ends, list_pairs, unpack
from dask_surfcorr._curves.kernels.pair_counts import ROWS, WIDTH, add_counts, count_pairs
from dask_surfcorr._jit import filled, inline, jit
from dask_surfcorr._jit.lanes import convert, interleave, load, pair_dot, repeat, splat, store, view
from dask_surfcorr._slabs.kernels.codes import OUTSIDE_SITE, SLACK, SLOT
from dask_surfcorr._slabs.kernels.lines import BATCH, Lines, copy_lines

LAGS = SLOT
CACHED_SITES = 8192  # unpacked at a time, to stay in the first-level cache
FEWEST_LINES = 8  # unpacked at a time, however long
MOST_ENDS = 254  # between two widenings, so that neither an int8 nor an int16 can overflow
MOST_PAIRS = 2**17  # likewise for a uint32

# Narrow terms are viewed as half as many lanes of twice the width, and added up both whole and by
# their upper halves alone. That takes fewer instructions than widening them.


@inline
def _separate(whole: Any, upper: Any, width: int) -> Any:
    return interleave(whole - (upper << width), upper)


@inline
def _add(totals: Integers, at: int, sums: Any) -> None:
    store(totals, at, load(totals, at, LAGS) + sums)


@inline
def _over_runs(values: Bytes, shift: int, ends: Values, first: int, last: int) -> tuple[Any, Any]:
    """The sums of values[stop + shift + l] - values[start + shift + l], and of their last bits."""
    whole = upper = splat(0, np.int16, 32)
    lowest = splat(0, np.uint8, LAGS)
    for k in range(first, last, 2):
        before = load(values, ends[np.uint64(k)] + shift, LAGS)
        after = load(values, ends[np.uint64(k + 1)] + shift, LAGS)
        less, more = view(before, np.int16), view(after, np.int16)
        whole, upper = whole + (more - less), upper + ((more >> 8) - (less >> 8))
        lowest += (after & 1) - (before & 1)
    return convert(_separate(whole, upper, 8), np.int64), convert(view(lowest, np.int8), np.int64)


@inline
def _products(area: Bytes, own_area: Bytes, at: int, shift: int) -> tuple[Any, Any]:
    """Of a pair, at the lags shift + 1, shift + 3, … and at shift + 2, shift + 4, …."""
    pair = repeat(load(own_area, at, 2), 32)
    return (
        pair_dot(load(area, at + shift + 1, LAGS), pair),
        pair_dot(load(area, at + shift + 2, LAGS), pair),
    )


@inline
def _over_pairs(
    area: Bytes, own_area: Bytes, shift: int, pairs: Values, first: int, last: int
) -> Any:
    """The products at the lags from shift + 1 on, for an even number of pairs."""
    odd = odd_upper = even = even_upper = splat(0, np.uint32, 16)
    for k in range(first, last, 2):  # a uint16 holds two of them
        one = _products(area, own_area, pairs[np.uint64(k)], shift)
        other = _products(area, own_area, pairs[np.uint64(k + 1)], shift)
        two_odd, two_even = view(one[0] + other[0], np.uint32), view(one[1] + other[1], np.uint32)
        odd, odd_upper = odd + two_odd, odd_upper + (two_odd >> 16)
        even, even_upper = even + two_even, even_upper + (two_even >> 16)
    both = interleave(_separate(odd, odd_upper, 16), _separate(even, even_upper, 16))
    return convert(both, np.int64)


@jit
def add_pair_sums(sites: Bytes, lines: Lines, sums: Floats, counts: Floats, with_area: bool) -> int:
    """Add to `sums` and `counts`, with rows for Fss, Fsv (both senses) and S2, and a column a lag.

    Fss at lag 0 is left out. Without `with_area`, only S2 is summed. Returns the area of the lines'
    own voxels.
    """
    own, lags = lines.own, min(sums.shape[1], lines.length) - 1
    span = max(1, (lags + LAGS - 1) // LAGS) * LAGS
    pitch, own_slots = (own + span + WIDTH - 1) & -WIDTH, (own + SLOT - 1) // SLOT
    slots = own_slots + min(lines.length - own + SLOT - 1, span) // SLOT
    group = FEWEST_LINES
    while group < BATCH and 2 * group * pitch <= CACHED_SITES:
        group *= 2
    size, listed = group * pitch + SLACK, group * (pitch + 2 * slots) + SLACK
    copied = filled(BATCH * pitch, np.uint8(OUTSIDE_SITE))
    area, both = filled(size, np.uint8(0)), filled(size, np.uint8(0))
    guarded_area = filled(span + size, np.uint8(0))  # zeros before it, to look back into
    own_area = guarded_area[span:]
    ends, pairs = np.empty(listed, np.int32), np.empty(listed, np.int32)
    end_bounds, pair_bounds, words = (
        filled(slots + 1, 0),
        filled(slots + 1, 0),
        filled(3 * group, 0),
    )
    stretches, bends = filled(2 * pitch + 4, 0), filled(ROWS * (sums.shape[1] + 2), 0)
    # By lag from 1 on. All but the products are differences from the lag before.
    products, forward, voids = filled(span, 0), filled(span, 0), filled(span, 0)
    backward = filled(span, 0)  # in falling order of lags
    all_area = surface_void = void_void = 0

    for sheet in range(lines.sheets):
        for batch in range(0, lines.width, BATCH):
            in_batch = copy_lines(sites, lines, sheet, batch, copied, pitch)
            count_pairs(copied, in_batch, pitch, own, stretches, bends)
            for line in range(0, in_batch, group):
                rows, count = copied[line * pitch :], min(group, in_batch - line)
                for slot in range(slots):
                    is_own = slot < own_slots
                    at = slot * SLOT if is_own else own + (slot - own_slots) * SLOT
                    place = Slot(at, count, pitch, min(SLOT, own - at) if is_own else 0)
                    more = unpack(rows, place, 255 * with_area, area, own_area, both, words)
                    all_area, surface_void = all_area + more[0], surface_void + 2 * more[1]
                    void_void += more[2]
                    end_bounds[slot + 1] = end_bounds[slot]
                    if is_own or with_area:
                        end_bounds[slot + 1] = list_ends(words, place, ends, end_bounds[slot])
                    if is_own and with_area:
                        pair_bounds[slot + 1] = list_pairs(words, place, pairs, pair_bounds[slot])
                for lag in range(0, span, LAGS):
                    # Later slots see only a wall at these lags.
                    reaching = min(own_slots, (lines.length - lag + SLOT - 1) // SLOT)
                    last = pair_bounds[reaching]
                    for k in range(0, last, MOST_PAIRS):
                        stop = min(k + MOST_PAIRS, last)
                        _add(products, lag, _over_pairs(area, own_area, lag, pairs, k, stop))
                    last = end_bounds[reaching]
                    for k in range(0, last, MOST_ENDS):
                        mixed, void = _over_runs(both, lag, ends, k, min(k + MOST_ENDS, last))
                        _add(forward, lag, mixed)
                        _add(voids, lag, void)
                    # From the area to the void: only these slots see own voxels behind them.
                    near = lag // SLOT if lag < own else own_slots + (lag - own) // SLOT
                    far = min(slots, own_slots + lag // SLOT + 1) if with_area else 0
                    back = span - LAGS - lag
                    for k in range(end_bounds[min(near, far)], end_bounds[far], MOST_ENDS):
                        stop = min(k + MOST_ENDS, end_bounds[far])
                        _add(backward, back, _over_runs(guarded_area, back, ends, k, stop)[0])

    add_counts(bends, counts)
    for lag in range(min(sums.shape[1], span + 1)):
        if lag:
            sums[0, lag] += products[lag - 1]
            surface_void += (forward[lag - 1] - voids[lag - 1]) // 2 - backward[span - lag]
            void_void += voids[lag - 1]
        sums[1, lag] += surface_void
        sums[2, lag] += void_void
    return all_area
