"""Warnings about a result that is not from the whole volume, or that needed more than there is."""

import math
from collections.abc import Iterator

from dask_surfcorr._core.warning import ResultWarning
from dask_surfcorr._measures.precision import RISK, missable_share, worst_relative_error
from dask_surfcorr._results.measurement import Measurement


def coverage_warnings(result: Measurement, finished: bool) -> Iterator[ResultWarning]:
    precision, measured = result.options["precision"], f"{100 * result.coverage:.3g}%"
    if not finished:
        yield ResultWarning(
            "unfinished",
            result.coverage,
            f"The run has not finished. It has measured {measured} of the volume, and the errors "
            "cannot tell what the rest holds.",
            "Wait for it, or repeat the call with its checkpoint.",
        )
    if precision and result.coverage < 1:
        share = missable_share(result._sums, result._provenance)
        shift = share * max(result.porosity, 1 - result.porosity)
        yield ResultWarning(
            "sampled",
            share,
            f"Only {measured} of the volume was measured. A vug or a crack of {100 * share:.2g}% "
            f"of it is missed 1 time in {1 / RISK:.0f}, and a smaller one more often. That could "
            f"move the porosity by {shift:.2g}, which the errors do not include.",
            "If rare features matter, leave precision out.",
        )
    elif precision and precision <= (error := worst_relative_error(result._jackknife)) < math.inf:
        yield ResultWarning(
            "precision_missed",
            error,
            f"All voxels were measured, and the largest relative error is still {error:.2%}.",
            "The sample is too small or too uneven for this precision. Scan a larger one, or "
            "accept the errors as they are.",
        )
