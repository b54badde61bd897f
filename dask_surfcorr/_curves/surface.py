"""The specific surface, from the rates of phase change over short offsets.

Over an offset d, the rate is s ⟨|cos θ|⟩ |d| to first order. A weighted sum of the rates cancels
the next two orders on isotropic media. Among such weights, a linear programme finds those with the
least worst error on flat interfaces.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from dask_surfcorr._core.arrays import Box, Floats, Integers, Shape, box_shape
from dask_surfcorr._core.curves import ratio
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums, Tables
from dask_surfcorr._curves.kernels.offsets import COUNTS, add_offset_counts
from dask_surfcorr._slabs.kernels.codes import REACH
from dask_surfcorr._slabs.lattice import Lattice, unit_vectors
from dask_surfcorr._slabs.measure import BoxMeasure, Segmented

MEAN_COSINE = {2: 2 / np.pi, 3: 1 / 2}
_LONGEST_SQUARED = {2: 13, 3: 9}
_LARGEST_WEIGHT = {2: 2.0, 3: 1.0}  # larger weights would amplify noise
CLEAR = 0.1  # a phase is clear of the walls if it has less than this of its share on them
# The solution for cubic voxels, by kind. Keeping it spares most runs the import of the solver.
ON_CUBES = {
    (0, 0, 1): 6.0,
    (0, 0, 2): -3.0,
    (0, 0, 3): 0.15688843235624442,
    (0, 1, 1): 0.12229411541906096,
    (0, 2, 2): 0.04779327372624968,
    (1, 1, 1): -0.17462997176126396,
    (1, 1, 2): 0.06381984042656962,
    (1, 2, 2): 0.4557822845411174,
}


@functools.cache
def offsets(ndim: int) -> Integers:
    """One of each two opposite offsets. Their order is part of the result format."""
    steps = itertools.product(range(-REACH, REACH + 1), repeat=ndim)
    return np.array(
        [d for d in steps if d > (0,) * ndim and np.dot(d, d) <= _LONGEST_SQUARED[ndim]]
    )


def counted_offsets(spacing: Sequence[float]) -> Integers:
    """Their numbers. On cubes, the twelve like (0, 1, 2) would gain flat interfaces 0.03%."""
    steps = np.sort(abs(offsets(len(spacing))))
    cubes = len(spacing) == 3 and round(max(spacing) / min(spacing), 6) == 1
    return np.flatnonzero((steps != (0, 1, 2)).any(1)) if cubes else np.arange(len(steps))


def surface_from_counts(counts: Floats, weights: Sequence[float]) -> float:
    """In units of the finest voxel size, from rows of changes and of pairs."""
    used = np.flatnonzero(weights)
    rates = ratio(*counts[:, used])
    return float(np.maximum(rates @ np.take(weights, used), 0)) if len(used) else np.nan


def neighbour_weights(spacing: Sequence[float]) -> Floats:
    """The weights of the plain count, which sees only neighbours along the axes."""
    steps = offsets(len(spacing))
    lengths = np.linalg.norm(steps * np.divide(spacing, min(spacing)), axis=1)
    plain: Floats = (abs(steps).sum(1) == 1) / (len(spacing) * MEAN_COSINE[len(spacing)] * lengths)
    return plain


def offset_weights(spacing: Sequence[float], usable: Sequence[bool]) -> tuple[float, ...]:
    """A weight for each offset. `usable` is false for those that the sample is too thin to hold."""
    relative = np.round(np.divide(spacing, min(spacing)), 6)
    # Offsets are of one kind if the voxel's symmetry makes them alike. Kinds are described without
    # the order of the axes, so that swapping axes gives the very same weights.
    kind_of = [tuple(sorted(zip(relative, abs(d), strict=True))) for d in offsets(len(spacing))]
    lacking = {kind for kind, ok in zip(kind_of, usable, strict=True) if not ok}
    kinds = tuple(sorted(set(kind_of) - lacking))
    on_cubes = kinds == tuple(tuple((1.0, step) for step in kind) for kind in ON_CUBES)
    shares = dict(zip(kinds, ON_CUBES.values() if on_cubes else solve_weights(kinds), strict=True))
    return tuple(shares.get(kind, 0.0) / kind_of.count(kind) for kind in kind_of)


@functools.cache
def solve_weights(kinds: tuple[tuple[tuple[float, int], ...], ...]) -> list[float]:
    from scipy.optimize import linprog

    if not kinds:
        return []
    ndim, spacing = len(kinds[0]), [size for size, _ in kinds[0]]
    steps = offsets(ndim)
    members = [
        np.array([d for d in steps if tuple(sorted(zip(spacing, abs(d), strict=True))) == kind])
        * spacing
        for kind in kinds
    ]
    lengths = np.array([np.linalg.norm(member[0]) for member in members])
    normals = _normals(ndim, abs(steps) / spacing)
    first_order = MEAN_COSINE[ndim] * lengths
    response = np.stack([abs(normals @ m.T).mean(1) for m in members], 1) / first_order
    ones = np.ones((len(normals), 1))
    limits = [_LARGEST_WEIGHT[ndim] * len(member) for member in members]
    for orders in (3, 2, 1):  # a thin sample has too few lengths to cancel every order
        solution = linprog(
            c=[0] * len(kinds) + [1],
            A_ub=np.block([[response, -ones], [-response, -ones]]),
            b_ub=np.concatenate([ones, -ones]).ravel(),
            A_eq=[[*lengths**power, 0] for power in range(orders)],
            b_eq=[1, 0, 0][:orders],
            bounds=[*((-limit, limit) for limit in limits), (0, None)],
        )
        if solution.success:
            break
    return [float(weight) for weight in solution.x[:-1] / first_order]


def _normals(ndim: int, lattice: Floats) -> Floats:
    """Directions over one octant, and those of the lattice planes, where the error peaks."""
    angles = np.linspace(0, np.pi / 2, 31 if ndim == 3 else 361)
    spread = np.stack([np.cos(angles), np.sin(angles)], 1)
    if ndim == 3:
        spread = np.array([[z, r * y, r * x] for z, r in spread for y, x in spread])
    return unit_vectors(np.vstack([spread, np.unique(lattice, axis=0)]))


def clear_of_walls(sums: Sums) -> float | None:
    """The void's share of the walls, if one phase keeps clear of them, as a particle does."""
    if "walls" not in sums.tables:  # a stored result may lack them
        return None
    walls = sums.tables["walls"].sum(0)
    faces = abs(offsets(sum(f"pairs{axis}" in sums.tables for axis in range(3)))).sum(1) == 1
    on_walls = ratio(*walls[1:, faces].sum(1))
    porosity = ratio(*sums.tables["pairs0"][..., 2, 0].sum(0))
    clear = on_walls < CLEAR * porosity or 1 - on_walls < CLEAR * (1 - porosity)
    return float(on_walls) if clear else None


