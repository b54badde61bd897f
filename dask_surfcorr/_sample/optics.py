"""How a scanner spreads an edge, and filters for a box in memory. Lengths are in finest voxels."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dask_surfcorr._core.arrays import Box, Singles, Values, box_shape, whole
from dask_surfcorr._sample.blur_kernel import blur_box

SHARPEST = 12**-0.5  # a voxel's own width
Waves = Sequence[Values]  # each axis's wavenumbers, shaped so that they span a grid
Gain = Callable[[Waves], Values]
Flags = NDArray[np.bool_]
GreyBox = tuple[Values, Flags]  # the values, and which of them are in the sample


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


@functools.lru_cache(256)
def _taps(sigma: float) -> Singles:
    """Half a bell whose variance is sigma², which a sampled Gaussian's is not when it is narrow."""
    if sigma < 0.01:
        return np.ones(1, np.float32)
    x = np.arange(int(3.7 * sigma + 1) + 1)
    sides = np.where(x, 2, 1)
    low, high = 0.0, 2 * sigma + 1
    for _ in range(30):
        width = (low + high) / 2
        bell = np.exp(-0.5 * (x / width) ** 2)
        bell /= bell @ sides
        low, high = (width, high) if bell @ (sides * x**2) < sigma**2 else (low, width)
    return bell.astype(np.float32)


def blurred(
    values: Values, sigma: ArrayLike, part: Box | None = None, periodic: bool = False
) -> Singles:
    """A part of the box after a Gaussian blur. Its sides are mirrors, unless it is periodic."""
    part = part or whole(values.shape)
    taps = [_taps(float(width)) for width in np.broadcast_to(sigma, values.ndim)]
    places = [
        np.pad(np.arange(n), len(half) - 1, "wrap" if periodic else "symmetric")[
            side.start : side.stop + 2 * (len(half) - 1)
        ]
        for n, half, side in zip(values.shape, taps, part, strict=True)
    ]
    out = np.empty(box_shape(part), np.float32)
    source, target = np.ascontiguousarray(values, np.float32), out
    if values.ndim == 2:
        source, target = source[None], out[None]
        taps, places = [_taps(0.0), *taps], [np.zeros(1, np.int64), *places]
    blur_box(source, (taps[0], taps[1], taps[2]), (places[0], places[1], places[2]), target)
    return out


def on_scale(values: Values, inside: Flags, origin: float, unit: float, furthest: float) -> Singles:
    """The greys in that unit, clipped, and 0 outside the sample."""
    scaled = np.zeros(values.shape, np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for plane, greys, known in zip(scaled, values, inside, strict=True):
            exact = (greys.astype(float) - origin) / unit
            np.copyto(plane, exact.clip(-furthest, furthest), "same_kind", known)
    return scaled


def filled(values: Values, inside: Flags, sigma: ArrayLike = 1.5) -> Singles:
    """The box with the sample's greys carried on into the outside, so that walls are no edges."""
    if inside.all():
        return np.ascontiguousarray(values, np.float32)
    known = np.where(inside, values, 0).astype(np.float32)
    far = np.float32(1e-6)  # out of the blur's reach, the mean takes over
    mean = np.float32(known.sum(dtype=float) / max(inside.sum(), 1))
    guess = (blurred(known, sigma) + far * mean) / (blurred(inside, sigma) + far)
    np.copyto(known, guess, where=~inside)
    return known


def clear_of_walls(inside: Flags, sigma: ArrayLike, part: Box | None = None) -> Flags:
    """Where a blur of this width takes little from the outside: 2 sigma from a flat wall."""
    own = inside[part or ...]
    return own if inside.all() else own & (blurred(inside, sigma, part) > 0.977)
