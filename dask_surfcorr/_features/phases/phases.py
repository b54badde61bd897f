"""The outcome of a run with several phases as users get it, with its text and its warnings."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.units import unit_label
from dask_surfcorr._features.phases import files as formats
from dask_surfcorr._features.phases.contacts import pairs_of
from dask_surfcorr._features.phases.data import PhaseData
from dask_surfcorr._result import files
from dask_surfcorr._result.export import to_json
from dask_surfcorr._result.text import key_figures, titled, warning_lines, with_error
from dask_surfcorr.errors import ResultWarning

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

    from dask_surfcorr._api.result import Result

THINNEST = 2.5  # coarsest voxels; the offsets that give the areas reach across 3


class Phases(PhaseData):
    """Several phases and their interfaces, from `correlate_phases`. It cannot be changed.

    It maps each phase's name to the `Result` that has this phase as the void. Every value is in
    `unit`: areas per length, and Fss and the triple lines per length².
    """

    @classmethod
    def _of(cls, results: Sequence["Result"], total: Sums) -> Self:
        """`total` has the sums of all the run's meters."""
        groups, others = results[0]._sums.groups, []
        for index in range(len(results), len(results) + len(pairs_of(len(results))) + 1):
            own = total.for_cut(index)
            rows = np.searchsorted(own.groups, groups)
            others.append(Sums(groups, {k: x[rows] for k, x in own.tables.items()}, own.totals))
        return cls(results, others[:-1], others[-1])

    @property
    def warnings(self) -> tuple[ResultWarning, ...]:
        """About phases that are too thin or absent, and one of each kind from their results."""
        return self._warnings

    @cached_property
    def _warnings(self) -> tuple[ResultWarning, ...]:
        return tuple(phase_warnings(self))

    def to_xarray(self) -> "xarray.Dataset":
        """The fractions, areas and curves by `phase` and `other_phase`, with their errors."""
        import xarray

        variables, attrs = formats.labelled(self, self.warnings)
        return xarray.Dataset(variables, attrs=attrs)

    def plot(self, **options: Any) -> "Figure":
        """Draw the areas and the pairs' curves. The options are `dask_surfcorr.plot.phases`'s."""
        from dask_surfcorr._features.phases.plots import phases

        return phases(self, **options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write NetCDF (.nc), which `load_result` reads whole, or export to .csv or .json."""
        writers = {
            ".nc": _netcdf,
            ".csv": lambda own: formats.as_csv(own, own.warnings),
            ".json": _json,
        }
        files.save(self, path, writers)

    def __repr__(self) -> str:
        return phase_summary(self, self.warnings)

    def _repr_html_(self) -> str:
        from dask_surfcorr._features.phases.plots import phases_html  # Matplotlib is slow

        return phases_html(self)


def _netcdf(phases: Phases) -> bytes:
    from dask_surfcorr._result.netcdf import file_image  # HDF5 is slow to import

    return file_image(*formats.labelled(phases, phases.warnings), *formats.packed(phases), ())


def _json(phases: Phases) -> str:
    return to_json(formats.as_plain(phases, phases.warnings)) + "\n"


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
