"""What keeps a scan from being corrected, or makes its correction rough, and by how much."""

import math

from .imaging import Imaging

THINNEST = 7.0  # the thinner phase's mean chord, in widths of the blur
MOST_MISFIT = 0.025
MOST_STRAY = 0.08  # of the rarer phase's volume
USUAL_STRAY = 0.001  # of the sample, which crevices give
MOST_DRIFT = 0.1
MOST_NOISE = 0.6  # of the contrast. Noise alone, cut in two, gives more
CLIPPED = 0.5  # of a phase's plateau
# What each flaw may do, as one standard deviation.
CLIPPED_LEVEL, FILTERED_LEVEL, DENSE_LEVEL = 0.1, 0.015, 0.3  # of the contrast
OF_CRAMPED, OF_FILTER, OF_THICK_SLICES = 0.08, 0.09, 0.04  # of s

NO_PHASES = (
    "No two phases can be told apart in {}: the voxels that were sampled hold one grey level, "
    "with or without noise. Check the source, mask and region, or give level= to cut it anyway."
)


def is_one_phase(imaging: Imaging) -> bool:
    return imaging.noise > MOST_NOISE and not imaging.is_field


def obstacle(imaging: Imaging | None) -> str | None:
    """Why nothing can be corrected."""
    if imaging is None:
        return "the sampled boxes hold no edge at this level"
    if imaging.is_segmented or imaging.has_sharp_edges:
        return "it is already segmented, and what the threshold took cannot be told from it"
    if imaging.is_field:
        return "it is a field, such as a distance map, and no blurred image of two phases"
    if math.isnan(imaging.mean_blur):
        return "no edge stands clear of its neighbours, so its blur is unknown"
    return None


def flaw(imaging: Imaging) -> str | None:
    """What keeps the scan from being two even phases with blurred edges."""
    blurs = f"{imaging.thickness:.1f} times the blur's σ"
    found = {
        "a phase's greys are clipped": imaging.clipped > CLIPPED,
        "it has been through a filter that keeps edges": imaging.is_filtered,
        f"the thinner phase's mean chord is only {blurs}": imaging.thickness < THINNEST,
        f"{imaging.stray:.0%} of it is at neither phase's grey, and is no edge": imaging.stray
        > MOST_STRAY * imaging.rarer_share,
        f"its grey levels move by {imaging.drift:.0%} of the contrast": imaging.drift > MOST_DRIFT,
        "its edges are unlike a blurred step": imaging.misfit > MOST_MISFIT,
    }
    return " and ".join(cause for cause, holds in found.items() if holds) or None


def flaw_errors(
    imaging: Imaging, spacing: tuple[float, ...], cramped: bool
) -> tuple[float, float, float]:
    """What no rung shows: errors of the surface's place in voxels, of the porosity and of log s.

    A `cramped` sample has little room between its walls for the rungs' filters.
    """
    level = max(CLIPPED_LEVEL * imaging.clipped**2, FILTERED_LEVEL * imaging.is_filtered)
    level = math.hypot(level, DENSE_LEVEL * imaging.dense, imaging.drift / 2)
    place = level * math.sqrt(2 * math.pi) * imaging.mean_blur
    # The middle of a grain of a third grey is counted as stray, and as much again is its rim.
    third = 2 * max(imaging.stray - USUAL_STRAY, 0)
    surface = math.hypot(
        OF_CRAMPED * cramped,
        OF_FILTER * max(imaging.is_filtered, imaging.clipped**2 / 2),
        OF_THICK_SLICES * min(max(spacing) - 1, 2),
        third / max(4 * imaging.rarer_share, 3 * third, 1e-9),
    )
    return place, third, surface


def level_step(imaging: Imaging, level: float) -> float:
    """How far from a plain run's level another could as well have been chosen."""
    if not imaging.is_segmented and (math.isnan(imaging.mean_blur) or flaw(imaging)):
        return 0.1 * imaging.contrast  # with no clear levels, there is no clear middle
    off_middle = 0 if imaging.is_segmented else abs(level - imaging.middle)
    return min(max(0.05 * imaging.contrast, off_middle), 0.25 * imaging.contrast)
