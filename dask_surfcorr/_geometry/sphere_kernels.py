"""Probe a union of spheres with lines or with points, through a cell list.

A sphere is a row (x, y, z, radius). Disks lie in the plane z = 0 of a box one cell thick. For
lines, the cells are columns that run through the whole box.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Floats, Integers
from dask_surfcorr._jit import inline, jit

Members = NDArray[np.int32]
# The cells along each axis, the cells per unit length, where each cell's list starts, the lists.
CellList = tuple[Integers, Floats, Integers, Members]


@jit
def list_cells(
    spheres: Floats, order: Integers, margin: float, cells: Integers, box: Floats
) -> CellList:
    """Enter each sphere, in the given order, in every cell that its bounding box meets."""
    scale = cells / box
    starts = np.zeros(cells.prod() + 2, np.int64)
    members = np.empty(0, np.int32)
    for filling in (False, True):
        for sphere in order:
            reach = spheres[sphere, 3] + margin
            i0, i1 = _cell_range(spheres[sphere, 0], reach, scale[0], cells[0])
            j0, j1 = _cell_range(spheres[sphere, 1], reach, scale[1], cells[1])
            k0, k1 = _cell_range(spheres[sphere, 2], reach, scale[2], cells[2])
            for i in range(i0, i1):
                for j in range(j0, j1):
                    for k in range(k0, k1):
                        cell = (i * cells[1] + j) * cells[2] + k
                        if filling:
                            members[starts[cell + 1]] = sphere
                        starts[cell + (1 if filling else 2)] += 1
        if not filling:
            starts = np.cumsum(starts)
            members = np.empty(starts[-1], np.int32)
    return cells, scale, starts[:-1], members


@inline
def _cell_range(center: float, reach: float, scale: float, cells: int) -> tuple[int, int]:
    low, high = max((center - reach) * scale, 0.0), min((center + reach) * scale + 1, cells)
    return int(low), int(high)


@inline
def _members_at(cell_list: CellList, x: float, y: float, z: float) -> tuple[int, int]:
    cells, scale, starts, _ = cell_list
    i = min(int(x * scale[0]), cells[0] - 1)
    j = min(int(y * scale[1]), cells[1] - 1)
    k = min(int(z * scale[2]), cells[2] - 1)
    cell = (i * cells[1] + j) * cells[2] + k
    return starts[cell], starts[cell + 1]


@jit
def cut_spheres(
    spheres: Floats, columns: CellList, axis: int, side: float, origins: Floats
) -> tuple[Integers, Floats, Floats, NDArray[np.bool_]]:
    """Where lines along `axis` cross the surface of the union, as the fields of `Crossings`."""
    members, b, c = columns[3], (axis + 1) % 3, (axis + 2) % 3
    total = most = 0
    for line in range(len(origins)):
        first, stop = _members_at(columns, origins[line, 0], origins[line, 1], origins[line, 2])
        total, most = total + stop - first, max(most, stop - first)
    starts, begins_void = np.zeros(len(origins) + 1, np.int64), np.ones(len(origins), np.bool_)
    places, cosines = np.empty(2 * total), np.empty(2 * total)
    enter, leave, cosine = np.empty(most), np.empty(most), np.empty(most)
    found = 0
    for line in range(len(origins)):
        origin = origins[line]
        first, stop = _members_at(columns, origin[0], origin[1], origin[2])
        chords = 0
        for sphere in members[first:stop]:
            dy, dz = spheres[sphere, b] - origin[b], spheres[sphere, c] - origin[c]
            radius = spheres[sphere, 3]
            square = radius * radius - dy * dy - dz * dz
            if square > 0:
                half, slot = math.sqrt(square), chords
                low = spheres[sphere, axis] - half
                while slot > 0 and enter[slot - 1] > low:  # a column is nearly in order already
                    enter[slot], leave[slot] = enter[slot - 1], leave[slot - 1]
                    cosine[slot] = cosine[slot - 1]
                    slot -= 1
                enter[slot], leave[slot] = low, spheres[sphere, axis] + half
                cosine[slot] = half / radius
                chords += 1
        chord = 0
        while chord < chords:  # one run of overlapping chords at a time
            opener = closer = chord
            while chord < chords and enter[chord] <= leave[closer]:
                closer = chord if leave[chord] > leave[closer] else closer
                chord += 1
            # A crossing at 0 counts and one at `side` does not, so a periodic line has it once.
            if enter[opener] < 0 <= leave[closer]:
                begins_void[line] = False
            for place, owner in ((enter[opener], opener), (leave[closer], closer)):
                if 0 <= place < side:
                    places[found], cosines[found] = place, cosine[owner]
                    found += 1
        starts[line + 1] = found
    return starts, places[:found], cosines[:found], begins_void


@inline
def _classify(
    spheres: Floats, cell_list: CellList, point: Floats, half: float
) -> tuple[bool, bool]:
    """Whether a point is in the void, and whether it is within `half` of the surface."""
    first, stop = _members_at(cell_list, point[0], point[1], point[2])
    void, near = True, False
    for slot in range(first, stop):
        sphere = cell_list[3][slot]
        dx, dy = spheres[sphere, 0] - point[0], spheres[sphere, 1] - point[1]
        dz, radius = spheres[sphere, 2] - point[2], spheres[sphere, 3]
        square = dx * dx + dy * dy + dz * dz
        if square < (radius - half) ** 2:
            return False, False
        void &= square >= radius * radius
        near |= square < (radius + half) ** 2
    return void, near


@jit
def probe_dilated(
    spheres: Floats,
    cell_list: CellList,
    axis: int,
    side: float,
    periodic: bool,
    origins: Floats,
    draws: Floats,
    thickness: float,
    bin_width: float,
    totals: Floats,
    pairs: Floats,
) -> None:
    """The dilation method: count the pairs of points that lie in a shell about the surface.

    `totals` gains the origins, those in the void and those in the shell. A row of `pairs` gains,
    for its bin, the shell-shell, shell-void and void-void pairs. Only an origin in the shell needs
    a partner in every bin; one in the void has a partner in one bin, which stands for all.
    Two uniform `draws` an origin choose that bin, the place in each bin and the sense.
    """
    bins, point = len(pairs), np.empty(3)
    for probe in range(len(origins)):
        origin = origins[probe]
        void, shell = _classify(spheres, cell_list, origin, thickness / 2)
        totals[0] += 1
        totals[1] += void
        totals[2] += shell
        if not (void or shell):
            continue
        draw = draws[probe, 0] * bins
        chosen, within = int(draw), draw % 1
        step = bin_width if draws[probe, 1] < 0.5 else -bin_width
        point[0], point[1], point[2] = origin[0], origin[1], origin[2]
        for index in range(0 if shell else chosen, bins if shell else chosen + 1):
            point[axis] = origin[axis] + (index + within) * step
            if not 0 <= point[axis] < side:
                if not periodic:
                    break
                point[axis] %= side
            far_void, far_shell = _classify(spheres, cell_list, point, thickness / 2)
            pairs[index, 0] += shell and far_shell
            pairs[index, 1] += shell and far_void
            pairs[index, 2] += bins * (void and far_void and index == chosen)
