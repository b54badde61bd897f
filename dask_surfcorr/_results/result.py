"""The outcome of a run, as users get it."""

import dataclasses
import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from dask_surfcorr._core.warning import ResultWarning
from dask_surfcorr._io.writing import local_path
from dask_surfcorr._results import files
from dask_surfcorr._results.checks.coverage import coverage_warnings
from dask_surfcorr._results.checks.verdict import doubts_about
from dask_surfcorr._results.formats import phases as phase_files
from dask_surfcorr._results.formats.dataset import labelled
from dask_surfcorr._results.measurement import Measurement
from dask_surfcorr._results.phases import Phases
from dask_surfcorr._results.views.text import summary
from dask_surfcorr._run.checkpoint import Checkpoint
from dask_surfcorr._run.job import Job
from dask_surfcorr._run.stages.measure import MeasureStage, provenances_of
from dask_surfcorr._run.stages.pores import pore_sums_in
from dask_surfcorr._run.stages.scan import findings_in
from dask_surfcorr._run.stages.stored_map import stored_map_in
from dask_surfcorr._scan.findings import PREFIX
from dask_surfcorr.errors import InputError

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Measurement):
    """Fss, Fsv and S2 of a medium, with their standard errors and warnings. It cannot be changed.

    Results come from `correlate`, its kin, and `load_result`. Every value is in `unit`:
    `specific_surface` and `fsv` per length, `fss` per length².
    """

    @cached_property
    def uncorrected(self) -> "Result":
        """The result as it is without `blur`: that of the image, as the level cuts it."""
        if self._findings is None or self.blur is None:
            return self
        totals = {k: x for k, x in self._sums.totals.items() if not k.startswith(PREFIX)}
        totals |= dataclasses.replace(self._findings, correction=None).to_totals()
        options = {**self.options, "blur": None, "target_blur": 0.0}
        plain = Result._of(
            dataclasses.replace(self._sums, totals=totals),
            dataclasses.replace(self._provenance, options=options),
        )
        derived = {warning.code for warning in doubts_about(self)}
        known = [warning for warning in self.warnings if warning.code not in derived]
        return dataclasses.replace(plain, warnings=(*known, *doubts_about(plain)))

    def to_xarray(self) -> "xarray.Dataset":
        """The curves and scalars with their errors and units, as the NetCDF file has them."""
        import xarray

        variables, attrs = labelled(self)
        return xarray.Dataset(variables, attrs=attrs)

    def plot(self, **options: Any) -> "Figure":
        """Draw the curves. The options are those of `dask_surfcorr.plot.curves`."""
        from dask_surfcorr import plot

        return plot.curves(self, **options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write NetCDF (.nc), which `load_result` reads whole, or export to .csv or .json."""
        files.save(self, path)

    def __repr__(self) -> str:
        return summary(self)

    def _repr_html_(self) -> str:
        from dask_surfcorr._results.views.html import result_html  # Matplotlib is slow to import

        return result_html(self)


def results_so_far(checkpoint: Checkpoint, known: Sequence[ResultWarning] = ()) -> list[Result]:
    """One for each level, or none if nothing inside the sample is measured yet.

    `known` are the warnings about the input itself.
    """
    if (tally := checkpoint.stages.get(MeasureStage.name)) is None:
        return []
    results, finished, (done, total) = [], tally.finished, tally.state
    tasks = tally.settings["passes"][0]["edges"]
    for index, provenance in enumerate(provenances_of(tally.settings)):
        sums = total.for_level(index).occupied()
        if not (len(sums.groups) and sums.tables["pairs0"].any()):  # that pass counts the voxels
            return []
        if len(done) < tally.header.task_count and not provenance.options["precision"]:
            edges = tasks if provenance.ndim == 3 else tasks[::2]
            provenance = dataclasses.replace(provenance, task_edges=edges)
        sums += pore_sums_in(checkpoint, index) + stored_map_in(checkpoint)
        result = Result._of(sums + findings_in(checkpoint, index), provenance)
        of_level = [ResultWarning(**fields) for fields in tally.settings["warnings"][index]]
        warnings = (*known, *of_level, *coverage_warnings(result, finished), *doubts_about(result))
        results.append(dataclasses.replace(result, warnings=warnings))
    return results


def finished_results(job: Job, known: Sequence[ResultWarning]) -> list[Result]:
    job.run()
    if not (results := results_so_far(job.checkpoint, known)):
        raise InputError(
            f"No measured voxel of {job.sample.volume.name} is inside the sample. Check that the "
            "mask is true inside it, that ignore leaves something, and that it is not all NaN."
        )
    return results


def load_result(path: str | os.PathLike[str], *, storage_options: Any = None) -> Result | Any:
    """The result in a .nc file, or the part of one that a checkpoint folder or URL holds so far.

    What `correlate_phases` made comes back as `Phases`.
    """
    if not ((isinstance(path, str) and "://" in path) or local_path(path).is_dir()):
        sums, about, warnings = files.load(path)
        if about.method != phase_files.METHOD:
            return Result._of(sums, about, warnings)
        each, pairs, junctions = phase_files.unpacked(sums, about)
        return Phases([Result._of(*parts) for parts in each], pairs, junctions)
    checkpoint = Checkpoint(path, storage_options).load()
    assert checkpoint.folder is not None
    if not (results := results_so_far(checkpoint)):
        raise InputError(
            f"{checkpoint.folder.name} holds no finished task of a checkpoint. Give a .nc file, "
            "or the folder that was passed as checkpoint= to a run that got further."
        )
    if results[0].options.get("phases"):
        return Phases._of(results, checkpoint.stages[MeasureStage.name].total)
    if len(results) > 1:
        raise InputError(
            f"{checkpoint.folder.name} is the checkpoint of a sweep, which has several results. "
            "Call sweep again with it to get them."
        )
    return results[0]
