"""The paper's sums: crossings of each grid line with the level, weighted by 1 / cos θ.

A crossing belongs to its nearest voxel, and the voxels' centres are the points that sample the void.
"""

from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Integers, Values
from dask_surfcorr._kernels.codes import OUTSIDE_SITE, RIM_SITE, SLACK, VOID, Triple
from dask_surfcorr._kernels.jit import bare, inline, jit
from dask_surfcorr._kernels.lanes import bits, convert, load, reverse, splat, store
from dask_surfcorr._kernels.lines import BATCH, Lines, copy_lines, line_start
from dask_surfcorr._kernels.positions import append_bits

WIDTH = 32  # voxels, or lags, at a time
GROUP = 16  # lines whose crossings are listed together


class Contour(NamedTuple):
    """Where the interface lies among the grey values."""

    values: Values
    level: float
    steps: Triple  # to the next voxel along the line, and along the two other axes
    aspect: tuple[float, float]  # the spacing along the line over that along those two
    max_weight: float


class _Crossings(NamedTuple):
    """Of a group of lines, which are laid end to end."""

    voxel: Integers  # the nearest one
    shift: Floats  # from its centre
    weight: Floats
    first_weight: Floats  # the same, but 0 in the halo


@inline
def _value(cut: Contour, at: int) -> float:
    return np.float64(cut.values[np.uint64(at)])


@inline
def _slope(cut: Contour, at: int, step: int) -> float:
    return (_value(cut, at + step) - _value(cut, at - step)) / 2


@inline
def _crossing(cut: Contour, at: int) -> tuple[float, float]:
    """How far from `at` towards the next voxel the level lies, and 1 / cos θ there."""
    along, second, third = cut.steps
    near, far = abs(_value(cut, at) - cut.level), abs(_value(cut, at + along) - cut.level)
    rise = near + far
    place, rest = near / rise, far / rise
    p = (_slope(cut, at, second) * rest + _slope(cut, at + along, second) * place) / rise
    q = (_slope(cut, at, third) * rest + _slope(cut, at + along, third) * place) / rise
    p, q = p * cut.aspect[0], q * cut.aspect[1]
    return place, np.sqrt(1 + (p * p + q * q))


@inline
def _is_crossed(cut: Contour, at: int) -> bool:
    """Between this voxel and the one before it."""
    return (_value(cut, at) > cut.level) != (_value(cut, at - cut.steps[0]) > cut.level)


@inline
def _list_changes(
    cut: Contour, first: int, sites: Bytes, row: int, length: int, out: Values
) -> int:
    """The voxels of a line, or the one after it, whose phase differs from the one before."""
    out[0], before = 0, np.int64(sites[np.uint64(row)] & VOID)
    count = int(_is_crossed(cut, first))
    for k in range(0, length, WIDTH):
        void = bits(load(sites, row + k, WIDTH) & VOID != 0)
        changes = (void ^ (void << 1 | before)) & (1 << min(WIDTH, length - k)) - 1
        count, before = append_bits(out, count, changes, k), void >> (WIDTH - 1)
    out[np.uint64(count)] = length
    return count + _is_crossed(cut, first + length * cut.steps[0])


@bare
def _list_line(
    cut: Contour,
    lines: Lines,
    first: int,
    sites: Bytes,
    row: int,
    changes: Values,
    found: _Crossings,
    count: int,
) -> int:
    """Append the crossings of the line that has been copied to `row`."""
    for change in range(_list_changes(cut, first, sites, row, lines.length, changes)):
        k = np.int64(changes[np.uint64(change)])
        place, secant = _crossing(cut, first + (k - 1) * lines.step)
        nearest, at = k - 1 + (place > 0.5), np.uint64(count)
        found.voxel[at], found.shift[at] = row + nearest, place + (k - 1 - nearest)
        found.weight[at], found.first_weight[at] = secant, secant if nearest < lines.own else 0.0
        inner = (nearest >= 0) & (sites[np.uint64(row + max(nearest, 0))] < RIM_SITE)
        count += inner & (secant <= cut.max_weight)
    return count


@bare
def _add_surface_void(
    found: _Crossings, count: int, void: Bytes, own_void: Bytes, guard: int, sums: Floats
) -> None:
    """From each own crossing to the void ahead, and from the own void to each crossing."""
    for lag in range(0, len(sums), WIDTH):
        total = splat(0, np.float64, WIDTH)
        for i in range(count):
            at, is_own = found.voxel[np.uint64(i)], found.first_weight[np.uint64(i)] > 0
            behind = reverse(load(own_void, guard + at - lag - WIDTH + 1, WIDTH))
            points = behind + (load(void, at + lag, WIDTH) & is_own)
            total += convert(points, np.float64) * found.weight[np.uint64(i)]
        store(sums, lag, load(sums, lag, WIDTH) + total)


@bare
def _add_surface_surface(found: _Crossings, count: int, lags: int, sums: Floats) -> float:
    """Returns the own crossings' weight. What lies beyond the lags goes to sums[lags + 1]."""
    voxel, shift, weight, first_weight = found
    total, beyond = 0.0, np.uint64(lags + 1)
    for i in range(np.uint64(count)):
        total += first_weight[i]
        j = i + np.uint64(1)
        while first_weight[i] and j < count and voxel[j] - voxel[i] <= lags + 1:
            lag = voxel[j] - voxel[i] + int(np.floor(shift[j] - shift[i] + 0.5))
            sums[min(np.uint64(lag), beyond)] += first_weight[i] * weight[j]
            j += np.uint64(1)
    return total


@jit
def add_crossing_sums(cut: Contour, sites: Bytes, lines: Lines, sums: Floats) -> float:
    """Add to the rows of `sums` for Fss and Fsv (both senses). Returns the own crossings' weight.

    `lines` must reach one voxel further than the lags.
    """
    lags = min(sums.shape[1] - 1, lines.length)
    span = lags // WIDTH * WIDTH + WIDTH
    pitch = (lines.length + span) // WIDTH * WIDTH + 2 * WIDTH  # no pair spans two lines
    copied = np.full(BATCH * pitch, OUTSIDE_SITE, np.uint8)
    void, own_void = np.zeros(GROUP * pitch, np.uint8), np.zeros(span + GROUP * pitch, np.uint8)
    is_own, changes = np.zeros(pitch, np.uint8), np.empty(pitch + SLACK, np.int32)
    is_own[: lines.own] = 1
    most = GROUP * (lines.length + 2)
    found = _Crossings(np.empty(most, np.int64), np.empty(most), np.empty(most), np.empty(most))
    total, surface_surface, surface_void = 0.0, np.zeros(lags + 2), np.zeros(span)
    for sheet in range(lines.sheets):
        for batch in range(0, lines.width, BATCH):
            in_batch = copy_lines(sites, lines, sheet, batch, copied, pitch)
            for group in range(0, in_batch, GROUP):
                rows, count = copied[group * pitch :], 0
                for line in range(min(GROUP, in_batch - group)):
                    first, row = line_start(lines, sheet, batch + group + line), line * pitch
                    count = _list_line(cut, lines, first, rows, row, changes, found, count)
                    for k in range(0, lines.length, WIDTH):
                        phase = load(rows, row + k, WIDTH) & VOID
                        store(void, row + k, phase)
                        store(own_void, span + row + k, phase & load(is_own, k, WIDTH))
                _add_surface_void(found, count, void, own_void, span, surface_void)
                total += _add_surface_surface(found, count, lags, surface_surface)
    for lag in range(lags + 1):
        sums[0, lag] += surface_surface[lag]
        sums[1, lag] += surface_void[lag]
    return total
