"""When a scan cannot be corrected, and why."""

import numpy as np

from dask_surfcorr._features.scanner.ladder import Ladder
from dask_surfcorr._features.scanner.look import Look
from dask_surfcorr.errors import InputError

THINNEST = 7.0  # the thinner phase's mean chord, in widths of the blur
THINNEST_ON_RUNGS = 8.0  # the same in widths of the first rung, which noise may have widened
MOST_MISFIT = 0.025
MOST_STRAY = 0.08  # of the rarer phase's volume
MOST_DRIFT = 0.1
WIDEST_REACH = 48  # voxels, which a box must spare on each side
MOST_STEP = 0.35  # in the logarithm of s, from the first rung to the target

WITHOUT = "Leave blur out to measure the image as it is."


def flaw(look: Look | None) -> str | None:
    """What keeps the scan from being two even phases with blurred edges, with a remedy."""
    if look is None:
        return "the sampled boxes hold no edge at this level. Check the level and the mask."
    if look.is_segmented:
        return (
            "it holds only a few grey values, so it is already segmented, and what the threshold "
            "took cannot be told from it. Give the grey scan."
        )
    if look.is_field:
        return (
            "its greys bend more sharply than the blur of its edges would allow, so it is no "
            "blurred image of two phases. It may be a distance map, or filtered to keep edges. "
            "Give the scan as it was reconstructed."
        )
    if np.isnan(look.mean_blur):
        return (
            "no edge stands clear of its neighbours, so the features are only a few times as wide "
            "as the blur, or are lost in the noise, or the sample is too small. Scan finer."
        )
    if look.thickness < THINNEST:
        return (
            f"its features are too small for its blur. The thinner phase's mean chord is "
            f"{look.thickness:.1f} times the blur's σ of {look.mean_blur:.2g} voxels, and it must "
            f"be {THINNEST:g} times for the greys to reach their levels. Scan finer."
        )
    if look.stray > MOST_STRAY * min(look.bright_share, 1 - look.bright_share):
        return (
            f"{look.stray:.0%} of it is at neither phase's grey level ({look.dark:.4g} and "
            f"{look.bright:.4g}) and is no edge, as with a third phase or pores too small to see. "
            "Leave that part out with a mask."
        )
    if look.drift > MOST_DRIFT:
        return (
            f"its grey levels move by {look.drift:.0%} of the contrast from place to place, as "
            "with beam hardening. Even them out first, or measure a region."
        )
    if look.misfit > MOST_MISFIT:
        return (
            f"its edges are {look.misfit:.0%} of the contrast from any blurred step between two "
            "levels, as with thin features under strong fringes, clipped greys or a third phase. "
            "Scan finer, or reconstruct with phase retrieval."
        )
    return None


def level_step(look: Look, level: float) -> float:
    """How far from a plain run's level another could as well have been chosen."""
    if flaw(look) and not look.is_segmented:
        return 0.1 * look.contrast  # with no clear levels, there is no clear middle
    off_middle = 0 if look.is_segmented else abs(level - look.middle)
    return min(max(0.05 * look.contrast, off_middle), 0.25 * look.contrast)


def refusal(reason: str) -> InputError:
    return InputError(f"This scan cannot be corrected for its blur: {reason} {WITHOUT}")


def trusted_ladder(
    look: Look | None, spacing: tuple[float, ...], blur: float | None, target: float
) -> Ladder:
    """`blur` is the one that the user states."""
    if reason := flaw(look):
        raise refusal(reason)
    assert look is not None
    if blur is not None and not (look.mean_blur - 0.1) / 1.5 <= blur <= 1.5 * look.mean_blur + 0.1:
        raise InputError(
            f"blur is {blur:.3g} voxels, but the scan's edges are blurred by {look.mean_blur:.3g}. "
            "Give the σ of the whole blur, not its width at half height (which is 2.35 σ), or "
            "give blur='auto'."
        )
    ladder = Ladder.of(look, spacing, blur, target)
    if ladder.flats and look.thickness * look.mean_blur < THINNEST_ON_RUNGS * ladder.flats[0].width:
        raise refusal(
            f"its noise, {look.noise:.0%} of the contrast, takes so much smoothing that its "
            f"features would be lost. Give a target_blur of {ladder.calm_blur:.1f} voxels or more."
        )
    if ladder.reach.max() > WIDEST_REACH:
        raise refusal(
            f"a blur of {ladder.rungs[-1].width:.0f} voxels would be needed, which is too wide for "
            "the sampled boxes. Bin the scan, or give a smaller target_blur."
        )
    return ladder


def require_short_step(ladder: Ladder, step: float) -> None:
    if not np.isfinite(step):
        raise refusal(
            f"too little interface is left at {ladder.reach.max():.0f} voxels or more from the "
            "walls and the mask, where the correction is taken. Give a larger sample."
        )
    if ladder.flats and abs(step) > MOST_STEP:
        raise refusal(
            f"s would change by {np.expm1(step):.0%} beyond the sharpest image that it can give, "
            f"so much of its surface is unresolved. Give a target_blur of {ladder.calm_blur:.1f} "
            "voxels or more, which needs no extrapolation."
        )
