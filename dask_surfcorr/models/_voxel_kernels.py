"""Kernels that draw any part of an endless medium: hashed random numbers, noise and spheres.

All arithmetic is in the coordinates of the whole volume, so a voxel's value does not depend on
the box in which it is drawn.
"""

import math

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers, Singles, Values
from dask_surfcorr._jit import inline, jit

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
GREY_RANGE = 4.0  # depths are clipped this many voxels from the surface

Index = tuple[int, int, int]
Point = tuple[float, float, float]


@inline
def branch(key: np.uint64, index: int) -> np.uint64:
    """Output `index` of the SplitMix64 stream `key`. It serves as the key of a further stream."""
    z = key + (np.uint64(index) + np.uint64(1)) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def uniform(key: np.uint64, index: int) -> float:
    """Strictly between 0 and 1."""
    return (float(np.int64(branch(key, index) >> np.uint64(12))) + 0.5) * 2.0**-52


@inline
def normal(key: np.uint64) -> float:
    return math.sqrt(-2 * math.log(uniform(key, 0))) * math.cos(2 * math.pi * uniform(key, 1))


@jit
def fill_noise(out: Singles, origin: tuple[int, int, int], key: np.uint64) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            row = branch(branch(key, origin[0] + i), origin[1] + j)
            for k in range(out.shape[2]):
                out[i, j, k] = normal(branch(row, origin[2] + k))


@jit
def blend_rows(values: Singles, first: Integers, weights: Singles) -> Singles:
    """out[i, j] is the sum over t of weights[j, t] × values[i, first[j] + t]."""
    out = np.zeros((values.shape[0], len(first), values.shape[2]), np.float32)
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            target = out[i, j]
            for tap in range(weights.shape[1]):
                weight, source = weights[j, tap], values[i, first[j] + tap]
                for k in range(len(target)):
                    target[k] += weight * source[k]
    return out


@jit
def paint_spheres(out: Values, step: Point, centers: Floats, radii: Floats, grey: bool) -> None:
    """Lengths are in voxels of the finest axis, and `step` is the voxel's size in those."""
    for n in range(len(radii)):
        center = (centers[n, 0], centers[n, 1], centers[n, 2])
        _paint(out, (0, 0, 0), step, center, radii[n], grey)


@jit
def paint_poisson_spheres(
    out: Values,
    origin: Index,
    ndim: int,
    radius: float,
    density: float,
    key: np.uint64,
    grey: bool,
) -> None:
    """The box at `origin` of an endless Poisson medium, each cell of which has its own stream."""
    side = max(4 * radius, density ** (-1 / ndim))
    mean = density * side**ndim
    reach = radius + (GREY_RANGE if grey else 0.0)
    i0, i1 = _cells(origin[0], out.shape[0], reach, side) if ndim == 3 else (0, 1)
    j0, j1 = _cells(origin[1], out.shape[1], reach, side)
    k0, k1 = _cells(origin[2], out.shape[2], reach, side)
    for i in range(i0, i1):
        for j in range(j0, j1):
            for k in range(k0, k1):
                cell = branch(branch(branch(key, i), j), k)
                # Exponential gaps along one axis make the number in the cell Poisson.
                draw, along = 1, -math.log(uniform(cell, 0)) / mean
                while along < 1:
                    x = (i + uniform(cell, draw)) * side if ndim == 3 else 0.5
                    center = (x, (j + uniform(cell, draw + 1)) * side, (k + along) * side)
                    _paint(out, origin, (1.0, 1.0, 1.0), center, radius, grey)
                    along -= math.log(uniform(cell, draw + 2)) / mean
                    draw += 3


@inline
def _cells(start: int, size: int, reach: float, side: float) -> tuple[int, int]:
    return math.floor((start - reach) / side), math.floor((start + size + reach) / side) + 1


@inline
def _span(center: float, half: float, per_step: float, start: int, size: int) -> tuple[int, int]:
    """The voxels of a box whose centres are less than `half` from `center` along one axis."""
    first = math.floor((center - half) * per_step + 0.5)
    stop = math.ceil((center + half) * per_step - 0.5)
    return max(first - start, 0), max(min(stop - start, size), 0)


@inline
def _paint(
    out: Values, origin: Index, step: Point, center: Point, radius: float, grey: bool
) -> None:
    reach = radius + GREY_RANGE if grey else radius
    per_step = 1 / step[2]
    k0, k1 = _span(center[2], reach, per_step, origin[2], out.shape[2])
    if k0 >= k1:
        return
    i0, i1 = _span(center[0], reach, 1 / step[0], origin[0], out.shape[0])
    j0, j1 = _span(center[1], reach, 1 / step[1], origin[1], out.shape[1])
    for i in range(i0, i1):
        dx = (origin[0] + i + 0.5) * step[0] - center[0]
        for j in range(j0, j1):
            dy = (origin[1] + j + 0.5) * step[1] - center[1]
            across = dx * dx + dy * dy
            if across >= reach * reach:
                continue
            half = math.sqrt(reach * reach - across)
            k0, k1 = _span(center[2], half, per_step, origin[2], out.shape[2])
            # Unsigned indices need no test for a negative one, which lets the loops vectorise.
            if grey:
                for k in range(k0, k1):
                    dz = (origin[2] + k + 0.5) * step[2] - center[2]
                    depth = min(radius - math.sqrt(across + dz * dz), GREY_RANGE)
                    out[i, j, np.uint64(k)] = max(out[i, j, np.uint64(k)], np.float32(depth))
            else:
                for k in range(k0, k1):
                    out[i, j, np.uint64(k)] = 1
