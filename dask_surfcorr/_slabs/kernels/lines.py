"""The grid lines of a box, copied side by side so that every axis is read as a row."""

from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Integers
from dask_surfcorr._jit import inline, jit
from dask_surfcorr._jit.lanes import REGISTER, TILE, load, prefetch, store, transpose_tiles
from dask_surfcorr._slabs.kernels.codes import Triple

BATCH = 64  # lines copied at a time: one cache line of each row that they cross


class Comb(NamedTuple):
    """It takes the line through a place p if (weights · p + offset) % period < kept."""

    weights: Triple = (0, 0, 0)
    offset: int = 0
    period: int = 1
    kept: int = 1


@inline
def tooth_at(comb: Comb, z: int, y: int, x: int) -> int:
    return (comb.weights[0] * z + comb.weights[1] * y + comb.weights[2] * x + comb.offset) % (
        comb.period
    )


@inline
def is_picked(comb: Comb, z: int, y: int, x: int) -> bool:
    return comb.period == 1 or tooth_at(comb, z, y, x) < comb.kept


@jit
def picked_places(comb: Comb, shape: Triple, strides: Triple) -> Integers:
    """The flat offsets of the picked places in a box, in C order."""
    places, found = np.empty(shape[0] * shape[1] * shape[2] + 1, np.int64), 0
    move = comb.weights[2] % comb.period
    for z in range(shape[0]):
        for y in range(shape[1]):
            tooth = tooth_at(comb, z, y, 0)
            for x in range(shape[2]):
                places[np.uint64(found)] = z * strides[0] + y * strides[1] + x * strides[2]
                found += tooth < comb.kept
                tooth += move - (comb.period if tooth + move >= comb.period else 0)
    return places[:found]


class Lines(NamedTuple):
    """A bundle of parallel lines in a flat array: `sheets` sheets of `width` lines."""

    first: int
    own: int  # voxels of a line at which a pair may start
    length: int  # these and the halo after them
    step: int
    width: int
    width_step: int  # 1, unless `step` is or the lines are picked
    sheets: int
    sheet_step: int
    picked: Integers = np.zeros(0, np.int64)  # if there are any, each line's distance from `first`

    def only(self, picked: Integers) -> "Lines":
        return self._replace(width=len(picked), width_step=0, sheets=1, picked=picked)


@inline
def line_start(lines: Lines, sheet: int, line: int) -> int:
    if len(lines.picked):
        return int(lines.first + lines.picked[np.uint64(line)])
    return lines.first + sheet * lines.sheet_step + line * lines.width_step


@inline
def _copy_row(sites: Bytes, row: int, coming: int, length: int, out: Bytes, to: int) -> None:
    whole = length & -64
    for i in range(0, whole, 64):
        prefetch(sites, coming + i)
        store(out, to + i, load(sites, row + i, 64))
    prefetch(sites, coming + length - 1)
    for i in range(whole, length, TILE):
        i = min(i, length - TILE)
        store(out, to + i, load(sites, row + i, TILE))


@inline
def turn_lines(
    sites: Bytes, first: int, step: int, length: int, count: int, out: Bytes, pitch: int
) -> None:
    """Copy neighbouring lines of at least TILE voxels, which cross the rows, into rows."""
    for i in range(0, length, TILE):
        i = min(i, length - TILE)
        coming = i + 2 * TILE
        ahead = first + (coming * step if coming < length else BATCH + (coming - length) * step)
        for row in range(TILE):  # the CPU does not foresee such strides
            prefetch(sites, ahead + row * step + BATCH - 1)
            prefetch(sites, ahead + row * step)
        for line in range(0, count, REGISTER):
            transpose_tiles(sites, first + line + i * step, step, out, line * pitch + i, pitch)


@inline
def _gather(
    sites: Bytes, lines: Lines, sheet: int, batch: int, count: int, out: Bytes, pitch: int
) -> None:
    """A few steps of every line at a time, since the lines share cache lines."""
    step, few = lines.step, 8
    for start in range(0, lines.length, few):
        for line in range(count):
            at, to = line_start(lines, sheet, batch + line) + start * step, line * pitch + start
            if start + few <= lines.length:
                for i in range(few):
                    out[np.uint64(to + i)] = sites[np.uint64(at + i * step)]
            else:
                for i in range(lines.length - start):
                    out[np.uint64(to + i)] = sites[np.uint64(at + i * step)]


@inline
def copy_lines(sites: Bytes, lines: Lines, sheet: int, batch: int, out: Bytes, pitch: int) -> int:
    """Copy up to BATCH lines of a sheet from the line `batch` on, and return their number.

    Each goes to a multiple of `pitch`. What lies between is left alone.
    """
    count = min(BATCH, lines.width - batch)
    if lines.length >= TILE and lines.step == 1:
        for line in range(count):
            row = line_start(lines, sheet, batch + line)
            coming = line_start(lines, sheet, min(batch + line + 8, lines.width - 1))
            _copy_row(sites, row, coming, lines.length, out, line * pitch)
    elif lines.length >= TILE and lines.width_step == 1:
        first = line_start(lines, sheet, batch)
        turn_lines(sites, first, lines.step, lines.length, count, out, pitch)
    else:
        _gather(sites, lines, sheet, batch, count, out, pitch)
    return count
