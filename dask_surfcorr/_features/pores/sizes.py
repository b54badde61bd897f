"""From distances between voxel centres to distances from the interface.

A void voxel has no solid voxel within a distance d if the interface clears every lattice point in
that ball. Seen along the interface's normal, those points reach a little less far than d. That
reach, averaged over all normals, is the distance from the interface that d stands for.

The table of counts has three rows of bins. The first has every void voxel, by its distance to the
solid. The others have those that lie as near to the sample's boundary, beyond which a nearer solid
may hide: by their distance to the solid, and by that to the boundary.
"""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.curves import ratio

BINS_PER_VOXEL = 4
MOST_NEAR_BOUNDARY = 1 / 3  # of the void
_POINTS, _NORMALS = 4000, 600  # in one octant


def simple_ratios(sizes: Sequence[float]) -> list[float]:
    """Over the finest. Rounding in a file's header must not move distances to the next bin."""
    ratios = [size / min(sizes) for size in sizes]
    simple = np.sqrt([float(Fraction(ratio**2).limit_denominator(100)) for ratio in ratios])
    return list(np.where(np.isclose(simple, ratios, 1e-4), simple, ratios))


def longest_distance(voxel_size: tuple[float, ...], r_max: int) -> int:
    """Between centres, in voxels of the finest axis: enough to tell all pore sizes to r_max."""
    return r_max + 1 + math.ceil(max(voxel_size) / min(voxel_size) / 2)


def bin_count(voxel_size: tuple[float, ...], r_max: int) -> int:
    """Bin i holds distances up to i / BINS_PER_VOXEL, and the last all beyond the longest."""
    return BINS_PER_VOXEL * longest_distance(voxel_size, r_max) + 2


def shares_by_bin(counts: Floats) -> Floats:
    """Kaplan and Meier's estimate: a voxel tells of no size beyond its distance to the boundary.

    That takes the medium to go on as it is. Where much of the void touches the boundary, as the
    space around one particle does, it is no such medium, and the distances count as they are.
    """
    every, doubtful, cut_off = counts
    if not 0 < doubtful.sum() <= MOST_NEAR_BOUNDARY * every.sum():
        return ratio(every, every.sum())

    def from_here_on(row: Floats) -> Floats:
        return np.cumsum(row[::-1])[::-1]

    ending = ratio(every - doubtful, from_here_on(every - doubtful + cut_off) - cut_off)
    plain = np.nan_to_num(ratio(every, from_here_on(every)))
    left = np.cumprod(1 - np.where(np.isnan(ending), plain, ending))
    return np.diff(-left, prepend=-1)


def size_moments(counts: Floats, voxel_size: tuple[float, ...], r_max: int) -> Floats:
    """The mean pore size and its mean square. Sizes beyond the last bin count as its top."""
    tops = bin_tops(voxel_size, r_max) * min(voxel_size)
    low, high = np.append(0, tops), np.append(tops, tops[-1])
    means: Floats = np.array([(low + high) / 2, (low**2 + low * high + high**2) / 3])
    return means @ shares_by_bin(counts)


@functools.lru_cache(maxsize=16)
def bin_tops(voxel_size: tuple[float, ...], r_max: int) -> Floats:
    """The greatest pore size in each bin but the last, in voxels of the finest axis."""
    spacing, ndim = np.array(simple_ratios(voxel_size)), len(voxel_size)
    octant = math.pi / (4 if ndim == 2 else 6)
    radius = max((_POINTS * spacing.prod() / octant) ** (1 / ndim), 2 * spacing.max())
    points = np.indices((radius / spacing).astype(int) + 1).reshape(ndim, -1).T * spacing
    lengths = np.linalg.norm(points, axis=1)
    order = np.argsort(lengths)[: np.count_nonzero(lengths <= radius)]
    points, normals = points[order], _normals(ndim)
    reach = sum(np.maximum.accumulate(points @ normal) for normal in normals) / len(normals)

    def tops_at(distances: Floats) -> Floats:
        return np.asarray(reach)[np.searchsorted(lengths[order], distances + 1e-9) - 1]

    # Further out, the shortfall is the height of a cap that holds about one lattice point.
    power, outer = (1 - ndim) / (1 + ndim), np.linspace(0.7 * radius, radius, 50)
    shortfall = np.mean((outer - tops_at(outer)) / outer**power)
    distances = np.arange(bin_count(voxel_size, r_max) - 1) / BINS_PER_VOXEL
    far = distances - shortfall * np.maximum(distances, radius) ** power
    return read_only(np.maximum.accumulate(np.where(distances > radius, far, tops_at(distances))))


def _normals(ndim: int) -> Floats:
    """Spread evenly over one octant, which by symmetry stands for all."""
    shares = (np.arange(_NORMALS) + 0.5) / _NORMALS
    if ndim == 2:
        return np.column_stack([np.cos(shares * np.pi / 2), np.sin(shares * np.pi / 2)])
    turn = (np.arange(_NORMALS) + 0.5) * (math.sqrt(5) - 1) / 2 % 1 * np.pi / 2
    ring = np.sqrt(1 - shares**2)
    return np.column_stack([shares, ring * np.cos(turn), ring * np.sin(turn)])
