"""The arguments of a stretched medium, which its model and its formulas share."""

from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.checks import is_number, magnitudes
from dask_surfcorr.errors import InputError


def principal_axes(lengths: Any, rotation: Any) -> tuple[Floats, Floats]:
    """The lengths, and the matrix whose columns are their directions."""
    sizes = magnitudes(lengths, "lengths", zero=False)
    if (ndim := len(sizes)) not in (2, 3):
        raise InputError(f"lengths is {lengths!r}. Give one for each axis, such as (9, 3, 3).")
    if rotation is None:
        return sizes, np.eye(ndim)
    if ndim == 2 and is_number(rotation):
        rotation = [[np.cos(rotation), -np.sin(rotation)], [np.sin(rotation), np.cos(rotation)]]
    try:
        axes = np.array(rotation.as_matrix() if hasattr(rotation, "as_matrix") else rotation, float)
    except (TypeError, ValueError):
        axes = np.empty(0)
    if axes.shape != (ndim, ndim) or not np.allclose(axes.T @ axes, np.eye(ndim), atol=1e-5):
        other = "a SciPy Rotation" if ndim == 3 else "an angle in radians"
        raise InputError(
            f"rotation is no rotation in {ndim}D. Give a matrix of orthonormal columns, or {other}."
        )
    return sizes, axes
