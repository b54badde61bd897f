"""A Gaussian filter that averages over the sample's voxels only, so that walls leave no mark."""

from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Singles, Values
from dask_surfcorr._jit import bare, inline, jit
from dask_surfcorr._jit.lanes import bits, convert, load, splat, store, where
from dask_surfcorr._slabs.kernels.codes import SLACK, Triple

STRETCH = 1024
LANES = 32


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
def _filtered(source: Values, at: int, stride: int, taps: Values, adds_as: Any) -> Any:
    """The weighted sums round LANES voxels, in the taps' type. The taps are symmetric."""
    radius = len(taps) >> 1
    sums = convert(load(source, at, LANES), taps.dtype) * taps[np.uint64(radius)]
    for k in range(1, radius + 1):
        before = convert(load(source, at - k * stride, LANES), adds_as)
        both = before + convert(load(source, at + k * stride, LANES), adds_as)
        sums += convert(both, taps.dtype) * taps[np.uint64(radius + k)]
    return sums


@bare
def _across_planes(values: Values, start: int, size: int, taps: Values, out: Values) -> None:
    for i in range(0, size, LANES):
        store(out, i, _filtered(values, start + i, size, taps, taps.dtype))


@bare
def _count_inside(outside: Bytes, start: int, size: int, taps: Values, out: Values) -> None:
    """The same for a field that is 1 inside the sample."""
    for i in range(0, size, LANES):
        sums = splat(0, np.int32, LANES)
        for k in range(len(taps)):
            inside = load(outside, start + i + (k - (len(taps) >> 1)) * size, LANES) == 0
            sums += where(inside, splat(taps[k], np.int32, LANES), 0)
        store(out, i, sums)


@bare
def _within_plane(
    plane: Values,
    strides: Triple,
    taps: tuple[Floats, Floats],
    weights: Floats,
    out: Values,
    to: int,
    rows: Floats,
) -> None:
    """Along both its axes, and over the weights. `rows` holds a stretch and its two margins."""
    near = len(taps[1]) >> 1
    reach = (len(taps[0]) >> 1) * strides[1] + near
    for start in range(reach, strides[0] - reach, STRETCH):
        length = min(STRETCH, strides[0] - reach - start)
        for i in range(0, length + 2 * near, LANES):
            store(rows, i, _filtered(plane, start - near + i, strides[1], taps[0], plane.dtype))
        for i in range(0, length, LANES):
            sums = _filtered(rows, near + i, 1, taps[1], rows.dtype)
            store(out, to + start + i, convert(sums / load(weights, start + i, LANES), out.dtype))


@bare
def _keep_inside(values: Values, outside: Bytes, start: int, stop: int, inside: Bytes) -> bool:
    """Put 0 in the values outside the sample, mark the others, and say if a mark changed."""
    changed, one = splat(0, np.uint8, LANES), splat(1, np.uint8, LANES)
    for i in range(0, stop - start, LANES):
        is_inside = load(outside, start + i, LANES) == 0
        store(values, start + i, where(is_inside, load(values, start + i, LANES), 0))
        changed |= where(is_inside, one, 0) ^ load(inside, i, LANES)
        store(inside, i, where(is_inside, one, 0))
    return bool(bits(changed != 0))


def smooth_planes(
    values: Values,
    outside: Bytes,
    planes: tuple[int, int],
    strides: Triple,
    taps: tuple[Floats, Floats, Floats],
    out: Values,
) -> None:
    """Smooth a range of planes of flat arrays, which end in SLACK spare elements.

    Voxels within the radius of a side are garbage, and the values outside the sample become 0.
    """
    size, radius = strides[0], len(taps[0]) // 2
    whole_taps = taps[0].astype(np.int32)  # their sums over 16 bits fit it
    first_taps = whole_taps if values.dtype.kind in "iu" and values.itemsize <= 2 else taps[0]
    sums, counts = np.zeros(size + SLACK, first_taps.dtype), np.zeros(size + SLACK, np.int32)
    weights, rows = np.ones(size + SLACK), np.zeros(STRETCH + len(taps[2]) + SLACK)
    inside, last_change = np.zeros(size + SLACK, np.uint8), 0
    for newest in range(planes[0] - radius, planes[1] + radius):
        if _keep_inside(values, outside, newest * size, (newest + 1) * size, inside):
            last_change = newest
        if (plane := newest - radius) < planes[0]:
            continue
        if plane == planes[0] or last_change >= plane - radius:  # else the weights stay
            _count_inside(outside, plane * size, size, whole_taps, counts)
            weights[:] = 1
            _within_plane(counts, strides, taps[1:], weights, weights, 0, rows)
        _across_planes(values, plane * size, size, first_taps, sums)
        _within_plane(sums, strides, taps[1:], weights, out, plane * size, rows)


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
