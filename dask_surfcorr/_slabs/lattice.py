"""The voxels of a run on three axes, and the directions of its lines.

A 2D image is held as (rows, 1, columns), so that it streams and splits as a volume does.
"""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from dask_surfcorr._core.arrays import Floats, Shape
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.vectors import shortest, vector_suffix

# How much each degree counts where not all can be cancelled. Curves are smooth in the direction.
_POWER_BY_DEGREE = {2: 1.0, 4: 1e-2, 6: 1e-4}
_BINDING = 100.0
T = TypeVar("T")


def zonal(cosines: Floats, ndim: int, power: Mapping[int, float]) -> Floats:
    """The covariance, at these angles, of a function that has this variance in each degree."""
    coefficients = [power.get(degree, 0.0) for degree in range(max(power) + 1)]
    series = np.polynomial.Legendre if ndim == 3 else np.polynomial.Chebyshev
    return np.asarray(series(coefficients)(cosines))


def unit_vectors(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


@functools.cache
def sphere_weights(vectors: tuple[tuple[float, ...], ...]) -> Floats:
    """Weights, none negative, that best give an even function's mean from these directions.

    For the 13 directions of a cubic lattice they are Lebedev's, which are exact to degree 7.
    """
    from scipy.optimize import nnls

    units = unit_vectors(np.array(vectors, float))
    values, axes = np.linalg.eigh(zonal(units @ units.T, units.shape[1], _POWER_BY_DEGREE))
    errors = (axes * np.sqrt(np.where(values > 1e-12, values, 0))).T
    rows = np.vstack([errors, np.full(len(units), _BINDING)])
    weights, _ = nnls(rows, np.append(np.zeros(len(units)), _BINDING))
    return np.asarray(weights / weights.sum())


def on_three_axes(values: Sequence[T], absent: T) -> tuple[T, ...]:
    return tuple(values) if len(values) == 3 else (values[0], absent, values[1])


class Direction(NamedTuple):
    """A family of parallel lines through the voxels' centres."""

    name: str  # ends the names of its tables
    vector: Shape  # from one voxel of a line to the next, on three axes
    step: float  # the length of that, over the finest voxel size
    lags: int  # the steps that reach r_max

    @property
    def axis(self) -> int:
        """The first along which it moves. The pass for that axis takes its sums."""
        return next(axis for axis, move in enumerate(self.vector) if move)

    @property
    def is_oblique(self) -> bool:
        return self.vector.count(0) < 2


class LineSet(NamedTuple):
    """The lines that a run takes: the axes, and then any others."""

    vectors: tuple[Shape, ...]  # on the data's own axes
    directions: tuple[Direction, ...]
    averaged: tuple[Shape, ...] | None  # those that make the mean; None for the whole sphere
    spacing: tuple[float, ...]

    @property
    def weights(self) -> Floats:
        if self.averaged is None:
            return sphere_weights(tuple(map(tuple, np.multiply(self.vectors, self.spacing))))
        return np.array([(vector in self.averaged) / len(self.averaged) for vector in self.vectors])


def reach_of(steps: Sequence[float], r_max: int) -> Shape:
    """How many steps of each length reach r_max."""
    return tuple(math.ceil(round(r_max / step, 9)) for step in steps)


def axis_vectors(ndim: int) -> tuple[Shape, ...]:
    return tuple(tuple(int(other == axis) for other in range(ndim)) for axis in range(ndim))


@functools.lru_cache(maxsize=32)
def line_set(
    voxel_size: tuple[float, ...], r_max: int, asked: str | tuple[Shape, ...], extras: bool
) -> LineSet:
    """With "all", only the extras need oblique lines, and they take the lattice's."""
    spacing = tuple(round(size / min(voxel_size), 12) for size in voxel_size)
    axes = axis_vectors(len(spacing))
    averaged = axes if isinstance(asked, str) else asked
    whole_sphere = asked == "lattice" or (asked == "all" and extras)
    vectors = tuple(dict.fromkeys(axes + (_lattice(spacing) if whole_sphere else averaged)))
    directions = []
    for index, vector in enumerate(vectors):
        name = str(index) if vector in axes else vector_suffix(vector)
        step = math.hypot(*np.multiply(vector, spacing))
        directions.append(Direction(name, on_three_axes(vector, 0), step, *reach_of([step], r_max)))
    return LineSet(vectors, tuple(directions), None if whole_sphere else averaged, spacing)


def _lattice(spacing: Sequence[float]) -> tuple[Shape, ...]:
    """The vectors to a voxel's neighbours.

    Those of a long voxel crowd round its long axis, so the diagonals of a cube of voxels join them.
    """
    moves = [v for v in itertools.product((1, 0, -1), repeat=len(spacing)) if v > (0,) * len(v)]
    cube = [int(max(spacing) / size + 0.7) for size in spacing]
    return (*moves, *(shortest(np.multiply(move, cube).tolist()) for move in moves))


@dataclass(frozen=True)
class Lattice:
    options: Options

    @cached_property
    def axes(self) -> Shape:
        """Those of the three that the data has."""
        return (0, 1, 2) if len(self.options.region) == 3 else (0, 2)

    @cached_property
    def shape(self) -> Shape:
        return on_three_axes(self.options.shape, 1)

    @cached_property
    def spacing(self) -> tuple[float, ...]:
        """Relative to the finest."""
        sizes = self.options.voxel_size
        return on_three_axes([round(size / min(sizes), 12) for size in sizes], 1.0)

    @cached_property
    def sigmas(self) -> tuple[float, ...]:
        sigma = self.options.smoothing_sigma
        return on_three_axes([sigma / self.spacing[axis] for axis in self.axes], 0.0)

    @cached_property
    def directions(self) -> tuple[Direction, ...]:
        options = self.options
        lines = line_set(options.voxel_size, options.r_max, options.directions, any(options.extras))
        return lines.directions

    @property
    def periodic(self) -> bool:
        return self.options.boundary == "periodic"
