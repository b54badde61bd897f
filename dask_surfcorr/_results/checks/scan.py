"""Warnings about what the scanner did to a grey image, and about what a correction leaves."""

from collections.abc import Iterator

from dask_surfcorr._core.warning import ResultWarning
from dask_surfcorr._results.measurement import Measurement
from dask_surfcorr._scan.findings import Findings
from dask_surfcorr._scan.trust import flaw

LOSS = 0.03  # of s
OVERSHOOT = 0.1  # of the contrast
SENSITIVE = 0.1  # of the rarer phase's volume
BLUR_GAP = 0.2  # between the stated blur and the measured one


def scan_warnings(result: Measurement) -> Iterator[ResultWarning]:
    findings = result._findings
    if findings and findings.look.is_scan:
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
