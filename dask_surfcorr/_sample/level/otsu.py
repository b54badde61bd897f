"""Otsu's level between the two peaks that are the phases, and the warnings about it.

Otsu's method weighs a voxel by the square of its distance, so a few far ones draw the level away.
It also halves a large peak sooner than part a very small one from it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._sample.level.histogram import Histogram
from dask_surfcorr._sample.level.peaks import FEW_VALUES, MAJOR, Peak, find_peaks
from dask_surfcorr.errors import ResultWarning

NOTABLE = 0.01  # of the voxels, for padding or a third peak
NOTABLE_VOID = 0.001  # for a third peak that could be the pores
LIKELIER_VOID = 20  # a small peak is so much likelier to be the second phase on the void's side
SPIKE = 8  # times the count of the values beside it
HARMLESS = 0.02  # of the rarer phase may change sides before the plain level is given up
NOISY = (0.05, 0.25)  # of what Otsu's level parts off may be noise: harmlessly, and at most
SHARP = 0.25  # times the main peak's sharpness, for a phase between two others
FLAT = 0.66  # of a peak's variance lies between its halves; a bell has 2/π
REMEDY = "Look at `surfcorr preview`, and give your own level= if it is wrong."


@np.errstate(over="ignore")  # distances to the largest floats may be infinite
def robust_otsu(histogram: Histogram, void_below: bool) -> tuple[float, list[ResultWarning]]:
    plain, (strays, padding) = histogram.otsu(), _strays(histogram)
    sample, peaks = histogram.only(~padding), find_peaks(histogram.only(~strays))
    peaks = _without_blur(sample, peaks)
    phases = _phases(sample, peaks, void_below)
    level = _level_between(sample, phases) if len(phases) > 1 else _level_within(sample, *phases)
    below = sample.share_below(level)
    if abs(sample.share_below(plain) - below) <= HARMLESS * min(below, 1 - below):
        level = plain
    warnings = [
        _padding_warning(histogram, int(index), level, void_below)
        for index in np.flatnonzero(padding & (histogram.count >= NOTABLE * histogram.count.sum()))
    ]
    if len(phases) == 1:
        warnings.append(_one_peak_warning(phases[0], level))
    elif len(rivals := _with_rivals(peaks, phases, void_below)) > 2:
        warnings.append(_many_peaks_warning(rivals, level))
    return level, warnings


def phases_in(histogram: Histogram, count: int) -> tuple[Histogram, list[float]]:
    """The part that its largest peaks hold, and the middles between them if there are so many."""
    peaks = _without_blur(histogram, find_peaks(histogram.only(~_strays(histogram)[0])))
    largest = sorted(peaks, key=lambda peak: -peak.share)[:count]
    kept = sorted(peak for peak in largest if peak.share >= NOTABLE) or largest
    tops = np.array([peak.value for peak in kept])
    low, high = _fences(_within(histogram, kept[0].low, kept[-1].high), NOTABLE)
    part = _within(histogram, max(low, kept[0].low), min(high, kept[-1].high))
    return part, ((tops[1:] + tops[:-1]) / 2).tolist() if len(kept) == count else []


def _fences(histogram: Histogram, tail: float) -> tuple[float, float]:
    """Beyond these, voxels are outliers."""
    running = np.cumsum(histogram.count) / histogram.count.sum()
    low, high = histogram.values[np.searchsorted(running, [tail, 1 - tail])]
    return low - (high - low), high + (high - low)


def _spikes(histogram: Histogram) -> NDArray[np.bool_]:
    """Single values that tower over their neighbours."""
    count = np.pad(histogram.count, 1)
    towers = count[1:-1] > SPIKE * np.maximum(count[:-2], count[2:])
    towers[[0, -1]] = count[[1, -2]] > 2 * count[[2, -3]]  # where clipping heaps them up
    spikes: NDArray[np.bool_] = towers & (count[1:-1] >= NOTABLE_VOID * count.sum())
    return spikes


def _strays(histogram: Histogram) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The spikes that are no phase, and those of them that are not a phase's clipped tail.

    The other voxels show two phases without them. A phase that is clipped, or free of noise, is a
    spike too, but the others rise towards it.
    """
    spikes, values, count = _spikes(histogram), histogram.values, histogram.count
    none, rest = np.zeros_like(spikes), histogram.only(~spikes)
    if not spikes.any() or len(rest.count) <= 2 * FEW_VALUES:
        return none, none
    if np.sort(count[spikes])[:-1].sum() > rest.count.sum():  # the phases are spikes
        return none, none
    peaks = sorted(find_peaks(rest), key=lambda peak: -peak.share)
    if len(peaks) < 2 or peaks[1].share < NOTABLE_VOID:
        return none, none
    strays = spikes & ~np.any([abs(values - peak.value) <= peak.blur for peak in peaks], axis=0)
    padding, contrast = strays.copy(), abs(peaks[0].value - peaks[1].value)
    for end in (0, -1):  # a tail is no longer than half the contrast
        beside = rest.count[abs(rest.values - values[end]) <= contrast / 16].sum()
        padding[end] &= count[end] > 8 * beside
    return strays, padding


def _within(histogram: Histogram, low: float, high: float) -> Histogram:
    return histogram.only((histogram.values > low) & (histogram.values <= high))


