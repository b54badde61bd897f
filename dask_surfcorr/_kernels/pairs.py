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
from dask_surfcorr._kernels.codes import OUTSIDE_SITE, SLACK
from dask_surfcorr._kernels.interface import PAIRS, SLOT, STARTS, STOPS, Unpacked, unpack
from dask_surfcorr._kernels.jit import inline, jit
from dask_surfcorr._kernels.lanes import (
    interleave,
    load,
    pair_dot,
    repeat,
    splat,
    store,
    view,
    widen,
)
from dask_surfcorr._kernels.lines import BATCH, Lines, copy_lines
from dask_surfcorr._kernels.pair_counts import WIDTH, add_counts, count_pairs

LAGS = SLOT
CACHED_SITES = 8192  # unpacked at a time, to stay in the first-level cache
FEWEST_LINES = 8  # unpacked at a time, however long
MOST_RUNS = 255  # between two widenings, so that neither a uint8 nor a uint16 can overflow
MOST_PAIRS = 2**17  # likewise for a uint32

# Narrow terms are viewed as half as many lanes of twice the width, and added up both whole and by
# their upper halves alone. That takes fewer instructions than widening them.


@inline
def _separate(whole: Any, upper: Any, width: int) -> Any:
    return interleave(whole - (upper << width), upper)


@inline
def _sum_of_rows(values: Bytes, places: Values, first: int, last: int) -> tuple[Any, Any]:
    """The sums of values[place + l], and of their lowest bits, over a range of places."""
    whole = upper = splat(0, np.uint16, 32)
    lowest = splat(0, np.uint8, LAGS)
    for k in range(first, last):
        row = load(values, places[np.uint64(k)], LAGS)
        words = view(row, np.uint16)
        whole, upper, lowest = whole + words, upper + (words >> 8), lowest + (row & 1)
    return widen(_separate(whole, upper, 8), np.int32), widen(lowest, np.int32)


@inline
def _add(totals: Integers, at: int, sums: Any) -> None:
    store(totals, at, load(totals, at, LAGS) + widen(sums, np.int64))


@jit
def _add_run_ends(
    values: Bytes,
    shift: int,
    found: Unpacked,
    slots: tuple[int, int],
    totals: Integers,
    odd: Integers | None,
) -> None:
    """Add values[stop + shift + l] - values[start + shift + l], for the ends in a range of slots.

    `odd` gets the same for the values' lowest bits.
    """
    start, starts_end = found.bounds[STARTS, slots[0]], found.bounds[STARTS, slots[1]]
    stop, stops_end = found.bounds[STOPS, slots[0]], found.bounds[STOPS, slots[1]]
    moved = values[shift:]
    while start < starts_end or stop < stops_end:
        next_start, next_stop = min(start + MOST_RUNS, starts_end), min(stop + MOST_RUNS, stops_end)
        after, odd_after = _sum_of_rows(moved, found.stops, stop, next_stop)
        before, odd_before = _sum_of_rows(moved, found.starts, start, next_start)
        _add(totals, shift, after - before)
        if odd is not None:
            _add(odd, shift, odd_after - odd_before)
        start, stop = next_start, next_stop


@inline
def _products(found: Unpacked, k: int, shift: int) -> tuple[Any, Any]:
    """Of the kth pair, at the lags shift + 1, shift + 3, … and at shift + 2, shift + 4, …."""
    at = found.pairs[np.uint64(k)]
    pair = repeat(load(found.own_area, at, 2), 32)
    return (
        pair_dot(load(found.area, at + shift + 1, LAGS), pair),
        pair_dot(load(found.area, at + shift + 2, LAGS), pair),
    )


