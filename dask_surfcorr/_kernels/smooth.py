"""A Gaussian filter that averages over the sample's voxels only, so that walls leave no mark."""

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Singles, Values
from dask_surfcorr._kernels.codes import Triple
from dask_surfcorr._kernels.jit import inline, jit

STRETCH = 1024


def gaussian_radius(sigma: float) -> int:
    return int(4 * sigma + 0.5)


def gaussian_taps(sigma: float) -> Floats:
    """Whole numbers, so that sums over whole values are exact in any order of the axes.

    Their sum is odd, so that a field of ±1 is never smoothed to a tie at 0.
    """
    x = np.arange(-gaussian_radius(sigma), gaussian_radius(sigma) + 1)
    bell = np.exp(-0.5 * (x / sigma) ** 2) if len(x) > 1 else np.ones(1)
    taps: Floats = np.rint(4096 * bell / bell.sum())
    taps[len(x) // 2] += 1 - taps.sum() % 2
    return taps


@inline
def _filter(source: Floats, stride: int, taps: Floats, out: Floats) -> None:
    reach = len(taps) // 2 * stride
    for start in range(reach, len(source) - reach, STRETCH):
        part = out[start : min(start + STRETCH, len(source) - reach)]
        part[:] = 0
        for k in range(len(taps)):
            shifted, tap = source[start - reach + k * stride :], taps[k]
            for i in range(len(part)):
                part[i] += tap * shifted[i]


@jit
def _smooth_plane(
    values: Values,
    outside: Bytes,
    plane: int,
    strides: Triple,
    taps: tuple[Floats, Floats, Floats],
    out: Floats,
    spare: Floats,
) -> None:
    """The weighted sums of the values inside the sample. `values` may repeat a single plane."""
    size = strides[0]
    for start in range(0, size, STRETCH):
        part = out[start : start + STRETCH]
        part[:] = 0
        for k in range(len(taps[0])):
            at, tap = (plane + k - len(taps[0]) // 2) * size + start, taps[0][k]
            source, excluded = values[at % len(values) :], outside[at:]
            for i in range(len(part)):
                term = tap * source[i]
                part[i] += 0.0 if excluded[i] else term
    _filter(out, strides[1], taps[1], spare)
    _filter(spare, strides[2], taps[2], out)


@inline
def _differ(one: Bytes, other: Bytes, size: int) -> bool:
    differing = np.uint8(0)
    for i in range(size):
        differing |= one[i] ^ other[i]
    return bool(differing)


@jit
def smooth_planes(
    values: Values,
    outside: Bytes,
    planes: tuple[int, int],
    strides: Triple,
    taps: tuple[Floats, Floats, Floats],
    out: Values,
) -> None:
    """Smooth a range of planes of flat arrays. Voxels within the radius of a side are garbage."""
    size, radius = strides[0], len(taps[0]) // 2
    sums, weights, spare = np.empty(size), np.empty(size), np.zeros(size)
    ones = np.ones(size, values.dtype)
    first = planes[0] - radius
    # Whether each plane is masked unlike the one before it. If none in reach is, the weights stay.
    changes = np.ones(planes[1] + radius, np.bool_)
    for plane in range(first + 1, len(changes)):
        changes[plane] = _differ(outside[plane * size :], outside[(plane - 1) * size :], size)
    for plane in range(*planes):
        if changes[plane - radius : plane + radius + 1].any():
            _smooth_plane(ones, outside, plane, strides, taps, weights, spare)
        _smooth_plane(values, outside, plane, strides, taps, sums, spare)
        smoothed = out[plane * size :]
        for i in range(size):
            smoothed[i] = sums[i] / weights[i]


@jit
def mean_along(
    means: Floats, weights: Singles, stride: int, taps: Floats, out: Floats, out_weights: Singles
) -> None:
    """Smooth flat arrays along one axis. A voxel outside the sample has no weight and the mean 0.

    It sums differences from a value in reach, so an offset costs no digits and a constant stays.
    """
    reach, shares = len(taps) // 2 * stride, taps / taps.sum()
    sums, totals = np.empty(STRETCH), np.empty(STRETCH)
    for start in range(reach, len(means) - reach, STRETCH):
        base = out[start : min(start + STRETCH, len(means) - reach)]
        base[:], sums[:], totals[:] = 0, 0, 0
        for k in range(len(taps)):
            mean, weight = (
                means[start - reach + k * stride :],
                weights[start - reach + k * stride :],
            )
            for i in range(len(base)):
                base[i] = mean[i] if weight[i] > 0 else base[i]
        for k in range(len(taps)):
            mean, weight = (
                means[start - reach + k * stride :],
                weights[start - reach + k * stride :],
            )
            for i in range(len(base)):
                share = shares[k] * weight[i]
                sums[i] += share * (mean[i] - base[i])
                totals[i] += share
        new_weights = out_weights[start:]
        for i in range(len(base)):
            base[i] += sums[i] / totals[i] if totals[i] > 0 else 0.0
            new_weights[i] = totals[i]


@jit
def narrowed(values: Values, outside: Bytes, out: Singles) -> tuple[int, int]:
    """Copy the values that fit 16 bits, with NaN for the rest, and count both in the sample."""
    narrow = wide = 0
    for i in range(len(values)):
        value = np.float64(values[i])
        fits = (abs(value) < 2**16) & (value == np.floor(value))
        out[i] = value if fits else np.nan
        narrow += fits & (outside[i] == 0)
        wide += (not fits) & (outside[i] == 0)
    return narrow, wide
