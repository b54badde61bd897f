"""What a result asks of a reconstruction at each lag vector, and what a periodic medium gives."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from dask_surfcorr._core.arrays import Floats, Shape, Values
from dask_surfcorr._curves.surface import MEAN_COSINE, offset_weights, offsets
from dask_surfcorr._slabs.kernels.codes import REACH
from dask_surfcorr._slabs.lattice import axis_vectors, unit_vectors, zonal
from dask_surfcorr._slabs.measure import voxel_areas

CURVES = ("s2", "fsv", "fss")
_POWER_BY_DEGREE = {0: 100.0, 2: 1.0, 4: 1e-2, 6: 1e-4}  # how curves vary with the direction
_TILT = 0.25  # the weight of what a mirror would change, which in most media is only noise
# Of the box's side. A periodic covariance sums to zero, so the longest lags must be left free.
_LONGEST = 0.35
_BLURRED = 3  # voxels, below which the pairs of areas depend on the direction in any medium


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
        area = voxel_areas(void, self.spacing[-2:] if in_sections else self.spacing, periodic=True)
        area /= max(float(area.mean()), 1e-9)
        volume, surface = fft.rfftn(void.astype(np.float32)), fft.rfftn(area)
        volume.flat[0] = surface.flat[0] = 0
        pairs = (volume, volume), (surface, volume), (surface, surface)
        covariances = np.array([self.at_lags(start.conj() * end) for start, end in pairs])
        return Measured(area, (volume, surface), covariances / math.prod(self.shape))


class Targets:
    """The `covariances` that a box should measure, and the `weights` with which each is known."""

    def __init__(self, result: Any, shape: tuple[int, ...]) -> None:
        self.finest, ndim, r_max = min(result.voxel_size), len(shape), len(result.r) - 1
        spacing = (1.0, *(round(size / self.finest, 12) for size in result.voxel_size))[-ndim:]
        side = np.multiply(shape, spacing).prod() ** (1 / ndim)
        r_max = min(r_max, max(_BLURRED + 1, int(_LONGEST * side + 0.5)))
        self.box = box = Box(shape, spacing, r_max)
        self.porosity, s = result.porosity, result.specific_surface
        self.from_sections = result.ndim < ndim
        self.surface = s * self.finest
        if self.from_sections:  # lines meet as much of the interface in either
            self.surface *= MEAN_COSINE[2] / MEAN_COSINE[3]
        self._scales = dict(zip(CURVES, (1, s, s**2), strict=True))
        self.limits = np.reshape([self.porosity**2, self.porosity, 1], (3, *[1] * ndim))
        self._offsets = offsets(ndim)
        self._rates = np.array(offset_weights(box.spacing, [True] * len(self._offsets)))

        known = np.array(
            [(box.r > 0) & (box.r <= r_max) & (abs(box.vectors) <= box.reach).all(-1)] * 3
        )
        if result.options.get("directions") == "all" and not self.from_sections:
            vector = result.vector
            middle = np.array(vector.s2.shape) // 2
            at = tuple(np.moveaxis(box.vectors.clip(-middle, middle) + middle, -1, 0))
            values = np.array([vector[name].values[at] / self._scales[name] for name in CURVES])
        else:
            values, on_line = self._between_lines(result)
            far = np.linalg.norm(box.vectors, axis=-1) >= _BLURRED
            known[1:] &= far | on_line
        known &= np.isfinite(values)
        self.weights = known * np.clip((r_max + 1 - box.r) / 3, 0, 1)
        self.longest = box.r[known[0]].max()
        self._tilt = _TILT * (not self.from_sections and result._curves.off_axis is not None)
        self.covariances = np.where(known, values - self.limits, 0)
        self.covariances[0].flat[0] = self.porosity * (1 - self.porosity)

    def _between_lines(self, result: Any) -> tuple[Floats, Values]:
        """Values that pass smoothly through each line's curves, and which lags are on a line."""
        if self.from_sections:
            return self._at_distances(result), np.count_nonzero(self.box.vectors, axis=-1) == 1
        lines = [*axis_vectors(result.ndim), *result._vectors]
        units = unit_vectors(np.multiply(lines, self.box.spacing))
        towards = self.box.vectors * self.box.spacing / self.box.r.clip(1)[..., None]
        among, to = (zonal(x @ units.T, result.ndim, _POWER_BY_DEGREE) for x in (units, towards))
        shares = to @ np.linalg.pinv(among)
        shares = np.moveaxis(shares / shares.sum(-1, keepdims=True), -1, 0)
        each = zip(shares, lines, strict=True)
        values = sum(share * self._at_distances(result.along(line)) for share, line in each)
        return np.asarray(values), np.isclose(abs(towards @ units.T), 1).any(-1)

    def _at_distances(self, curves: Any) -> Floats:
        r, rows = curves.r / self.finest, []
        for name, scale in self._scales.items():
            pole = name == "fss"  # r Fss is smooth
            values = getattr(curves, name) / scale * r**pole
            kept, row = np.isfinite(values), np.full(self.box.r.shape, np.nan)
            if kept.sum() > 1:
                row = CubicSpline(r[kept], values[kept])(self.box.r) / self.box.r.clip(1) ** pole
                row[self.box.r > r[kept][-1]] = np.nan
            rows.append(row)
        return np.array(rows)

    def gaps(self, covariances: Values) -> Floats:
        """What is to be fitted away. Curves along the axes say nothing of a tilt."""
        gaps = mirrored = covariances - self.covariances
        for axis in range(1, gaps.ndim):
            mirrored = (mirrored + np.roll(np.flip(mirrored, axis), 1, axis)) / 2
        return np.asarray(mirrored + self._tilt * (gaps - mirrored))

    def surface_of(self, covariance: Values) -> float:
        """The s that `correlate` finds in a medium with this S2 − φ²."""
        return float(2 * (covariance.flat[0] - covariance[tuple(self._offsets.T)]) @ self._rates)

    def misfit(self, covariances: Values) -> dict[str, float]:
        """Of each curve, the mean relative difference over the known lags; and that of s."""
        gaps = covariances - self.covariances if self._tilt else self.gaps(covariances)
        each = zip(CURVES, abs(gaps), self.covariances + self.limits, self.weights > 0, strict=True)
        found = {name: float(gap[at].sum() / size[at].sum()) for name, gap, size, at in each}
        return found | {"specific_surface": abs(self.surface_of(covariances[0]) / self.surface - 1)}
