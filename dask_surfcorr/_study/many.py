"""The entry points that take several scans: correlate_many and plan."""

import contextlib
import warnings
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from dask_surfcorr._api.correlating import open_job
from dask_surfcorr._api.planning import Plan, plan_of
from dask_surfcorr._api.result import Result, finished_outcome
from dask_surfcorr._core.checks import flag
from dask_surfcorr._engine.job import Job
from dask_surfcorr._sample.arguments import with_defaults
from dask_surfcorr._sample.labels import check_labels
from dask_surfcorr._sample.level.classes import otsu_levels
from dask_surfcorr._sample.level.histogram import Histogram
from dask_surfcorr._sample.level.passes import HistogramPass, choose_cuts
from dask_surfcorr._study.running import Batch, below, checkpoint_at
from dask_surfcorr._study.scans import Scans, scans_of
from dask_surfcorr._study.series import Series
from dask_surfcorr._study.table import results_in
from dask_surfcorr.errors import InputError, ResultWarning

OPENING = ("dataset", "channel", "resolution", "shape", "dtype", "offset")
_ABSENT = ResultWarning(
    "absent_phase", 0.0, "No measured voxel has the void's label.", "Check this scan's labels."
)


def correlate_many(
    sources: Any,
    *,
    time: str | int | slice | Sequence[int] | None = None,
    labels: Sequence[str | float] | None = None,
    common_level: bool = False,
    **options: Any,
) -> Series:
    """Measure several scans, or the frames of a time series, with the same options.

    Small scans run side by side. One that cannot be measured goes to `Series.failures`, with a
    warning, and the others go on.

    Parameters
    ----------
    sources
        A list of what `correlate` takes, a mapping from labels to such, a pattern such as
        ``"scans/*.tif"`` of which each match is one scan, or one source with a time axis.
    time
        For such a source "all", a slice, or a list of frames.
    labels
        A name or a time for each scan, in place of those that the sources give.
    common_level
        With "otsu" or `porosity`, find the level from all the scans' grey values together.
        Otherwise each scan gets its own.
    **options
        Those of `correlate` and of `open_volume`; `levels`, as for `sweep`; or `phases`, as for
        `correlate_phases`. `checkpoint` and `map_store` get a folder for each scan.

    Returns
    -------
    A `Series` with what the call for one scan returns: a `Result`, a sweep's tuple, or `Phases`.

    Examples
    --------
    >>> layers = np.arange(12)[:, None] * np.ones(12)
    >>> series = sc.correlate_many({"dry": layers < 3, "wet": layers < 6})
    >>> series.to_dataframe().porosity.tolist()
    [0.25, 0.5]
    """
    scans, given = _scans_and_options(sources, time, labels, options)
    of_level: list[Sequence[ResultWarning]] = []
    if flag(common_level, "common_level"):
        scans, given, of_level = _at_common_level(scans, given)
    batch = Batch(scans, given)
    _allow_absent_void(batch)
    batch.run(finished_outcome)
    if failures := _failures(batch):
        warnings.warn(
            f"{len(failures)} of {len(scans.each)} scans could not be measured, and are listed in "
            f"`failures`. The first is {failures[0][0]}: {failures[0][1]}",
            RuntimeWarning,
            stacklevel=2,
        )

    def warned(result: Result, cut: int) -> Result:
        absent = [_ABSENT] * (result.level is None and result.porosity == 0)
        return replace(result, warnings=(*(of_level and of_level[cut]), *absent, *result.warnings))

    def finished(outcome: Any) -> Any:
        if given["phases"] is not None:
            return outcome
        each = tuple(warned(result, cut) for cut, result in enumerate(results_in(outcome)))
        return each[0] if given["levels"] is None else each

    done = {scans.each[n].label: finished(batch.values[n]) for n in sorted(batch.values)}
    return Series(tuple(done.values()), tuple(done), scans.dimension, scans.unit, failures)


