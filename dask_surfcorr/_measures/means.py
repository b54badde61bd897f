"""The mean of the curves along several directions, each of which has its own steps."""

import functools
from collections.abc import Sequence

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers
from dask_surfcorr._core.curves import ratio

_SMOOTH = ("fsv", "s2")


def at_places(values: Floats, places: Floats) -> Floats:
    """Linear interpolation along every axis, where NaN spoils only the intervals beside it."""
    below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
    for _ in range(values.ndim):
        low = values[..., below]
        values = np.moveaxis(low + (places - below) * (values[..., above] - low), -1, 0)
    return values


def weighted_mean(
    name: str, rows: Sequence[Floats], steps: Sequence[float], weights: Floats, count: int
) -> Floats:
    """At `count` whole distances. Where some directions are unknown, the rest stand for them."""
    pairs = zip(rows, steps, strict=True)
    values = np.array([_at_whole_distances(name, row, step, count) for row, step in pairs])
    known, shares = ~np.isnan(values), weights.reshape(-1, *[1] * (values.ndim - 1))
    return ratio((np.where(known, values, 0) * shares).sum(0), (known * shares).sum(0))


def _at_whole_distances(name: str, values: Floats, step: float, count: int) -> Floats:
    """Oblique steps are long, so straight lines between them would cut the curves' corners."""
    places, nodes, shares = _cubic(step, count, len(values))
    if name == "fss":  # it falls as 1 / r
        return ratio(at_places(values * np.arange(len(values)), places), places)
    if name not in _SMOOTH:
        return at_places(values, places)
    curved = (values[nodes] * shares).sum(1).clip(0)
    unknown = np.isnan(curved)
    return np.where(unknown, at_places(values, places), curved) if unknown.any() else curved


@functools.lru_cache(maxsize=64)
def _cubic(step: float, count: int, length: int) -> tuple[Floats, Integers, Floats]:
    """The places, the four lags around each, and Lagrange's weights for those."""
    places, order = np.round(np.arange(count) / step, 9), min(4, length)
    nodes = np.clip(places.astype(np.int64) - 1, 0, length - order)[:, None] + np.arange(order)
    shares = np.ones(nodes.shape)
    for own in range(order):
        for other in set(range(order)) - {own}:
            shares[:, own] *= (places - nodes[:, other]) / (own - other)
    return places, nodes, shares
