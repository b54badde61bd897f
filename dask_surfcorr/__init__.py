"""Surface correlation functions of two-phase media, from scans of any size."""

import importlib
from typing import TYPE_CHECKING, Any

from dask_surfcorr._version import __version__
from dask_surfcorr.errors import InputError

if TYPE_CHECKING:
    from dask_surfcorr import analytic, derived, models, plot
    from dask_surfcorr._api import correlate, correlate_phases, plan, submit, sweep
    from dask_surfcorr._api_geometry import correlate_geometry
    from dask_surfcorr._api_quality import scan_quality
    from dask_surfcorr._api_study import correlate_many
    from dask_surfcorr._core.cylinder import Cylinder
    from dask_surfcorr._io import open_volume
    from dask_surfcorr._live.run import Run
    from dask_surfcorr._results.phases import Phases
    from dask_surfcorr._results.result import Result, load_result
    from dask_surfcorr._study.comparison import Comparison, compare
    from dask_surfcorr._study.series import Series, load_series

__all__ = [
    "Comparison",
    "Cylinder",
    "InputError",
    "Phases",
    "Result",
    "Run",
    "Series",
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
    "submit",
    "sweep",
]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "Comparison": "_study.comparison",
    "Cylinder": "_core.cylinder",
    "Phases": "_results.phases",
    "Result": "_results.result",
    "Run": "_live.run",
    "Series": "_study.series",
    "compare": "_study.comparison",
    "correlate": "_api",
    "correlate_geometry": "_api_geometry",
    "correlate_many": "_api_study",
    "correlate_phases": "_api",
    "load_result": "_results.result",
    "load_series": "_study.series",
    "open_volume": "_io",
    "plan": "_api",
    "scan_quality": "_api_quality",
    "submit": "_api",
    "sweep": "_api",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f"{__name__}.{_HOMES.get(name, name)}")
    return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return __all__
