"""First guesses at the phases' grey levels, from probes on edges and on plateaus."""

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._sample.level.classes import otsu_levels
from dask_surfcorr._sample.level.histogram import ValueCounter

from .probes import Probes

FLAT = 0.5  # of an edge's rise, at most, around a probe on a plateau
FEWEST = 500  # probes, to fit anything to
RARE_VOID = 0.001  # of the probes, at least


def edges_among(probes: Probes) -> tuple[Probes, float]:
    """Those in the middle of an edge, and how far an edge usually rises around them."""
    rise = probes.high - probes.low
    floor, top = np.quantile(rise, [0.1, 0.999])
    steep = rise > min(5 * floor, 0.6 * top)
    edges = probes.only(steep & (abs(2 * probes.smooth - probes.low - probes.high) < 0.4 * rise))
    return edges, _usual_rise(edges)


def plateaus_among(probes: Probes, usual_rise: float) -> Probes:
    rise = probes.high - probes.low
    return probes.only(rise <= max(FLAT * usual_rise, 1.5 * np.quantile(rise, 0.1)))


def two_levels(probes: Probes, void_below: bool, stated: float | None) -> Floats:
    """The greys on both sides of the void's edges, which tell them however rare a phase may be."""
    if not void_below:
        mirrored = Probes(probes.places, -probes.grey, -probes.smooth, -probes.high, -probes.low)
        return -two_levels(mirrored, True, None if stated is None else -stated)[::-1]
    edges, usual = edges_among(probes)
    if not usual:
        return np.array([probes.smooth.min(), probes.smooth.max()])
    levels = _beside(probes, edges, stated)
    # Most edges may be those of dense grains or of rings. The void then lies far below them.
    darkest = np.quantile(probes.smooth, RARE_VOID)
    lowest = edges.only(edges.low < darkest + 0.35 * (edges.high - edges.low))
    is_padding = np.ptp(np.quantile(probes.grey[probes.smooth <= darkest], [0.1, 0.9])) == 0
    if stated is None and len(lowest.grey) > 20 and not (is_padding and _is_noisy(probes)):
        other = _beside(probes, lowest, None)
        return other if other.mean() < levels[0] else levels
    return levels


def several_levels(probes: Probes, count: int) -> Floats:
    """The medians of Otsu's classes of the plateaus."""
    flat = plateaus_among(probes, edges_among(probes)[1]).smooth
    greys, counter = flat if len(flat) > FEWEST else probes.grey, ValueCounter()
    counter.add(greys.reshape(1, 1, -1), np.zeros((1, 1, len(greys)), np.uint8))
    phase = np.searchsorted(otsu_levels(counter.histogram(0), count), greys)
    return np.array([np.median(greys[phase == index]) for index in range(count)])


def _beside(probes: Probes, edges: Probes, stated: float | None) -> Floats:
    """The plateaus beside the darker of these edges, or those at a stated level."""
    usual = _usual_rise(edges)
    weights = np.minimum((edges.high - edges.low) / usual, 1) ** 3
    level = _quantile(edges.smooth, 0.3, weights)
    level = level if stated is None else edges.smooth[abs(edges.smooth - stated).argmin()]
    own = abs(edges.smooth - level) <= usual / 2
    ends = [_quantile(end[own], 0.5, weights[own]) for end in (edges.low, edges.high)]
    flat, reach = plateaus_among(probes, usual).smooth, 2.5 * (ends[1] - ends[0])
    sides = (flat <= level) & (flat > level - reach), (flat > level) & (flat < level + reach)
    found = (np.median(flat[at]) if at.sum() > 50 else x for at, x in zip(sides, ends, strict=True))
    return np.array(list(found))


def _is_noisy(probes: Probes) -> bool:
    return len(np.unique(probes.grey)) > 16


def _usual_rise(edges: Probes) -> float:
    return _quantile(rises, 0.4, rises) if len(rises := edges.high - edges.low) else 0.0


def _quantile(values: Floats, share: float, weights: Floats) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))
