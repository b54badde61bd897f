"""What a result says of its scan: warnings, and sentences for the methods."""

import math
from collections.abc import Iterator

import numpy as np

from dask_surfcorr._core.units import unit_label
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr._result.text import length_text
from dask_surfcorr.errors import ResultWarning

from .evening import EVENED
from .findings import Findings
from .imaging import flaw, obstacle

LOSS = 0.03  # of s
OVERSHOOT = 0.1  # of the contrast
SENSITIVE = 0.1  # of the rarer phase's volume
BLUR_GAP = 0.2  # between the stated blur and the measured one
UNLIKE = 1.15  # the ratio of two blurs or voxel sizes from which on they count as different


def scan_warnings(result: Measurement) -> Iterator[ResultWarning]:
    findings, options = result._findings, result.options
    imaging = findings and findings.imaging
    if not 0 < result.porosity < 1 or options["phases"]:
        return
    if findings and findings.correction:
        yield from _corrected(result, findings)
    elif (options["blur"] or options["level"] == "auto") and options["method"] == "refined":
        reason = obstacle(imaging) or "its edges are too wide for the room between its walls"
        yield ResultWarning(
            "not_corrected",
            result.level or 0.0,
            f"The image was cut at {result.level:.6g} and measured as it is, since {reason}.",
            "Give your own level= if that one is wrong.",
        )
    elif findings and findings.imaging.is_scan:
        yield from _plain(result, findings)


def _plain(result: Measurement, findings: Findings) -> Iterator[ResultWarning]:
    imaging, remedy = findings.imaging, "Leave level= out to measure the sample, not its image."
    least, most = imaging.loss.tolist()
    if most > LOSS and not imaging.fringe and not flaw(imaging):
        yield ResultWarning(
            "blurred",
            (least + most) / 2,
            f"The scanner's blur, σ = {imaging.mean_blur:.2g} voxels, has likely taken "
            f"{100 * least:.0f} to {most:.0%} off s, and twice that off Fss.",
            remedy,
        )
    if imaging.overshoot > OVERSHOOT:
        yield ResultWarning(
            "fringes",
            imaging.overshoot,
            f"The edges overshoot by {imaging.overshoot:.0%} of the contrast, as with phase "
            "contrast, so a level can cut through their fringes.",
            remedy,
        )
    change = result.systematic("porosity")
    if change > SENSITIVE * min(result.porosity, 1 - result.porosity):
        yield ResultWarning(
            "level_sensitive",
            change,
            f"An equally good level, {findings.level_step:.3g} higher or lower, moves the porosity "
            f"by {change:.2g}.",
            "Quote the systematic errors, or give a known porosity=.",
        )


def _corrected(result: Measurement, findings: Findings) -> Iterator[ResultWarning]:
    stated, measured = result.options["blur"], findings.imaging.mean_blur
    if cause := flaw(findings.imaging):
        error = result.systematic("specific_surface") / result.specific_surface
        yield ResultWarning(
            "rough_correction",
            error,
            f"The correction of s is only good to {error:.0%}, since {cause}.",
            "Quote the systematic errors, or scan finer.",
        )
    if isinstance(stated, float) and abs(stated / measured - 1) > BLUR_GAP:
        yield ResultWarning(
            "blur_differs",
            measured,
            f"blur is {stated:.3g} voxels, but the scan's edges are blurred by {measured:.3g}.",
            "Give blur='auto'.",
        )
    if precision := result.options["precision"]:
        error = result.stderr("specific_surface") / result.specific_surface
        if error > precision and result.coverage < 1:
            yield ResultWarning(
                "precision_missed",
                error,
                f"With the scatter of the boxes that give the correction, s has a relative error "
                f"of {error:.2%}.",
                "Accept that, since the systematic error is likely larger.",
            )


