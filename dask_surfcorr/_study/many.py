"""The entry point for several scans: correlate_many."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from dask_surfcorr._api.result import Result
from dask_surfcorr._core.checks import flag
from dask_surfcorr._sample.arguments import with_defaults
from dask_surfcorr._sample.level.histogram import Histogram
from dask_surfcorr._sample.level.passes import choose_cuts
from dask_surfcorr._slabs.segmentation import Cut
from dask_surfcorr._study.running import Batch
from dask_surfcorr._study.scans import Scans, scans_of
from dask_surfcorr._study.series import Series
from dask_surfcorr._study.whole_scan import Outcomes
from dask_surfcorr.errors import InputError

_OPENING = ("dataset", "channel", "resolution", "shape", "dtype", "offset")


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
        With `level="otsu"` or `porosity`, find one level from all the scans' grey values together.
        Otherwise each scan gets its own.
    **options
        Those of `correlate` and of `open_volume`. `checkpoint` and `map_store` get a folder for
        each scan.
    """
    opening = {name: options.pop(name, None) for name in _OPENING}
    given = with_defaults(options)
    scans = scans_of(sources, time, labels, opening | {"storage_options": given["storage_options"]})
    level = _common_level(scans, given) if flag(common_level, "common_level") else Cut()
    if common_level:
        given |= {"level": level.level, "porosity": None}
    outcomes = Batch(scans, given).run()
    failures = _failures(scans, outcomes)
    done = {
        scan.label: Result._of(*outcomes[number].value)
        for number, scan in enumerate(scans.each)
        if scan.label not in failures
    }
    if failures:
        label, why = next(iter(failures.items()))
        warnings.warn(
            f"{len(failures)} of {len(scans.each)} scans could not be measured, and are listed in "
            f"`failures`. The first is {label}: {why}",
            RuntimeWarning,
            stacklevel=2,
        )
    results = (
        dataclasses.replace(x, warnings=(*level.warnings, *x.warnings)) for x in done.values()
    )
    return Series(tuple(results), tuple(done), scans.dimension, scans.unit, tuple(failures.items()))


def _failures(scans: Scans, outcomes: Outcomes) -> dict[Any, str]:
    """If nothing could be measured, the fault is likely the options', and is raised."""
    faults = {scan.label: outcomes[number].fault for number, scan in enumerate(scans.each)}
    failures = {label: why for label, why in faults.items() if why is not None}
    if len(failures) == len(faults):
        label, why = next(iter(failures.items()))
        raise InputError(f"No scan could be measured. The first is {label}: {why}")
    return failures


def _common_level(scans: Scans, given: Mapping[str, Any]) -> Cut:
    if given["porosity"] is None and str(given["level"]).lower() != "otsu":
        raise InputError(
            "common_level needs a level to find. Give level='otsu' or porosity=, or leave it out: "
            "a number is common to all scans already."
        )
    if given["blur"] is not None:
        raise InputError(
            "With blur, each scan is cut midway between its own phases. Leave common_level out."
        )
    batch = Batch(scans, {**given, "map_block": None, "map_store": None}, only_level=True)
    if len(types := {sample.volume.dtype.name for sample in batch.opened.values()}) > 1:
        raise InputError(
            f"The scans hold {' and '.join(sorted(types))}, so they share no scale of grey. Leave "
            "common_level out."
        )
    _failures(scans, outcomes := batch.run())
    histograms = (outcomes[n].value for n in sorted(outcomes) if outcomes[n].fault is None)
    sample, *_ = batch.opened.values()
    return choose_cuts(sample.options, sum(histograms, Histogram()))[0]
