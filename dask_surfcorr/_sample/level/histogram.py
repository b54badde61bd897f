"""A histogram that adds exactly without a range agreed beforehand, and the levels it gives.

Bins are a power of two wide, so that they nest. There are `BINS` over the range of the values.
If so few of them are occupied that far outliers must have stretched the range, they are instead
the narrowest of which at most `FEW` are occupied. Either width only grows as voxels are added, so
the sum does not depend on the split.
"""

import bisect
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Bytes, Floats, Integers, Values
from dask_surfcorr._sample.level.kernels import (
    add_to_bins,
    add_to_table,
    add_whole_values,
    bin_edges,
    value_range,
)
from dask_surfcorr._slabs.costs import BINS
from dask_surfcorr.errors import InputError

FEW = 2**14
SPARE = 2**13  # bins on each side of the values seen, for later ones
FINEST = 240  # no bin is narrower than 2 to the minus this


def _scale(low: float, high: float) -> float:
    """The bins for each unit of value, if they are spread over this range."""
    half = max(high / 2 - low / 2, max(abs(low), abs(high)) * 2.0**-41, 2.0**-201)
    return math.ldexp(BINS / 2, -math.frexp(half)[1])


def _starts(least: Floats, scale: float) -> Integers:
    """Where each bin begins, among rising values."""
    edges = bin_edges(least, scale)
    return np.flatnonzero(np.append(True, edges[1:] != edges[:-1]))


def _finest_scale(least: Floats, greatest: Floats) -> float:
    """For bins in rising order that may overlap, and cannot be split."""
    even = _scale(least[0], greatest.max())

    def is_too_fine(power: int) -> bool:
        splits = (bin_edges(least, 2.0**power) != bin_edges(greatest, 2.0**power)).any()
        return bool(splits) or len(_starts(least, 2.0**power)) > FEW

    powers = range(math.frexp(even)[1], FINEST + 1)  # from twice the even scale
    if is_too_fine(powers[0]):
        return even
    if not is_too_fine(FINEST):
        return 2.0**FINEST
    return 2.0 ** (powers[bisect.bisect(powers, False, key=is_too_fine)] - 1)


def _empty_bins(count: int) -> Floats:
    return np.tile([0, np.inf, -np.inf], (count, 1))


