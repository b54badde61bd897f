"""Conduction, Stokes flow and trapping in a box of voxels. Lengths are in the finest voxel size.

A flux is a velocity over the voxel's size along it, so that a voxel's fluxes add up to zero. Walls
never move so far that they open or close a way: unknowns lie only on void voxels and open faces.
"""

import math
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Bytes
from dask_surfcorr._core.stopping import raise_if_stopped
from dask_surfcorr._jit import bare

from .mesh import HALF, OPEN, OUTSIDE, SOLID, Grid, Mesh, Places
from .multigrid import MOST_STEPS, Graph, Nodes, Vector, clusters, combine, dot, not_converged

TOLERANCE = 3e-5  # of the energy
FLOW_TOLERANCE = 1e-3  # of MINRES's residual, squared; the energy is closer
SLANT = 0.75  # a wall's area over that of its voxels' faces, as it weighs in a sensitivity
FREE = 1e9  # stands for the conductance of a face that no wall holds back
STATES = 2 * OUTSIDE + 1


class Flow(NamedTuple):
    """Under a unit gradient."""

    flux: Vector  # through each face
    pressure: Vector  # in each voxel, less that of the gradient; the last is the reservoir's
    power: Vector  # dissipated at each face; its mean over all voxels is 1 / F or k
    gain: Vector  # of that, for each unit of length by which the walls draw back
    steps: int


class Conduction:
    """A face that the wall halves gives its open half to the open faces beside it."""

    def __init__(self, mesh: Mesh, staircase: bool) -> None:
        self.mesh = mesh
        self.conductance, self._walls = np.zeros((2, len(mesh.low)), np.float32)
        for axis, own in mesh.parts.items():
            strides = np.array([s for a, s in mesh.strides.items() if a != axis])
            widths = np.array([mesh.space.spacing[a] for a in mesh.strides if a != axis])
            area, walls = self.conductance[own], self._walls[own]
            _apertures(mesh.faces[axis], mesh.states(axis), strides, SLANT / widths, area, walls)
            if staircase:
                area[:] = 1
            walls /= area
            area /= mesh.lengths(axis) * mesh.space.spacing[axis] ** 2
        self._graph = mesh.graph(self.conductance)

    def cut_off(self) -> float:
        """A current depends on the local gradient alone, whatever the box's sides do."""
        return 0.0

    def solve(self, axis: int) -> Flow:
        fall = self.mesh.drive(axis)
        pressure, steps = relax(self._graph, self.mesh.low, self.mesh.high, self.conductance, fall)
        flux = fall * self.conductance
        fall *= flux
        return Flow(flux, pressure, fall, fall * self._walls, steps)


def relax(
    graph: Graph, low: Nodes, high: Nodes, conductance: Vector, fall: Vector, tolerance: float = 0
) -> tuple[Vector, int]:
    """Add to `fall` that of the pressure which balances the currents. Returns it, and the steps.

    Behind a seal nearly all of the first energy cancels, so it starts again from what is left.
    """
    pressure, total = np.zeros(graph.size + 1, np.float32), 0
    energy, before = dot(fall, fall * conductance), math.inf
    while 0 < energy < before / 300:
        inflow = np.zeros_like(pressure)
        _add_inflow(low, high, fall * conductance, inflow)
        change, steps = graph.solve(inflow[:-1], tolerance or TOLERANCE, energy)
        pressure[:-1] += change
        _add_rise(low, high, np.append(-change, np.float32(0)), fall)
        energy, before, total = dot(fall, fall * conductance), energy, total + steps
    return pressure, total


