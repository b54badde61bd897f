"""One multigrid for every solver: on a graph, merging only nodes that are connected.

The matrix is (A x)_i = ground_i x_i + Σ_j w_ij (x_i − x_j). Node number n, one past the last, is
the ground. Vectors are float32 and sums float64.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Values
from dask_surfcorr._core.stopping import raise_if_stopped
from dask_surfcorr._jit import bare, inline
from dask_surfcorr.errors import InputError

Vector = NDArray[np.float32]
Nodes = NDArray[np.uint32]
Keys = NDArray[np.int64]

KEY_BITS = 21  # of each of a node's three coordinates
_TOP_BITS = 1 << KEY_BITS - 1 | 1 << 2 * KEY_BITS - 1
WEAK = 0.02  # of both its nodes' diagonals; such an edge does not merge them
GROUNDED = 0.6  # of its diagonal; such a node needs no coarser level
MOST_STEPS = 3000


class Edges(NamedTuple):
    low: Nodes
    high: Nodes
    weight: Vector


class Graph:
    """A graph Laplacian and its coarser copies. `keys` holds the nodes' packed coordinates.

    A constant on each merged node corrects too little, so the correction is boosted. A `boost`
    under 2 keeps the cycle positive if the coarser level is visited `twice`.
    """

    def __init__(self, edges: Edges, ground: Vector, keys: Keys, twice: bool = True) -> None:
        self.size, self.ground = len(keys), ground
        diagonal = np.empty_like(ground)
        self.edges = _in_order(edges, ground, diagonal)
        self._inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
        self.floats = not diagonal.all()  # some cluster has no way to the ground
        self._parent, keys = _merged(self.edges, ground, diagonal, keys >> 1 & ~_TOP_BITS)
        self._coarse, self._twice = None, twice and 2.5 * len(keys) < self.size
        self._boost = 1.7 if self._twice else 1.0 if twice else 1.5
        if len(keys):
            low, high, weight = self.edges
            below = np.zeros(len(keys) + 1, np.float32)
            add_at(below, self._parent, ground)
            edges = Edges(self._parent.take(low), self._parent.take(high), weight)
            self._coarse = Graph(edges, below[:-1], keys, twice)
            self.floats |= self._coarse.floats

    def times(self, x: Vector, out: Vector) -> Vector:
        _multiply(*self.edges, self.ground, x, out)
        return out

    def cycle(self, b: Vector, x: Vector) -> Vector:
        """An approximate solution, which is symmetric and positive as a function of `b`."""
        coarse, spare = self._coarse, np.empty(self.size, np.float32)
        residual, step, left, more = np.zeros((4, coarse.size + 1 if coarse else 1), np.float32)
        _sweep_forward(*self.edges, self._inverse, b, x, spare)
        if coarse:
            add_at(residual, self._parent, spare)
            coarse.cycle(residual, step)
            if self._twice:
                step += coarse.cycle(residual - coarse.times(step, left), more)
            step *= self._boost
        _sweep_back(*self.edges, self._inverse, b, x, spare, self._parent, step)
        return x

    def solve(self, b: Vector, tolerance: float, energy: float = 0.0) -> tuple[Vector, int]:
        """Conjugate gradients, until a step moves `energy` − b·x by that share of itself.

        Also the number of steps. They end too where float32 can tell no more.
        """
        x, direction, z = (np.zeros(self.size, np.float32) for _ in range(3))
        residual, before, floor = b.astype(np.float32), 1.0, 1e-5 * energy
        for steps in range(1, MOST_STEPS):
            raise_if_stopped()
            size = dot(residual, self.cycle(residual, z))
            combine(direction, size / before, 1.0, z, 0.0, z)
            if not (curvature := dot(direction, self.times(direction, z))) > 0:
                return x, steps
            length, before = size / curvature, size
            combine(x, 1.0, length, direction, 0.0, direction)
            combine(residual, 1.0, -length, z, 0.0, z)
            energy -= length * size
            if length * size < tolerance * max(abs(energy), floor):
                return x, steps
        raise not_converged()


def not_converged() -> InputError:
    return InputError(
        f"The transport solver did not converge in {MOST_STEPS} steps, as very unequal voxel "
        "sizes can cause. Check voxel_size, or resample the volume."
    )


def packed(coordinates: Sequence[Values], spacing: tuple[float, ...]) -> Keys:
    """In lengths, not voxels, so that the finest axes are merged first."""
    keys = np.zeros(len(coordinates[0]), np.int64)
    for along, size in zip(coordinates, spacing, strict=True):
        keys <<= KEY_BITS
        keys |= (along if size == 1 else (along * size).astype(np.int64)) & (1 << KEY_BITS) - 1
    return keys


def clusters(count: int, low: Nodes, high: Nodes, joins: NDArray[np.bool_]) -> Nodes:
    """For each node, the first of those to which the edges that `joins` marks connect it."""
    first = np.arange(count, dtype=np.uint32)
    _unite(first, low, high, joins)
    return first


def _in_order(edges: Edges, ground: Vector, diagonal: Vector) -> Edges:
    """By their higher node, and each pair once. Edges to the ground are added to `ground`."""
    starts = np.zeros(len(ground) + 2, np.uint32)
    _count_rows(*edges, ground, starts)
    low, high, weight = (np.empty(starts[-1], each.dtype) for each in edges)
    _fill_rows(*edges, starts, low, high, weight)
    diagonal[:] = ground
    count = _add_repeats(low, high, weight, np.zeros(len(ground), np.uint32), diagonal)
    return Edges(*(x if count == len(x) else x[:count].copy() for x in (low, high, weight)))


def _merged(edges: Edges, ground: Vector, diagonal: Vector, keys: Keys) -> tuple[Nodes, Keys]:
    """Each node's number on the next level, and the keys there."""
    kept, joins = ground < GROUNDED * diagonal, np.empty(len(edges.low), bool)
    _mark_joins(*edges, keys, kept, diagonal * np.float32(WEAK * keys.any()), joins)
    first = clusters(len(keys), edges.low, edges.high, joins)
    leaders = np.flatnonzero(kept & (first == np.arange(len(keys), dtype=np.uint32)))
    number = np.full(len(keys), len(leaders), np.uint32)
    number[leaders] = np.arange(len(leaders))
    return number.take(first), keys[leaders]


