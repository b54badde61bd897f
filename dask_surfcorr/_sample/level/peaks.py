"""The peaks of a histogram, however far apart they lie and however little they hold.

They are sought on an axis that is even around the fullest part of the histogram and logarithmic
far from it, so that no outlier can squeeze the rest together.
"""

from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers
from dask_surfcorr._sample.level.histogram import Histogram

CELLS = 64  # for each unit of that axis
BLUR = 3  # cells
MAJOR = 0.05  # of the voxels
# A valley is at most so high beside the lower of its peaks: of two major ones, of any others, and
# of a third that is barely major, as blur makes them.
SHALLOW, DEEP, DEEPEST = 0.9, 0.6, 0.3
SIGNIFICANT = 5.0  # standard deviations of a count
NOISELESS = 0.02  # of the contrast
FEW_VALUES = 8  # are each a phase, and not the steps of a grey scale


class Peak(NamedTuple):
    value: float
    low: float  # the valleys on both sides, or infinity
    high: float
    share: float  # of the voxels
    blur: float  # values that are nearer to it than this cannot be told from it


def find_peaks(histogram: Histogram) -> list[Peak]:
    """In rising order."""
    values, count = histogram.values, histogram.count
    if len(values) == 1:
        return [Peak(float(values[0]), -np.inf, np.inf, 1.0, 0.0)]
    centre, unit = _fullest_part(values, count)
    places = CELLS * np.arcsinh(np.clip((values - centre) / unit, -1e300, 1e300))
    first = np.floor(places[0]) - 5 * BLUR
    cells, beyond = np.divmod(places - first, 1)
    cells, size = cells.astype(int), int(cells[-1]) + 5 * BLUR
    counts = np.bincount(cells, count * (1 - beyond), size)
    counts += np.bincount(cells + 1, count * beyond, size)
    bell = np.exp(-0.5 * (np.arange(-4 * BLUR, 4 * BLUR + 1) / BLUR) ** 2)
    heights = np.convolve(counts, bell, "same").astype(float)
    widths = np.cosh((np.arange(size) + first) / CELLS)
    tops, valleys, shares = _distinct(heights, widths, np.cumsum(counts) / count.sum())

    def value_at(cell: float) -> float:
        return float(centre + unit * np.sinh((cell + first) / CELLS))

    ends = [-np.inf, *map(value_at, valleys), np.inf]
    return [
        Peak(
            value_at(top),
            low,
            high,
            share,
            3 * BLUR / CELLS * np.hypot(unit, value_at(top) - centre),
        )
        for top, low, high, share in zip(tops, ends, ends[1:], shares.tolist(), strict=False)
    ]


def _fullest_part(values: Floats, count: Floats) -> tuple[float, float]:
    """The middle of the shortest range with a quarter of the voxels, and the axis's unit."""
    running = np.cumsum(count)
    ends = np.searchsorted(running, running - count + running[-1] / 4)
    widths = values[ends[ends < len(values)]] - values[: np.count_nonzero(ends < len(values))]
    start = int(np.argmin(widths))
    # The blur must span two steps of the grey scale, or each step would be a peak.
    step = min(np.diff(values).min(), values[-1] / 32 - values[0] / 32)
    two = np.argpartition(count, -2)[-2:]
    labelled = count[two].sum() > 0.99 * running[-1] and np.ptp(values[two]) > 1
    step /= 16 if len(values) <= FEW_VALUES or labelled else 1
    centre, unit = values[start] + widths[start] / 2, 4 * widths[start]
    if len(values) > FEW_VALUES:
        # Without noise, the fullest part has no width, and the values that blur leaves set a scale.
        others = values != centre
        far = np.quantile(
            abs(values - centre)[others], 0.75, weights=count[others], method="inverted_cdf"
        )
        unit = far / 2 if unit < NOISELESS * far else unit
    return centre, max(unit, 2 * step * CELLS / BLUR)


def _distinct(
    heights: Floats, widths: Floats, running: Floats
) -> tuple[Integers, Integers, Floats]:
    """The tops that a real valley parts, those valleys, and the share between them."""
    inner = heights[1:-1]
    tops = 1 + np.flatnonzero((inner > heights[:-2]) & (inner >= heights[2:]))
    valleys = np.array([_lowest(heights, *tops[i : i + 2]) for i in range(len(tops) - 1)], int)
    while True:
        shares = np.diff(running[valleys], prepend=0, append=1)
        lower, floor = np.minimum(heights[tops[:-1]], heights[tops[1:]]), heights[valleys]
        are_major = (np.minimum(shares[:-1], shares[1:]) >= MAJOR) & (sum(shares >= MAJOR) == 2)
        real = floor <= np.where(are_major, SHALLOW, DEEP) * lower
        real &= lower - floor > SIGNIFICANT * np.sqrt((lower + floor) / np.sqrt(2))
        if sum(shares >= MAJOR) > 2:  # a third must not be a shoulder that wide cells have raised
            density = heights / widths
            most = np.where(np.minimum(shares[:-1], shares[1:]) < 2 * MAJOR, DEEPEST, DEEP)
            real &= density[valleys] <= most * np.minimum(density[tops[:-1]], density[tops[1:]])
        if real.all():
            return tops, valleys, shares
        # The lowest doubtful top joins the neighbour to which it has the higher path.
        side = int(np.argmin(np.where(real, np.inf, lower)))
        top = side + int(heights[tops[side + 1]] < heights[tops[side]])
        sides = [i for i in (top - 1, top) if 0 <= i < len(valleys)]
        side = max(sides, key=lambda i: floor[i])
        top = side + int(heights[tops[side + 1]] < heights[tops[side]])
        tops, valleys = np.delete(tops, top), np.delete(valleys, side)


def _lowest(heights: Floats, start: int, stop: int) -> int:
    """The middle of a flat floor."""
    lowest = np.flatnonzero(heights[start:stop] == heights[start:stop].min())
    return int(start + lowest[len(lowest) // 2])
