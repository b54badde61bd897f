"""The lag vectors of `directions="all"`, and their means over spheres."""

import functools
import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers, Shape
from dask_surfcorr._core.curves import ratio
from dask_surfcorr._slabs.lattice import reach_of

RAY_STEP = 3  # lags along vectors with no longer component are kept by block, for their errors
# The degrees in the direction and in the distance to which a mean is made exact: the first that
# its lags allow without amplifying their noise. The innermost shells have few.
_EXACTNESS = ((6, 2), (6, 1), (4, 1), (4, 0), (2, 1), (2, 0), (0, 0))
_TAME = 1.5  # the sum of the weights' sizes


@dataclass(frozen=True)
class LagGrid:
    """One of each two opposite lags, by rising length. That order is part of the result format."""

    spacing: tuple[float, ...]  # of the data's own axes, over the finest
    r_max: int

    @cached_property
    def reach(self) -> Shape:
        return reach_of(self.spacing, self.r_max)

    @cached_property
    def _shape(self) -> Shape:
        return self.reach[0] + 1, *(2 * n + 1 for n in self.reach[1:])

    @cached_property
    def _origin(self) -> Shape:
        return 0, *self.reach[1:]

    @cached_property
    def _listed(self) -> tuple[Integers, Floats]:
        """They go a little beyond r_max, so that its own shell is whole."""
        sides = zip(self._shape, self._origin, self.spacing, strict=True)
        squares = sum(np.ix_(*(((np.arange(n) - at) * size) ** 2 for n, at, size in sides)))
        lengths = np.sqrt(squares).ravel().round(9)
        lengths[: np.ravel_multi_index(self._origin, self._shape)] = np.inf
        places = np.flatnonzero(lengths <= self.r_max + 2 * max(self.spacing))
        places = places[np.argsort(lengths[places], kind="stable")]
        return places, lengths[places]

    @property
    def places(self) -> Integers:
        """In the flattened box of lags whose first component is not negative."""
        return self._listed[0]

    @property
    def lengths(self) -> Floats:
        return self._listed[1]

    def vectors(self, numbers: slice | Integers) -> Integers:
        return np.stack(np.unravel_index(self.places[numbers], self._shape), 1) - self._origin

    @cached_property
    def rays(self) -> Integers:
        """The numbers of the lags that are kept by block."""
        steps = np.array(
            [*itertools.product(range(-RAY_STEP, RAY_STEP + 1), repeat=len(self.reach))]
        )
        numbers, _ = self.find(np.concatenate([n * steps for n in range(max(self.reach) + 1)]))
        return np.unique(numbers[numbers >= 0])

    @cached_property
    def _numbers(self) -> Integers:
        numbers = np.full(math.prod(self._shape), -1, np.int32)
        numbers[self.places] = np.arange(len(self.places))
        return numbers  # type: ignore[return-value]

    def find(self, vectors: Integers) -> tuple[Integers, Integers]:
        """Each lag's number or −1, and 1 where it is its opposite that has the number."""
        flat = vectors @ [math.prod(self._shape[axis + 1 :]) for axis in range(len(self.reach))]
        inside = (abs(vectors) <= self.reach).all(1)
        places = np.ravel_multi_index(self._origin, self._shape) + abs(flat).astype(int) * inside
        return np.where(inside, self._numbers[places], -1), (flat < 0).astype(np.int64)

    def through_shells(self) -> list[Integers]:
        """For a few directions spread over its half of the sphere, the lag nearest each shell."""
        moves = itertools.product((1,), *[(-2, -0.5, 0.5, 2)] * (len(self.reach) - 1))
        steps = [np.divide(move, self.spacing) / math.hypot(*move) for move in moves]
        return [np.rint(np.outer(range(self.r_max + 1), step)).astype(np.int64) for step in steps]

    def in_shells(self, values: Floats) -> Floats:
        """Sums at each whole distance, to which the lags on both sides give in proportion."""
        starts, beyond = self._whole_distances
        within, upper = (
            np.add.reduceat(x, starts, -1)[..., :-1] for x in (values, values * beyond)
        )
        within[..., 1:] += upper[..., :-1]
        return np.asarray(within - upper)

    @cached_property
    def _whole_distances(self) -> tuple[Integers, Floats]:
        """Where the lags reach each, and how far each lag lies beyond the last."""
        starts = np.searchsorted(self.lengths, np.arange(self.r_max + 2))
        return np.minimum(starts, len(self.lengths) - 1), self.lengths % 1

    def sphere_means(self, values: Floats) -> Floats:
        """Rows of Fss, Fsv and S2 at each whole distance, from such rows by lag.

        What is averaged is r Fss, and the others' change from the origin over r, since those are
        smooth there. Where the sample is too thin for some lags, the rest stand for them.
        """
        means = np.full((3, self.r_max + 1), np.nan)
        means[1:, 0] = origin = values[1:, 0]
        for r, (shell, weights) in enumerate(self._shells, 1):
            scale = self.lengths[shell] / r
            smooth = np.vstack([values[0, shell] * scale, (values[1:, shell].T - origin).T / scale])
            known = np.isfinite(smooth)
            shares = np.where(known.all(1, keepdims=True), weights, weights.clip(0) * known)
            means[:, r] = ratio((np.nan_to_num(smooth) * shares).sum(1), shares.sum(1))
        means[1:, 1:] += origin[:, None]
        return means

    @cached_property
    def _shells(self) -> list[tuple[slice, Floats]]:
        width, shells = max(self.spacing), []
        for r in range(1, self.r_max + 1):
            ends = np.searchsorted(self.lengths, [max(r - width, 0) + 1e-6, r + width - 1e-6])
            shell = slice(*ends)
            lengths = self.lengths[shell]
            squares = (self.vectors(shell) * self.spacing / lengths[:, None]) ** 2
            shells.append((shell, _shell_weights(squares, (lengths - r) / width)))
        return shells