def plan(source: Any, *, many: bool = False, **options: Any) -> Plan:
    """What a call would take. It reads no voxel.

    Parameters
    ----------
    source
        As for `correlate`. A list or a mapping is a series, as for `correlate_many`.
    many
        Whether a pattern's matches are the scans of a series, and not the slices of one.
    **options
        Those of `correlate`; `levels` for a `sweep`; `phases` for `correlate_phases`; or those of
        `correlate_many`, such as `time`, for a series.

    Returns
    -------
    A `Plan`. That of a series is for all its scans together.

    Examples
    --------
    >>> sc.plan(np.zeros((5, 16, 16, 16), bool), time="all").tasks
    5
    """
    time, labels = options.pop("time", None), options.pop("labels", None)
    common_level = flag(options.pop("common_level", False), "common_level")  # it reads no more
    listed = isinstance(source, Iterable) and not isinstance(source, str)
    listed &= not hasattr(source, "shape") and not hasattr(source, "attrs")  # no array or group
    if not (flag(many, "many") or listed or common_level or time is not None or labels is not None):
        return plan_of(open_job(source, options))
    batch = Batch(*_scans_and_options(source, time, labels, options))
    known: dict[str, Plan] = {}
    plans = {}
    for number, sample in batch.samples.items():
        try:
            if sample.layout not in known:
                known[sample.layout] = plan_of(Job(sample, batch.resources_of(number)))
            plans[number] = known[sample.layout]
        except InputError as error:
            batch.faults[number] = str(error)
    failed = [f"{label} cannot be measured: {why}" for label, why in _failures(batch)]
    small = [plans[n].seconds for n in plans if batch.is_small(n)]
    large = [plans[n] for n in plans if not batch.is_small(n)]
    read = sum(each.bytes_read for each in plans.values())
    return Plan(
        tasks=len(small) + sum(each.tasks for each in large),
        task_memory=max(each.task_memory for each in plans.values()),
        bytes_read=read,
        read_amplification=read / sum(x.bytes_read / x.read_amplification for x in plans.values()),
        threads=batch.threads,
        seconds=max([sum(small) / batch.threads, *small]) + sum(each.seconds for each in large),
        notes=(
            f"This is for {len(plans):,} scans, of which {len(small):,} are one task each.",
            *dict.fromkeys(note for each in known.values() for note in each.notes),
            *failed[:3],
        ),
    )


def _scans_and_options(
    sources: Any, time: Any, labels: Any, options: dict[str, Any]
) -> tuple[Scans, dict[str, Any]]:
    opening = {name: options.pop(name, None) for name in OPENING}
    given = with_defaults(options)
    opening["storage_options"] = given["storage_options"]
    return scans_of(sources, time, labels, opening), given


def _failures(batch: Batch) -> tuple[tuple[Any, str], ...]:
    """If nothing could be measured, the fault is likely the options', and is raised."""
    failures = tuple((batch.scans.each[n].label, why) for n, why in sorted(batch.faults.items()))
    if len(failures) == len(batch.scans.each):
        label, why = failures[0]
        raise InputError(f"No scan could be measured. The first is {label}: {why}")
    return failures


def _allow_absent_void(batch: Batch) -> None:
    """A label that some scan has is no slip, so its fraction in the others may be 0."""
    samples = list(batch.samples.values())
    for sample in samples[-1:] + samples[:-1]:  # it may come with time, or go
        with contextlib.suppress(InputError):
            check_labels(sample)
            batch.samples = {n: replace(x, may_lack_void=True) for n, x in batch.samples.items()}
            return


def _histogram(job: Job) -> Any:
    job.run([HistogramPass])
    return job.checkpoint.passes[HistogramPass.name].total


def _at_common_level(
    scans: Scans, given: Mapping[str, Any]
) -> tuple[Scans, dict[str, Any], list[Sequence[ResultWarning]]]:
    """The scans and options with the level stated, and the warnings about each level."""
    if given["blur"] is not None:
        raise InputError(
            "With blur, each scan is cut midway between its own phases. Leave common_level out."
        )
    each = [scan._replace(key=f"{scan.key}-level") for scan in scans.each]
    batch = Batch(scans._replace(each=each), {**given, "map_block": None, "map_store": None})
    _failures(batch)
    options = next(iter(batch.samples.values())).options
    if not (options.grey and options.needs_histogram):
        raise InputError(
            "common_level needs a level to find. Give level='otsu' or porosity=, or leave it out: "
            "a number is common to all scans already, and 'auto' corrects each for its own greys."
        )
    if len(types := {sample.volume.dtype.name for sample in batch.samples.values()}) > 1:
        raise InputError(
            f"The scans hold {' and '.join(sorted(types))}, so they share no scale of grey. Leave "
            "common_level out."
        )
    batch.run(_histogram)
    _failures(batch)
    histogram = sum((batch.values[number] for number in sorted(batch.values)), Histogram())
    cuts = [] if options.phases else choose_cuts(options, histogram)
    levels = [cut.level for cut in cuts] or otsu_levels(histogram, len(options.phases))
    level = levels if len(levels) > 1 else levels[0]  # as a checkpoint records it

    def key_at_level(key: str) -> str:
        """A mended scan moves the level, and the sums at the old one are then of no use."""
        begun = checkpoint_at(below(given["checkpoint"], key), batch.resources).load().fingerprint
        moved = begun and begun["options"]["level"] != level
        return f"{key}-{zlib.crc32(repr(level).encode()):08x}" if moved else key

    each = [scan._replace(key=key_at_level(scan.key)) for scan in scans.each]
    stated = {"level": level} if given["levels"] is None else {"levels": levels}
    found = [cut.warnings for cut in cuts]
    return scans._replace(each=each), {**given, **stated, "porosity": None}, found
