"""How a medium depends on the direction."""

from typing import Any

from dask_surfcorr._core.feature import Feature
from dask_surfcorr._core.values import Value

from .all_lags import AllLags
from .choosing import DirectionsPass
from .options import DIRECTIONS
from .views import anisotropy_warnings, direction_methods, direction_rows


def _fabric(name: str, long_name: str, *dims: str) -> Value:
    def of_result(result: Any) -> Any:
        return getattr(result.fabric, name) if result.voxel_size else None

    def stderr(result: Any) -> Any:
        return result.fabric.stderr(name)

    return Value(
        f"fabric_{name}",
        long_name,
        0,
        dims=dims,
        of_result=of_result,
        stderr=stderr,
        group="fabric",
    )


FEATURE = Feature(
    options=(DIRECTIONS,),
    measures=(AllLags(),),
    passes=(DirectionsPass,),
    values=(
        _fabric("tensor", "area-weighted mean of the normal's square", "axis", "other_axis"),
        _fabric("values", "eigenvalues of the fabric", "principal"),
        _fabric("axes", "eigenvectors of the fabric", "axis", "principal"),
    ),
    warnings=(anisotropy_warnings,),
    rows=direction_rows,
    methods=direction_methods,
    report=f"{__name__}.plots:sections",
)
