"""Which points of a lattice are unlike each possible surrounding, and what chance leaves empty.

A surrounding, such as air or a sleeve, is uniform. Its *stops* are the points that are clearly of
another phase. A part of the view is outside the sample if it has no stop, and is far too large for
that to be chance.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Floats, Values

Flags = NDArray[np.bool_]

SUSPECT = 9  # grains that a corner lacks, from which on the whole view is searched
_MOST_PAIRS, _LABELS = 2**16, 4


def neighbours(points: Values) -> Iterator[tuple[Values, Values]]:
    """The two ends of all pairs along each axis."""
    for axis in range(points.ndim):
        before = (slice(None),) * axis
        yield points[(*before, slice(-1))], points[(*before, slice(1, None))]


class Contrast(NamedTuple):
    """The greys on the two sides of the sample's edges."""

    dark: float
    bright: float
    noise: float  # the usual difference between neighbours

    @classmethod
    def of(cls, values: Floats) -> "Contrast":
        """A histogram would follow padding, air or dense grains. Most edges are the sample's."""
        away = functools.reduce(np.add, np.ix_(*(np.linspace(-1, 1, n) ** 2 for n in values.shape)))
        some = slice(None, None, values.size // _MOST_PAIRS * 2 + 1)
        first, second, away = (
            np.concatenate([end.ravel()[some] for end in ends])
            for ends in (*zip(*neighbours(values), strict=True), [a for a, _ in neighbours(away)])
        )
        jump = np.abs(first - second)
        if not (jump > 0).any():
            return cls(0, 0, 0)
        noise, most = np.quantile(jump[jump > 0], [0.5, 0.999])
        edge = jump > min(5 * noise, most / 2)
        inner, outer = np.quantile(away, [0.15, 0.9])
        middle, rim = (jump[where & (jump >= 0)] for where in (away <= inner, away >= outer))
        if edge[away <= inner].mean() > 0.005:
            edge &= away <= inner  # those of a sleeve lie further out
        elif len(middle) and len(rim) and np.median(middle) > 2.5 * np.median(rim):
            edge = (away <= inner) & (jump >= np.quantile(middle, 0.8))  # they passed for noise
        else:
            edge &= away <= np.quantile(away[edge], 0.25)
        ends = first[edge], second[edge]
        dark, bright = np.quantile(np.minimum(*ends), 0.3), np.quantile(np.maximum(*ends), 0.7)
        return cls(float(dark), float(bright), float(noise))

    @property
    def step(self) -> float:
        return self.bright - self.dark


def stops_of(values: Floats, contrast: Contrast | None) -> dict[Any, Flags]:
    """By the surrounding: dark and bright, or without a contrast each of the commonest labels."""
    if contrast is None:
        labels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        return {float(x): np.abs(values - x) > 0 for x in labels[np.argsort(-counts)[:_LABELS]]}
    return {  # whatever a sleeve's grey, it lacks one of these
        "dark": values > contrast.dark + 0.6 * contrast.step,
        "bright": values < contrast.dark + 0.4 * contrast.step,
    }


class Grains(NamedTuple):
    """Stops as the overlapping boxes that have their share and their chords."""

    share: float
    density: float  # boxes in the volume of one
    sides: Floats  # in points

    @classmethod
    def of(cls, stops: Flags, where: Flags) -> "Grains":
        count = np.count_nonzero(where)
        share = (np.count_nonzero(stops & where) + 0.5) / (count + 1)
        density, sides = -math.log1p(-min(share, 0.95)), []
        for (a, b), (here, there) in zip(neighbours(stops), neighbours(where), strict=True):
            both = here & there
            changes = (np.count_nonzero((a != b) & both) + 0.5) / (np.count_nonzero(both) + 1)
            sides.append(density / -math.log1p(-min(changes / 2 / (1 - share), 0.95)))
        return cls(share, density, np.maximum(sides, 1))

    def expected(self, points: NDArray[np.intp]) -> Floats:
        """Each point's share of the grains that would meet them all. None does with e^−sum."""
        cells = (points / self.sides).astype(np.intp).T
        flat = np.ravel_multi_index(tuple(cells), tuple(cells.max(1, initial=0) + 1))
        return np.asarray(self.density / np.bincount(flat)[flat])

    def number_in(self, where: Flags) -> float:
        return float(self.expected(np.argwhere(where)).sum())


def corners_lack_a_phase(values: Floats, contrast: Contrast | None) -> bool:
    """From points that crowd in the corners: whether two of those may lie outside the sample."""
    valid, suspects = ~np.isnan(values), set()
    for stops in stops_of(values, contrast).values():
        grains = Grains.of(stops, valid)
        lengths = (
            1 + np.arange(n) / side for n, side in zip(stops.shape, grains.sides, strict=True)
        )
        # Of each box that starts in a corner. A whole corner or face is always enough.
        large = grains.density * functools.reduce(np.multiply, np.ix_(*lengths)) > SUSPECT
        large[tuple((n - 1) // 2 for n in stops.shape)] = True
        large[tuple(np.eye(stops.ndim, dtype=int) - 1)] = True
        for corner in itertools.product((1, -1), repeat=stops.ndim):
            met = stops[tuple(slice(None, None, way) for way in corner)]
            for axis in range(stops.ndim):
                met = np.logical_or.accumulate(met, axis)
            if (large & ~met).any():
                suspects.add(corner)
    return len(suspects) > 1
