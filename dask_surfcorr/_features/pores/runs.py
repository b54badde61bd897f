"""A box's void as bits, 64 voxels of a row to a word, and its clusters by runs of those bits."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Box, Bytes, Integers, Shape, Values, corners
from dask_surfcorr._jit import bare, inline
from dask_surfcorr._jit.lanes import lowest_bit, popcount
from dask_surfcorr._slabs.kernels.codes import VOID, Triple

from .cluster_kernels import Labels, root_of

WORD = 64


def _packed(flags: NDArray[np.bool_]) -> Integers:
    words = np.zeros((*flags.shape[:-1], -(-flags.shape[-1] // WORD)), np.int64)
    words.view(np.uint8)[..., : -(-flags.shape[-1] // 8)] = np.packbits(flags, -1, "little")
    return words


def _bit_count(words: Values) -> Bytes:
    return np.bitwise_count(words.view(np.uint64))


class Clusters(NamedTuple):
    """Voxels that share a face, numbered from 1 in the order of their first voxels."""

    void: Integers  # by plane, row and word
    before: Labels  # the number of runs before each word. A run ends with its word
    labels: Labels  # of each run
    total: int

    @classmethod
    def of(cls, phases: Bytes) -> Self:
        void = _packed(phases == VOID)
        runs = _bit_count(void & ~(void << 1))
        before = np.cumsum(runs, dtype=np.int32).reshape(runs.shape) - runs
        labels = np.full(int(runs.sum()), -1, np.int32)
        return cls(void, before, labels, _label(void, before, labels))

    def at(self, voxels: tuple[Values, ...]) -> Labels:
        """The labels of void voxels, from their indices along each axis."""
        z, y, x = voxels
        words, before = self.void[z, y, x // WORD], self.before[z, y, x // WORD]
        runs = _bit_count((words & ~(words << 1)) << WORD - 1 - x % WORD)
        return np.asarray(self.labels[before + runs - 1])

    def volumes(self, box: Box) -> Integers:
        """Each label's voxels in a box."""
        counts = np.zeros(self.total + 1, np.int64)
        _count(self.void, self.before, self.labels, *corners(box), counts)
        return counts

    def euler_number(self, own: Shape) -> int:
        """Voxels less edges, plus squares less cubes, of those that start in a span's own part."""
        void = self.void.view(np.uint64)
        following = void >> 1
        following[..., :-1] |= void[..., 1:] << WORD - 1
        in_own = _packed(np.arange(WORD * void.shape[2]) < own[2]).view(np.uint64)
        cells = [(1, void & in_own), (-1, void & following)]
        for axis, length in enumerate(own[:2]):
            turned = [(sign, each.swapaxes(0, axis)) for sign, each in cells]
            joined = [(-sign, each[1:] & each[:-1]) for sign, each in turned]
            turned = [(sign, each[:length]) for sign, each in turned] + joined
            cells = [(sign, each.swapaxes(0, axis)) for sign, each in turned]
        return sum(sign * int(_bit_count(each).sum()) for sign, each in cells)

    def painted(self, shape: Shape, names: Labels) -> Labels:
        """From the corner on, the name of each voxel's label, or 0."""
        image = np.zeros(shape, np.int32)
        _paint(self.void, self.before, names[self.labels], image)
        return image


@inline
def _starts(word: int) -> int:
    return word & ~(word << 1)


@inline
def _first_run(word: int) -> int:
    return word & ~(word + (word & -word))  # the carry clears it


@inline
def _join(parents: Labels, one: int, other: int) -> None:
    one, other = root_of(parents, one), root_of(parents, other)
    if one != other:
        parents[max(one, other)] = min(one, other)


@inline
def _join_words(parents: Labels, word: int, before: int, other: int, others_before: int) -> None:
    shared = _starts(word & other)
    while shared:
        beyond, shared = WORD - 1 - lowest_bit(shared), shared & (shared - 1)
        own = before + popcount(_starts(word) << beyond) - 1
        _join(parents, own, others_before + popcount(_starts(other) << beyond) - 1)


@bare
def _label(void: Integers, before: Labels, labels: Labels) -> int:
    """Until the end, each label is its run's parent, which comes before it."""
    for z, y, x in np.ndindex(void.shape):
        word: Any = void[z, y, x]
        first: Any = np.int64(before[z, y, x])
        if x and word & 1 and void[z, y, x - 1] < 0:
            _join(labels, first, first - 1)
        if y:
            _join_words(labels, word, first, void[z, y - 1, x], before[z, y - 1, x])
        if z:
            _join_words(labels, word, first, void[z - 1, y, x], before[z - 1, y, x])
    total = 0
    for run in range(len(labels)):
        total += labels[run] < 0
        labels[run] = total if labels[run] < 0 else labels[labels[run]]
    return total


@bare
def _count(
    void: Integers, before: Labels, labels: Labels, low: Triple, high: Triple, counts: Integers
) -> None:
    for z in range(low[0], high[0]):
        for y in range(low[1], high[1]):
            for x in range(low[2] // WORD, -(-high[2] // WORD)):
                start, spare = max(low[2] - WORD * x, 0), max(WORD * (x + 1) - high[2], 0)
                word, run = void[z, y, x], before[z, y, x]
                while word:
                    own = _first_run(word)
                    counts[labels[run]] += popcount((own & -1 << start) << spare)
                    word, run = word ^ own, run + 1


@bare
def _paint(void: Integers, before: Labels, names: Labels, image: Labels) -> None:
    for z, y, x in np.ndindex((image.shape[0], image.shape[1], void.shape[2])):
        word: Any = void[z, y, x]
        run = before[z, y, x]
        while word:
            own, start = _first_run(word), WORD * x + lowest_bit(word)
            for at in range(start, min(start + popcount(own), image.shape[2])):
                image[z, y, np.uintp(at)] = names[run]
            word, run = word ^ own, run + 1