@dataclass(frozen=True, eq=False)
class Histogram:
    """The bins that are not empty, in rising order, each with its least and greatest value."""

    count: Floats = field(default_factory=lambda: np.empty(0))
    least: Floats = field(default_factory=lambda: np.empty(0))
    greatest: Floats = field(default_factory=lambda: np.empty(0))
    void: int = 0  # voxels that were void before a segmented volume was smoothed

    def to_arrays(self) -> dict[str, Values]:
        return {name: np.asarray(value) for name, value in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Values]) -> Self:
        return cls(arrays["count"], arrays["least"], arrays["greatest"], int(arrays["void"]))

    @staticmethod
    def of(values: Values) -> "Histogram":
        counter = ValueCounter()
        counter.add(values.reshape(1, 1, -1), np.zeros((1, 1, values.size), np.uint8))
        return counter.histogram(0)

    @classmethod
    def _of_scattered(cls, values: Values, outside: Bytes) -> Self:
        histogram, done, scale = cls(), 0, 2.0**FINEST
        while done < values.size:
            table = _empty_bins(BINS)
            done = add_to_table(values, outside, scale, done, table)
            count, least, greatest = table[table[:, 0] > 0].T
            histogram += cls(count, least, greatest)
            scale = _finest_scale(histogram.least, histogram.greatest)
        return histogram

    def __add__(self, other: Self) -> Self:
        least = np.concatenate([self.least, other.least])
        if not len(least):
            return self
        order = np.argsort(least, kind="stable")
        count = np.concatenate([self.count, other.count])[order]
        least, greatest = least[order], np.concatenate([self.greatest, other.greatest])[order]
        starts = _starts(least, _finest_scale(least, greatest))
        return type(self)(
            np.add.reduceat(count, starts),
            least[starts],
            np.maximum.reduceat(greatest, starts),
            self.void + other.void,
        )

    @property
    def values(self) -> Floats:
        """The middle of each bin."""
        return self.least / 2 + self.greatest / 2

    def only(self, kept: NDArray[np.bool_]) -> Self:
        return type(self)(self.count[kept], self.least[kept], self.greatest[kept])

    def share_below(self, level: float) -> float:
        return float(self.count[self.values <= level].sum() / self.count.sum())

    def otsu(self) -> float:
        """The level with the greatest variance between the two classes."""
        return self._level_after(int(np.argmax(self.explained_variance())))

    def explained_variance(self) -> Floats:
        """The share of the variance that lies between the classes, for a level after each bin."""
        self._require_contrast()
        # A power of two keeps the squares finite, and changes no digit.
        scale = _scale(self.least[0], self.greatest[-1])
        values = self.values * scale - self.least[0] * scale
        mass, total = self.count * values, self.count.sum()
        below, mass_below = np.cumsum(self.count)[:-1], np.cumsum(mass)[:-1]
        above, mass_above = total - below, mass.sum() - mass_below
        between = below * above * (mass_below / below - mass_above / above) ** 2
        share: Floats = between / (total * (self.count * (values - mass.sum() / total) ** 2).sum())
        return share

    def level_with(self, below: float) -> float:
        """The level that has as nearly as possible this many voxels at or under it."""
        self._require_contrast()
        miss = abs(np.cumsum(self.count)[:-1] - below)
        # Of two equally good levels, take one that does not depend on which phase is the void.
        return min((self._level_after(int(i)) for i in np.flatnonzero(miss == miss.min())), key=abs)

    def _level_after(self, index: int) -> float:
        low, high = float(self.greatest[index]), float(self.least[index + 1])
        # Between neighbouring whole grey levels, custom names the lower one.
        narrow = high - low <= max(1, (self.greatest[-1] - self.least[0]) / 16)
        return low if narrow and low.is_integer() and high.is_integer() else (low + high) / 2

    def _require_contrast(self) -> None:
        if len(self.count) < 2:
            found = f"only the value {self.least[0]:g}" if len(self.count) else "no voxel"
            raise InputError(
                f"No level can be found, since the sample holds {found}. "
                "Check the source, and mask, region and ignore."
            )


class ValueCounter:
    """Takes boxes one after another. They share bins where they can, since adding those is slow."""

    def __init__(self) -> None:
        self._closed = Histogram()
        self._counts: Integers | None = None  # of each value of a narrow integer type
        self._bins, self._scale, self._first = _empty_bins(0), 1.0, 0

    def add(self, values: Values, outside: Bytes) -> None:
        if values.dtype.kind in "iu" and values.dtype.itemsize <= 2:
            ends = np.iinfo(values.dtype)
            if self._counts is None:
                self._counts, self._first = np.zeros(2**ends.bits, np.int64), ends.min
            add_whole_values(values, outside, ends.min, self._counts)
            return
        low, high = value_range(values, outside)
        if low > high:
            return
        if (
            self._first < low * self._scale
            and high * self._scale < self._first + len(self._bins) - 1
        ):
            add_to_bins(values, outside, self._scale, self._first, self._bins)
            return
        self._close_bins()
        scale = _scale(low, high) if values.dtype.kind == "f" else min(_scale(low, high), 1.0)
        self._scale, self._first = scale, int(low * scale) - SPARE
        self._bins = _empty_bins(int(high * scale) + SPARE - self._first + 1)
        add_to_bins(values, outside, scale, self._first, self._bins)
        count, least, greatest = self._bins[self._bins[:, 0] > 0].T
        if len(count) <= FEW:  # then the sum may have narrower bins than these
            self._bins, is_exact = _empty_bins(0), (least == greatest).all()
            found = Histogram(count, least, greatest)
            self._closed += found if is_exact else Histogram._of_scattered(values, outside)

    def histogram(self, void: int) -> Histogram:
        if self._counts is not None:
            seen = np.flatnonzero(self._counts).astype(float) + self._first
            return Histogram(self._counts[self._counts > 0].astype(float), seen, seen, void)
        self._close_bins()
        return replace(self._closed, void=void)

    def _close_bins(self) -> None:
        count, least, greatest = self._bins[self._bins[:, 0] > 0].T
        self._bins = _empty_bins(0)
        self._closed += Histogram(count, least, greatest)
