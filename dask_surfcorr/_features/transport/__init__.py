"""Flow and diffusion through the void."""

from typing import Any

from dask_surfcorr import derived
from dask_surfcorr._core.feature import Feature
from dask_surfcorr._core.values import Value


def _estimate(result: Any) -> float | None:
    return derived.permeability(result).value if result.ndim == 3 else None


FEATURE = Feature(
    values=(Value("permeability", "estimated permeability", 2, "$k$", of_result=_estimate),),
    report=f"{__name__}.plots:sections",
)
