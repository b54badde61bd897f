"""The grid lines of a box, copied side by side so that every axis is read as a row."""

from typing import NamedTuple

from dask_surfcorr._core.arrays import Bytes
from dask_surfcorr._kernels.jit import inline, jit
from dask_surfcorr._kernels.lanes import TILE, TILES, load, prefetch, store, transpose_tiles

BATCH = 64  # lines copied at a time: one cache line of each row that they cross


class Lines(NamedTuple):
    """A bundle of parallel lines in a flat array: `sheets` sheets of `width` lines."""

    first: int
    own: int  # voxels of a line at which a pair may start
    length: int  # these and the halo after them
    step: int
    width: int
    width_step: int  # 1, unless `step` is
    sheets: int
    sheet_step: int


@inline
def _copy_rows(sites: Bytes, lines: Lines, first: int, count: int, out: Bytes, pitch: int) -> None:
    for line in range(count):
        row = first + line * lines.width_step
        whole = lines.length // 64 * 64
        for i in range(0, whole, 64):
            prefetch(sites, row + 8 * lines.width_step + i)
            store(out, line * pitch + i, load(sites, row + i, 64))
        prefetch(sites, row + 8 * lines.width_step + lines.length - 1)
        for i in range(whole, lines.length, TILE):
            i = min(i, lines.length - TILE)
            store(out, line * pitch + i, load(sites, row + i, TILE))


@jit
def copy_lines(sites: Bytes, lines: Lines, first: int, count: int, out: Bytes, pitch: int) -> None:
    """Copy up to BATCH lines, each to a multiple of `pitch`. What lies between is left alone."""
    if lines.length < TILE:
        for line in range(count):
            for i in range(lines.length):
                out[line * pitch + i] = sites[first + line * lines.width_step + i * lines.step]
    elif lines.step == 1:
        _copy_rows(sites, lines, first, count, out, pitch)
    else:
        for i in range(0, lines.length, TILE):
            i = min(i, lines.length - TILE)
            for row in range(i + 2 * TILE, i + 3 * TILE):  # the CPU does not foresee such strides
                next_batch = row >= lines.length
                ahead = first + next_batch * BATCH + (row - next_batch * lines.length) * lines.step
                prefetch(sites, ahead + BATCH - 1)
                prefetch(sites, ahead)
            for line in range(0, count, TILES * TILE):
                source = first + line + i * lines.step
                transpose_tiles(sites, source, lines.step, out, line * pitch + i, pitch)
