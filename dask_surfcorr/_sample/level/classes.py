"""The levels between several phases, by Otsu's method."""

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers
from dask_surfcorr._sample.level.histogram import Histogram
from dask_surfcorr._sample.level.otsu import HARMLESS, phases_in
from dask_surfcorr.errors import InputError

PLACES = 768  # tried at first, spread evenly over the voxels, and as many over the values
MOST_ROUNDS = 200
MOST_MOVED = 0.5  # of a phase lies between Otsu's level and the middle of two peaks


def otsu_levels(histogram: Histogram, classes: int) -> list[float]:
    """Otsu's own, unless outliers draw them away, or they halve a peak and join two others."""
    if len(histogram.count) < classes:
        raise InputError(
            f"The sample holds only {len(histogram.count)} different values, too few for "
            f"{classes} phases. Check phases, and mask, region and ignore."
        )
    plain, (part, middles) = _plain_levels(histogram, classes), phases_in(histogram, classes)
    levels = _plain_levels(part, classes) if len(part.count) >= classes else plain

    def moved(before: list[float], after: list[float]) -> float:
        """The voxels that change sides at a level, over those of the smaller phase beside it."""
        old, new = (np.array([histogram.share_below(x) for x in xs]) for xs in (before, after))
        shares = np.diff(new, prepend=0, append=1)
        return float((abs(old - new) / np.minimum(shares[:-1], shares[1:]).clip(1e-300)).max())

    if middles and moved(levels, middles) > MOST_MOVED:
        levels = middles
    return plain if moved(plain, levels) <= HARMLESS else levels


def _plain_levels(histogram: Histogram, classes: int) -> list[float]:
    values = (histogram.values - histogram.values[0]) / np.ptp(histogram.values)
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