@bare
def _count_rows(low: Nodes, high: Nodes, weight: Vector, ground: Vector, starts: Nodes) -> None:
    for e in range(len(low)):
        a, b = min(low[e], high[e]), max(low[e], high[e])
        if a < b < len(ground):
            starts[b + 2] += 1
        elif a < b:
            ground[a] += weight[e]
    for i in range(1, len(starts)):
        starts[i] += starts[i - 1]


@bare
def _fill_rows(
    low: Nodes, high: Nodes, weight: Vector, starts: Nodes, lows: Nodes, highs: Nodes, out: Vector
) -> None:
    for e in range(len(low)):
        a, b = min(low[e], high[e]), max(low[e], high[e])
        if a < b < len(starts) - 2:
            at = starts[b + 1]
            lows[at], highs[at], out[at], starts[b + 1] = a, b, weight[e], at + 1


@bare
def _add_repeats(low: Nodes, high: Nodes, weight: Vector, last: Nodes, diagonal: Vector) -> int:
    count = 0
    for e in range(len(low)):
        a, b, w = low[e], high[e], weight[e]
        diagonal[a] += w
        diagonal[b] += w
        at = last[a]
        if at < count and high[at] == b and low[at] == a:
            weight[at] += w
        else:
            low[count], high[count], weight[count], last[a] = a, b, w, count
            count += 1
    return count


@bare
def _mark_joins(
    low: Nodes,
    high: Nodes,
    weight: Vector,
    keys: Keys,
    kept: NDArray[np.bool_],
    weak: Vector,
    joins: NDArray[np.bool_],
) -> None:
    for e in range(len(low)):
        a, b = low[e], high[e]
        joins[e] = (keys[a] == keys[b]) & kept[a] & kept[b] & (weight[e] >= min(weak[a], weak[b]))


@inline
def _root(first: Nodes, node: np.uint32) -> np.uint32:
    while first[node] != node:
        first[node] = first[first[node]]
        node = first[node]
    return node


@bare
def _unite(first: Nodes, low: Nodes, high: Nodes, joins: NDArray[np.bool_]) -> None:
    for e in range(len(low)):
        if joins[e]:
            a, b = _root(first, low[e]), _root(first, high[e])
            first[max(a, b)] = min(a, b)
    for i in range(len(first)):
        first[i] = first[first[i]]


@bare
def _multiply(
    low: Nodes, high: Nodes, weight: Vector, ground: Vector, x: Vector, out: Vector
) -> None:
    for i in range(len(ground)):
        out[i] = ground[i] * x[i]
    for e in range(len(low)):
        a, b = low[e], high[e]
        current = weight[e] * (x[b] - x[a])
        out[a] -= current
        out[b] += current


@bare
def _sweep_forward(
    low: Nodes, high: Nodes, weight: Vector, inverse: Vector, b: Vector, x: Vector, left: Vector
) -> None:
    """Gauss–Seidel from zero, and its residual. Edges in order need no loop over rows."""
    for i in range(len(inverse)):
        x[i], left[i] = inverse[i] * b[i], 0
    for e in range(len(low)):
        x[high[e]] += weight[e] * inverse[high[e]] * x[low[e]]
    for e in range(len(low)):
        left[low[e]] += weight[e] * x[high[e]]


@bare
def _sweep_back(
    low: Nodes,
    high: Nodes,
    weight: Vector,
    inverse: Vector,
    b: Vector,
    x: Vector,
    spare: Vector,
    parent: Nodes,
    step: Vector,
) -> None:
    """The coarse `step`, and then Gauss–Seidel in the other direction."""
    for i in range(len(inverse)):
        spare[i], x[i] = x[i] + step[parent[i]], inverse[i] * b[i]
    for e in range(len(low)):
        x[high[e]] += weight[e] * inverse[high[e]] * spare[low[e]]
    for back in range(len(low)):
        k = np.uint64(len(low) - 1 - back)
        x[low[k]] += weight[k] * inverse[low[k]] * x[high[k]]


@bare
def add_at(out: Vector, places: Nodes, values: Vector) -> None:
    for i in range(len(places)):
        out[places[i]] += values[i]


@bare
def dot(x: Vector, y: Vector) -> float:
    """In four sums, which the CPU can add at once."""
    a = b = c = d = 0.0
    for quarter in range(len(x) // 4):
        i = 4 * quarter
        a, b = a + x[i] * y[i], b + x[i + 1] * y[i + 1]
        c, d = c + x[i + 2] * y[i + 2], d + x[i + 3] * y[i + 3]
    for i in range(len(x) // 4 * 4, len(x)):
        a += x[i] * y[i]
    return a + b + c + d


@bare
def combine(x: Vector, a: float, b: float, y: Vector, c: float, z: Vector) -> None:
    """x = a x + b y + c z."""
    p, q, r = np.float32(a), np.float32(b), np.float32(c)
    for i in range(len(x)):
        x[i] = p * x[i] + q * y[i] + r * z[i]
