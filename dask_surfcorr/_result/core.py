"""What every run has, declared as a feature is."""

from operator import attrgetter
from typing import Any

import numpy as np

from dask_surfcorr._core.feature import Feature
from dask_surfcorr._core.values import CORE_VALUES, DISTANCE, Value
from dask_surfcorr._curves.measuring import MeasurePass
from dask_surfcorr._curves.methods import Paper, Refined
from dask_surfcorr._curves.surface import Offsets
from dask_surfcorr._result.warnings import data_warnings, short_range_warnings
from dask_surfcorr._sample.level.passes import CutPass, HistogramPass
from dask_surfcorr._sample.options import OPTIONS
from dask_surfcorr._sample.outline.passes import OutlinePass
from dask_surfcorr._sample.preview import Picture


def _voxel_size(result: Any) -> Any:
    return np.array(result.voxel_size) if result.voxel_size else None


FEATURE = Feature(
    options=OPTIONS,
    measures=(Offsets(), Refined(), Paper(), Picture()),
    passes=(OutlinePass, HistogramPass, CutPass, MeasurePass),
    values=(
        DISTANCE,
        *CORE_VALUES.values(),
        Value("level", "grey level", 0, of_result=attrgetter("level")),
        Value("coverage", "share of the voxels measured", 0, of_result=attrgetter("coverage")),
        Value("voxel_size", "voxel size", 1, dims=("axis",), of_result=_voxel_size),
    ),
    warnings=(data_warnings, short_range_warnings),
)
