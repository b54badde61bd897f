"""From bit masks to lists of positions, with few branches that depend on the data."""

import numpy as np

from dask_surfcorr._core.arrays import Values
from dask_surfcorr._kernels.jit import inline
from dask_surfcorr._kernels.lanes import convert, load, lowest_bit, popcount, splat, store

AT_ONCE = 8
# For each byte of a word and each of its values, the places of its first four set bits.
_IN_BYTE = [[*(i for i in range(8) if byte >> i & 1), 0, 0, 0, 0][:4] for byte in range(256)]
_PLACES = np.add.outer(np.arange(0, 64, 8), _IN_BYTE).astype(np.uint8).ravel()


@inline
def append_bits(positions: Values, count: int, word: int, base: int) -> int:
    """Append base + the place of each set bit, and return the new count.

    It writes AT_ONCE entries at a time, whether or not there are so many bits, since that costs
    less than a mispredicted branch. So up to that many entries after the new count are garbage.
    """
    at, count = count, count + int(popcount(word))
    while True:
        for _ in range(AT_ONCE):
            positions[np.uint64(at)] = base + lowest_bit(word)
            at, word = at + 1, word & (word - 1)
        if at >= count:
            return count


@inline
def append_spaced_bits(positions: Values, count: int, word: int, base: int) -> int:
    """The same without any branch, for a word of many bits of which no two are neighbours."""
    first = splat(base, np.int32, 4)
    for shift in range(0, 64, 8):
        byte = word >> shift & 255
        store(positions, count, convert(load(_PLACES, 128 * shift + 4 * byte, 4), np.int32) + first)
        count += popcount(byte)
    return count
