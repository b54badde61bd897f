"""Several phases as text, and their warnings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dask_surfcorr._core.units import unit_label
from dask_surfcorr._features.phases.data import PhaseData
from dask_surfcorr._result.text import key_figures, titled, warning_lines, with_error
from dask_surfcorr.errors import ResultWarning

THINNEST = 2.5  # coarsest voxels; the offsets that give the areas reach across 3


def phase_warnings(phases: PhaseData) -> Iterator[ResultWarning]:
    yield from _thin_or_absent(phases)
    found: dict[str, dict[str, ResultWarning]] = {}
    for name, result in phases.items():
        for warning in result.warnings:
            found.setdefault(warning.code, {}).setdefault(name, warning)
    for code, by_phase in found.items():
        name, first = next(iter(by_phase.items()))
        if code == "noisy_or_unresolved" and phases.levels is None:  # labels cannot be smoothed
            first = replace(first, remedy="Clean the labels of speckle, or scan more finely.")
        if len(by_phase) == len(phases) and len({str(each) for each in by_phase.values()}) == 1:
            yield first
        else:
            also = ", ".join(repr(other) for other in by_phase if other != name)
            note = f"With {name!r} as the void{f' (likewise {also})' if also else ''}: "
            yield ResultWarning(code, first.value, note + first.finding, first.remedy)


def _thin_or_absent(phases: PhaseData) -> Iterator[ResultWarning]:
    contacts = phases._contacts.curves
    surfaces = np.fmax(contacts.areas.sum(1), contacts.touching.sum(1))
    for (name, result), surface in zip(phases.items(), surfaces, strict=True):
        if result.porosity == 0:
            yield ResultWarning(
                "absent_phase",
                0.0,
                f"No measured voxel belongs to the phase {name!r}.",
                "Check its labels or levels, and mask and region.",
            )
        elif 2 * result.porosity < THINNEST * result.resolution * surface:
            thickness = float(2 * result.porosity / surface / result.resolution)
            blurred = (
                " Blur at the edge between a darker and a brighter phase makes such a coat, even "
                "where there is none."
            )
            yield ResultWarning(
                "thin_phase",
                thickness,
                f"The phase {name!r} is too thin to measure: twice its volume over its surface is "
                f"{thickness:.1f} voxels. Its areas, the area between its neighbours and the "
                f"triple lines are rough guesses.{blurred * (result.options['void'] == 'between')}",
                "Scan at a finer resolution, or count it as part of another phase.",
            )


def phase_figures(phases: PhaseData) -> dict[str, str]:
    first = phases._results[0]
    common = key_figures(first)
    rows = {"Source": common["Source"]}
    if phases.levels:
        rows["Levels"] = ", ".join(f"{level:g}" for level in phases.levels)
    for name in phases:
        rows[f"Fraction {name}"] = with_error(
            phases.fraction(name), phases.stderr("fraction", name)
        )
    for a, b in phases._named_pairs:
        area = phases.area(a, b), phases.stderr("area", a, b), unit_label(phases.unit, -1)
        rows[f"Area {a} | {b}"] = with_error(*area)
    if len(phases) > 2:
        lines = phases.triple_line_density, phases.stderr("triple_line_density")
        title = "Triple lines" if first.ndim == 3 else "Triple points"
        rows[title] = with_error(*lines, unit_label(phases.unit, -2))
    shared = ("Sample", "Mean over", "Coverage")
    return rows | {title: common[title] for title in shared if title in common}


def phase_summary(phases: PhaseData, warnings: Sequence[ResultWarning]) -> str:
    return "\n".join([*titled(phase_figures(phases).items()), *warning_lines(warnings)])
