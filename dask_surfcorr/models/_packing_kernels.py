"""Equal hard spheres in a periodic box. Disks are spheres in one plane of a box one cell thick.

A cell is at least one diameter wide. `head` holds the first sphere of each cell and `link` the
next sphere in the same cell, or -1.
"""

import math

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers
from dask_surfcorr._jit import inline, jit
from dask_surfcorr.models._voxel_kernels import branch, uniform


@jit
def add_sequentially(
    centers: Floats,
    box: Floats,
    cells: Integers,
    ndim: int,
    diameter: float,
    attempts: int,
    key: np.uint64,
) -> int:
    """Fill `centers` by random sequential addition, and return how many found a place."""
    head, link = np.full(cells.prod(), -1), np.full(len(centers), -1)
    placed = 0
    for attempt in range(attempts):
        if placed == len(centers):
            break
        for axis in range(ndim):
            centers[placed, axis] = uniform(key, 3 * attempt + axis) * box[axis]
        if not _overlaps(placed, centers, box, cells, ndim, diameter, head, link):
            _insert(placed, _cell_of(centers, placed, box, cells), head, link)
            placed += 1
    return placed


@jit
def run_event_chains(
    centers: Floats,
    box: Floats,
    cells: Integers,
    ndim: int,
    diameter: float,
    chains: int,
    length: float,
    key: np.uint64,
) -> None:
    """Event-chain Monte Carlo: a sphere slides until it hits one, which takes over the move."""
    head, link = np.full(cells.prod(), -1), np.full(len(centers), -1)
    for sphere in range(len(centers)):
        _insert(sphere, _cell_of(centers, sphere, box, cells), head, link)
    for chain in range(chains):
        stream = branch(key, chain)
        sphere, axis = int(uniform(stream, 0) * len(centers)), chain % ndim
        left = length * (0.5 + uniform(stream, 1))
        while left > 0:
            reach = min(left, box[axis])
            way, hit = _free_way(
                sphere, axis, reach, centers, box, cells, ndim, diameter, head, link
            )
            before = _cell_of(centers, sphere, box, cells)
            centers[sphere, axis] = (centers[sphere, axis] + way) % box[axis]
            after = _cell_of(centers, sphere, box, cells)
            if after != before:
                _remove(sphere, before, head, link)
                _insert(sphere, after, head, link)
            sphere, left = hit, left - way


@inline
def _index(centers: Floats, sphere: int, axis: int, box: Floats, cells: Integers) -> int:
    last: int = cells[axis] - 1
    return min(int(centers[sphere, axis] / box[axis] * cells[axis]), last)


@inline
def _cell_of(centers: Floats, sphere: int, box: Floats, cells: Integers) -> int:
    cell = 0
    for axis in range(3):
        cell = cell * cells[axis] + _index(centers, sphere, axis, box, cells)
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
def _overlaps(
    sphere: int,
    centers: Floats,
    box: Floats,
    cells: Integers,
    ndim: int,
    diameter: float,
    head: Integers,
    link: Integers,
) -> bool:
    for di in (0, -1, 1):  # its own cell first, where an overlap is likeliest
        i, x = _wrapped(_index(centers, sphere, 0, box, cells) + di, cells[0], box[0])
        for dj in (0, -1, 1):
            j, y = _wrapped(_index(centers, sphere, 1, box, cells) + dj, cells[1], box[1])
            for dk in range(2 - ndim, ndim - 1):
                k, z = _wrapped(_index(centers, sphere, 2, box, cells) + dk, cells[2], box[2])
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
def _free_way(
    sphere: int,
    a: int,
    way: float,
    centers: Floats,
    box: Floats,
    cells: Integers,
    ndim: int,
    diameter: float,
    head: Integers,
    link: Integers,
) -> tuple[float, int]:
    """How far a sphere can slide along axis `a`, up to `way`, and which sphere moves next."""
    b, c = (a + 1) % ndim, (a + 2) % 3 if ndim == 3 else 2
    strides = (cells[1] * cells[2], cells[2], 1)
    layer, hit = _index(centers, sphere, a, box, cells), sphere
    row, column = _index(centers, sphere, b, box, cells), _index(centers, sphere, c, box, cells)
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
