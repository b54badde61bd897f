"""Unpacks lines of sites, and lists the places on them where the interface is.

A line is taken in slots of 64 voxels: first its own voxels, then its halo. The lists are filled
slot by slot over all lines, so that a range of slots is a range of each list.
"""

from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Integers, Values
from dask_surfcorr._jit import inline
from dask_surfcorr._jit.lanes import (
    CAN_COMPRESS,
    bits,
    convert,
    load,
    lowest_bit,
    pair_dot,
    popcount,
    set_places,
    splat,
    store,
    total,
    where,
)
from dask_surfcorr._slabs.kernels.codes import RIM_SITE, SLOT

AT_ONCE = 8
# For each byte of a word and each of its values, the places of its first four set bits.
_IN_BYTE = [[*(i for i in range(8) if byte >> i & 1), 0, 0, 0, 0][:4] for byte in range(256)]
_PLACES = np.add.outer(np.arange(0, 64, 8), _IN_BYTE).astype(np.uint8).ravel()
_EVEN = 0x5555_5555_5555_5555
_FIRST_FEW = np.repeat(np.array([255, 0], np.uint8), SLOT)


@inline
def append_bits(positions: Values, count: int, word: int, base: int) -> int:
    """Append base + the place of each set bit, and return the new count.

    It writes several entries at a time, whether or not there are so many bits, since that costs
    less than a mispredicted branch. So up to 64 entries after the new count are garbage.
    """
    at, count = count, count + int(popcount(word))
    if CAN_COMPRESS:
        store(positions, at, set_places(word, 16) + base)
        if count > at + 16:
            store(positions, at, set_places(word, 64) + base)
        return count
    while True:
        for _ in range(AT_ONCE):
            positions[np.uint64(at)] = base + lowest_bit(word)
            at, word = at + 1, word & (word - 1)
        if at >= count:
            return count


@inline
def append_spaced_bits(positions: Values, count: int, word: int, base: int) -> int:
    """The same without any branch, for a word of many bits of which no two are neighbours."""
    if CAN_COMPRESS:
        store(positions, count, set_places(word, 32) + base)
        return count + int(popcount(word))
    first = splat(base, np.int32, 4)
    for shift in range(0, 64, 8):
        byte = word >> shift & 255
        store(positions, count, convert(load(_PLACES, 128 * shift + 4 * byte, 4), np.int32) + first)
        count += popcount(byte)
    return count


class Slot(NamedTuple):
    """The same 64 voxels of some lines."""

    start: int  # on the first line
    lines: int
    pitch: int
    own: int  # of its voxels; 0 in the halo


@inline
def unpack(
    sites: Bytes, slot: Slot, kept: int, area: Bytes, own_area: Bytes, both: Bytes, words: Integers
) -> tuple[int, int, int]:
    """Returns the own voxels' area, their area in the void, and their count in the void.

    Areas are read through the bit mask `kept`. `both` gets twice the area, plus 1 in the void.
    `words` has three for each line: the bits of the void, those of the own area, and whether a
    pair reaches in from the slot before.
    """
    is_own = load(_FIRST_FEW, SLOT - slot.own, SLOT)
    taken = bits(is_own != 0) if slot.own else -1
    areas = void_areas = splat(0, np.uint16, 32)
    voids = 0
    for line in range(slot.lines):
        at = slot.start + line * slot.pitch
        site = load(sites, at, SLOT)
        here, phase = where(site < RIM_SITE, site >> 1 & kept, 0), site & 1
        store(area, at, here)
        store(both, at, here + here + phase)
        words[np.uint64(3 * line)] = void = bits(phase != 0) & taken
        if slot.own:
            here &= is_own
            store(own_area, at, here)
            words[np.uint64(3 * line + 1)] = bits(here != 0)
            areas += pair_dot(here, splat(1, np.uint8, SLOT))
            void_areas += pair_dot(here, phase)
            voids += popcount(void)
    return total(areas), total(void_areas), voids


@inline
def list_ends(words: Integers, slot: Slot, ends: Values, count: int) -> int:
    """Append the start and the stop of each run of void, which is cut where the slot ends."""
    for line in range(slot.lines):
        void, at = words[np.uint64(3 * line)], slot.start + line * slot.pitch
        count = append_bits(ends, count, void ^ void << 1, at)
        ends[np.uint64(count)] = at + SLOT
        count += void < 0
    return count


@inline
def list_pairs(words: Integers, slot: Slot, pairs: Values, count: int) -> int:
    """Append an even number of pairs of neighbours, which between them hold all the own area."""
    for line in range(slot.lines):
        covered = words[np.uint64(3 * line + 2)] & (slot.start > 0)
        chosen = _every_other(words[np.uint64(3 * line + 1)] & ~covered)
        words[np.uint64(3 * line + 2)] = chosen < 0
        count = append_spaced_bits(pairs, count, chosen, slot.start + line * slot.pitch)
    pairs[np.uint64(count)] = slot.pitch - 2  # in the halo, where there is no own area
    return count + (count & 1)


@inline
def _every_other(word: int) -> int:
    """The first, third, … bit of each run of ones."""
    from_even = word & ~(word + (word & ~(word << 1) & _EVEN))  # the carry clears those runs
    return from_even & _EVEN | word & ~from_even & ~_EVEN
