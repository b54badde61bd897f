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
    from dask_surfcorr._core.cylinder import Cylinder
    from dask_surfcorr._io import open_volume
    from dask_surfcorr._live.run import Run
    from dask_surfcorr._results.phases import Phases
    from dask_surfcorr._results.result import Result, load_result

__all__ = [
    "Cylinder",
    "InputError",
    "Phases",
    "Result",
    "Run",
    "__version__",
    "analytic",
    "correlate",
    "correlate_geometry",
    "correlate_phases",
    "derived",
    "load_result",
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
    "Cylinder": "_core.cylinder",
    "Phases": "_results.phases",
    "Result": "_results.result",
    "Run": "_live.run",
    "correlate": "_api",
    "correlate_geometry": "_api_geometry",
    "correlate_phases": "_api",
    "load_result": "_results.result",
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
