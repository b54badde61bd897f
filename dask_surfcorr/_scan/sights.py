"""What is kept of the sampled boxes for the figures."""

from collections.abc import Sequence

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._scan.edges import (
    STEPS,
)
from dask_surfcorr._scan.filters import GreyBox
from dask_surfcorr._scan.settling import Edges
from dask_surfcorr._scan.signs import count_crossings

BINS = 128
PICTURE = 128  # pixels a side, of an image


def some_greys(boxes: Sequence[GreyBox]) -> Floats:
    every = 1 + sum(int(inside.sum()) for _, inside in boxes) // 400_000 * 2
    return np.concatenate([values[inside][::every] for values, inside in boxes]).astype(float)


def histogram_of(greys: Floats) -> Floats:
    low, high = np.quantile(greys, [0.0005, 0.9995], method="nearest").tolist()
    step = (high - low) / BINS or 1.0
    if (greys == np.rint(greys)).all():  # bins that held unequal numbers of whole values would comb
        step, low = np.ceil(step), low - 0.5
    counts = np.bincount(((greys[(greys >= low) & (greys <= high)] - low) / step).astype(int))
    return np.array([low + step * (np.arange(len(counts)) + 0.5), counts])


def picture_of(boxes: Sequence[GreyBox], level: float) -> Floats:
    """The middle slice that shows the most edges."""
    planes = []
    for values, inside in boxes:
        part = (len(values) // 2,) if values.ndim == 3 else (slice(PICTURE),) * 2
        planes.append(np.where(inside[part], values[part], np.nan))
    return max(planes, key=lambda plane: count_crossings([plane], level).sum()).astype(float)


def profile_of(edges: Edges, spacing: Sequence[float]) -> Floats:
    """That of the edges which face the axis with the most of them."""
    if not edges.fit:
        return np.full((3, 1), np.nan)
    profiles = edges.profiles
    row = profiles.counts.max(1).argmax()
    step = (profiles.facing[row] @ np.power(spacing, -2.0)) ** -0.5
    rows = np.array([STEPS * step, profiles.greys[row], edges.fit.greys[row]])
    return rows[:, profiles.counts[row] > 0]
