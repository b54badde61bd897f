"""The warning of noise, or of features too fine for the scan, from the counts that give s."""

from collections.abc import Iterator

import numpy as np

from dask_surfcorr._core.curves import ratio
from dask_surfcorr._core.warning import ResultWarning
from dask_surfcorr._measures.surface_weights import neighbour_weights, offsets, surface_from_counts
from dask_surfcorr._results.measurement import Measurement

# Overlapping spheres of radius 6 voxels, which are measured to 1%, give 0.07 and 0.01.
LARGEST_GAP, LARGEST_SPECKLE = 0.075, 0.02
SIGNIFICANT = 4.0  # standard errors


def roughness_warnings(result: Measurement) -> Iterator[ResultWarning]:
    if result.blur is not None:  # the correction has taken the noise out, or refused
        return
    gap = _gap(result)
    if gap > LARGEST_GAP or _is_speckled(result):
        # Enough to take out white noise that gives this gap. An image has fewer voxels to average.
        extra = (0.55 + gap / 3) * (1 if result.ndim == 3 else 1.25)
        sigma = round(20 * np.hypot(result.options["smoothing_sigma"], extra)) / 20
        yield ResultWarning(
            "noisy_or_unresolved",
            gap,
            f"The interface is rough at the scale of a voxel, from noise or from features too fine "
            f"for the scan: s grows by {gap:.0%} between one voxel and zero length.",
            f"For noise, give smoothing_sigma={sigma:g} and see whether s settles. Features under "
            "three voxels need a finer scan.",
        )


def _gap(result: Measurement) -> float:
    """A resolved interface gives nearly the same s from neighbours alone as when extrapolated."""
    assert result.voxel_size is not None
    counts = result._sums.pooled()["offsets"]
    extrapolated = surface_from_counts(counts, result._provenance.offset_weights)
    plain = surface_from_counts(counts, list(neighbour_weights(result.voxel_size)))
    return extrapolated / plain - 1 if plain > 0 else 0.0


def _is_speckled(result: Measurement) -> bool:
    """Noise adds the same rate of phase change at every offset, however short.

    So the parabola through the rates at 1, 2 and 3 voxels misses the origin. That shows milder
    noise than the gap does, which sharp crevices widen too.
    """
    assert result.voxel_size is not None
    steps, blocks = offsets(result.ndim), result._sums.tables["offsets"]
    finest = np.eye(result.ndim, dtype=int)[np.isclose(result.voxel_size, min(result.voxel_size))]
    without_each = blocks.sum(0) - blocks
    one, two, three = (
        ratio(*without_each[..., (steps[:, None] == n * finest).all(2).any(1)].sum(2).T)
        for n in (1, 2, 3)
    )
    speckle = ratio(3 * one - 3 * two + three, one)
    error = np.sqrt((len(blocks) - 1) * speckle.var())
    return bool(speckle.mean() > max(LARGEST_SPECKLE, SIGNIFICANT * error))
