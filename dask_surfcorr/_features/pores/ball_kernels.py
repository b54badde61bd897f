"""Balls in the void: how wide each is, which of them hold a voxel, and which can get in.

Lengths are in bins, of which `BINS_PER_VOXEL` make the finest voxel size. A *width* is a diameter.
"""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Floats, Integers, Singles
from dask_surfcorr._jit import bare, filled, inline, jit
from dask_surfcorr._slabs.kernels.codes import Triple

Widths = NDArray[np.uint16]  # 0 outside the void
Bits = NDArray[np.uint64]

TILE = 8  # rows along z and y make a leaf of the tree
_ALL, _NONE = np.uint64(2**64 - 1), np.uint64(0)

# The distance to the nearest solid centre overstates a width by a gap, here in voxels. It is widest
# between two sheets, and closes where solid lies all round. Set on balls, pipes and tilted slabs.
_OFF_PEAK, _IN_THROAT, _IN_SHEET = 0.75, 0.35, 0.6
_ENCLOSED, _CLOSING, _BLUNTING = 0.75, 4.0, 1.15


@inline
def _between_flat_walls(distances: Singles, at: int, sides: Integers, sizes: Floats) -> float:
    """The exact width, or 0, on a ridge beside a wall that lies along the grid."""
    own, least = distances[at], 0.0
    for side in range(len(sides)):
        opposite = distances[at - sides[side, 0]]
        flat = opposite <= own and abs(distances[at + sides[side, 0]] + sizes[side] - own) < 1e-3
        for k in range(sides.shape[1] if flat else 0):
            level = own - sizes[side] * (1 + (2 * k > sides.shape[1]))
            flat &= level < -1e-3 or not abs(distances[at + sides[side, k]] - level) > 1e-3
        if flat and not 0 < least < own + opposite:
            least = np.float64(own + opposite)
    return least


@bare
def measure_balls(
    distances: Singles,
    pairs: Integers,
    vectors: Floats,
    sides: Integers,
    sizes: Floats,
    margin: int,
    widths: Widths,
    passages: Widths,
) -> None:
    """The width of the ball at each void voxel, and unless `passages` is empty, of one that passes.

    The best centre lies between voxels, by as much as the distance falls faster on one side than on
    the other. A ball may so move at a peak of the distance, and one that passes across any ridge.
    The arrays are flat, and NaN is unknown. `balls._neighbours` describes the tables.
    """
    size = 0.0
    for each in sizes:
        size += each / len(sizes)
    for at in range(margin, len(distances) - margin):
        own: float = np.float64(distances[at])
        if not own > 0:
            continue
        z = y = x = fall = 0.0
        width = 2 * own - _OFF_PEAK * size
        for k in range(len(pairs)):
            one, other = own - distances[at - pairs[k]], own - distances[at + pairs[k]]
            if (one < 0) | (other < 0):
                break
            if one + other > 0:
                z += vectors[k, 0] * (one - other)
                y += vectors[k, 1] * (one - other)
                x += vectors[k, 2] * (one - other)
                fall += vectors[k, 3] * (one + other)
        else:
            shift = _BLUNTING * math.sqrt(z * z + y * y + x * x)
            enclosed = fall + shift * len(pairs) * vectors[0, 3]  # 1 in a round pore
            gap = size * min(max(_CLOSING * (_ENCLOSED - enclosed), 0), _IN_SHEET)
            width = _between_flat_walls(distances, at, sides, sizes) or 2 * own + shift - gap
        widths[at] = max(1, int(width + 0.501))
        if len(passages):
            square, ridges = 0.0, False
            for side in range(0, len(sides), 2):
                before, after = distances[at - sides[side, 0]], distances[at + sides[side, 0]]
                ridge = (before <= own) & (after <= own)
                square += (before - after) ** 2 if ridge else 0.0
                ridges |= ridge
            exact = _between_flat_walls(distances, at, sides, sizes) if ridges else 0.0
            passage = exact or 2 * own + math.sqrt(square) - _IN_THROAT * size
            passages[at] = max(1, int(passage + 0.501))


@jit
def by_width(widths: Widths, count: int) -> tuple[NDArray[np.uint32], Integers]:
    """A counting sort of the void's indices, and where those of each width end."""
    ends = filled(count + 1, 0)
    for width in widths:
        if width:
            ends[width + 1] += 1
    for width in range(count):
        ends[width + 1] += ends[width]
    order = np.empty(ends[-1], np.uint32)
    for at in range(len(widths)):
        if widths[at]:
            order[ends[widths[at]]] = at
            ends[widths[at]] += 1
    return order, ends


