"""The checks that a result from voxels passes through, and the warnings that they raise.

A warning needs an effect that is both large enough to matter and clear of the sample's own noise.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dask_surfcorr._core.feature import features
from dask_surfcorr._core.options import SIDES
from dask_surfcorr._curves.precision import RISK, missable_share, worst_relative_error
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr.errors import ResultWarning

SIGNIFICANT = 4.0  # standard errors
UNSETTLED = 0.03
POROSITY_MISSED = 0.005
OUTLIERS = 1e-4  # of the voxels; Otsu's method parts so few from the rest only if they lie far off


def coverage_warnings(result: Measurement, finished: bool) -> Iterator[ResultWarning]:
    precision, measured = result.options["precision"], f"{100 * result.coverage:.3g}%"
    if not finished:
        yield ResultWarning(
            "unfinished",
            result.coverage,
            f"The run has not finished, and the errors cover only the {measured} measured.",
            "Wait for it, or repeat the call with its checkpoint.",
        )
    if precision and result.coverage < 1:
        share = missable_share(result._sums, result._provenance)
        shift = share * max(result.porosity, 1 - result.porosity)
        yield ResultWarning(
            "sampled",
            share,
            f"Only {measured} was measured, so 1 time in {1 / RISK:.0f} a vug or crack of "
            f"{100 * share:.2g}% is missed, moving the porosity by {shift:.2g}.",
            "If rare features matter, leave precision= out.",
        )
    elif precision and precision <= (error := worst_relative_error(result._jackknife)) < math.inf:
        yield ResultWarning(
            "precision_missed",
            error,
            f"All voxels were measured, and the largest relative error is still {error:.2%}.",
            "Scan a larger sample, or accept that.",
        )


def warnings_about(result: Measurement) -> Iterator[ResultWarning]:
    for feature in features():
        for check in feature.warnings:
            yield from check(result)


def data_warnings(result: Measurement) -> Iterator[ResultWarning]:
    totals, options = result._sums.totals, result.options
    if count := float(totals.get("missing_chunks", 0)):
        yield ResultWarning(
            "missing_chunks",
            count,
            f"The store lacks {count:.0f} of its chunks ({', '.join(result._sums.missing)}"
            f"{', …' * (count > len(result._sums.missing))}), which were read as its fill value.",
            "If they were lost, and not skipped as uniform, copy the store again.",
        )
    if count := float(totals.get("nan_voxels", 0)):
        yield ResultWarning(
            "nan_voxels",
            count,
            f"{count:.0f} voxels are NaN, and count as outside the sample.",
            "If that is meant, say so with ignore=nan.",
        )
    if result.porosity in (0, 1) and options["void"] in SIDES:
        yield ResultWarning(
            "single_phase",
            result.porosity,
            f"The whole sample is {'void' if result.porosity else 'solid'} at the level "
            f"{result.level:g}.",
            "Leave level= out, or choose one that `surfcorr info` shows.",
        )
    elif (
        result.level is not None
        and options["level"] == "otsu"
        and min(result.porosity, 1 - result.porosity) < OUTLIERS
    ):
        yield ResultWarning(
            "single_phase",
            result.porosity,
            f"Otsu's level, {result.level:g}, only parts a few extreme voxels from all the rest.",
            "Give a level= that `surfcorr info` shows.",
        )
    if wanted := options["porosity"]:
        noise = SIGNIFICANT * result.stderr("porosity") if result.coverage < 1 else 0
        if abs(result.porosity - wanted) > POROSITY_MISSED + noise:
            yield ResultWarning(
                "porosity_missed",
                result.porosity - wanted,
                f"No level gives the porosity {wanted:g}; the nearest gives {result.porosity:.4f}.",
                "Give smoothing_sigma= for few grey values, or ignore= for padding.",
            )
    if np.isnan(result.fss[1:]).all():
        yield ResultWarning(
            "too_thin",
            min(result.shape),
            "No part of the sample is 3 voxels thick, so Fss and Fsv are unknown.",
            "Widen region= or mask=.",
        )


def short_range_warnings(result: Measurement) -> Iterator[ResultWarning]:
    known = np.flatnonzero(np.isfinite(result.fss + result.fsv + result.s2))
    if not len(known) or not (result.specific_surface > 0 and 0 < result.porosity < 1):
        return
    tail = known[-max(1, len(known) // 10) :]

    def departures(c: Any) -> Any:
        s, void = c.specific_surface, c.porosity
        with np.errstate(all="ignore"):
            return np.array(
                [
                    (c.s2[tail].mean() - void**2) / np.float64(void * (1 - void)),
                    (c.fsv[tail].mean() - s * void) / (s * np.sqrt(void * (1 - void))),
                    c.fss[tail].mean() / s**2 - 1,
                ]
            )

    if not (abs(departures(result)) > UNSETTLED).any():  # spares the jackknife
        return
    value, error = result.jackknife(departures)
    clear = np.where(abs(value) > np.maximum(UNSETTLED, SIGNIFICANT * error), abs(value), 0)
    if clear.any():
        name = ("S2 is", "Fsv is", "Fss is")[int(np.argmax(clear))]
        yield ResultWarning(
            "r_max_short",
            float(clear.max()),
            f"At the longest distance {name} still {clear.max():.0%} from its long-range limit, "
            "so integrals of the curves are cut short.",
            f"Try r_max={2 * result.options['r_max']}.",
        )