def _without_blur(histogram: Histogram, peaks: Sequence[Peak]) -> list[Peak]:
    """Blur heaps up values between the phases, but far less sharply than a phase's own."""

    def sharpness(peak: Peak) -> float:
        count = _within(histogram, peak.low, peak.high).count
        return float(count.max() / count.sum())

    least = SHARP * sharpness(max(peaks, key=lambda peak: peak.share))
    phases = [i for i, peak in enumerate(peaks) if peak.share >= MAJOR]
    inner = range(phases[0] + 1, phases[-1]) if phases else ()
    return [peak for i, peak in enumerate(peaks) if i not in inner or sharpness(peak) >= least]


def _weight(peak: Peak, main: Peak, void_below: bool) -> float:
    return peak.share * (LIKELIER_VOID if (peak.value < main.value) == void_below else 1)


def _phases(histogram: Histogram, peaks: Sequence[Peak], void_below: bool) -> list[Peak]:
    """The major peaks; or the only one, with the small one that is likeliest to be a phase."""
    if len(major := [peak for peak in peaks if peak.share >= MAJOR]) > 1:
        return major
    main = max(peaks, key=lambda peak: peak.share)
    if len(peaks) == 1:
        return [main]
    other = max((p for p in peaks if p != main), key=lambda p: _weight(p, main, void_below))
    if (other.value < main.value) != void_below:
        # A few dense grains, beside pores and solid that noise has merged, are not the solid.
        bulk, grains = (_within(histogram, peak.low, peak.high) for peak in (main, other))
        saturated = grains.count.max() > 0.9 * grains.count.sum()
        if (
            len(bulk.count) > 2 * FEW_VALUES
            and (saturated or bulk.explained_variance().max() > FLAT)
            and bulk.count.max() < bulk.count.sum() / 4
        ):
            return [main]
    return sorted([main, other])


def _level_between(histogram: Histogram, phases: Sequence[Peak]) -> float:
    dark, bright = phases[0], phases[-1]
    contrast = bright.value - dark.value
    low, high = max(dark.low, dark.value - contrast), min(bright.high, bright.value + contrast)
    both = _within(histogram, low, high)
    level = both.otsu()
    if len(phases) > 2:
        return level
    # Halfway, unless the large peak's noise reaches further than that.
    middle, dark_is_rarer = dark.value + contrast / 2, dark.share < bright.share
    safe = min(middle, bright.low) if dark_is_rarer else max(middle, dark.high)
    rarer, by_otsu = (abs(both.share_below(x) - (not dark_is_rarer)) for x in (safe, level))
    # Otsu's level gives way by degrees, as more of what it parts off is the large peak's noise.
    mirrored = both.share_below(2 * (bright if dark_is_rarer else dark).value - level)
    noise = abs(mirrored - dark_is_rarer) / max(by_otsu, 1e-300)
    is_between = dark.value < level + dark.blur and level < bright.value
    excess = np.interp(by_otsu / max(rarer, 1e-300), (1.5, 2), (0, 1))
    weight = excess * np.interp(noise, NOISY, (0, 1)) if is_between else 1.0
    if not weight:
        return level
    return both.level_with(
        both.share_below((1 - weight) * level + weight * safe) * both.count.sum()
    )


def _level_within(histogram: Histogram, peak: Peak) -> float:
    bulk = _within(histogram, peak.low, peak.high)
    bulk = _within(bulk, *_fences(bulk, NOTABLE_VOID))
    return (bulk if len(bulk.count) > 1 else histogram).otsu()


def _with_rivals(peaks: Sequence[Peak], phases: Sequence[Peak], void_below: bool) -> list[Peak]:
    """The phases, and the other peaks that might as well have been taken for one."""
    main = max(phases, key=lambda peak: peak.share)
    smallest = min(peak.share for peak in phases)

    def counts(peak: Peak) -> bool:
        if phases[0].value < peak.value < phases[-1].value:  # blur leaves a few voxels there
            return peak.share >= smallest
        could_be_void = (peak.value < main.value) == void_below
        return peak.share >= min(NOTABLE_VOID if could_be_void else NOTABLE, smallest / 2)

    return [peak for peak in peaks if peak in phases or counts(peak)]


def _padding_warning(
    histogram: Histogram, index: int, level: float, void_below: bool
) -> ResultWarning:
    share = float(histogram.count[index] / histogram.count.sum())
    low, high = float(histogram.least[index]), float(histogram.greatest[index])
    value = low if low == high else 0.0 if low <= 0 <= high else round((low + high) / 2, 4)
    name = repr(value).removesuffix(".0")
    return ResultWarning(
        "padding",
        share,
        f"{share:.0%} of the voxels have the one value {name}, as padding does, and were "
        f"measured as {'void' if (value <= level) == void_below else 'solid'}.",
        f"If they are not part of the sample, give ignore={name}.",
    )


def _one_peak_warning(peak: Peak, level: float) -> ResultWarning:
    return ResultWarning(
        "one_peak",
        peak.value,
        f"The histogram has one peak, near {peak.value:.6g}, so the "
        f"level {level:.6g} may be far from the interface.",
        "If noise has merged the peaks, give smoothing_sigma=.",
    )


def _many_peaks_warning(peaks: Sequence[Peak], level: float) -> ResultWarning:
    listed = ", ".join(f"{peak.value:.6g} ({peak.share:.1%})" for peak in peaks)
    return ResultWarning(
        "many_peaks",
        float(len(peaks)),
        f"The histogram has {len(peaks)} peaks, near {listed}, so the level {level:.6g} may part "
        "the wrong two.",
        REMEDY,
    )
