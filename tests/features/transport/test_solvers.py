"""Each solver against a dense solve of its equations, written out voxel by voxel."""

import itertools

import numpy as np
import pytest

from dask_surfcorr._features.transport import solvers
from dask_surfcorr._features.transport.mesh import (
    OUTSIDE,
    VOID,
    Grid,
    Mesh,
    Space,
    goes_round,
    spanning,
)

SIDES = {
    "walls": ("open", "mirror", "mirror"),
    "periodic": ("periodic",) * 3,
    "a block": ("open",) * 3,
    "a masked loop": ("open", "periodic", "periodic"),
    "image": ("open", None, "mirror"),
    "periodic image": ("periodic", None, "periodic"),
}


class Medium:
    def __init__(self, sides, seed):
        rng = np.random.default_rng(seed)
        self.shape = [int(rng.integers(2, 8)) if side else 1 for side in sides]
        self.shape[0] += 2
        self.sides = {axis: side for axis, side in enumerate(sides) if side}
        self.h = (1.0, 1.0, 1.0) if seed % 2 else (1.5, 1.0, 2.5)
        kinds = np.array([0, VOID, OUTSIDE], np.uint8)
        self.voxels = rng.choice(
            kinds, self.shape, p=[0.2, 0.72, 0.08] if seed % 3 else [0.3, 0.7, 0]
        )
        self.space = Space(self.sides, self.h)

    def step(self, at, axis, by):
        moved = at[axis] + by
        moved = moved % self.shape[axis] if self.sides[axis] == "periodic" else moved
        return (*at[:axis], moved, *at[axis + 1 :])

    def beyond(self, at):
        return [axis for axis in self.sides if not 0 <= at[axis] < self.shape[axis]]

    def voxel(self, at):
        if any(self.sides[axis] == "mirror" for axis in self.beyond(at)):
            return OUTSIDE
        return int(self.voxels[tuple(np.clip(at, 0, np.subtract(self.shape, 1)))])

    def pair(self, axis, at):
        return self.voxel(self.step(at, axis, -1)), self.voxel(at)

    def faces(self):
        """Open ones, as their axis and the voxel after them; their lengths; and the divergence."""
        cells = {at: i for i, at in enumerate(np.ndindex(*self.shape))}
        faces, lengths, columns = {}, [], []
        for axis, side in self.sides.items():
            shape = [n + (a == axis and side == "open") for a, n in enumerate(self.shape)]
            for at in (at for at in np.ndindex(*shape) if self.pair(axis, at) == (VOID, VOID)):
                faces[axis, at], column = len(faces), np.zeros(len(cells))
                ends = {-1: cells.get(self.step(at, axis, -1)), 1: cells.get(at)}
                for sign, cell in ends.items():
                    if cell is not None:
                        column[cell] += sign / self.h[axis]
                lengths.append(0.5 if None in ends.values() else 1.0)
                columns.append(column)
        return faces, np.array(lengths), np.transpose(columns)

    def power(self, drag):
        """Under a unit force along axis 0, where `drag` makes the matrix on the velocities."""
        faces, lengths, divergence = self.faces()
        force = lengths * [axis == 0 for axis, _ in faces]
        zero = np.zeros((len(divergence),) * 2)
        matrix = np.block([[drag(faces, lengths), divergence.T], [divergence, zero]])
        return force @ np.linalg.lstsq(matrix, np.r_[force, zero[0]], 1e-11)[0][: len(force)]

    def viscous(self, faces, lengths, at_a_step):
        matrix = np.zeros((len(faces),) * 2)
        for ((axis, at), i), other, by in itertools.product(faces.items(), self.sides, (-1, 1)):
            there = self.step(at, other, by)
            weight = (1 if other == axis else lengths[i]) / self.h[other] ** 2
            if (axis, there) in faces:
                matrix[i, i] += weight
                matrix[i, faces[axis, there]] -= weight
            elif other == axis:
                matrix[i, i] += weight * (self.pair(axis, there) != (VOID, VOID))
            elif other in self.beyond(there) and self.sides[other] == "open":
                matrix[i, i] += 2 * weight
            elif OUTSIDE not in self.pair(axis, there):
                matrix[i, i] += weight * (at_a_step if VOID in self.pair(axis, there) else 2)
        return matrix

    def solved(self, kind, staircase):
        voxels = self.voxels
        if self.sides.get(1) != "open":
            voxels = spanning(voxels, self.space, 0)
        return kind(Mesh(voxels, self.space), staircase).solve(0).power.sum()


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize("seed", range(6))
def test_flows(sides, seed):
    medium, staircase = Medium(SIDES[sides], seed), seed < 3
    exact = medium.power(lambda _, lengths: np.diag(lengths))
    assert medium.solved(solvers.Conduction, True) == pytest.approx(exact, 3e-4, 1e-9)
    exact = medium.power(lambda *faces: medium.viscous(*faces, 2 if staircase else 1))
    assert medium.solved(solvers.Stokes, staircase) == pytest.approx(exact, 2e-3, 1e-9)


@pytest.mark.parametrize("side", ["mirror", "periodic"])
@pytest.mark.parametrize("seed", range(6))
def test_survival(side, seed):
    medium = Medium((side, side if seed < 4 else None, side), seed)
    cells = {tuple(at): i for i, at in enumerate(np.argwhere(medium.voxels == VOID))}
    matrix = np.zeros((len(cells),) * 2)
    for (at, i), axis, by in itertools.product(cells.items(), medium.sides, (-1, 1)):
        there, weight = medium.step(at, axis, by), medium.h[axis] ** -2
        matrix[i, i] += weight * {0: 2, VOID: 1, OUTSIDE: 0}[medium.voxel(there)]
        if there in cells:
            matrix[i, cells[there]] -= weight
    exact = np.linalg.lstsq(matrix, np.ones(len(cells)), 1e-11)[0]
    times = solvers.survival(Grid(medium.voxels, medium.space))[0]
    assert times.sum() == pytest.approx(exact.sum(), 3e-4)


def test_a_pinhole_in_a_long_tube_keeps_its_digits():
    """Nearly all the first energy cancels. Each half is a tube, with the hole's own resistance."""
    space, found = Space({0: "open", 2: "mirror"}, (1.0, 1.0, 1.0)), []
    for length in (801, 1201):
        voxels = np.ones((length, 1, 200), np.uint8)
        voxels[length // 2, 0, 1:] = 0
        found.append(length**2 / solvers.Conduction(Mesh(voxels, space), True).solve(0).power.sum())
    assert found[1] - found[0] == pytest.approx(400 / 200, 2e-3)


def test_a_cluster_goes_round_if_no_heights_explain_its_laps():
    random = np.random.default_rng(0)
    for edges in range(1, 40):
        low, high = random.integers(0, 24, (2, edges))
        heights, astray = random.integers(-5, 5, 24), random.random(edges) < 0.2
        laps = heights[high] - heights[low] + 2 * astray
        rises = np.eye(24)[high] - np.eye(24)[low]
        unexplained = abs(rises @ np.linalg.lstsq(rises, laps)[0] - laps) > 1e-9
        joined = np.linalg.matrix_power(np.eye(24) + abs(rises.T @ rises), 24) > 0
        assert (goes_round(24, low, high, laps) == joined[low[unexplained]].any(0)).all()
