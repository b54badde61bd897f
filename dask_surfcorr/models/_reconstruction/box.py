"""The periodic box of a reconstruction, and the covariances of a medium in it."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from dask_surfcorr._core.arrays import Shape, Values
from dask_surfcorr._slabs.kernels.area import face_table, sites_from_phases
from dask_surfcorr._slabs.kernels.codes import REACH, SLACK
from dask_surfcorr._slabs.lattice import on_three_axes


class Measured(NamedTuple):
    area: Values  # at each voxel, over its mean
    waves: tuple[Values, Values]  # the transforms of the void and of that area, less their means
    covariances: Values  # S2 − φ², Fsv / s − φ and Fss / s² − 1, at the box's lags


class Box:
    """Lengths are in finest voxels. The lags fill a small periodic window, in the FFT's order."""

    def __init__(self, shape: Shape, spacing: tuple[float, ...], r_max: float) -> None:
        self.shape, self.spacing = shape, spacing
        self.reach = [
            min(max(int(r_max / h), REACH), (n - 1) // 2)
            for n, h in zip(shape, spacing, strict=True)
        ]
        sides = zip(self.reach, shape, strict=True)
        self.window = tuple(min(fft.next_fast_len(2 * lag + 1, True), n) for lag, n in sides)
        self.steps = [np.rint(fft.fftfreq(n, 1 / n)).astype(int) for n in self.window]
        self.vectors = np.stack(np.meshgrid(*self.steps, indexing="ij"), -1)
        self.r = np.linalg.norm(self.vectors * spacing, axis=-1)

    def at_lags(self, spectrum: Values) -> Values:
        """The inverse transform, which drops the lags that are not wanted as early as it can."""
        for axis, steps in enumerate(self.steps[:-1]):
            spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True).take(steps, axis)
        return np.asarray(fft.irfft(spectrum, self.shape[-1])[..., self.steps[-1]])

    def transform(self, values: Values) -> Values:
        """The half spectrum of a function that is zero beyond the window."""
        values = values.astype(np.float32)
        for axis in reversed(range(values.ndim)):
            shape = (*values.shape[:axis], self.shape[axis], *values.shape[axis + 1 :])
            padded = np.zeros(shape, values.dtype)
            padded[(*[slice(None)] * axis, self.steps[axis])] = values
            forward: Any = fft.fft if np.iscomplexobj(padded) else fft.rfft
            values = forward(padded, axis=axis, overwrite_x=True)
        return values

    def measure(self, void: Values, in_sections: bool = False) -> Measured:
        area = self._area(void, in_sections)
        area /= max(float(area.mean()), 1e-9)
        volume, surface = fft.rfftn(void.astype(np.float32)), fft.rfftn(area)
        volume.flat[0] = surface.flat[0] = 0
        pairs = (volume, volume), (surface, volume), (surface, surface)
        covariances = np.array([self.at_lags(start.conj() * end) for start, end in pairs])
        return Measured(area, (volume, surface), covariances / math.prod(self.shape))

    def _area(self, void: Values, in_sections: bool) -> Values:
        """As `correlate` finds it: in the volume, or in each image across the first axis."""
        padded = np.pad(void, REACH, "wrap")
        flat = void.ndim == 2 or in_sections
        strides: Any = (padded.shape[-1], 0, 1) if flat else padded.strides
        faces = face_table(on_three_axes(self.spacing[-2:] if flat else self.spacing, 1.0))
        phases, sites = np.zeros((2, padded.size + SLACK), np.uint8)
        phases[:-SLACK], start = padded.ravel(), REACH * strides[0]
        sites_from_phases(phases, start, padded.size - start, strides, faces, sites[start:])
        inner = sites[:-SLACK].reshape(padded.shape)[(slice(REACH, -REACH),) * void.ndim]
        return (inner >> 1).astype(np.float32)
