"""Integrals of a measured covariance, which tell how much the mean over a box scatters."""

from collections.abc import Sequence

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.vectors import hemisphere, octant

SIGNIFICANT = 2.0  # times its noise, for a covariance to count


def shells_of(covariance: Floats, ndim: int, volume: float, longest: float) -> Floats:
    """The covariance times the volume at each lag, without the tail that is only noise.

    It was measured in a sample of this volume. If it has not died away at its last lag, it goes on
    as it last fell, for `longest` more lags at most.
    """
    known = np.flatnonzero(np.isfinite(covariance))
    values = np.nan_to_num(covariance[: known.max(initial=0) + 1])
    lags, surfaces = np.arange(len(values)), _surfaces(len(values), ndim)
    noise = np.sqrt(2 * np.cumsum(values**2 * surfaces) / max(volume, 1))
    for end in lags[1:]:
        if (abs(values[end : 2 * end + 1]) <= SIGNIFICANT * noise[end]).all():
            return np.asarray(values * surfaces * np.clip(3 - 2 * lags / end, 0, 1))
    back = max(1, len(values) // 4)
    if len(values) > 2 and 0 < values[-1] < values[-1 - back]:
        length = 2 * values[-1] * back / (values[-1 - back] - values[-1])
        more = np.arange(1, min(longest, length))
        values = np.append(values, values[-1] * (1 - more / length) ** 2)
    return values * _surfaces(len(values), ndim)


def within_box(shells: Floats, sides: Sequence[float], stretch: Floats | None = None) -> float:
    """The variance of the mean over a box, times its volume. Sides are in lags, or infinite.

    `stretch` is a matrix that turns the shells' spheres into the medium's ellipsoids.
    """
    directions, shares = octant(len(sides), 256).T, np.ones((len(shells), 1))
    if stretch is not None:
        directions = abs(stretch @ hemisphere(len(sides), 256).T)
        shells = shells * np.linalg.det(stretch)
    for cosines, side in zip(directions, sides, strict=True):
        if side < np.inf:
            shares = shares * (1 - np.outer(np.arange(len(shells)), cosines) / side).clip(0)
    return float(shells @ shares.mean(1))


def _surfaces(count: int, ndim: int) -> Floats:
    return 2 * (ndim - 1) * np.pi * np.arange(float(count)) ** (ndim - 1)
