"""What a result says of its scan: warnings, and sentences for the methods."""

import math
from collections.abc import Iterator

import numpy as np

from dask_surfcorr._core.units import unit_label
from dask_surfcorr._features.scanner.findings import Findings
from dask_surfcorr._features.scanner.trust import flaw
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr._result.text import length_text
from dask_surfcorr.errors import ResultWarning

LOSS = 0.03  # of s
OVERSHOOT = 0.1  # of the contrast
SENSITIVE = 0.1  # of the rarer phase's volume
BLUR_GAP = 0.2  # between the stated blur and the measured one
UNLIKE = 1.15  # the ratio of two blurs or voxel sizes from which on they count as different


def scan_warnings(result: Measurement) -> Iterator[ResultWarning]:
    findings = result._findings
    if findings and findings.look.is_scan and 0 < result.porosity < 1:
        yield from (_corrected if findings.correction else _plain)(result, findings)


def _plain(result: Measurement, findings: Findings) -> Iterator[ResultWarning]:
    look, problem = findings.look, flaw(findings.look)
    remedy = "Give blur='auto' to measure the sample instead of its image."
    if problem:
        remedy = f"It cannot be corrected, since {problem}"
    least, most = look.loss.tolist()
    if most > LOSS and not look.fringe and not problem:
        yield ResultWarning(
            "blurred",
            (least + most) / 2,
            f"The scanner's blur, σ = {look.mean_blur:.2g} voxels, has rounded the surface. It has "
            f"likely taken {100 * least:.0f} to {most:.0%} off s, and twice that off Fss.",
            remedy,
        )
    if look.overshoot > OVERSHOOT:
        yield ResultWarning(
            "fringes",
            look.overshoot,
            f"The edges overshoot by {look.overshoot:.0%} of the contrast, as with phase contrast. "
            "They look sharper than they are, and a level can cut through their fringes.",
            remedy,
        )
    change = result.systematic("porosity")
    if change > SENSITIVE * min(result.porosity, 1 - result.porosity):
        yield ResultWarning(
            "level_sensitive",
            change,
            f"The result hangs on the level: {findings.level_step:.3g} more or less, which is as "
            f"good a choice, moves the porosity by {change:.2g}. Standard errors omit that.",
            "Quote systematic() beside them, or fix the level by a porosity that is known from "
            "elsewhere." + f" The scan cannot be corrected, since {problem}" * bool(problem),
        )


def _corrected(result: Measurement, findings: Findings) -> Iterator[ResultWarning]:
    stated, measured = result.options["blur"], findings.look.mean_blur
    if stated != "auto" and abs(stated / measured - 1) > BLUR_GAP:
        yield ResultWarning(
            "blur_differs",
            measured,
            f"blur is {stated:.3g} voxels, but the scan's edges are blurred by {measured:.3g}.",
            "Check that it is the σ of the whole blur, or give blur='auto'.",
        )
    if extras := result.options["extras"]:
        yield ResultWarning(
            "extras_uncorrected",
            len(extras),
            f"Only the porosity, s, Fss, Fsv and S2 are corrected. The extras "
            f"({', '.join(extras)}) are those of the image as the level cuts it.",
            "If the scan is noisy, give smoothing_sigma, which the correction allows for.",
        )
    if precision := result.options["precision"]:
        error = result.stderr("specific_surface") / result.specific_surface
        if error > precision and result.coverage < 1:
            yield ResultWarning(
                "precision_missed",
                error,
                f"With the scatter of the boxes that give the correction, s has a relative error "
                f"of {error:.2%}.",
                "More voxels would gain little, since systematic() is likely the larger error.",
            )


def scan_rows(result: Measurement) -> dict[str, str]:
    if result.blur is None:
        return {}
    blurs = f"{result.blur:.3g} to {result.target_blur:.3g} {unit_label(result.unit, 1)}"
    before = result._jackknife.uncorrected.specific_surface
    return {"Blur": f"corrected from σ = {blurs}; s was {before:.4g} before"}


def correction_sentences(result: Measurement) -> Iterator[str]:
    unit = length_text(result, 0).removeprefix("0 ")
    findings, quality = result._findings, result._quality
    if not (findings and quality):
        return
    if not findings.correction:
        yield (
            "No correction was made for the scanner's blur or noise. Systematic errors are the "
            f"changes when the level is moved by {findings.level_step:.3g} in sampled boxes."
        )
        return
    how = (
        "from the profiles of its flattest edges"
        if result.options["blur"] == "auto"
        else "as given"
    )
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
        "({:.5g} and {:.5g}); the effect of noise was found by adding as much again.".format(
            *quality.levels
        )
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
    if (quality := result._quality) is None or not quality._look.is_scan:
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
            f"The scans differ in blur: σ is {blurs[0]:.3g} and {blurs[1]:.3g} {length}. That "
            "alone changes s and the curves, which the p-values do not allow for.",
            f"Measure both with blur='auto' and one target_blur, like {blurs.max():.2g} {length}.",
        )
    sizes = np.array([a.resolution, b.resolution * scale])
    if sizes.max() > UNLIKE * sizes.min() and None in (a.blur, b.blur):
        yield ResultWarning(
            "unlike_resolution",
            float(sizes.max() / sizes.min()),
            f"The voxels are {sizes[0]:.3g} and {sizes[1]:.3g} {length}, and the finer scan may "
            "see more of a rough surface.",
            "For grey scans, measure both with blur='auto' and one target_blur.",
        )
