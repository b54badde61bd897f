"""Where lines cross exact geometry: a union of spheres, or the level of a smooth function."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Floats, Integers, Values
from dask_surfcorr._geometry.sphere_kernels import CellList, cut_spheres, list_cells
from dask_surfcorr.errors import InputError

Brackets = tuple[Integers, Floats, Floats]  # the line, and two places about one crossing


class Crossings(NamedTuple):
    """Those of line i are the entries from starts[i] up to starts[i + 1], in rising order."""

    starts: Integers
    places: Floats
    cosines: Floats  # of the angle between the line and the surface's normal
    begins_void: NDArray[np.bool_]  # one a line


class SphereColumns:
    """For each axis, the spheres that a line in each column of the box can meet."""

    def __init__(self, centers: Floats, radii: Floats, box: Sequence[float]) -> None:
        self.box, self.spheres = tuple(box), _rows(centers, radii)
        self.columns = []
        for axis in range(len(box)):
            order = np.argsort(centers[:, axis] - radii, kind="stable")
            across = [other for other in range(len(box)) if other != axis]
            self.columns.append(_cell_list(self.spheres, order, box, across))
        fullest = max(int(np.diff(starts).max()) for _, _, starts, _ in self.columns)
        self.batch = max(1, 2**18 // (fullest + 4))

    def cut(self, axis: int, origins: Floats) -> Crossings:
        """Lines parallel to `axis` through the box, from points on its face at 0."""
        found = cut_spheres(self.spheres, self.columns[axis], axis, self.box[axis], in_3d(origins))
        return Crossings(*found)


class SphereCells:
    """The spheres that come within `margin` of a point in each cell of the box."""

    batch = 2**16

    def __init__(self, centers: Floats, radii: Floats, box: Sequence[float], margin: float) -> None:
        self.spheres = _rows(centers, radii)
        self.cells = _cell_list(self.spheres, np.arange(len(radii)), box, range(len(box)), margin)


def in_3d(points: Floats) -> Floats:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _rows(centers: Floats, radii: Floats) -> Floats:
    return np.column_stack([in_3d(centers), radii])


def _cell_list(
    spheres: Floats,
    order: Integers,
    box: Sequence[float],
    divided: Sequence[int],
    margin: float = 0.0,
) -> CellList:
    """Cells about a radius wide along the `divided` axes, but no more than a few a sphere."""
    power = len(divided)
    extent = math.prod(box[axis] for axis in divided)
    side = max(float(np.mean(spheres[:, 3] ** power)), extent / (4 * len(spheres))) ** (1 / power)
    cells = np.ones(3, np.int64)
    for axis in divided:
        cells[axis] = np.clip(box[axis] / side, 1, 4 * len(spheres))
    return list_cells(spheres, order, margin, cells, np.array([*box, 1.0][:3]))


class Profiles(Protocol):
    """A function, less its level, along a batch of parallel lines. The solid is above 0."""

    def on_grid(self, places: Floats) -> Floats:
        """One row a line."""

    def at(self, places: Floats, lines: Values) -> Floats:
        """At places[i] on lines[i]."""

    def gradient(self, places: Floats, lines: Values) -> Floats:
        """One row a place, one column an axis."""


@dataclass(frozen=True)
class FieldCutter:
    along: Callable[[int, Floats], Profiles]
    box: Sequence[float]
    periodic: bool
    step: float

    @property
    def batch(self) -> int:
        return max(1, 2**19 // (math.ceil(max(self.box) / self.step) + 16))

    def cut(self, axis: int, origins: Floats) -> Crossings:
        from scipy.optimize import elementwise

        profiles = self.along(axis, origins)
        values, (lines, low, high) = self._bracket(profiles, axis)
        root = elementwise.find_root(
            lambda places, own: profiles.at(self._inside(places, axis), own.astype(np.int64)),
            (low, high),
            args=(lines,),
            tolerances={"xatol": 1e-9 * self.step},
        )
        # Where the function is 0 at a sample, rounding can lose the change of sign.
        nearer = np.where(np.abs(root.f_bracket[0]) <= np.abs(root.f_bracket[1]), *root.bracket)
        places = np.where(root.success, root.x, nearer)
        order = np.lexsort((places, lines))
        lines, places = lines[order], places[order]
        inside = self._inside(places, axis)
        slopes = profiles.gradient(inside, lines)
        steepness = np.linalg.norm(slopes, axis=1)
        # At a jump, the central difference takes the jump for a slope, and a value is left over.
        jumps = np.abs(root.f_bracket[1] - root.f_bracket[0])[order] > 1e-3 * self.step * steepness
        if (bad := (steepness == 0) | (jumps & (root.success & (root.f_x != 0))[order])).any():
            point = origins[lines[bad][0]] + places[bad][0] * np.eye(len(self.box))[axis]
            raise InputError(
                f"The function jumps or is flat where it meets the level at "
                f"{tuple(point.round(6).tolist())}, so the surface has no normal there. "
                "Give a continuous function that slopes through the level, such as a distance."
            )
        starts = np.searchsorted(lines, np.arange(len(origins) + 1))
        return Crossings(starts, places, np.abs(slopes[:, axis]) / steepness, values[:, 0] <= 0)

    def check_step(self, random: np.random.Generator) -> None:
        """Refuse a step at which a few lines miss crossings that a shorter one finds."""
        finer, found = replace(self, step=self.step / 4.3), np.zeros(2)
        for axis in range(len(self.box)):
            origins = random.random((min(64, finer.batch), len(self.box))) * self.box
            origins[:, axis] = 0
            profiles = self.along(axis, origins)
            found += [len(cutter._bracket(profiles, axis)[1][0]) for cutter in (self, finer)]
        if found[1] - found[0] > 2 + 0.002 * found[1]:
            raise InputError(
                f"At step={self.step:g} the lines miss {1 - found[0] / found[1]:.1%} of the "
                "crossings that a shorter step finds. Give the LevelCut a shorter step."
            )

    def _inside(self, places: Floats, axis: int) -> Floats:
        return places % self.box[axis] if self.periodic else places

    def _bracket(self, profiles: Profiles, axis: int) -> tuple[Floats, Brackets]:
        """The samples, and a bracket about each crossing."""
        side = self.box[axis]
        even = np.linspace(0, side, math.ceil(side / self.step) + 1)
        nudge = 1e-4 * even[1]  # a sample beside each end shows a turn in the first or last step
        grid = np.concatenate([[0, nudge], even[1:-1], [side - nudge, side]])
        values = profiles.on_grid(grid)
        if self.periodic:
            values[:, -1] = values[:, 0]
        lines, before = np.nonzero(np.diff(values > 0, axis=1))
        thin, low, high = self._thin_chords(profiles, grid, values)
        low, high = np.append(grid[before], low), np.append(grid[before + 1], high)
        return values, (np.append(lines, thin), low, high)

    def _thin_chords(self, profiles: Profiles, grid: Floats, values: Floats) -> Brackets:
        """Chords that lie between two samples. They graze, and so carry much of the area."""
        from scipy.optimize import elementwise

        height, solid = np.abs(values), values > 0
        dips = (height[:, 1:-1] < height[:, :-2]) & (height[:, 1:-1] <= height[:, 2:])
        dips &= (solid[:, :-2] == solid[:, 1:-1]) & (solid[:, 2:] == solid[:, 1:-1])
        lines, left = np.nonzero(dips)
        fall = (height[lines, left] - height[lines, left + 1]) / np.diff(grid)[left]
        rise = (height[lines, left + 2] - height[lines, left + 1]) / np.diff(grid)[left + 1]
        span = grid[left + 2] - grid[left]
        deep = height[lines, left + 1] <= 2 * (fall + rise) * span  # not even a cusp goes deeper
        lines, left = lines[deep], left[deep]
        sign = np.where(solid[lines, left + 1], 1.0, -1.0)
        lowest = elementwise.find_minimum(
            lambda places, own, sign: sign * profiles.at(places, own.astype(np.int64)),
            (grid[left], grid[left + 1], grid[left + 2]),
            args=(lines, sign),
            tolerances={"xatol": 1e-5 * self.step, "xrtol": 0.0},
        )
        through = lowest.f_x < 0
        lines, left, turn = lines[through], left[through], lowest.x[through]
        return np.tile(lines, 2), np.append(grid[left], turn), np.append(turn, grid[left + 2])
