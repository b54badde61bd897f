"""Distances between voxels, as whole squares."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple, Self

from dask_surfcorr._kernels.codes import Triple
from dask_surfcorr._kernels.distance import LARGEST_SQUARE

LONGEST = 32_000  # voxels, whose square the kernels can still hold


class Metric(NamedTuple):
    weights: Triple  # the square of one step along each axis
    scale: int  # the square of the finest voxel size
    limit: int  # stands for itself and all greater squares

    @classmethod
    def of(cls, spacing: Sequence[float], longest: float) -> Self:
        """Exact if the voxel sizes are in simple ratios. Lengths are in the finest of them."""
        longest = min(longest, LONGEST)
        most = int(LARGEST_SQUARE / longest**2)
        ratios = [Fraction(size**2).limit_denominator(most) for size in spacing]
        scale = min(math.lcm(*(ratio.denominator for ratio in ratios)), most)
        z, y, x = (min(round(size**2 * scale), LARGEST_SQUARE) for size in spacing)
        return cls((z, y, x), scale, int(longest**2 * scale))

    def length(self, square: int) -> float:
        return math.sqrt(square / self.scale)
