"""Filters for a box of grey values in memory. Widths are in voxels, one for each axis."""

import functools

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dask_surfcorr._core.arrays import Singles, Values
from dask_surfcorr._core.boxes import Box, box_shape, whole
from dask_surfcorr._kernels.blur import blur_box

Flags = NDArray[np.bool_]
GreyBox = tuple[Values, Flags]  # the values, and which of them are in the sample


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