def closed_offsets(sums: Sums) -> Floats:
    """The table `offsets`, with the whole surface of a phase that keeps clear of the walls.

    The usual rates suppose that the medium goes on beyond a wall. Here the other phase does, so a
    step out of the clear one is a change, less the share that its contact with the walls explains.
    """
    if (on_walls := clear_of_walls(sums)) is None:
        return sums.tables["offsets"]
    changes, pairs = sums.tables["offsets"].swapaxes(0, 1)
    halves, from_void, steps = sums.tables["walls"].swapaxes(0, 1)
    out = (from_void - on_walls * steps) * (1 if on_walls < 0.5 else -1)
    # Lines in the sample's corners have no pair, and so the pairs fall short of the voxels.
    short = ratio(pairs.sum(0), pairs.sum(0).max())
    return np.stack([(changes - halves + 2 * out) * short, pairs], 1)


class Offsets(BoxMeasure):
    name = "offsets"
    cost = 0.9

    def tables(self, lattice: Lattice) -> dict[str, Shape]:
        count = len(offsets(len(lattice.axes)))
        return {"offsets": (2, count), "walls": (COUNTS - 2, count)}

    def adjusted(self, sums: Sums, provenance: Provenance) -> Tables:
        return {"offsets": closed_offsets(sums)} if "walls" in sums.tables else {}

    def add(self, source: Segmented, box: Box, tables: Tables) -> None:
        lattice, column, slab, phases = source
        counted, steps = _counted(lattice.options.voxel_size, lattice.axes, column.order)
        first, counts = column.index(box, slab.start), np.zeros((COUNTS, len(steps)))
        add_offset_counts(phases, first, box_shape(box), column.strides, steps, counts)
        tables["offsets"][:, counted] += counts[:2]
        tables["walls"][:, counted] += counts[2:]


@functools.cache
def _counted(voxel_size: tuple[float, ...], axes: Shape, order: Shape) -> tuple[Integers, Integers]:
    """The numbers of the offsets that are counted, and their steps in a column's order."""
    counted = counted_offsets(voxel_size)
    steps = np.zeros((len(counted), 3), np.int64)
    steps[:, [order.index(axis) for axis in axes]] = offsets(len(axes))[counted]
    return counted, steps
