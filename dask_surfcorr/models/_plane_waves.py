"""A Gaussian random field that is known everywhere: a sum of plane waves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Complexes, Floats, Integers, Values
from dask_surfcorr._core.checks import positive, whole_number
from dask_surfcorr._geometry.fields import Profiles
from dask_surfcorr.models._arguments import box_sides, generator
from dask_surfcorr.models._gaussian import require_room
from dask_surfcorr.models._level_cut import LevelCut
from dask_surfcorr.models._wave_kernels import series_on_lines, sum_series


def gaussian_waves(
    box: Sequence[float], *, length: float, level: float = 0.0, waves: int = 10_000, seed: int = 0
) -> LevelCut:
    """The cut at `level` of a periodic sum of plane waves of equal height and random phase.

    The sum has mean 0 and covariance exp(−r² / 2 length²), and tends to a Gaussian field as
    `waves` grows. It can be measured exactly, and digitised at any resolution.
    """
    box, length = box_sides(box), positive(length, "length")
    waves, random = whole_number(waves, "waves"), generator(seed)
    require_room(box, length)
    columns = []
    for side in box:
        width = side / (2 * math.pi * length)
        orders = np.arange(-math.ceil(7 * width), math.ceil(7 * width) + 1)
        power = np.exp(-0.5 * (orders / width) ** 2)
        columns.append(random.choice(orders, waves, p=power / power.sum()))
    modes, which = np.unique(np.transpose(columns), axis=0, return_inverse=True)
    amplitudes = np.zeros(len(modes), np.complex128)
    np.add.at(amplitudes, which.ravel(), np.exp(2j * np.pi * random.random(waves)))
    field = PlaneWaves(box, np.ascontiguousarray(modes), amplitudes * math.sqrt(2 / waves))
    return _WaveCut(field, box, step=length / 8, level=level, periodic=True)


@dataclass(frozen=True, eq=False, repr=False)
class PlaneWaves:
    box: tuple[float, ...]
    modes: Integers
    amplitudes: Complexes

    def __call__(self, *coordinates: ArrayLike) -> Floats:
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
        turns = points.reshape(-1, len(self.box)) / self.box
        parts = np.array_split(turns, len(turns) // 4096 + 1)  # a series a point takes memory
        sums = [self.series(part, 0, self.amplitudes[:, None])[0].real.sum(1) for part in parts]
        return np.concatenate(sums).reshape(points.shape[:-1])

    def series(self, turns: Floats, axis: int, amplitudes: Complexes) -> Complexes:
        return series_on_lines(turns, axis, self.modes, np.ascontiguousarray(amplitudes))

    def __repr__(self) -> str:
        return f"<plane waves of {len(self.modes):,} wave vectors>"


class _WaveCut(LevelCut):
    """Along a line the waves fold into a short Fourier series, which is far cheaper to sum."""

    function: PlaneWaves

    def _along(self, axis: int, origins: Floats) -> Profiles:
        if not isinstance(self.function, PlaneWaves):  # after dataclasses.replace
            return super()._along(axis, origins)
        return _WaveProfiles(self.function, self.level, axis, origins / self.function.box)


@dataclass(frozen=True)
class _WaveProfiles:
    field: PlaneWaves
    level: float
    axis: int
    turns: Floats

    @cached_property
    def _series(self) -> Complexes:
        series: Complexes = self.field.series(self.turns, self.axis, self.field.amplitudes[:, None])
        series[0, :, 0] -= self.level
        return series.reshape(series.shape[1:])

    def on_grid(self, places: Floats) -> Floats:
        orders = np.arange(self._series.shape[1])[:, None]
        angles = 2 * np.pi / self.field.box[self.axis] * orders * places
        return np.asarray(self._series.real @ np.cos(angles) - self._series.imag @ np.sin(angles))

    def at(self, places: Floats, lines: Values) -> Floats:
        return sum_series(self._series, lines, places / self.field.box[self.axis])

    def gradient(self, places: Floats, lines: Values) -> Floats:
        slopes = 2j * np.pi * self.field.amplitudes[:, None] * self.field.modes / self.field.box
        turns = places / self.field.box[self.axis]
        series = self.field.series(self.turns, self.axis, slopes)
        return np.transpose([sum_series(component, lines, turns) for component in series])
