"""Even harmonics on the sphere or the circle, and the weights that average over directions."""

import functools
from collections.abc import Mapping

import numpy as np

from dask_surfcorr._core.arrays import Floats

# How much each degree counts where not all can be cancelled. Curves are smooth in the direction.
_POWER_BY_DEGREE = {2: 1.0, 4: 1e-2, 6: 1e-4}
_BINDING = 100.0


def zonal(cosines: Floats, ndim: int, power: Mapping[int, float]) -> Floats:
    """The covariance, at these angles, of a function that has this variance in each degree."""
    coefficients = [power.get(degree, 0.0) for degree in range(max(power) + 1)]
    series = np.polynomial.Legendre if ndim == 3 else np.polynomial.Chebyshev
    return np.asarray(series(coefficients)(cosines))


def unit_vectors(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


@functools.cache
def sphere_weights(vectors: tuple[tuple[float, ...], ...]) -> Floats:
    """Weights, none negative, that best give an even function's mean from these directions.

    For the 13 directions of a cubic lattice they are Lebedev's, which are exact to degree 7.
    """
    from scipy.optimize import nnls

    units = unit_vectors(np.array(vectors, float))
    values, axes = np.linalg.eigh(zonal(units @ units.T, units.shape[1], _POWER_BY_DEGREE))
    errors = (axes * np.sqrt(np.where(values > 1e-12, values, 0))).T
    rows = np.vstack([errors, np.full(len(units), _BINDING)])
    weights, _ = nnls(rows, np.append(np.zeros(len(units)), _BINDING))
    return np.asarray(weights / weights.sum())
