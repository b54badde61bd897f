"""Unpacks lines of sites, and lists the places on them where the interface is.

A line is taken in slots of 64 voxels: first its own voxels, then its halo. The lists are filled
slot by slot over all lines, so that a range of slots is a range of each list.
"""

from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Integers, Values
from dask_surfcorr._kernels.codes import RIM_SITE
from dask_surfcorr._kernels.jit import inline, jit
from dask_surfcorr._kernels.lanes import bits, load, pair_dot, popcount, splat, store, total, where
from dask_surfcorr._kernels.positions import append_bits, append_spaced_bits

SLOT = 64
STARTS, STOPS, PAIRS = 0, 1, 2
_EVEN = 0x5555_5555_5555_5555
_FIRST_FEW = np.repeat(np.array([255, 0], np.uint8), SLOT)


class Unpacked(NamedTuple):
    area: Bytes
    own_area: Bytes  # the same, but 0 in the halo
    both: Bytes  # twice the area, plus 1 in the void
    starts: Values  # of the void's runs, which are cut where the own voxels end
    stops: Values
    pairs: Values  # of neighbours, which between them hold all the own area
    bounds: Integers  # for each of these three lists, where each slot's entries begin
    carries: Integers  # for each line, what one slot tells the next


@jit
def unpack(
    sites: Bytes, count: int, pitch: int, own: int, slots: int, out: Unpacked
) -> tuple[int, int, int]:
    """Returns the own voxels' area, their area in the void, and their count in the void."""
    area, own_area, both, starts, stops, pairs, bounds, carries = out
    own_slots = -(-own // SLOT)
    started = stopped = paired = all_area = void_area = voids = 0
    for slot in range(slots):
        is_own = slot < own_slots
        offset = slot * SLOT if is_own else own + (slot - own_slots) * SLOT
        kept = min(SLOT, own - offset) if is_own else SLOT
        keep = load(_FIRST_FEW, SLOT - kept, SLOT)
        keep_bits = bits(keep != 0)
        if slot in (0, own_slots):
            carries[:] = 0
        areas = void_areas = splat(0, np.uint16, 32)
        for line in range(count):
            at, carry = line * pitch + offset, carries[np.uint64(line)]
            site = load(sites, at, SLOT)
            here, phase = where(site < RIM_SITE, site >> 1, 0), site & 1
            store(area, at, here)
            store(both, at, here + here + phase)
            is_void = bits(phase != 0) & keep_bits
            before = (is_void << 1 | carry & 1) & keep_bits
            started = append_bits(starts, started, is_void & ~before, at)
            stopped = append_bits(stops, stopped, before & ~is_void, at)
            ends_in_void, chosen = is_void >> (kept - 1) & 1, 0
            if is_own:
                here &= keep
                store(own_area, at, here)
                chosen = _every_other(bits(here != 0) & ~(carry >> 1))
                paired = append_spaced_bits(pairs, paired, chosen, at)
                areas += pair_dot(here, splat(1, np.uint8, SLOT))
                void_areas += pair_dot(here, phase)
                voids += popcount(is_void)
                stops[np.uint64(stopped)] = at + kept
                stopped += ends_in_void & (slot == own_slots - 1)
            carries[np.uint64(line)] = ends_in_void | chosen >> 62 & 2
        all_area, void_area = all_area + total(areas), void_area + total(void_areas)
        bounds[STARTS, slot + 1], bounds[STOPS, slot + 1] = started, stopped
        bounds[PAIRS, slot + 1] = paired
    return all_area, void_area, voids


@inline
def _every_other(word: int) -> int:
    """The first, third, … bit of each run of ones."""
    from_even = word & ~(word + (word & ~(word << 1) & _EVEN))  # the carry clears those runs
    return from_even & _EVEN | word & ~from_even & ~_EVEN