@functools.lru_cache(maxsize=2)
def lag_grid(voxel_size: tuple[float, ...], r_max: int) -> LagGrid:
    return LagGrid(tuple(round(size / min(voxel_size), 12) for size in voxel_size), r_max)


def _shell_weights(squares: Floats, offsets: Floats) -> Floats:
    """The nearest to a tent that give polynomials their true means on the sphere.

    `squares` are those of the unit vectors' components; the lattice's mirrors cancel odd powers.
    `offsets` are the distances from the sphere, from −1 to 1.
    """
    tent, ndim = 1 - abs(offsets), squares.shape[1]
    tent /= tent.sum()
    for angular, radial in _EXACTNESS:
        rows, wanted = [], []
        for powers in itertools.product(range(angular // 2 + 1), repeat=ndim - 1):
            if sum(powers) <= angular // 2:
                term = math.prod(squares[:, axis] ** n for axis, n in enumerate(powers))
                moments = range(1 + (radial if sum(powers) == 0 else min(radial, sum(powers) == 1)))
                rows += [term * offsets**moment for moment in moments]
                wanted += [_sphere_mean(powers, ndim) * (moment == 0) for moment in moments]
        terms = np.array(rows)
        factors = np.linalg.lstsq((terms * tent) @ terms.T, wanted - terms @ tent, 1e-12)[0]
        weights: Floats = tent * (1 + factors @ terms)
        if abs(weights).sum() <= _TAME and np.allclose(terms @ weights, wanted, atol=1e-7):
            break
    return weights


def _sphere_mean(powers: Shape, ndim: int) -> float:
    """Of the product of a unit vector's squared components, to these powers."""
    odd = math.prod(math.prod(range(1, 2 * n, 2)) for n in powers)
    return odd / math.prod(range(ndim, ndim + 2 * sum(powers), 2))
