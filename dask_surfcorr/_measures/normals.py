"""The distribution of the interface's normals, from the counts that give s.

The rates of crossing are the distribution's cosine transform. It is inverted as a sum of smooth
bumps of no negative weight, since the few dozen offsets cannot tell finer detail.
"""

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._measures.fabric import offset_steps, usable_rates, whitening
from dask_surfcorr._measures.harmonics import unit_vectors
from dask_surfcorr._measures.surface_weights import MEAN_COSINE

_SHARPNESS = 12.0  # of the Watson bumps: they fall to half at 14°
_EVENNESS = 1.0  # how much a departure from isotropy must gain in the fit


def normal_density(counts: Floats, voxel_size: tuple[float, ...], normals: Floats) -> Floats:
    """At these unit vectors. Its mean over all directions is 1."""
    from scipy.optimize import nnls

    ndim, (used, shares) = len(voxel_size), usable_rates(counts, voxel_size)
    steps = offset_steps(voxel_size, used)
    rates, centres = shares / np.linalg.norm(steps, axis=1), _spread(ndim)
    response = abs(unit_vectors(steps) @ centres.T) / MEAN_COSINE[ndim] / len(centres)
    whiten = whitening(steps, {0: 0.0})
    uneven = (np.eye(len(centres)) - 1 / len(centres)) * _EVENNESS / np.sqrt(len(centres))
    wanted = np.append(whiten @ (rates / rates.mean()), np.zeros(len(centres)))
    weights, _ = nnls(np.vstack([whiten @ response, uneven]), wanted, maxiter=100 * len(centres))
    bumps = np.exp(_SHARPNESS * (normals @ centres.T) ** 2)
    return np.asarray(bumps @ weights / bumps.sum(1) / weights.mean())


def _spread(ndim: int) -> Floats:
    """Unit vectors, evenly over half of the circle or the sphere."""
    if ndim == 2:
        angles = np.arange(90) * np.pi / 90
        return np.stack([np.cos(angles), np.sin(angles)], 1)
    heights, angles = (np.arange(300) + 0.5) / 300, np.arange(300) * np.pi * (3 - np.sqrt(5))
    radii = np.sqrt(1 - heights**2)
    return np.stack([heights, radii * np.cos(angles), radii * np.sin(angles)], 1)