@inline
def _run(centre: int, half: int) -> np.uint64:
    """The bits of a word that lie within `half` of `centre`."""
    low, high = max(centre - half, 0), min(centre + half, 63)
    return _ALL << np.uint64(low) & _ALL >> np.uint64(63 - high) if low <= high else _NONE


@inline
def _paint_ball(
    centre: tuple[Any, Any, Any],
    width: int,
    halves: Integers,
    bits: Bits,
    tree: Bits,
    todo: Integers,
    out: Widths,
) -> None:
    """Within one word along x."""
    (cz, cy, cx), rz, ry = centre, halves.shape[0] - 1, halves.shape[1] - 1
    z0, z1 = max(cz - rz, 0), min(cz + rz, bits.shape[0] - 1)
    y0, y1 = max(cy - ry, 0), min(cy + ry, bits.shape[1] - 1)
    top = count = 0
    while TILE << top < max(rz, ry) and top + 1 < len(tree):
        top += 1
    for a in range(z0 // TILE >> top, (z1 // TILE >> top) + 1):
        for b in range(y0 // TILE >> top, (y1 // TILE >> top) + 1):
            todo[count, 0], todo[count, 1], todo[count, 2] = top, a, b
            count += 1
    while count:
        count -= 1
        height, i, j = todo[count, 0], todo[count, 1], todo[count, 2]
        side, left, painted = TILE << height, _NONE, False
        dz = max(i * side - cz, cz + 1 - (i + 1) * side, 0)
        dy = max(j * side - cy, cy + 1 - (j + 1) * side, 0)
        if dz > rz or dy > ry or not tree[height, i, j] & _run(cx, halves[dz, dy]):
            continue
        if height:
            for child in range(4):
                below = height - 1, 2 * i + child // 2, 2 * j + child % 2
                todo[count, 0], todo[count, 1], todo[count, 2] = below
                count += tree[below] != 0
                left |= tree[below]
            tree[height, i, j] = left
            continue
        for z in range(max(i * side, z0), min((i + 1) * side, z1 + 1)):
            for y in range(max(j * side, y0), min((j + 1) * side, y1 + 1)):
                half = halves[np.uintp(abs(z - cz)), np.uintp(abs(y - cy))]
                hits = bits[np.uintp(z), np.uintp(y)] & _run(cx, half)
                while hits:
                    x = np.int64(trailing_zeros(hits))
                    out[z, y, x], painted = max(out[z, y, x], width), True
                    bits[z, y] &= ~hits
                    hits &= hits - np.uint64(1)
        if painted and top:  # small balls gain nothing from the tree
            for row in bits[i * side : (i + 1) * side, j * side : (j + 1) * side].flat:
                left |= row
            tree[0, i, j] = left


@bare
def paint_balls(
    centres: NDArray[np.uint32],
    shape: Triple,
    corner: Triple,
    width: int,
    halves: Integers,
    bits: Bits,
    tree: Bits,
    todo: Integers,
    out: Widths,
) -> None:
    """Raise `out` to `width` where these balls hold a bit, and clear that bit.

    `centres` are flat indices in an array of this shape, which starts at `corner` in `out`.
    `halves` has half the ball's length in each row of one quarter. `bits` is indexed by the word
    along x, z and y. For each word, `tree` is a quadtree of where bits may be left, so that a ball
    costs little where all is painted, however large it is. `todo` is room for its nodes.
    """
    row, plane, reach = np.uint32(shape[2]), np.uint32(shape[1] * shape[2]), halves[0, 0]
    for at in centres:
        z, y = np.int64(at // plane) + corner[0], np.int64(at % plane // row) + corner[1]
        x = np.int64(at % row) + corner[2]
        for word in range(max(x - reach, 0) >> 6, min((x + reach >> 6) + 1, len(bits))):
            centre, part = (z, y, x - 64 * word), out[:, :, 64 * word :]
            _paint_ball(centre, width, halves, bits[word], tree[word], todo, part)


@jit
def spread(passages: Widths, steps: Integers, seeds: Integers, entries: Widths, top: int) -> None:
    """Fill `entries`, which is known at the `seeds`, with the widest ball that gets to each voxel.

    The arrays are flat, with a border of zeros. No width is above `top`.
    """
    heads, after = filled(top + 1, -1), np.empty(len(passages), np.int32)
    for seed in seeds:
        after[seed], heads[entries[seed]] = heads[entries[seed]], seed
    for width in range(top, 0, -1):
        while heads[width] >= 0:
            at = heads[width]
            heads[width] = after[at]
            for step in steps:
                if passages[at + step] and not entries[at + step]:
                    entries[at + step] = own = min(width, passages[at + step])
                    after[at + step], heads[own] = heads[own], at + step
