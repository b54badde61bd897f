"""A histogram that adds exactly without a range agreed beforehand, and the levels it gives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Values
from dask_surfcorr._kernels.histogram import add_to_bins, add_whole_values, value_range
from dask_surfcorr.errors import InputError

BINS = 2**17  # every value of a 16-bit scan has a bin of its own


def _scale(low: float, high: float) -> float:
    """A power of two, so that bins nest, and the last ones depend only on the overall range."""
    span = max(high - low, max(abs(low), abs(high)) * 2.0**-40, 2.0**-200)
    return math.ldexp(BINS, -math.frexp(span)[1])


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

    @classmethod
    def of(cls, values: Values, outside: Bytes, void: int = 0) -> Self:
        if values.dtype.kind in "iu" and values.dtype.itemsize <= 2:
            ends = np.iinfo(values.dtype)
            counts = np.zeros(2**ends.bits, np.int64)
            add_whole_values(values, outside, ends.min, counts)
            seen = np.flatnonzero(counts).astype(float) + ends.min
            return cls(counts[counts > 0].astype(float), seen, seen, void)
        low, high = value_range(values, outside)
        if low > high:
            return cls()
        scale = _scale(low, high) if values.dtype.kind == "f" else min(_scale(low, high), 1.0)
        first = int(low * scale)
        bins = np.tile([0, np.inf, -np.inf], (int(high * scale) - first + 1, 1))
        add_to_bins(values, outside, scale, first, bins)
        count, least, greatest = bins[bins[:, 0] > 0].T
        return cls(count, least, greatest, void)

    def __add__(self, other: Self) -> Self:
        least = np.concatenate([self.least, other.least])
        if not len(least):
            return self
        order = np.argsort(least, kind="stable")
        count = np.concatenate([self.count, other.count])[order]
        least, greatest = least[order], np.concatenate([self.greatest, other.greatest])[order]
        bins = np.trunc(least * _scale(least[0], greatest.max()))
        starts = np.flatnonzero(np.diff(bins, prepend=-np.inf))
        return type(self)(
            np.add.reduceat(count, starts),
            least[starts],
            np.maximum.reduceat(greatest, starts),
            self.void + other.void,
        )

    def otsu(self) -> float:
        """The level with the greatest variance between the two classes."""
        self._require_contrast()
        mass = self.count * ((self.least + self.greatest) / 2 - self.least[0])
        below, mass_below = np.cumsum(self.count)[:-1], np.cumsum(mass)[:-1]
        above, mass_above = self.count.sum() - below, mass.sum() - mass_below
        between = below * above * (mass_below / below - mass_above / above) ** 2
        return self._level_after(int(np.argmax(between)))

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
