"""The outcome of a run, as users get it."""

import dataclasses
import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._curves.measuring import MeasurePass, provenances_of
from dask_surfcorr._engine.checkpoint import Checkpoint
from dask_surfcorr._engine.job import Job, Turn, every_pass
from dask_surfcorr._features.directions.fabric import Fabric
from dask_surfcorr._features.directions.views import vector_dataset
from dask_surfcorr._features.phases import files as phase_files
from dask_surfcorr._features.phases.phases import Phases
from dask_surfcorr._features.places.maps import Blocks, blocks_of, maps_of, profile_of
from dask_surfcorr._features.pores.values import Pores
from dask_surfcorr._features.scanner.findings import PREFIX, Findings, ScanJackknife
from dask_surfcorr._features.scanner.quality import ScanQuality
from dask_surfcorr._features.spectrum.long_waves import LongWaves
from dask_surfcorr._features.transport.values import Transport
from dask_surfcorr._io.writing import local_path
from dask_surfcorr._result import export
from dask_surfcorr._result.html import figures_table, image, warning_list
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr._result.table import labelled
from dask_surfcorr._result.text import key_figures, titled, warning_lines
from dask_surfcorr._result.warnings import coverage_warnings, warnings_about
from dask_surfcorr.errors import InputError, ResultWarning

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Measurement):
    """Fss, Fsv and S2 of a medium, with their standard errors and warnings. It cannot be changed.

    Results come from `correlate`, its kin, and `load_result`. Every value is in `unit`:
    `specific_surface` and `fsv` per length, `fss` per length².
    """

    @property
    def blur(self) -> float | None:
        """The scanner's σ that was corrected for, if one was."""
        return cast(float | None, self._value("blur"))

    @property
    def target_blur(self) -> float | None:
        """The σ that the curves then have."""
        return cast(float | None, self._value("target_blur"))

    @property
    def sample_share(self) -> float:
        """The share of the region that was taken for the sample."""
        return cast(float, self._value("sample_share"))

    @property
    def _findings(self) -> Findings | None:
        return self._jackknife.findings if isinstance(self._jackknife, ScanJackknife) else None

    @property
    def _quality(self) -> ScanQuality | None:
        if self._findings is None or self.voxel_size is None:
            return None
        return ScanQuality._of(self._findings.imaging, min(self.voxel_size), self.unit)

    @cached_property
    def uncorrected(self) -> "Result":
        """The result without the correction: that of the evened image, as `level` cuts it."""
        if self._findings is None or self.blur is None:
            return self
        totals = {k: x for k, x in self._sums.totals.items() if not k.startswith(PREFIX)}
        totals |= dataclasses.replace(self._findings, correction=None).to_totals()
        options = {**self.options, "blur": None, "target_blur": 0.0}
        options |= {"level": self.level} if options["level"] == "auto" else {}
        plain = Result._of(
            dataclasses.replace(self._sums, totals=totals),
            dataclasses.replace(self._provenance, options=options),
        )
        derived = {warning.code for warning in warnings_about(self)}
        known = [warning for warning in self.warnings if warning.code not in derived]
        return dataclasses.replace(plain, warnings=(*known, *warnings_about(plain)))

    @cached_property
    def fabric(self) -> Fabric:
        """Which ways the interface faces: the `tensor`, with its `values` and `axes`."""
        return Fabric._of(self._jackknife)

    @property
    def vector(self) -> "xarray.Dataset":
        """With `directions="all"`: `fss`, `fsv` and `s2` at every lag vector within `r_max`.

        The coordinates `lag0`, `lag1` and `lag2` are in `unit`. Fsv has the surface at the vector's
        start and the void at its end.
        """
        return vector_dataset(self._curves)

    @cached_property
    def blocks(self) -> Blocks:
        """Porosity and s in each spatial block, which show how uniform the sample is."""
        return blocks_of(self._sums, self._provenance)

    @property
    def maps(self) -> "xarray.Dataset":
        """`porosity`, `specific_surface` and `voxels` in each cell of `map_block`.

        The coordinates z, y and x are the cells' centres. A map in `map_store` is read lazily.
        """
        return maps_of(self._sums, self._provenance, self._curves)

    def profile(self, axis: int, step: int | str = 1) -> "xarray.Dataset":
        """`porosity`, `specific_surface` and `voxels` in layers of `step` slices along an axis.

        `step` may also be a length. `porosity_stderr` and `specific_surface_stderr` tell how well
        a layer gives the medium's value at its depth.
        """
        return profile_of(self._sums, self._provenance, self._curves, axis, step)

    @cached_property
    def pores(self) -> Pores | None:
        """The void's sizes and connections, if `extras` asked for any."""
        return Pores._of(self, "pores")

    @cached_property
    def _long_waves(self) -> LongWaves | None:
        return LongWaves(self) if "spectrum" in self.options.get("extras", ()) else None

    @cached_property
    def transport(self) -> Transport | None:
        """The tortuosity, survival time and permeability, if `extras` asked for any."""
        return Transport._of(self, "transport")

    def to_xarray(self) -> "xarray.Dataset":
        """The curves and scalars with their errors and units, as the NetCDF file has them."""
        import xarray

        variables, attrs = labelled(self)
        return xarray.Dataset(variables, attrs=attrs)

    def plot(self, **options: Any) -> "Figure":
        """Draw the curves. The options are those of `dask_surfcorr.plot.curves`."""
        from dask_surfcorr._plot.curves import curves

        return curves(self, **options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write NetCDF (.nc), which `load_result` reads whole, or export to .csv or .json."""
        export.save(self, path)

    def __repr__(self) -> str:
        return "\n".join([*titled(key_figures(self).items()), *warning_lines(self.warnings)])

    def _repr_html_(self) -> str:
        picture = image(Result.plot, self, "Fss, Fsv and S2 against distance", "png")
        return f"<div>{figures_table(self)}{warning_list(self)}{picture}</div>"


def results_so_far(checkpoint: Checkpoint, known: Sequence[ResultWarning] = ()) -> list[Result]:
    """One for each cut, or none if nothing inside the sample is measured yet.

    `known` are the warnings about the input itself.
    """
    if (tally := checkpoint.passes.get(MeasurePass.name)) is None:
        return []
    results, finished, (done, total) = [], tally.finished, tally.state
    tasks = tally.settings["passes"][0]["edges"]
    # A part of any other pass, such as half a network of pores, would mislead.
    others = {k.name: k for k in every_pass() if k.turn not in (Turn.MAIN, Turn.ON_DEMAND)}
    ended = [k for name, k in others.items() if (x := checkpoint.passes.get(name)) and x.finished]
    for index, provenance in enumerate(provenances_of(tally.settings)):
        sums = total.for_cut(index).occupied()
        if not (len(sums.groups) and sums.tables["pairs0"].any()):  # that pass counts the voxels
            return []
        if len(done) < tally.header.task_count:
            edges = tasks if provenance.ndim == 3 else tasks[::2]
            provenance = dataclasses.replace(provenance, task_edges=edges)
        result = Result._of(sum((k.sums(checkpoint, index) for k in ended), sums), provenance)
        of_cut = [ResultWarning(**fields) for fields in tally.settings["warnings"][index]]
        warnings = (*known, *of_cut, *coverage_warnings(result, finished), *warnings_about(result))
        results.append(dataclasses.replace(result, warnings=warnings))
    return results


def outcome_so_far(checkpoint: Checkpoint, known: Sequence[ResultWarning] = ()) -> Any:
    """A `Result`, a sweep's tuple of them, `Phases`, or None."""
    if not (results := results_so_far(checkpoint, known)):
        return None
    if results[0].options["phases"]:
        return Phases._of(results, checkpoint.passes[MeasurePass.name].total)
    return tuple(results) if len(results) > 1 else results[0]


def finished_outcome(job: Job) -> Any:
    job.run()
    if (outcome := outcome_so_far(job.checkpoint, job.sample.warnings)) is None:
        raise InputError(
            f"No measured voxel of {job.sample.volume.name} is inside the sample. Check that the "
            "mask is true inside it, that ignore leaves something, and that it is not all NaN."
        )
    return outcome


def restored(sums: Sums, about: Provenance, warnings: Sequence[ResultWarning]) -> Result | Phases:
    if about.method != phase_files.METHOD:
        return Result._of(sums, about, warnings)
    each, pairs, junctions = phase_files.unpacked(sums, about)
    return Phases([Result._of(*parts) for parts in each], pairs, junctions)


def load_result(path: str | os.PathLike[str], *, storage_options: Any = None) -> Result | Any:
    """A saved result.

    Parameters
    ----------
    path
        A .nc file; or a checkpoint's folder or URL, for the part that it holds so far.
    storage_options
        For a URL.

    Returns
    -------
    Result or Phases

    Examples
    --------
    >>> sc.correlate(np.indices((32, 32))[0] % 8 < 2).save("stripes.nc")
    >>> sc.load_result("stripes.nc").porosity
    0.25
    """
    if not ((isinstance(path, str) and "://" in path) or local_path(path).is_dir()):
        from dask_surfcorr._result.netcdf import read_netcdf  # HDF5 is slow to import

        return restored(*read_netcdf(export.existing_path(path)))
    checkpoint = Checkpoint(path, storage_options).load()
    assert checkpoint.folder is not None
    if (outcome := outcome_so_far(checkpoint)) is None:
        raise InputError(
            f"{checkpoint.folder.name} holds no finished task of a checkpoint. Give a .nc file, "
            "or the folder that was passed as checkpoint= to a run that got further."
        )
    if isinstance(outcome, tuple):
        raise InputError(
            f"{checkpoint.folder.name} is the checkpoint of a sweep, which has several results. "
            "Call sweep again with it to get them."
        )
    return outcome
