"""Sums of products along lines: area × area, area × void and void × void, in exact integers.

Lines are laid end to end, far enough apart that no pair spans two. Work is done only at the
interface, for 64 lags at a time, which stay in registers:

- area × area visits each two neighbouring voxels that have some area;
- a sum over the void changes from one lag to the next only at the ends of the void's runs, so
  those ends give its differences.
"""

from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Integers, Values, aligned_zeros
from dask_surfcorr._kernels.codes import OUTSIDE_SITE, SLACK
from dask_surfcorr._kernels.interface import SLOT, Unpacked, unpack
from dask_surfcorr._kernels.jit import bare, inline
from dask_surfcorr._kernels.lanes import (
    interleave,
    load,
    pair_dot,
    repeat,
    splat,
    store,
    view,
    convert,
)
from dask_surfcorr._kernels.lines import BATCH, Lines, copy_lines
from dask_surfcorr._kernels.pair_counts import WIDTH, add_counts, count_pairs

LAGS = SLOT
CACHED_SITES = 8192  # unpacked at a time, to stay in the first-level cache
FEWEST_LINES = 8  # unpacked at a time, however long
MOST_RUNS = 127  # between two widenings, so that neither an int8 nor an int16 can overflow
MOST_PAIRS = 2**17  # likewise for a uint32

# Narrow terms are viewed as half as many lanes of twice the width, and added up both whole and by
# their upper halves alone. That takes fewer instructions than widening them.


@inline
def _separate(whole: Any, upper: Any, width: int) -> Any:
    return interleave(whole - (upper << width), upper)


@inline
def _add(totals: Integers, at: int, sums: Any) -> None:
    store(totals, at, load(totals, at, LAGS) + convert(sums, np.int64))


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
    return _separate(whole, upper, 8), view(lowest, np.int8)


@inline
def _products(found: Unpacked, k: int, shift: int) -> tuple[Any, Any]:
    """Of the kth pair, at the lags shift + 1, shift + 3, … and at shift + 2, shift + 4, …."""
    at = found.pairs[np.uint64(k)]
    pair = repeat(load(found.own_area, at, 2), 32)
    return (
        pair_dot(load(found.area, at + shift + 1, LAGS), pair),
        pair_dot(load(found.area, at + shift + 2, LAGS), pair),
    )


@inline
def _add_area_products(found: Unpacked, shift: int, last: int, totals: Integers) -> None:
    """Add the products at the lags from shift + 1 on, for the pairs in the slots before `last`."""
    count = found.pair_bounds[np.uint64(last)]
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


class _Totals(NamedTuple):
    """By lag from 1 on. All but the products are differences from the lag before."""

    products: Integers
    forward: Integers  # from the void to twice the area, plus the void
    voids: Integers
    backward: Integers  # from the area to the void, in falling order of lags


@bare
def _add_group(
    found: Unpacked, guarded_area: Bytes, lines: Lines, slots: int, out: _Totals
) -> None:
    """`guarded_area` is the own area after a span of zeros, to look back into."""
    own, span, ends, bounds = lines.own, len(out.products), found.ends, found.end_bounds
    own_slots = (own + SLOT - 1) // SLOT
    for lag in range(0, span, LAGS):
        # Later slots see only a wall at these lags.
        reaching = min(own_slots, (lines.length - lag + SLOT - 1) // SLOT)
        _add_area_products(found, lag, reaching, out.products)
        last = bounds[np.uint64(reaching)]
        for k in range(0, last, 2 * MOST_RUNS):
            both, voids = _over_runs(found.both, lag, ends, k, min(k + 2 * MOST_RUNS, last))
            _add(out.forward, lag, both)
            _add(out.voids, lag, voids)
        # Only these slots see own voxels behind them at these lags.
        near = lag // SLOT if lag < own else own_slots + (lag - own) // SLOT
        far, back = min(slots, own_slots + lag // SLOT + 1), span - LAGS - lag
        last = bounds[np.uint64(far)]
        for k in range(bounds[np.uint64(min(near, far))], last, 2 * MOST_RUNS):
            area, _ = _over_runs(guarded_area, back, ends, k, min(k + 2 * MOST_RUNS, last))
            _add(out.backward, back, area)


def add_pair_sums(
    sites: Bytes, lines: Lines, sums: Floats, counts: Floats, with_area: bool = True
) -> int:
    """Add to `sums` and `counts`, with rows for Fss, Fsv (both senses) and S2, and a column a lag.

    Fss at lag 0 is left out. Returns the area of the lines' own voxels.
    """
    own, halo = lines.own, lines.length - lines.own
    span = max(1, -(-min(sums.shape[1] - 1, lines.length - 1) // LAGS)) * LAGS
    pitch = -(-(own + span) // WIDTH) * WIDTH
    slots = -(-own // SLOT) + min(-(-halo // SLOT), span // SLOT)
    group = FEWEST_LINES
    while group < BATCH and 2 * group * pitch <= CACHED_SITES:
        group *= 2
    size = group * pitch + SLACK
    area, own_area, both = (aligned_zeros(n, np.uint8) for n in (size, span + size, size))
    ends, pairs = np.empty((2, size + 2 * group * slots), np.int32)
    bounds, carries = np.zeros((2, slots + 1), np.int64), np.zeros(group, np.int64)
    found = Unpacked(area, own_area[span:], both, ends, pairs, bounds[0], bounds[1], carries)
    copied = aligned_zeros(BATCH * pitch, np.uint8)
    copied[:] = OUTSIDE_SITE
    valid = np.empty(2 * pitch + 4, np.int64), np.zeros((3, sums.shape[1] + 2), np.int64)
    totals, kept = _Totals(*np.zeros((4, span), np.int64)), 255 * with_area
    return _add_sums(sites, lines, copied, valid, found, own_area, kept, totals, sums, counts)


@bare
def _add_sums(
    sites: Bytes,
    lines: Lines,
    copied: Bytes,
    valid: tuple[Integers, Integers],
    found: Unpacked,
    guarded_area: Bytes,
    kept_area: int,
    totals: _Totals,
    sums: Floats,
    counts: Floats,
) -> int:
    pitch, group, slots = len(copied) // BATCH, len(found.carries), len(found.end_bounds) - 1
    all_area = surface_void = void_void = 0
    for sheet in range(lines.sheets):
        for batch in range(0, lines.width, BATCH):
            in_batch = copy_lines(sites, lines, sheet, batch, copied, pitch)
            count_pairs(copied, in_batch, pitch, lines.own, valid[0], valid[1])
            for line in range(0, in_batch, group):
                rows, count = copied[line * pitch :], min(group, in_batch - line)
                area, in_void, void = unpack(rows, count, pitch, lines.own, slots, kept_area, found)
                all_area += area
                surface_void += 2 * in_void
                void_void += void
                _add_group(found, guarded_area, lines, slots, totals)

    add_counts(valid[1], counts)
    products, forward, voids, backward = totals
    for lag in range(min(sums.shape[1], len(products) + 1)):
        if lag:
            sums[0, lag] += products[lag - 1]
            surface_void += (forward[lag - 1] - voids[lag - 1]) // 2 - backward[len(backward) - lag]
            void_void += voids[lag - 1]
        sums[1, lag] += surface_void
        sums[2, lag] += void_void
    return all_area
