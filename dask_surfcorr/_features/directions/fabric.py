"""Which ways the interface faces: the fabric tensor, and the distribution of its normals.

A short offset along u meets s ⟨|n·u|⟩ phase changes per length. That scales each harmonic of the
normals' distribution by a known factor, and the tensor is the harmonics of degrees 0 and 2. They
are found by generalised least squares, in which higher degrees, and the terms that grow with the
offset's length, are the noise.

The rates of crossing are the distribution's cosine transform. It is inverted as a sum of smooth
bumps of no negative weight, since the few dozen offsets cannot tell finer detail.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.checks import choice
from dask_surfcorr._core.curves import Curves
from dask_surfcorr._core.vectors import hemisphere
from dask_surfcorr._curves.jackknife import Jackknife
from dask_surfcorr._curves.surface import MEAN_COSINE, counted_offsets, offsets
from dask_surfcorr._slabs.lattice import unit_vectors, zonal
from dask_surfcorr.errors import InputError

_DEGREE_2_GAIN = {2: 3, 3: 4}  # of the normals' distribution, over that of the rates
# Standard deviations, over the mean rate, of what is not sought.
_FIRST_ORDER, _SECOND_ORDER = 0.03, 0.012  # for each voxel of an offset's length, and its square
_ISOTROPIC = 30.0  # times as much for their means over directions, which must not look like fabric
_SCATTER = 0.002
_SHARPNESS = 12.0  # of the Watson bumps: they fall to half at 14°
_EVENNESS = 1.0  # how much a departure from isotropy must gain in the fit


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


def normal_density(counts: Floats, voxel_size: tuple[float, ...], normals: Floats) -> Floats:
    """At these unit vectors. Its mean over all directions is 1."""
    from scipy.optimize import nnls

    ndim, (used, shares) = len(voxel_size), usable_rates(counts, voxel_size)
    steps = offset_steps(voxel_size, used)
    rates, centres = shares / np.linalg.norm(steps, axis=1), hemisphere(ndim, 75)
    response = abs(unit_vectors(steps) @ centres.T) / MEAN_COSINE[ndim] / len(centres)
    whiten = whitening(steps, {0: 0.0})
    uneven = (np.eye(len(centres)) - 1 / len(centres)) * _EVENNESS / np.sqrt(len(centres))
    wanted = np.append(whiten @ (rates / rates.mean()), np.zeros(len(centres)))
    weights, _ = nnls(np.vstack([whiten @ response, uneven]), wanted, maxiter=100 * len(centres))
    bumps = np.exp(_SHARPNESS * (normals @ centres.T) ** 2)
    return np.asarray(bumps @ weights / bumps.sum(1) / weights.mean())


@dataclass(frozen=True, eq=False)
class Fabric:
    """The area-weighted mean of n nᵀ over the interface, whose unit normal is n.

    Components are in the order of the array's axes, in real space. An isotropic medium has equal
    values. Fibres run along the first axis, and layers lie across the last.
    """

    tensor: Floats
    values: Floats  # its eigenvalues, in rising order; they add up to 1
    axes: Floats  # column i is the unit eigenvector of values[i], as from numpy.linalg.eigh
    _jackknife: Jackknife = field(repr=False)

    @classmethod
    def _of(cls, jackknife: Jackknife) -> Self:
        if jackknife.provenance.voxel_size is None:
            raise InputError("Only a result from voxels has a fabric. Use correlate for it.")
        tensor = _tensor(jackknife, jackknife.curves)
        values, axes = np.full(len(tensor), np.nan), tensor
        if np.isfinite(tensor).all():
            values, axes = np.linalg.eigh(tensor)
            axes = axes * np.sign(axes[abs(axes).argmax(0), range(len(axes))])
        return cls(read_only(tensor), read_only(values.clip(0)), read_only(axes), jackknife)

    def stderr(self, name: str) -> Floats:
        """The standard error of "tensor", "values" or "axes".

        An axis whose value is close to another's is not well defined, and has a large error.
        """
        if choice(name, "name", ("tensor", "values", "axes")) == "tensor":
            return np.asarray(self._error(lambda tensor: tensor))
        if name == "values":
            return np.asarray(self._error(lambda tensor: np.diag(self.axes.T @ tensor @ self.axes)))
        return np.asarray(self._error(self._axes_of))

    def _axes_of(self, tensor: Floats) -> Floats:
        if not np.isfinite(tensor).all():
            return tensor
        axes = np.linalg.eigh(tensor)[1]
        return np.asarray(axes * np.where((axes * self.axes).sum(0) < 0, -1, 1))

    def _error(self, function: Callable[[Floats], Any]) -> Any:
        return self._jackknife(lambda curves: function(_tensor(self._jackknife, curves))).stderr


def _tensor(jackknife: Jackknife, curves: Curves) -> Floats:
    assert curves.offset_counts is not None
    return fabric_tensor(curves.offset_counts, jackknife.provenance.voxel_size or ())


def direction_text(unit: Floats) -> str:
    """Such as "axis 2" or "(0.58, 0.58, 0.58)"."""
    if abs(unit).max() > np.cos(np.radians(5)):
        return f"axis {abs(unit).argmax()}"
    return f"({', '.join(f'{round(x, 2) + 0:.2f}' for x in unit)})"
