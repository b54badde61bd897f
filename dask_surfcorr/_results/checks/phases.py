"""The warnings of a run with several phases."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dask_surfcorr._core.warning import ResultWarning
from dask_surfcorr._results.phase_data import PhaseData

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
