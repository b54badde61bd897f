"""What the report and the methods paragraph say of the scanner."""

from collections.abc import Iterator

from dask_surfcorr._results.measurement import Measurement


def correction_sentences(result: Measurement, unit: str) -> Iterator[str]:
    """`unit` names the result's unit in words."""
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
