"""Products at three points of a line, the first of which has some area.

A product with the void changes from one lag to the next only at the ends of the void's runs, so
the tables hold differences along those lags until the end.
"""

from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Integers, Values
from dask_surfcorr._curves.kernels.pair_counts import IN_VOID, VALID, WIDTH, find_ends, masked_alike
from dask_surfcorr._jit import inline, jit, low_bits
from dask_surfcorr._jit.lanes import bits, convert, load, lowest_bit, splat, store, where
from dask_surfcorr._slabs.kernels.codes import OUTSIDE_SITE, RIM_SITE
from dask_surfcorr._slabs.kernels.lines import BATCH, Lines, copy_lines

MOST_LAGS = 64
_SIDE = MOST_LAGS + 2  # lag 0, and the place where a run that passes the last lag stops
MOST_POINTS = 2**17  # between two widenings, so that an int32 cannot overflow


class _Differences(NamedTuple):
    """By the lag of the last point, and then by that of the middle one."""

    narrow: Values  # area × area × void as int32, from the middle lag 1 on
    wide: Integers  # the same with lag 0, and then area × void × void for ordered runs


@inline
def _add_row(narrow: Values, lag: int, products: Any) -> None:
    store(narrow, lag * MOST_LAGS, load(narrow, lag * MOST_LAGS, MOST_LAGS) + products)


@inline
def _add_at(wide: Integers, table: int, row: int, column: int, value: int) -> None:
    wide[np.uint64((table * _SIDE + row) * _SIDE + column)] += value


@inline
def _add_point(
    x: int, area: Bytes, ends: Integers, run: int, times: int, out: _Differences
) -> None:
    """`run` is the place in `ends` of the first run that stops after x."""
    narrow, wide = out
    own: Any = np.int64(area[np.uint64(x)])
    weight = times * own
    products = convert(convert(load(area, x + 1, MOST_LAGS), np.uint16) * weight, np.int32)
    for k in range(run, len(ends), 2):
        start = max(ends[np.uint64(k)] - x, 0)
        if start > MOST_LAGS:
            break
        stop = min(ends[np.uint64(k + 1)] - x, MOST_LAGS + 1)
        _add_row(narrow, start, products)
        _add_row(narrow, stop, splat(0, np.int32, MOST_LAGS) - products)
        _add_at(wide, 0, start, 0, weight * own)
        _add_at(wide, 0, stop, 0, -weight * own)
        for j in range(run, k + 1, 2):
            low = max(ends[np.uint64(j)] - x, 0)
            high = min(ends[np.uint64(j + 1)] - x, MOST_LAGS + 1)
            both_orders = weight if j == k else 2 * weight
            _add_at(wide, 1, start, low, both_orders)
            _add_at(wide, 1, start, high, -both_orders)
            _add_at(wide, 1, stop, low, -both_orders)
            _add_at(wide, 1, stop, high, both_orders)


@inline
def _widen(out: _Differences) -> None:
    for row in range(_SIDE):
        for lag in range(MOST_LAGS):
            out.wide[row * _SIDE + lag + 1] += out.narrow[row * MOST_LAGS + lag]
            out.narrow[row * MOST_LAGS + lag] = 0


@inline
def _add_line(
    area: Bytes, ends: Integers, own: int, times: int, out: _Differences, met: int
) -> int:
    """`met` counts the points since the last widening, and is returned with this line's."""
    run = 0
    for start in range(0, own, WIDTH):
        points = bits(load(area, start, WIDTH) != 0) & low_bits(own - start)
        while points:
            x, points = start + lowest_bit(points), points & (points - 1)
            while run < len(ends) and ends[np.uint64(run + 1)] <= x:
                run += 2
            _add_point(x, area, ends, run, times, out)
            met += 1
        if met > MOST_POINTS - WIDTH:
            _widen(out)
            met = 0
    return met


@jit
def _take_differences(sites: Bytes, lines: Lines, sums: _Differences, counts: _Differences) -> None:
    pitch = (lines.own + MOST_LAGS) // WIDTH * WIDTH + WIDTH
    copied = np.full(BATCH * pitch, OUTSIDE_SITE, np.uint8)
    area, ends, one = (
        np.empty(pitch, np.uint8),
        np.empty(pitch + 1, np.int64),
        splat(1, np.uint8, WIDTH),
    )
    summed = counted = 0
    for sheet in range(lines.sheets):
        for batch in range(0, lines.width, BATCH):
            count, alike = copy_lines(sites, lines, sheet, batch, copied, pitch), 0
            for line in range(0, count * pitch, pitch):
                for k in range(0, pitch, WIDTH):
                    site = load(copied, line + k, WIDTH)
                    store(area, k, where(site < RIM_SITE, site >> 1, 0))
                runs = ends[: find_ends(copied, line, pitch, IN_VOID, ends, 0)]
                summed = _add_line(area, runs, lines.own, 1, sums, summed)
                alike += 1
                if line + pitch < count * pitch and masked_alike(copied, line, line + pitch, pitch):
                    continue
                for k in range(0, pitch, WIDTH):
                    store(area, k, where(load(copied, line + k, WIDTH) < RIM_SITE, one, 0))
                runs = ends[: find_ends(copied, line, pitch, VALID, ends, 0)]
                counted, alike = _add_line(area, runs, lines.own, alike, counts, counted), 0
    _widen(sums)
    _widen(counts)


def add_triple_sums(sites: Bytes, lines: Lines, sums: Floats, counts: Floats) -> None:
    """Add area(x) area(x + i) void(x + j) to sums[0, i, j], and area void void to sums[1, i, j].

    `counts` gets the number of valid triples likewise. Lags end at MOST_LAGS.
    """
    narrow = np.zeros((2, _SIDE * MOST_LAGS), np.int32)
    wide = np.zeros((2, 2, _SIDE, _SIDE), np.int64)
    near = lines._replace(length=min(lines.length, lines.own + MOST_LAGS))
    _take_differences(sites, near, *map(_Differences, narrow, wide.reshape(2, -1)))
    size = sums.shape[1]
    for out, (two_areas, two_voids) in zip((sums, counts), wide.cumsum(2), strict=True):
        ordered = two_voids[:size, :size].cumsum(1)
        out[0] += two_areas[:size, :size].T
        out[1] += (ordered + ordered.T) // 2
