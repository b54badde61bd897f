"""The tasks of a run on exact geometry: each draws some random lines and returns their sums.

The lines are dealt to the axes and to the jackknife groups in turn. A task is one group, with its
own random stream and its own row of the sums, so any schedule gives the same bits.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._geometry.crossings import FieldCutter, SphereCells, SphereColumns, in_3d
from dask_surfcorr._geometry.pair_kernels import MOMENTS, TOTALS, add_lines
from dask_surfcorr._geometry.sphere_kernels import probe_dilated

FEWEST_GROUPS, MOST_GROUPS = 64, 512  # with 64, an error bar is itself uncertain by 9%
MOST_BINS = 10_000  # with the fewest groups, a result then takes under 100 MB
_LINES_A_GROUP = 50_000
_STREAM = 0x6C696E65  # or else the lines would run through the spheres made from the same seed


@dataclass(frozen=True, kw_only=True)
class Draws(ABC):
    box: tuple[float, ...]
    periodic: bool
    lines: int
    bins: int
    bin_width: float
    seed: int
    batch: int  # lines at a time
    widths: ClassVar[tuple[int, int]]  # the number of totals, and of sums in a bin

    @abstractmethod
    def _add(self, axis: int, draws: Floats, totals: Floats, pairs: Floats) -> None:
        """Add the lines of these uniform numbers, of which each line has ndim + 2."""

    @property
    def groups(self) -> int:
        """More for a long run, which can then keep more workers busy."""
        wanted = min(self.lines // _LINES_A_GROUP, FEWEST_GROUPS * MOST_BINS // self.bins)
        return min(max(wanted, FEWEST_GROUPS), MOST_GROUPS, self.lines // len(self.box))

    def measure(self, group: int) -> Sums:
        ndim = len(self.box)
        totals = np.zeros((ndim, self.widths[0]))
        pairs = np.zeros((ndim, self.bins, self.widths[1]))
        for axis in range(ndim):
            count = len(range(group * ndim + axis, self.lines, self.groups * ndim))
            stream = np.random.SeedSequence(self.seed, spawn_key=(_STREAM, group, axis))
            random = np.random.default_rng(stream)
            for first in range(0, count, self.batch):
                draws = random.random((min(self.batch, count - first), ndim + 2))
                self._add(axis, draws, totals[axis], pairs[axis])
        return Sums(np.array([group]), {"totals": totals[None], "pairs": pairs[None]})


@dataclass(frozen=True, kw_only=True)
class RandomLines(Draws):
    geometry: SphereColumns | FieldCutter
    max_weight: float
    drop: bool
    widths = TOTALS, MOMENTS

    def _add(self, axis: int, draws: Floats, totals: Floats, pairs: Floats) -> None:
        origins = draws[:, :-2] * self.box
        origins[:, axis] = 0
        add_lines(
            *self.geometry.cut(axis, origins),
            self.box[axis],
            self.periodic,
            len(self.box),
            1 / self.max_weight,
            self.drop or math.isinf(self.max_weight),
            self.bin_width,
            totals,
            pairs,
        )


@dataclass(frozen=True, kw_only=True)
class RandomPoints(Draws):
    index: SphereCells
    thickness: float
    widths = 3, 3

    def _add(self, axis: int, draws: Floats, totals: Floats, pairs: Floats) -> None:
        probe_dilated(
            self.index.spheres,
            self.index.cells,
            axis,
            self.box[axis],
            self.periodic,
            in_3d(draws[:, :-2] * self.box),
            draws[:, -2:].copy(),
            self.thickness,
            self.bin_width,
            totals,
            pairs,
        )
