"""The levels at which a run cuts its values."""

from typing import NamedTuple

from dask_surfcorr._core.options import Options
from dask_surfcorr._core.warning import ResultWarning
from dask_surfcorr._measures.histogram import Histogram
from dask_surfcorr._measures.otsu import robust_otsu


class Level(NamedTuple):
    value: float | None  # None for labels that are not smoothed
    warnings: tuple[ResultWarning, ...] = ()


def choose_levels(options: Options, histogram: Histogram | None) -> list[Level]:
    """One for each result. There is a histogram if the options need one."""
    if histogram is None:
        return [Level(float(level)) for level in options.levels] or [Level(None)]
    if not options.grey:  # smoothed to between -1 in the void and 1 in the solid
        mixed = 0 < histogram.void < histogram.count.sum() and len(histogram.count) > 1
        return [Level(histogram.level_with(histogram.void) if mixed else 0.0)]
    if options.porosity is not None:
        below = options.porosity if options.void == "below" else 1 - options.porosity
        return [Level(histogram.level_with(below * histogram.count.sum()))]
    level, warnings = robust_otsu(histogram, options.void == "below")
    return [
        Level(level, tuple(warnings)) if x == "otsu" else Level(float(x)) for x in options.levels
    ]
