"""Smooths a column's slabs, in single precision or in double."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Values
from dask_surfcorr._core.options import Options
from dask_surfcorr._slabs.column import Column, Slab
from dask_surfcorr._slabs.kernels.smooth import gaussian_taps, mean_along, narrowed, smooth_planes

BYTES_PER_VOXEL = {4: 5, 8: 25}  # of a slab, by the size of a smoothed value


def smoothed_dtype(options: Options, read: np.dtype[Any]) -> np.dtype[Any]:
    """Double precision for grey values that single precision cannot hold."""
    return np.promote_types(read, np.float32) if options.grey else np.dtype(np.float32)


class Smoother:
    """Every slab that it returns uses the same memory."""

    def __init__(self, column: Column, sigmas: Sequence[float], thickness: int) -> None:
        self.column = column
        z, y, x = (gaussian_taps(sigmas[axis]) for axis in column.order)
        self.taps = z, y, x
        self.singles = column.allocate(thickness, np.float32)

    def __call__(self, slab: Slab) -> Slab:
        column, radius = self.column, len(self.taps[0]) // 2
        planes = radius, slab.stop - slab.start + 2 * column.margin[0] - radius
        smooth_planes(slab.values, slab.outside, planes, column.strides, self.taps, self.singles)
        return slab._replace(values=self.singles)


class WideSmoother(Smoother):
    """Keeps a contrast that is small beside its offset.

    A voxel with only 16-bit values in reach gets the bits that a 16-bit volume would give it, so
    that the type in which a scan is saved does not change its result.
    """

    def __init__(self, column: Column, sigmas: Sequence[float], thickness: int) -> None:
        super().__init__(column, sigmas, thickness)
        self.spare = column.allocate(thickness, np.float32)
        self.means = [column.allocate(thickness, np.float64) for _ in range(2)]

    def __call__(self, slab: Slab) -> Slab:
        used = (slab.stop - slab.start + 2 * self.column.margin[0]) * self.column.strides[0]
        values, outside, out = slab.values[:used], slab.outside[:used], self.means[1]
        narrow, wide = narrowed(values, outside, self.spare)
        if wide:
            self._smooth_in_doubles(values, outside == 0)
        if narrow:
            if wide:  # the spare array has held weights since
                narrowed(values, outside, self.spare)
            singles = super().__call__(slab._replace(values=self.spare)).values
            np.copyto(out, singles, where=~np.isnan(singles))
        return slab._replace(values=out)

    def _smooth_in_doubles(self, values: Values, inside: Values) -> None:
        """Into the second array of means."""
        means, out, weights, out_weights = (
            flat[: len(values)] for flat in (*self.means, self.singles, self.spare)
        )
        means[:], weights[:] = 0, inside
        np.copyto(means, values, where=inside)
        # Rounding depends on the order of the axes, so it is the volume's and not the column's.
        for place in np.argsort(self.column.order):
            stride, taps = self.column.strides[place], self.taps[place]
            mean_along(means, weights, stride, taps, out, out_weights)
            means, out, weights, out_weights = out, means, out_weights, weights


def smoother_for(column: Column, sigmas: Sequence[float], thickness: int) -> Smoother:
    return (WideSmoother if column.dtype == np.float64 else Smoother)(column, sigmas, thickness)
