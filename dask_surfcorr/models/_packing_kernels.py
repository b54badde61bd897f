"""Equal hard spheres in a periodic box. Disks are spheres in one plane of a box one cell thick.

A cell is at least one diameter wide.
"""

import math
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers
from dask_surfcorr._jit import inline, jit
from dask_surfcorr.models._voxel_kernels import branch, uniform


class Packing(NamedTuple):
    centers: Floats
    box: Floats
    cells: Integers  # along each axis
    ndim: int
    diameter: float
    head: Integers  # the first sphere of each cell, or -1
    link: Integers  # the next sphere in the same cell, or -1


@jit
def add_sequentially(packing: Packing, attempts: int, key: np.uint64) -> int:
    """Fill its centers by random sequential addition, and return how many found a place."""
    centers, box, _, ndim, _, head, link = packing
    placed = 0
    for attempt in range(attempts):
        if placed == len(centers):
            break
        for axis in range(ndim):
            centers[placed, axis] = uniform(key, 3 * attempt + axis) * box[axis]
        if not _overlaps(packing, placed):
            _insert(placed, _cell_of(packing, placed), head, link)
            placed += 1
    return placed


@jit
def run_event_chains(packing: Packing, chains: int, length: float, key: np.uint64) -> None:
    """Event-chain Monte Carlo: a sphere slides until it hits one, which takes over the move."""
    centers, box, _, ndim, _, head, link = packing
    for sphere in range(len(centers)):
        _insert(sphere, _cell_of(packing, sphere), head, link)
    for chain in range(chains):
        stream = branch(key, chain)
        sphere, axis = int(uniform(stream, 0) * len(centers)), chain % ndim
        left = length * (0.5 + uniform(stream, 1))
        while left > 0:
            way, hit = _free_way(packing, sphere, axis, min(left, box[axis]))
            before = _cell_of(packing, sphere)
            centers[sphere, axis] = (centers[sphere, axis] + way) % box[axis]
            after = _cell_of(packing, sphere)
            if after != before:
                _remove(sphere, before, head, link)
                _insert(sphere, after, head, link)
            sphere, left = hit, left - way


@inline
def _index(packing: Packing, sphere: int, axis: int) -> int:
    count: int = packing.cells[axis]
    return min(int(packing.centers[sphere, axis] / packing.box[axis] * count), count - 1)


@inline
def _cell_of(packing: Packing, sphere: int) -> int:
    cell = 0
    for axis in range(3):
        cell = cell * packing.cells[axis] + _index(packing, sphere, axis)
    return cell


@inline
def _wrapped(index: int, count: int, side: float) -> tuple[int, float]:
    """The cell that an index outside the box stands for, and the shift of that image."""
    shift = -side if index < 0 else 0.0
    index += count if index < 0 else 0
    while index >= count:
        index, shift = index - count, shift + side
    return index, shift


@inline
def _insert(sphere: int, cell: int, head: Integers, link: Integers) -> None:
    link[sphere], head[cell] = head[cell], sphere


@inline
def _remove(sphere: int, cell: int, head: Integers, link: Integers) -> None:
    if head[cell] == sphere:
        head[cell] = link[sphere]
    else:
        other = head[cell]
        while link[other] != sphere:
            other = link[other]
        link[other] = link[sphere]


@inline
def _overlaps(packing: Packing, sphere: int) -> bool:
    centers, box, cells, ndim, diameter, head, link = packing
    for di in (0, -1, 1):  # its own cell first, where an overlap is likeliest
        i, x = _wrapped(_index(packing, sphere, 0) + di, cells[0], box[0])
        for dj in (0, -1, 1):
            j, y = _wrapped(_index(packing, sphere, 1) + dj, cells[1], box[1])
            for dk in range(2 - ndim, ndim - 1):
                k, z = _wrapped(_index(packing, sphere, 2) + dk, cells[2], box[2])
                other = head[(i * cells[1] + j) * cells[2] + k]
                while other >= 0:
                    dx = centers[other, 0] + x - centers[sphere, 0]
                    dy = centers[other, 1] + y - centers[sphere, 1]
                    dz = centers[other, 2] + z - centers[sphere, 2]
                    if dx * dx + dy * dy + dz * dz < diameter * diameter:
                        return True
                    other = link[other]
    return False


@inline
def _free_way(packing: Packing, sphere: int, a: int, way: float) -> tuple[float, int]:
    """How far a sphere can slide along axis `a`, up to `way`, and which sphere moves next."""
    centers, box, cells, ndim, diameter, head, link = packing
    b, c = (a + 1) % ndim, (a + 2) % 3 if ndim == 3 else 2
    strides = (cells[1] * cells[2], cells[2], 1)
    layer, hit = _index(packing, sphere, a), sphere
    row, column = _index(packing, sphere, b), _index(packing, sphere, c)
    while layer * box[a] / cells[a] - centers[sphere, a] - diameter < way:
        i, x = _wrapped(layer, cells[a], box[a])
        for dj in range(-1, 2):
            j, y = _wrapped(row + dj, cells[b], box[b])
            for dk in range(2 - ndim, ndim - 1):
                k, z = _wrapped(column + dk, cells[c], box[c])
                other = head[i * strides[a] + j * strides[b] + k * strides[c]]
                while other >= 0:
                    ahead = centers[other, a] + x - centers[sphere, a]
                    dy = centers[other, b] + y - centers[sphere, b]
                    dz = centers[other, c] + z - centers[sphere, c]
                    room = diameter * diameter - dy * dy - dz * dz
                    if room > 0 and ahead > 0 and other != sphere:
                        gap = max(ahead - math.sqrt(room), 0.0)
                        if gap < way:
                            way, hit = gap, other
                    other = link[other]
        layer += 1
    return way, hit
