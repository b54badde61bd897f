"""The functions of the lag vector, as a Dataset."""

from typing import TYPE_CHECKING

import numpy as np

from dask_surfcorr._core.arrays import read_only
from dask_surfcorr._core.curves import CORE_QUANTITIES, CURVES, Curves
from dask_surfcorr.errors import InputError

if TYPE_CHECKING:
    import xarray


def vector_dataset(curves: Curves) -> "xarray.Dataset":
    import xarray

    if curves.off_axis is None or curves.off_axis.lags is None:
        raise InputError(
            "This result does not hold every lag vector. Measure with directions='all'."
        )
    sizes, longest = np.array([axis.r[1] for axis in curves.axes]), curves.r[-1] * (1 + 1e-9)
    steps = [np.arange(-n, n + 1) for n in (longest / sizes).astype(int)]
    values = np.full((3, *map(len, steps)), np.nan)
    for index, first in enumerate(steps[0]):  # by planes, to hold little beside the result
        vectors = np.stack(np.meshgrid([first], *steps[1:], indexing="ij"), -1)[0]
        inside = np.linalg.norm(vectors * sizes, axis=-1) <= longest
        values[:, index][:, inside] = curves.off_axis.lags(vectors[inside], False)

    def attrs(name: str) -> dict[str, str]:
        return CORE_QUANTITIES[name].attributes(curves.unit)

    coords = {
        f"lag{axis}": (
            f"lag{axis}",
            lags * size,
            attrs("r") | {"long_name": f"lag along axis {axis}"},
        )
        for axis, (lags, size) in enumerate(zip(steps, sizes, strict=True))
    }
    rows = zip(CURVES, read_only(values), strict=True)
    return xarray.Dataset({name: (tuple(coords), row, attrs(name)) for name, row in rows}, coords)
