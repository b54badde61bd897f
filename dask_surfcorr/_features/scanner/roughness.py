"""The warning of noise, or of features too fine for the scan, from the counts that give s.

It rests on the rates of phase change over 1, 2 and 3 voxels along the axes. On a smooth interface
they rise in proportion. Crevices and thin pores bend them, but no more than an exponential
correlation does, and s allows for that. Noise bends them further.
"""

from collections.abc import Iterator

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import ratio
from dask_surfcorr._curves.surface import offsets
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr.errors import ResultWarning

LARGEST_GAP = 0.075  # overlapping spheres of radius 6 voxels, which are measured to 1%, give 0.07
LARGEST_SPECKLE, SMALLEST_GAP = 0.02, 0.03  # under that gap, noise adds under about 5% to s
LARGEST_BEND = 1.2  # times that of an exponential correlation with the same porosity and s
# In voxels: the mean chord of the rarer phase, and that of both, which is 8 for those of radius 4.
SHORTEST_RARER_CHORD, SHORTEST_CHORD = 2.5, 9.0
SIGNIFICANT = 4.0  # standard errors


def roughness_warnings(result: Measurement) -> Iterator[ResultWarning]:
    if result.blur is not None or not 0 < result.porosity < 1:  # a correction takes noise out
        return
    blocks, sizes = _along_axes(result)
    rates = ratio(*blocks.sum(0))
    if not rates[0].any():
        return
    one, two, three = (rates / sizes).sum(1)
    gap = float((3 * one - 3 * two / 2 + three / 3) / one - 1)
    void, rate = result.porosity, float(rates[0].mean())
    chord = 2 * min(void, 1 - void) / rate
    exponential = (rates[0] ** 2 / sizes).sum() / (2 * void * (1 - void))
    is_bent = gap > LARGEST_GAP and 2 * one - two > LARGEST_BEND * exponential
    growth = f"s grows by {gap:.0%} below one voxel."
    if is_bent or (gap > SMALLEST_GAP and _is_speckled(blocks, sizes)):
        # Enough to take out white noise that gives this gap. An image has fewer voxels to average.
        extra = (0.55 + gap / 3) * (1 if result.ndim == 3 else 1.25)
        sigma = round(20 * np.hypot(result.options["smoothing_sigma"], extra)) / 20
        yield ResultWarning(
            "noisy_or_unresolved",
            gap,
            f"The interface is rough, from noise or unresolved features: {growth}",
            f"If it is noise, give smoothing_sigma={sigma:g}.",
        )
    elif gap > LARGEST_GAP and (chord < SHORTEST_RARER_CHORD or 1 / rate < SHORTEST_CHORD):
        yield ResultWarning(
            "noisy_or_unresolved",
            gap,
            f"The features are too fine for the scan: the mean chord of the "
            f"{'void' if void <= 0.5 else 'solid'} is {chord:.1f} voxels, and {growth}",
            "Scan finer.",
        )


def _along_axes(result: Measurement) -> tuple[Floats, Floats]:
    """Counts by block, changes or pairs, length and axis; and those axes' voxel sizes.

    An axis that is too short for 3 voxels is left out.
    """
    steps = offsets(result.ndim).tolist()
    units = np.eye(result.ndim, dtype=int)
    numbers = [[steps.index((n * unit).tolist()) for unit in units] for n in (1, 2, 3)]
    blocks = result._sums.tables["offsets"][..., numbers]
    usable = blocks[:, 1].sum(0).all(0)
    return blocks[..., usable], np.array(result.voxel_size)[usable]


def _is_speckled(blocks: Floats, sizes: Floats) -> bool:
    """Noise adds the same rate of phase change at every offset, however short.

    So the exponential through the three rates misses the origin. That shows milder noise than
    the gap does.
    """
    without_each = blocks.sum(0) - blocks
    finest = without_each[..., np.isclose(sizes, sizes.min())].sum(3)
    one, two, three = ratio(finest[:, 0], finest[:, 1]).T
    second = np.maximum(two - one, 0)
    first = np.nan_to_num(ratio(second**2, np.clip(three - two, second / 3, second)))
    quietest = ratio(*blocks[:, :, 0].sum(0)).min()  # noise shows along every axis
    speckle = ratio(one - first, one)
    error = np.sqrt((len(blocks) - 1) * speckle.var())
    least = max(LARGEST_SPECKLE, SIGNIFICANT * error)
    return bool(speckle.mean() > least and quietest > least * one.mean())
