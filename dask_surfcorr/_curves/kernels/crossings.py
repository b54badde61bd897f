"""The paper's sums: crossings of each grid line with the level, weighted by 1 / cos θ.

A crossing belongs to its nearest voxel, and the void is sampled at the voxels' centres.
"""

from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Integers, Values
from dask_surfcorr._curves.kernels.interface import append_bits
from dask_surfcorr._jit import filled, inline, jit, low_bits
from dask_surfcorr._jit.lanes import bits, convert, gather, load, magnitude, root, store
from dask_surfcorr._slabs.kernels.codes import OUTSIDE_SITE, RIM_SITE, SLACK, VOID, Triple
from dask_surfcorr._slabs.kernels.lines import BATCH, Lines, copy_lines, line_start

WORD = 64  # voxels, or lags, at a time
FEW = 4  # crossings that are weighed at a time
GROUP = 16  # lines that are laid end to end, and whose crossings are taken together
# Weights are summed by the pattern of void in each byte of a word: ahead of a crossing, and behind.
TABLE = 256 + 8  # spaced so that like patterns do not compete for one set of the cache
BEHIND = 8 * TABLE
PATTERNS = 2 * BEHIND


class Contour(NamedTuple):
    """Where the interface lies among the grey values."""

    values: Values
    level: float
    steps: Triple  # to the next voxel along the line, and along the two other axes
    aspect: tuple[float, float]  # the spacing along the line over that along those two
    max_weight: float


@inline
def _value(values: Values, at: int) -> float:
    return np.float64(values[np.uint64(at)])


@inline
def _is_crossed(contour: Contour, at: int) -> bool:
    """Between this voxel and the one before it."""
    values, level = contour.values, contour.level
    return (_value(values, at) > level) != (_value(values, at - contour.steps[0]) > level)


@inline
def _list_changes(
    contour: Contour, first: int, void: Bytes, row: int, length: int, places: Values, count: int
) -> int:
    """Append the voxels of a line, or the one after it, whose phase is not the one before."""
    places[np.uint64(count)], before = row, np.int64(void[np.uint64(row)])
    count += _is_crossed(contour, first)
    for k in range(0, length, WORD):
        word = bits(load(void, row + k, WORD) != 0)
        changes = (word ^ (word << 1 | before)) & low_bits(length - k)
        count = append_bits(places, count, changes, row + k)
        before = np.int64(word < 0)
    places[np.uint64(count)] = row + length
    return count + _is_crossed(contour, first + length * contour.steps[0])


@inline
def _values(values: Values, places: Any, offset: int) -> Any:
    return convert(gather(values, places, offset), np.float64)


@inline
def _slopes(values: Values, places: Any, offset: int, step: int) -> Any:
    return (_values(values, places, offset + step) - _values(values, places, offset - step)) * 0.5


@inline
def _weigh(contour: Contour, starts: Integers, count: int, shares: Floats, weights: Floats) -> None:
    """How far from each start towards the next voxel the level lies, and 1 / cos θ there."""
    values, level, (along, second, third) = contour.values, contour.level, contour.steps
    for i in range(count, count + FEW):
        starts[i] = starts[0]
    for i in range(0, count, FEW):
        at = load(starts, i, FEW)
        near = magnitude(_values(values, at, 0) - level)
        far = magnitude(_values(values, at, along) - level)
        rise = near + far
        share, rest = near / rise, far / rise
        p = _slopes(values, at, 0, second) * rest + _slopes(values, at, along, second) * share
        q = _slopes(values, at, 0, third) * rest + _slopes(values, at, along, third) * share
        p, q = p / rise * contour.aspect[0], q / rise * contour.aspect[1]
        store(shares, i, share)
        store(weights, i, root(p * p + q * q + 1))


@inline
def _add_patterns(sums: Floats, at: int, void: int, weight: float) -> None:
    for byte in range(8):
        sums[np.uint64(at + TABLE * byte + (void >> 8 * byte & 255))] += weight


@inline
def _add_pairs(voxels: Values, shifts: Floats, weights: Floats, i: int, sums: Floats) -> None:
    """Of one crossing with the later ones. The last of the sums takes what lies just too far."""
    one, beyond = np.uint64(i), len(sums) - 1
    other, voxel, shift, weight = one + np.uint64(1), voxels[one], shifts[one], weights[one]
    while voxels[other] - voxel <= beyond:
        rest = shifts[other] - shift + 0.5
        lag = voxels[other] - voxel + np.int64(rest >= 1) - np.int64(rest < 0)
        sums[np.uint64(min(lag, beyond))] += weight * weights[other]
        other += np.uint64(1)


