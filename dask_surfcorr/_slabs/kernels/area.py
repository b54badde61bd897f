"""The interface's area beside each voxel: every crossing of a grid line weighs cos θ.

Only the phases are used, for grey input too. Interpolated crossings are no more accurate, and they
lie to one side whenever the level is not midway between the phases, which spoils Fsv.

Arrays are flat, `strides` steps to the next voxel along each axis (0 for the absent axis of a 2D
image), and the voxels from `start` to `stop` are encoded into `sites`, from its index 0.
"""

from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Bytes
from dask_surfcorr._jit import bare, inline
from dask_surfcorr._jit.lanes import (
    REGISTER,
    distance,
    load,
    lookup,
    one_later,
    splat,
    store,
    where,
)
from dask_surfcorr._slabs.kernels.codes import (
    AREA_SCALE,
    MAX_AREA,
    OUTSIDE,
    OUTSIDE_SITE,
    RIM_SITE,
    SLACK,
    Triple,
)

WIDTH = REGISTER
BAND = 2**15  # voxels of each plane at a time, so that those that are needed stay in the cache
# The slope, in voxels per voxel, that 0, 1 or 2 steps stand for; more occur only on the rim.
# One step counts for more than half of two, which gives planes of any tilt nearly the same area.
SLOPES = np.array([0, 0.8, 1, 1])


def face_table(spacing: tuple[float, ...]) -> Bytes:
    """Half the weight of a crossing along each axis, at 4 m + n.

    m and n count the steps that the phases take beside it, along the next two axes.
    """
    m, n = SLOPES[np.stack(np.divmod(np.arange(16), 4))]
    rows = []
    for axis in range(3):
        own, second, third = np.roll(spacing, -axis)
        tilt = (m * own / second) ** 2 + (n * own / third) ** 2
        rows.append(np.rint(AREA_SCALE / 2 / own / np.sqrt(1 + tilt)))
    return np.array(rows, np.uint8).ravel()


@inline
def _near(phases: Bytes, at: int, z: int, y: int) -> Any:
    """The bits of the phases of all the voxels that share a face or an edge."""
    near = load(phases, at, WIDTH)
    for step in (z, y, 1, z + y, z - y, z + 1, z - 1, y + 1, y - 1):
        near |= load(phases, at + step, WIDTH) | load(phases, at - step, WIDTH)
    return near


@inline
def _site(phase: Any, near: Any, area: Any) -> Any:
    """Sites from areas. A voxel is on the rim if one that is near it is outside."""
    area = where(area < MAX_AREA, area, MAX_AREA)
    site = where(near < OUTSIDE, area + area, RIM_SITE) | phase
    return where(phase < OUTSIDE, site, OUTSIDE_SITE)


@inline
def _steps_beside(phases: Bytes, at: int, along: int, across: int) -> Any:
    ahead = load(phases, at + across, WIDTH) + load(phases, at + along + across, WIDTH)
    behind = load(phases, at - across, WIDTH) + load(phases, at + along - across, WIDTH)
    return distance(ahead, behind)


@inline
def _face(phases: Bytes, at: int, along: int, second: int, third: int, table: Any) -> Any:
    """Half the weight of the crossing between `at` and the next voxel, or 0 if there is none.

    A chord of one voxel also stands for shorter ones that no line meets, so both its ends weigh a
    quarter more. That puts the area that the lines miss into the crevices where it is.
    """
    m, n = _steps_beside(phases, at, along, second), _steps_beside(phases, at, along, third)
    here, ahead = load(phases, at, WIDTH), load(phases, at + along, WIDTH)
    weight = where(here == ahead, here & 0, lookup(table, m + m + m + m + n & 15))
    ends_short_chord = load(phases, at - along, WIDTH) == ahead
    starts_short_chord = load(phases, at + 2 * along, WIDTH) == here
    return (
        weight + where(ends_short_chord, weight >> 2, 0) + where(starts_short_chord, weight >> 2, 0)
    )


def sites_from_phases(
    phases: Bytes, start: int, stop: int, strides: Triple, table: Bytes, sites: Bytes
) -> None:
    """A crossing lies halfway between two voxels, and its tilt comes from the phases near it.

    The first row and column of each plane get wrong areas.
    """
    below, beside = np.zeros((2, BAND + 2 * sum(strides[1:]) + SLACK), np.uint8)
    _encode_planes(phases, start, stop, strides, table, below, beside, sites)


@bare
def _encode_planes(
    phases: Bytes,
    start: int,
    stop: int,
    strides: Triple,
    table: Bytes,
    below: Bytes,
    beside: Bytes,
    sites: Bytes,
) -> None:
    """Each face is found once, and kept for the voxel beyond it."""
    z, y, x = strides[0], strides[1], 1
    for_z, for_y, for_x = load(table, 0, 16), load(table, 16, 16), load(table, 32, 16)
    for band in range((z - 1) // BAND * BAND, -1, -BAND):
        # It starts a row early. That row comes out wrong, and the next band mends it.
        first = max(0, band - y - 1)
        size = min(band + BAND, z) - first
        for i in range(0, size, WIDTH):
            store(below, i, _face(phases, start - z + first + i, z, y, x, for_z))
        for plane in range(start + first, stop, z):
            before = splat(0, np.uint8, WIDTH)
            for i in range(0, size, WIDTH):
                at = plane + i
                deep, down = _face(phases, at, z, y, x, for_z), _face(phases, at, y, x, z, for_y)
                across, near = _face(phases, at, x, z, y, for_x), _near(phases, at, z, y)
                phase, area = load(phases, at, WIDTH), deep + down + across + load(below, i, WIDTH)
                store(below, i, deep)
                store(beside, i + y, down)
                area += load(beside, i, WIDTH) + one_later(before, across)
                store(sites, at - start, _site(phase, near, area))
                before = across