@jit
def _add_area_products(found: Unpacked, shift: int, last: int, totals: Integers) -> None:
    """Add the products at the lags from shift + 1 on, for the pairs in the slots before `last`."""
    count = found.bounds[PAIRS, last]
    for batch in range(0, count, MOST_PAIRS):
        odd = odd_upper = even = even_upper = splat(0, np.uint32, 16)
        for k in range(batch, min(batch + MOST_PAIRS, count), 2):
            at_odd, at_even = _products(found, k, shift)
            if k + 1 < count:  # a uint16 holds two of these
                more_odd, more_even = _products(found, k + 1, shift)
                at_odd, at_even = at_odd + more_odd, at_even + more_even
            two_odd, two_even = view(at_odd, np.uint32), view(at_even, np.uint32)
            odd, odd_upper = odd + two_odd, odd_upper + (two_odd >> 16)
            even, even_upper = even + two_even, even_upper + (two_even >> 16)
        _add(
            totals,
            shift,
            interleave(_separate(odd, odd_upper, 16), _separate(even, even_upper, 16)),
        )


@jit
def add_pair_sums(sites: Bytes, lines: Lines, sums: Floats, counts: Floats) -> int:
    """Add to `sums` and `counts`, with rows for Fss, Fsv (both senses) and S2, and a column a lag.

    Fss at lag 0 is left out. Returns the area of the lines' own voxels.
    """
    own, halo = lines.own, lines.length - lines.own
    span = max(1, -(-min(sums.shape[1] - 1, lines.length - 1) // LAGS)) * LAGS
    pitch = -(-(own + span) // WIDTH) * WIDTH
    own_slots = -(-own // SLOT)
    slots = own_slots + (min(halo // SLOT + 1, span // SLOT) if halo else 0)
    group = FEWEST_LINES
    while group < BATCH and 2 * group * pitch <= CACHED_SITES:
        group *= 2
    size = group * pitch + SLACK
    copied = np.full(BATCH * pitch, OUTSIDE_SITE, np.uint8)
    guarded_area = np.zeros(span + size, np.uint8)  # zeros before it, to look back into
    lists = np.empty((3, size), np.int32)
    found = Unpacked(
        np.zeros(size, np.uint8),
        guarded_area[span:],
        np.zeros(size, np.uint8),
        lists[STARTS],
        lists[STOPS],
        lists[PAIRS],
        np.zeros((3, slots + 1), np.int64),
        np.zeros(group, np.int64),
    )
    stretches = np.empty(2 * pitch + 4, np.int64)
    bends = np.zeros((3, sums.shape[1] + 2), np.int64)
    products, forward = np.zeros(span, np.int64), np.zeros(span, np.int64)
    backward, voids = np.zeros(span, np.int64), np.zeros(span, np.int64)
    all_area = surface_void = void_void = 0

    for sheet in range(lines.sheets):
        for batch in range(0, lines.width, BATCH):
            in_batch = min(BATCH, lines.width - batch)
            first = lines.first + sheet * lines.sheet_step + batch * lines.width_step
            copy_lines(sites, lines, first, in_batch, copied, pitch)
            count_pairs(copied, in_batch, pitch, own, stretches, bends)
            for line in range(0, in_batch, group):
                count = min(group, in_batch - line)
                area, in_void, void = unpack(
                    copied[line * pitch :], count, pitch, own, slots, found
                )
                all_area += area
                surface_void += 2 * in_void
                void_void += void
                for lag in range(0, span, LAGS):
                    # Later slots see only a wall at these lags.
                    reaching = min(own_slots, -(-(lines.length - lag) // SLOT))
                    _add_area_products(found, lag, reaching, products)
                    _add_run_ends(found.both, lag, found, (0, reaching), forward, voids)
                    # From the void back to the area: only these slots see own voxels at these lags.
                    near = lag // SLOT if lag < own else own_slots + (lag - own) // SLOT
                    far = min(slots, own_slots + lag // SLOT + 1)
                    _add_run_ends(
                        guarded_area,
                        span - LAGS - lag,
                        found,
                        (min(near, far), far),
                        backward,
                        None,
                    )

    add_counts(bends, counts)
    for lag in range(min(sums.shape[1], span + 1)):
        if lag:
            sums[0, lag] += products[lag - 1]
            surface_void += (forward[lag - 1] - voids[lag - 1]) // 2 - backward[span - lag]
            void_void += voids[lag - 1]
        sums[1, lag] += surface_void
        sums[2, lag] += void_void
    return all_area
