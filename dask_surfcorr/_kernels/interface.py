"""Unpacks lines of sites, and lists the places on them where the interface is.

A line is taken in slots of 64 voxels: first its own voxels, then its halo. The lists are filled
slot by slot over all lines, so that a range of slots is a range of each list.
"""

from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Integers, Values
from dask_surfcorr._kernels.codes import RIM_SITE
from dask_surfcorr._kernels.jit import bare, inline
from dask_surfcorr._kernels.lanes import bits, load, pair_dot, popcount, splat, store, total, where
from dask_surfcorr._kernels.positions import append_bits, append_spaced_bits

SLOT = 64
_EVEN = 0x5555_5555_5555_5555
_FIRST_FEW = np.repeat(np.array([255, 0], np.uint8), SLOT)


class Unpacked(NamedTuple):
    area: Bytes
    own_area: Bytes  # the same, but 0 in the halo
    both: Bytes  # twice the area, plus 1 in the void
    ends: Values  # the start and the stop of each run of void, which is cut where a slot ends
    pairs: Values  # of neighbours, which between them hold all the own area
    end_bounds: Integers  # where each slot's entries begin
    pair_bounds: Integers
    carries: Integers  # for each line, whether a pair reaches into its next slot


@bare
def unpack(
    sites: Bytes, count: int, pitch: int, own: int, slots: int, kept_area: int, out: Unpacked
) -> tuple[int, int, int]:
    """Returns the own voxels' area, their area in the void, and their count in the void.

    Areas are read through the bit mask `kept_area`.
    """
    area, own_area, both, ends, pairs, end_bounds, pair_bounds, carries = out
    own_slots = (own + SLOT - 1) // SLOT
    ended = paired = all_area = void_area = voids = 0
    for slot in range(slots):
        is_own = slot < own_slots
        offset = slot * SLOT if is_own else own + (slot - own_slots) * SLOT
        keep = load(_FIRST_FEW, SLOT - min(SLOT, own - offset) if is_own else 0, SLOT)
        keep_bits = bits(keep != 0)
        areas = void_areas = splat(0, np.uint16, 32)
        for line in range(count):
            at = line * pitch + offset
            site = load(sites, at, SLOT)
            here, phase = where(site < RIM_SITE, site >> 1 & kept_area, 0), site & 1
            store(area, at, here)
            store(both, at, here + here + phase)
            is_void = bits(phase != 0) & keep_bits
            ended = append_bits(ends, ended, is_void ^ is_void << 1, at)
            ends[np.uint64(ended)] = at + SLOT
            ended += is_void < 0
            if is_own:
                here &= keep
                store(own_area, at, here)
                taken = carries[np.uint64(line)] & (slot > 0)
                chosen = _every_other(bits(here != 0) & ~taken)
                carries[np.uint64(line)] = chosen < 0
                paired = append_spaced_bits(pairs, paired, chosen, at)
                areas += pair_dot(here, splat(1, np.uint8, SLOT))
                void_areas += pair_dot(here, phase)
                voids += popcount(is_void)
        all_area, void_area = all_area + total(areas), void_area + total(void_areas)
        end_bounds[np.uint64(slot + 1)], pair_bounds[np.uint64(slot + 1)] = ended, paired
    return all_area, void_area, voids


@inline
def _every_other(word: int) -> int:
    """The first, third, … bit of each run of ones."""
    from_even = word & ~(word + (word & ~(word << 1) & _EVEN))  # the carry clears those runs
    return from_even & _EVEN | word & ~from_even & ~_EVEN
