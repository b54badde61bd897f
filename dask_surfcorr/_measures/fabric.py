"""The fabric tensor, the area-weighted mean of n nᵀ, from the counts that give s.

A short offset along u meets s ⟨|n·u|⟩ phase changes per length. That scales each harmonic of the
normals' distribution by a known factor, and the tensor is the harmonics of degrees 0 and 2. They
are found by generalised least squares, in which higher degrees, and the terms that grow with the
offset's length, are the noise.
"""

import functools

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._measures.harmonics import unit_vectors, zonal
from dask_surfcorr._measures.surface_weights import counted_offsets, offsets

_DEGREE_2_GAIN = {2: 3, 3: 4}  # of the normals' distribution, over that of the rates
# Standard deviations, over the mean rate, of what is not sought.
_FIRST_ORDER, _SECOND_ORDER = 0.03, 0.012  # for each voxel of an offset's length, and its square
_ISOTROPIC = 30.0  # times as much for their means over directions, which must not look like fabric
_SCATTER = 0.002


def fabric_tensor(counts: Floats, voxel_size: tuple[float, ...]) -> Floats:
    """From rows of changes and of pairs. NaN without an interface, or in too thin a sample."""
    ndim, (used, shares) = len(voxel_size), usable_rates(counts, voxel_size)
    form = _estimator(voxel_size, used) @ shares
    if not np.trace(form) > 0:
        return np.full((ndim, ndim), np.nan)
    # The rates are uᵀ form u, whose rate-weighted mean of u uᵀ departs from isotropy by this much.
    departure = 2 / (ndim + 2) * (form / np.trace(form) - np.eye(ndim) / ndim)
    values, axes = np.linalg.eigh(np.eye(ndim) / ndim + _DEGREE_2_GAIN[ndim] * departure)
    values = values.clip(0)  # fibres and layers lie on the limit, so any error may pass it
    return np.asarray((axes * values / values.sum()) @ axes.T)


@functools.lru_cache(maxsize=16)
def _estimator(voxel_size: tuple[float, ...], used: tuple[int, ...]) -> Floats:
    """The matrix that takes the shares of changed pairs to the rates' quadratic form."""
    ndim = len(voxel_size)
    steps = offset_steps(voxel_size, used)
    lengths, units = np.linalg.norm(steps, axis=1), unit_vectors(steps)
    forms = (units[:, :, None] * units[:, None, :]).reshape(len(used), ndim**2)
    if len(used) < ndim or np.linalg.matrix_rank(forms) < ndim * (ndim + 1) // 2:
        return np.full((ndim, ndim, len(used)), np.nan)
    whiten = whitening(steps, _power_of_a_plane(ndim))
    solution = np.linalg.pinv(whiten @ forms, rcond=1e-10) @ whiten / lengths
    return np.asarray(solution.reshape(ndim, ndim, -1))


def usable_rates(counts: Floats, voxel_size: tuple[float, ...]) -> tuple[tuple[int, ...], Floats]:
    """The numbers of the offsets that fit in the sample, and their shares of changed pairs."""
    used = counted_offsets(voxel_size)
    used = used[counts[1, used] > 0]
    return tuple(used.tolist()), counts[0, used] / counts[1, used]


def offset_steps(voxel_size: tuple[float, ...], used: tuple[int, ...]) -> Floats:
    """In units of the coarsest voxel size."""
    return np.asarray(offsets(len(voxel_size))[list(used)] * voxel_size / max(voxel_size), float)


def whitening(steps: Floats, unsought: dict[int, float]) -> Floats:
    """The matrix that makes the rates' noise white. `unsought` adds a variance by degree."""
    lengths, units = np.linalg.norm(steps, axis=1), unit_vectors(steps)
    ndim, cosines, products = steps.shape[1], units @ units.T, np.outer(lengths, lengths)
    smooth = zonal(cosines, ndim, {0: _ISOTROPIC**2, 2: 1, 4: 0.3, 6: 0.1})
    noise = zonal(cosines, ndim, unsought) + _SCATTER**2 * np.eye(len(steps))
    noise += smooth * (_FIRST_ORDER**2 * products + _SECOND_ORDER**2 * products**2)
    return np.linalg.inv(np.linalg.cholesky(noise))


def _power_of_a_plane(ndim: int) -> dict[int, float]:
    """The variance of |n·u| over its mean, in each degree from 4 on. No interface has more."""
    if ndim == 2:
        return {degree: 2 / (degree**2 - 1) ** 2 for degree in range(4, 41, 2)}
    power, factor = {}, 1 / 4
    for degree in range(4, 41, 2):
        factor *= (degree - 3) / (degree + 2)
        power[degree] = (2 * degree + 1) * factor**2
    return power
