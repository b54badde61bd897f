"""Several levels by Otsu's method: those with the greatest variance between the classes."""

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers
from dask_surfcorr._measures.histogram import Histogram
from dask_surfcorr.errors import InputError

PLACES = 768  # tried at first, spread evenly over the voxels, and as many over the values
MOST_ROUNDS = 200


def otsu_levels(histogram: Histogram, classes: int) -> list[float]:
    if len(histogram.count) < classes:
        raise InputError(
            f"The sample holds only {len(histogram.count)} different values, too few for "
            f"{classes} phases. Check phases, and mask, region and ignore."
        )
    values = histogram.least / 2 + histogram.greatest / 2
    values = (values - values[0]) / (values[-1] - values[0])
    count, mass = (np.append(0, np.cumsum(histogram.count * x)) for x in (1, values))
    even = np.linspace(0, 1, PLACES)
    places = np.union1d(np.searchsorted(count, even * count[-1]), np.searchsorted(values, even))
    if len(values) <= 2 * PLACES:
        places = np.arange(len(count))
    cuts = _best_cuts(count, mass, np.union1d(places, len(values)), classes)
    for _ in range(MOST_ROUNDS):  # each level of the optimum lies midway between two means
        means = np.diff(mass[cuts]) / np.diff(count[cuts])
        moved = np.r_[0, np.searchsorted(values, (means[1:] + means[:-1]) / 2, "right"), cuts[-1]]
        if np.array_equal(moved, cuts) or not np.diff(moved).all():
            break
        cuts = moved
    return [histogram._level_after(int(cut) - 1) for cut in cuts[1:-1]]


def _best_cuts(count: Floats, mass: Floats, places: Integers, classes: int) -> Integers:
    """By dynamic programming over these places in the running sums. Both ends are included."""
    voxels, total = (x[places] - x[places, None] for x in (count, mass))
    gain = np.where(voxels > 0, total**2 / np.maximum(voxels, 1), -np.inf)
    best, before = gain[0], []
    for _ in range(classes - 1):
        tried = best[:, None] + gain
        before.append(tried.argmax(0))
        best = tried.max(0)
    chosen = [len(places) - 1]
    for earlier in reversed(before):
        chosen.append(int(earlier[chosen[-1]]))
    return places[[0, *reversed(chosen)]]
