"""How a scanner spreads a sharp edge, and a box's spectrum. Lengths are in finest voxels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dask_surfcorr._core.arrays import Singles, Values
from dask_surfcorr._core.boxes import Box, whole

Waves = Sequence[Values]  # each axis's wavenumbers, shaped so that they span a grid
Gain = Callable[[Waves], Values]


@dataclass(frozen=True)
class Optics:
    """The scanner multiplies the spectrum by (1 + fringe k²) exp(−fading(Σ blurᵢ² kᵢ² / 2))."""

    blur: tuple[float, ...]
    fringe: float = 0.0
    skirt: float = 0.0  # 0 for a Gaussian bell, 1 for an exponential one, below 0 for a blunter one

    def times(self, factor: float) -> "Optics":
        return Optics(tuple(factor * blur for blur in self.blur), self.fringe, self.skirt)

    def fading(self, waves: Waves) -> Values:
        return fading(squared(waves, self.blur) / 2, self.skirt)

    def fringe_gain(self, waves: Waves) -> Values:
        return 1 + squared(waves, [self.fringe**0.5] * len(waves))


def fading(x: Values, skirt: float) -> Values:
    """x − skirt x²/2 at first, so that the bell's variance does not depend on its skirt."""
    if abs(skirt) < 1e-4:
        return x
    bent: Values = np.log1p(abs(skirt) * x) / abs(skirt)
    return bent if skirt > 0 else 2 * x - bent


def squared(waves: Waves, widths: Sequence[float]) -> Values:
    """Σ (kᵢ widthᵢ)²."""
    return np.asarray(sum((k * float(width)) ** 2 for k, width in zip(waves, widths, strict=True)))


def periodic_waves(shape: Sequence[int], spacing: Sequence[float]) -> Waves:
    """Those of a real Fourier transform."""
    steps = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
    return np.ix_(*[np.float32(2 * np.pi * k / h) for k, h in zip(steps, spacing, strict=True)])


class Spectrum:
    """A box as a sum of cosines, which mirrors it at its sides."""

    def __init__(self, values: Singles, spacing: Sequence[float]) -> None:
        from scipy import fft

        self.box = whole(values.shape)
        room = [(0, fft.next_fast_len(n, real=True) - n) for n in values.shape]
        self.terms = fft.dctn(np.pad(values, room, "symmetric"), overwrite_x=True)
        sides = zip(self.terms.shape, spacing, strict=True)
        self.waves = np.ix_(
            *[np.float32(np.pi / (n * h)) * np.arange(n, dtype="f4") for n, h in sides]
        )

    def filtered(self, gain: Gain, part: Box | None = None) -> Singles:
        from scipy import fft

        image = np.empty_like(self.terms)
        step = max(1, 2**16 // image[0].size)  # so that the gain's temporaries stay in the cache
        for at in range(0, len(image), step):
            rows = slice(at, at + step)
            np.multiply(self.terms[rows], gain([self.waves[0][rows], *self.waves[1:]]), image[rows])
        for axis, side in enumerate(part or self.box):
            image = fft.idct(image, axis=axis, overwrite_x=True)[(slice(None),) * axis + (side,)]
        return np.asarray(image)