@inline
def _add_by_lag(patterns: Floats, sums: Floats) -> None:
    """Each pattern adds to the lags at which it has void. The patterns are used up."""
    for start in range(0, len(patterns), TABLE):
        word, byte = start // PATTERNS, start % PATTERNS // TABLE
        for bit in range(7, -1, -1):
            total, place = 0.0, 8 * (byte & 7) + bit
            for rest in range(start, start + (1 << bit)):
                total += patterns[rest + (1 << bit)]
                patterns[rest] += patterns[rest + (1 << bit)]
            lag = word * WORD + (place if byte < 8 else WORD - 1 - place)
            if lag < len(sums):
                sums[lag] += total


@jit
def add_crossing_sums(contour: Contour, sites: Bytes, lines: Lines, sums: Floats) -> float:
    """Add to the rows of `sums` for Fss and Fsv (both senses). Returns the own crossings' weight.

    `lines` must reach one voxel further than the lags.
    """
    own, length, lags = lines.own, lines.length, min(sums.shape[1] - 1, lines.length)
    span = (lags + WORD - 1) & -WORD
    pitch, most = (length + span + 2 * WORD) & -WORD, GROUP * (length + 1) + SLACK
    copied, is_own = filled(BATCH * pitch, np.uint8(OUTSIDE_SITE)), filled(pitch, np.uint8(0))
    is_own[:own] = 1
    void, own_void = filled(GROUP * pitch, np.uint8(0)), filled(span + GROUP * pitch, np.uint8(0))
    voxels, starts = np.empty(most, np.int32), filled(most, 0)
    shifts, weights = filled(most, 0.0), filled(most, 0.0)
    pairs, patterns = filled(lags + 2, 0.0), filled(span // WORD * PATTERNS, 0.0)
    total = in_void = 0.0
    for sheet in range(lines.sheets):
        for batch in range(0, lines.width, BATCH):
            in_batch = copy_lines(sites, lines, sheet, batch, copied, pitch)
            for group in range(0, in_batch, GROUP):
                rows, count = copied[group * pitch :], 0
                for line in range(min(GROUP, in_batch - group)):
                    first, row = line_start(lines, sheet, batch + group + line), line * pitch
                    for k in range(0, length, WORD):
                        phase = load(rows, row + k, WORD) & VOID
                        store(void, row + k, phase)
                        store(own_void, span + row + k, phase & load(is_own, k, WORD))
                    listed = count
                    count = _list_changes(contour, first, void, row, length, voxels, count)
                    for i in range(listed, count):
                        starts[np.uint64(i)] = first + (voxels[np.uint64(i)] - row - 1) * lines.step
                _weigh(contour, starts, count, shifts, weights)

                kept = 0
                for i in range(count):  # move each to its nearest voxel, which must be an inner one
                    at, to = np.uint64(i), np.uint64(kept)
                    further, weight = np.int64(shifts[at] > 0.5), weights[at]
                    voxel = voxels[at] - 1 + further
                    voxels[to], shifts[to], weights[to] = voxel, shifts[at] - further, weight
                    inner = (voxel >= 0) & (rows[np.uint64(max(voxel, 0))] < RIM_SITE)
                    kept += inner & (weight <= contour.max_weight)
                voxels[kept] = (GROUP + 1) * pitch  # beyond every pair's reach
                for i in range(kept):
                    voxel, weight = np.int64(voxels[np.uint64(i)]), weights[np.uint64(i)]
                    for lag in range(0, span, WORD):
                        behind = bits(load(own_void, span + voxel - lag - WORD, WORD) != 0)
                        _add_patterns(patterns, lag // WORD * PATTERNS + BEHIND, behind, weight)
                    if np.uint32(voxel) % np.uint32(pitch) < own:
                        total += weight
                        in_void += weight * void[np.uint64(voxel)]
                        for lag in range(0, span, WORD):
                            ahead = bits(load(void, voxel + lag + 1, WORD) != 0)
                            _add_patterns(patterns, lag // WORD * PATTERNS, ahead, weight)
                        _add_pairs(voxels, shifts, weights, i, pairs)
    for lag in range(lags + 1):
        sums[0, lag] += pairs[lag]
    sums[1, 0] += 2 * in_void
    _add_by_lag(patterns, sums[1, 1:])
    return total
