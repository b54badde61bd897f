"""A scan's noise: measured far from the edges, and made anew with the same covariance."""

from collections.abc import Sequence

import numpy as np

from dask_surfcorr._core.arrays import Floats, Singles
from dask_surfcorr._sample.optics import Flags, Gain, periodic_waves

from .edges import Patch

LAGS = 6  # the covariance is taken as 0 beyond so many voxels
TILE = {2: 512, 3: 64}
FEWEST = 200  # voxels


class Residuals:
    """What is left of the voxels that lie deep in a phase, without their patch's mean there."""

    def __init__(self, patches: Sequence[Patch], sides: Sequence[Singles]) -> None:
        for depth in (0.498, 0.48, 0.4, 0):  # thin phases have no truly deep voxels
            self.deep: list[Flags] = [
                (abs(side) >= depth) & ~np.isnan(patch.fine)
                for patch, side in zip(patches, sides, strict=True)
            ]
            if sum(map(np.count_nonzero, self.deep)) >= FEWEST:
                break
        self.images: list[Singles] = []
        for patch, side, deep in zip(patches, sides, self.deep, strict=True):
            image = np.zeros_like(patch.values)
            for phase in (deep & (side < 0), deep & (side >= 0)):
                if len(greys := patch.values[phase]):
                    image[phase] = greys - np.float32(greys.mean(dtype=float))
            self.images.append(image)
        # Unresolved cracks and specks are not noise.
        sizes = np.concatenate(
            [abs(i[d][::7]) for i, d in zip(self.images, self.deep, strict=True)]
        )
        limit = np.float32(2.5 * np.quantile(sizes, 0.9) if len(sizes) else 0)
        for image in self.images:
            np.clip(image, -limit, limit, out=image)

    def covariance_at(self, axis: int, lag: int) -> float:
        here, ahead = (
            (slice(None),) * axis + (s,) for s in (slice(-lag or None), slice(lag, None))
        )
        total = sum((image[here] * image[ahead]).sum(dtype=float) for image in self.images)
        pairs = sum(np.count_nonzero(deep[here] & deep[ahead]) for deep in self.deep)
        return float(total / max(pairs, 1))

    def covariance(self) -> Floats:
        """At every offset up to `LAGS`, with 0 in the middle."""
        from scipy import fft

        ndim = self.images[0].ndim
        near = np.ix_(*[range(-LAGS, LAGS + 1)] * ndim)
        sums = np.zeros((2, *[2 * LAGS + 1] * ndim))
        for pair in zip(self.images, self.deep, strict=True):
            shape = [fft.next_fast_len(max(n, LAGS + 1) + LAGS, True) for n in pair[0].shape]
            for total, image in zip(sums, pair, strict=True):
                total += fft.irfftn(abs(fft.rfftn(np.float32(image), shape)) ** 2, shape)[near]
        distance = np.sqrt(sum(step**2 for step in near))
        taper = np.cos(np.pi / 2 * np.clip((distance - 3) / (LAGS - 2), 0, 1)) ** 2
        covariance: Floats = taper * sums[0] / np.maximum(sums[1], FEWEST / 4)
        return covariance


def power(covariance: Floats, side: int) -> Floats:
    """The noise's spectrum on a periodic cube, as a real Fourier transform orders it."""
    cube = np.zeros((side,) * covariance.ndim)
    cube[np.ix_(*[range(-LAGS, LAGS + 1)] * covariance.ndim)] = covariance
    return np.fft.rfftn(cube).real.clip(0)


def noise_through(covariance: Floats, spacing: Sequence[float], gain: Gain) -> tuple[float, float]:
    """The standard deviation of the filtered noise, and that of its slope along an axis."""
    side, ndim = 32, covariance.ndim
    waves = periodic_waves((side,) * ndim, spacing)
    twice = np.r_[1, np.full(side // 2 - 1, 2), 1]  # for the half that the transform leaves out
    variance = power(covariance, side) * gain(waves) ** 2 * twice / side**ndim
    slope = sum((variance * k**2).sum() for k in waves) / ndim
    return float(variance.sum() ** 0.5), float(slope**0.5)


class FreshNoise:
    """One periodic tile of noise, which is cheap to filter and is repeated over a box."""

    def __init__(
        self, covariance: Floats, spacing: Sequence[float], random: np.random.Generator
    ) -> None:
        from scipy import fft

        self.shape = (TILE[covariance.ndim],) * covariance.ndim
        self.waves = periodic_waves(self.shape, spacing)
        white = fft.rfftn(random.standard_normal(self.shape, np.float32))
        self.terms = white * np.sqrt(power(covariance, self.shape[0]), dtype=np.float32)

    def filtered(self, gain: Gain, shape: Sequence[int]) -> Singles:
        from scipy import fft

        tile = fft.irfftn(self.terms * gain(self.waves), self.shape)
        tile = tile[tuple(slice(n) for n in shape)]
        return np.pad(tile, [(0, n - m) for n, m in zip(shape, tile.shape, strict=True)], "wrap")