class Stokes:
    """On a staggered grid, by MINRES on the fluxes and pressures together.

    The pressure's preconditioner is the identity plus the inverse of a Darcy operator. That one's
    conductances are the fluxes under a uniform force with no pressure, which is exact in a pipe.
    """

    def __init__(self, mesh: Mesh, staircase: bool) -> None:
        self.mesh, self._viscous = mesh, {a: _viscous(mesh, a, staircase) for a in mesh.parts}
        self.conductance = np.empty(len(mesh.low), np.float32)
        for axis, graph in self._viscous.items():
            lengths = mesh.lengths(axis)
            flux = FREE * lengths if graph.floats else graph.solve(lengths, 0.03)[0]
            least = 1e-3 / mesh.space.spacing[axis] ** 2
            self.conductance[mesh.parts[axis]] = np.maximum(flux, least) / lengths
        self._darcy = mesh.graph(self.conductance)

    def cut_off(self) -> Vector:
        """The share of each face's flux that may be due to the drag of the box's sides."""
        mesh, times = self.mesh, np.zeros(self.mesh.size + 1, np.float32)
        for axis, own in mesh.parts.items():
            times[mesh.low[own]] += self.conductance[own] * mesh.space.spacing[axis] ** 2
        shares = mesh.cut_off(times[:-1] / np.float32(len(mesh.parts)))
        return shares.take(mesh.low, mode="clip")

    def solve(self, axis: int) -> Flow:
        mesh, faces = self.mesh, len(self.mesh.low)
        force = np.zeros(faces + mesh.size + 1, np.float32)
        force[:faces] = mesh.drive(axis)
        if self._viscous[axis].floats:  # no wall holds the fluid back
            endless = np.where(force[:faces] > 0, np.float32(np.inf), np.float32(0))
            return Flow(
                force[:faces] * self.conductance, force[faces:], endless, 0 * force[:faces], 0
            )
        pressure, _ = relax(self._darcy, mesh.low, mesh.high, self.conductance, force[:faces], 0.03)
        x, steps = self._minres(force)
        flux, power, gain = x[:faces], *np.empty((2, faces), np.float32)
        for each, graph in self._viscous.items():
            own = mesh.parts[each]
            graph.times(flux[own], power[own])
            gain[own] = 2 * SLANT * graph.ground * flux[own] ** 2
        # This energy is stationary at the solution, so its error is of second order.
        energy = 2 * dot(force, x) - dot(x, self._times(x, np.empty_like(x)))
        power *= flux * np.float32(energy / (dot(power, flux) or 1))
        return Flow(flux, pressure + x[faces:], power, gain, steps)

    def _times(self, x: Vector, out: Vector) -> Vector:
        mesh, faces = self.mesh, len(self.mesh.low)
        for axis, own in mesh.parts.items():
            self._viscous[axis].times(x[own], out[own])
        out[faces:] = 0
        _add_rise(mesh.low, mesh.high, x[faces:], out)
        _add_inflow(mesh.low, mesh.high, x, out[faces:])
        out[-1] = 0
        return out

    def _precondition(self, residual: Vector, out: Vector) -> float:
        """Returns the residual's norm."""
        for axis, own in self.mesh.parts.items():
            self._viscous[axis].cycle(residual[own], out[own])
        voxels = slice(len(self.mesh.low), -1)
        self._darcy.cycle(residual[voxels], out[voxels])
        combine(out[voxels], 2.0, 1.0, residual[voxels], 0.0, residual[voxels])
        out[-1] = 0
        return math.sqrt(max(dot(residual, out), 0))

    def _minres(self, b: Vector) -> tuple[Vector, int]:
        """Paige and Saunders' method: Lanczos vectors v, preconditioned z, and directions w."""
        x, v_old, w_old, w, z, spare = (np.zeros_like(b) for _ in range(6))
        v = b.copy()
        left = norm = self._precondition(v, z)
        norm_old, cos_old, cos, sin_old, sin = 1.0, 1.0, 1.0, 0.0, 0.0
        for steps in range(MOST_STEPS):
            if left**2 <= FLOW_TOLERANCE * abs(dot(b, x)) or not norm:
                return x, steps
            raise_if_stopped()
            alpha = dot(self._times(z, spare), z) / norm**2
            combine(v_old, -norm / norm_old, 1 / norm, spare, -alpha / norm, v)
            norm_new = self._precondition(v_old, spare)
            lead = cos * alpha - cos_old * sin * norm
            pivot, above = math.hypot(lead, norm_new), sin * alpha + cos_old * cos * norm
            combine(w_old, -sin_old * norm / pivot, 1 / (norm * pivot), z, -above / pivot, w)
            cos_old, cos, sin_old, sin = cos, lead / pivot, sin, norm_new / pivot
            combine(x, 1.0, cos * left, w_old, 0.0, w_old)
            left, norm_old, norm = -sin * left, norm, norm_new
            v_old, v, w_old, w, z, spare = v, v_old, w, w_old, spare, z
        raise not_converged()


def _viscous(mesh: Mesh, axis: int, staircase: bool) -> Graph:
    """The drag on the fluxes along one axis. Fluid enters a reservoir squarely."""
    states, spacing = mesh.states(axis), mesh.space.spacing
    ahead, beside = np.ones(STATES, np.float32), np.zeros(STATES, np.float32)
    # A wall is half a voxel away. At a step, a smooth one passes through the next face's centre.
    ahead[OPEN], beside[SOLID], beside[HALF] = 0, 2, 2 if staircase else 1
    links = {axis: (np.ones(len(mesh.faces[axis]), np.float32), ahead)}
    for other, side in mesh.space.sides.items():
        if other != axis:
            links[other] = mesh.lengths(axis) * (spacing[axis] / spacing[other]) ** 2, beside
            if side == "open":
                mesh.fill_rim(states, other, SOLID)
    return mesh.laplacian(mesh.faces[axis], states, links)


def survival(grid: Grid) -> tuple[Vector, Vector, int]:
    """Each void voxel's mean time to a wall at unit diffusivity, its `gain`, and the steps.

    The time is 0 in a cluster that has no wall.
    """
    beside, source = np.zeros(STATES, np.float32), np.ones(len(grid.places), np.float32)
    beside[SOLID] = 2
    links = {axis: (source / grid.space.spacing[axis] ** 2, beside) for axis in grid.strides}
    graph = grid.laplacian(grid.places, grid.cells, links)
    if graph.floats:
        low, high, weight = graph.edges
        first = clusters(graph.size, low, high, weight > 0)
        source *= np.bincount(first, graph.ground)[first] > 0
    times, steps = graph.solve(source, TOLERANCE)
    return times, 2 * SLANT * graph.ground * times**2, steps


@bare
def _apertures(
    faces: Places, states: Bytes, strides: Places, weights: Vector, area: Vector, walls: Vector
) -> None:
    """Each face's open area, and how fast that grows as the walls draw back."""
    for i in range(len(faces)):
        area[i] = 1
        for side in range(2 * len(strides)):
            beside = faces[i] + (2 * (side % 2) - 1) * strides[side // 2]
            if states[beside] < OPEN:
                walls[i] += weights[side // 2]
            if states[beside] == HALF:
                takers = 0
                for stride in strides:
                    takers += (states[beside - stride] == OPEN) + (states[beside + stride] == OPEN)
                area[i] += 0.5 / takers


@bare
def _add_rise(low: Nodes, high: Nodes, pressure: Vector, out: Vector) -> None:
    for face in range(len(low)):
        out[face] += pressure[high[face]] - pressure[low[face]]


@bare
def _add_inflow(low: Nodes, high: Nodes, flux: Vector, out: Vector) -> None:
    for face in range(len(low)):
        out[high[face]] += flux[face]
        out[low[face]] -= flux[face]
