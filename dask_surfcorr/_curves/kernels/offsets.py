"""Counts of phase changes over short offsets, from rows packed into bits."""

from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Integers, Values
from dask_surfcorr._jit import filled, inline, jit
from dask_surfcorr._jit.lanes import bits, load, popcount, prefetch, splat, store, view
from dask_surfcorr._slabs.kernels.codes import OUTSIDE, REACH, VOID, Triple

WORD = 32  # bits. Narrow words waste less at a block's side, and fewer of them meet a wall
PAYLOAD = WORD - 2 * REACH  # a word holds its voxels and their neighbours on both sides
ROWS = 16  # words in a vector
TALLIES = 8  # 64-bit counts in a vector
COUNTS = 5  # for each offset


@inline
def _count(words: Any) -> Any:
    return popcount(view(words, np.int64))


@inline
def _add(totals: Integers, offset: int, counts: Any) -> None:
    store(totals, TALLIES * offset, load(totals, TALLIES * offset, TALLIES) + counts)


@inline
def _moved(words: Values, at: int, rows: int, columns: int) -> Any:
    return load(words, at + rows, ROWS) >> (REACH + columns)


@jit
def add_offset_counts(
    phases: Bytes,
    first: int,
    shape: tuple[int, ...],
    strides: Triple,
    offsets: Integers,
    counts: Floats,
) -> None:
    """Five rows by offset. The first two are the pairs that differ in phase, and all valid pairs.

    A pair counts 2, and 1 more for each end beyond which its line leaves the sample: it also
    stands for the half pair that the wall cut off. The other rows are the changes that those halves
    add, the steps from the void out of the sample, and all steps out of it.
    """
    deep, wide = REACH * (strides[0] > 0), REACH * (strides[1] > 0)
    planes, rows = shape[0] + 2 * deep, shape[1] + 2 * wide
    size = planes * rows + 2 * ROWS
    void, valid, own = (
        filled(size, np.int32(0)),
        filled(size, np.int32(0)),
        filled(size, np.int32(0)),
    )
    steps, shifts = filled(len(offsets), 0), filled(len(offsets), 0)
    for k in range(len(offsets)):
        steps[k], shifts[k] = offsets[k, 0] * rows + offsets[k, 1], offsets[k, 2]
    by_walls = filled(len(offsets) * COUNTS * TALLIES, 0)
    changed_inside, inside = filled(len(offsets) * TALLIES, 0), filled(TALLIES, 0)
    for column in range(0, shape[2], PAYLOAD):
        width = min(PAYLOAD, shape[2] - column)
        corner = first + column - REACH - deep * strides[0] - wide * strides[1]
        for z in range(planes):
            for y in range(rows):
                at = corner + z * strides[0] + y * strides[1]
                prefetch(phases, at + strides[0] + WORD - 1)
                row, word = load(phases, at, WORD), np.uint64(z * rows + y)
                void[word], valid[word] = bits(row == VOID), bits(row < OUTSIDE)
                is_own = (deep <= z < planes - deep) & (wide <= y < rows - wide)
                own[word] = (1 << width) - 1 if is_own else 0
        unused = -1 << (width + 2 * REACH)
        for at in range(deep * rows + wide, (planes - deep) * rows - wide, ROWS):
            here, phase = load(own, at, ROWS) & _moved(valid, at, 0, 0), _moved(void, at, 0, 0)
            if bits(here != 0) == 0:
                continue
            near = splat(-1, np.int32, ROWS)
            for z in range(-deep, deep + 1):
                for y in range(-wide, wide + 1):
                    near &= load(valid, at + z * rows + y, ROWS)
            if bits((here != 0) & (near | unused != -1)) == 0:  # no wall within reach
                _add(inside, 0, _count(here))
                for k in range(len(steps)):
                    differs = phase ^ _moved(void, at, steps[k], shifts[k])
                    _add(changed_inside, k, _count(differs & here))
                continue
            for k in range(len(steps)):
                ahead = here & _moved(valid, at, steps[k], shifts[k])
                behind = here & _moved(valid, at, -steps[k], -shifts[k])
                onward = ahead & (phase ^ _moved(void, at, steps[k], shifts[k]))
                backward = behind & (phase ^ _moved(void, at, -steps[k], -shifts[k]))
                ends, changes, pairs = ahead ^ behind, _count(onward), _count(ahead)
                halves, lone = _count(ends & (onward | backward)), here ^ (ahead | behind)
                out, void_out = _count(ends), _count(ends & phase)
                _add(by_walls, COUNTS * k, changes + changes + halves)
                _add(by_walls, COUNTS * k + 1, pairs + pairs + out)
                _add(by_walls, COUNTS * k + 2, halves)
                if bits(lone != 0):  # between two walls, both steps leave the sample
                    out, void_out = out + _count(lone) * 2, void_out + _count(lone & phase) * 2
                _add(by_walls, COUNTS * k + 3, void_out)
                _add(by_walls, COUNTS * k + 4, out)
    for k in range(len(offsets)):
        for lane in range(TALLIES):
            counts[0, k] += 2 * changed_inside[k * TALLIES + lane]
            counts[1, k] += 2 * inside[lane]
            for kind in range(COUNTS):
                counts[kind, k] += by_walls[(COUNTS * k + kind) * TALLIES + lane]
