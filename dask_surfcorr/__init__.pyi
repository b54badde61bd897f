from . import analytic, derived, models, plot
from ._api.correlating import correlate, correlate_phases, submit, sweep
from ._api.geometry import correlate_geometry
from ._api.planning import Plan
from ._api.quality import scan_quality
from ._api.result import Result, load_result
from ._api.run import Run
from ._api.segmenting import segment
from ._core.cylinder import Cylinder
from ._curves.jackknife import Estimate
from ._features.directions.fabric import Fabric
from ._features.phases.phases import Phases
from ._features.places.maps import Blocks
from ._features.pores.values import Pores
from ._features.scanner.quality import ScanQuality
from ._features.transport.values import Transport
from ._io import Volume, open_volume
from ._result.measurement import AxisResult
from ._study.comparison import Comparison, compare
from ._study.many import correlate_many, plan
from ._study.series import Series, load_series
from ._version import __version__
from .errors import InputError, ResultWarning

__all__ = [
    "AxisResult",
    "Blocks",
    "Comparison",
    "Cylinder",
    "Estimate",
    "Fabric",
    "InputError",
    "Phases",
    "Plan",
    "Pores",
    "Result",
    "ResultWarning",
    "Run",
    "ScanQuality",
    "Series",
    "Transport",
    "Volume",
    "__version__",
    "analytic",
    "compare",
    "correlate",
    "correlate_geometry",
    "correlate_many",
    "correlate_phases",
    "derived",
    "load_result",
    "load_series",
    "models",
    "open_volume",
    "plan",
    "plot",
    "scan_quality",
    "segment",
    "submit",
    "sweep",
]