def scan_rows(result: Measurement) -> dict[str, str]:
    rows = {"Evened out": evened} if (evened := _evened(result)) else {}
    if result.blur is None:
        return rows
    if dense := result._findings.imaging.dense:
        rows["Dense grains"] = f"about {dense:.1%} of the sample, counted as solid"
    blurs = f"{result.blur:.3g} to {result.target_blur:.3g} {unit_label(result.unit, 1)}"
    before = result._jackknife.uncorrected.specific_surface
    return rows | {"Blur": f"corrected from σ = {blurs}; s was {before:.4g} before"}


def _evened(result: Measurement) -> str:
    sizes = result._sums.totals.get(EVENED, ())
    names = "a slow drift", "steps between slices", "rings"
    parts = [f"{name} of {size:.0%}" for name, size in zip(names, sizes, strict=False) if size]
    return ", ".join(parts) + " of the contrast" * bool(parts)


def correction_sentences(result: Measurement) -> Iterator[str]:
    unit = length_text(result, 0).removeprefix("0 ")
    findings, quality = result._findings, result._quality
    if evened := _evened(result):
        yield f"The greys were first evened out, by following each phase's level: {evened}."
    if not (findings and quality):
        return
    if not findings.correction:
        yield (
            "No correction was made for the scanner's blur or noise. Systematic errors are the "
            f"changes when the level is moved by {findings.level_step:.3g} in sampled boxes."
        )
        return
    stated = isinstance(result.options["blur"], float)
    how = "as given" if stated else "from the profiles of its flattest edges"
    fringes = f", phase-contrast fringes (1 + αk², α = {quality.fringe:.2g} {unit} squared)"
    yield (
        f"The results were corrected for the scanner's blur (σ = {result.blur:.3g} {unit}, {how})"
        f"{fringes * bool(quality.fringe)} and noise ({quality.noise:.1%} of the contrast)."
    )
    widths = quality._voxel * findings.correction.rungs[0]
    target = f"a blur of {result.target_blur:.3g} {unit}" if result.target_blur else "zero blur"
    ladder = (
        f"{len(widths)} known widths from {widths.min():.2g} to {widths.max():.2g} {unit}"
        if len(widths) > 1
        else target
    )
    yield (
        f"Sampled boxes were filtered to {ladder} and cut midway between the phases' grey levels "
        f"({quality.levels[0]:.5g} and {quality.levels[1]:.5g}), or for thin features at the "
        "porosity that the mean grey gives; the effect of noise was found by adding as much again."
    )
    carried = f"were extrapolated to {target}, and " if len(widths) > 1 else ""
    yield (
        f"Their functions {carried}gave the ratio by which those of the whole volume were scaled. "
        "Systematic errors cover the level, the estimates of blur and noise, and any extrapolation."
    )


def _blur(result: Measurement) -> float:
    """The σ of the image that the curves describe. NaN if it is not known."""
    if result.target_blur is not None:
        return float(result.target_blur)
    if (quality := result._quality) is None or not quality._imaging.is_scan:
        return math.nan
    return math.hypot(
        quality.blur, result.options["smoothing_sigma"] * min(result.voxel_size or ())
    )


def unlike_scans(a: Measurement, b: Measurement, scale: float) -> Iterator[ResultWarning]:
    length, blurs = unit_label(a.unit, 1), np.array([_blur(a), _blur(b) * scale])
    if blurs.max() > UNLIKE * blurs.min():
        yield ResultWarning(
            "blurred",
            float(np.ptp(blurs)),
            f"The scans differ in blur, {blurs[0]:.3g} against {blurs[1]:.3g} {length}, which "
            "alone changes s and the curves.",
            f"Give both one target_blur=, like {blurs.max():.2g} {length}.",
        )
    sizes = np.array([a.resolution, b.resolution * scale])
    if sizes.max() > UNLIKE * sizes.min() and None in (a.blur, b.blur):
        yield ResultWarning(
            "unlike_resolution",
            float(sizes.max() / sizes.min()),
            f"The voxels are {sizes[0]:.3g} and {sizes[1]:.3g} {length}, and the finer scan may "
            "see more of a rough surface.",
            "For grey scans, leave level= out and give both one target_blur=.",
        )
