"""More than two phases: their levels, their interfaces, and the lines where three meet."""

from dask_surfcorr._core.feature import Feature

from .options import PHASES, phase_arguments
from .passes import PhaseCutPass, PhaseMeasurePass

FEATURE = Feature(
    options=(PHASES,), arguments=phase_arguments, passes=(PhaseCutPass, PhaseMeasurePass)
)
