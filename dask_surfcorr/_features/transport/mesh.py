"""A box of voxels as a graph: its void voxels, and the open faces between them."""

import itertools
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Bytes
from dask_surfcorr._jit import bare

from .multigrid import Edges, Graph, Keys, Nodes, Vector, clusters, packed

SOLID, VOID, OUTSIDE = 0, 1, 4  # a face's state is the sum of its two voxels'
HALF, OPEN = VOID + SOLID, VOID + VOID
RIM = 2  # voxels of padding
NONE = np.uint32(2**32 - 1)

Side = Literal["mirror", "open", "periodic"]
Places = NDArray[np.intp]


class Space(NamedTuple):
    """What lies beyond a box along each of the volume's own axes, and the voxel's three sizes."""

    sides: dict[int, Side]
    spacing: tuple[float, ...]

    def opened(self, *axes: int) -> "Space":
        return self._replace(sides=self.sides | dict.fromkeys(axes, "open"))


class Grid:
    """The voxels with a rim, in a flat array: a neighbour is a fixed stride away."""

    def __init__(self, voxels: Bytes, space: Space) -> None:
        self.space = space
        self.rim = [RIM * (axis in space.sides) for axis in range(3)]
        cells = np.pad(voxels, [(rim, rim) for rim in self.rim])
        self.shape, self.cells = cells.shape, cells.ravel()
        self.strides = {axis: cells.strides[axis] for axis in space.sides}
        self.places = np.flatnonzero(self.cells == VOID)
        for axis, side in space.sides.items():
            self.fill_rim(self.cells, axis, OUTSIDE if side == "mirror" else None)

    def fill_rim(self, flat: NDArray[Any], axis: int, value: Any) -> None:
        """With the far side if it is periodic, else with a value, or else with the last plane."""
        planes = np.moveaxis(flat.reshape(self.shape), axis, 0)
        length = len(planes) - 2 * RIM
        for at in (*range(-RIM, 0), *range(length, length + RIM)):
            if self.space.sides[axis] == "periodic":
                planes[RIM + at] = planes[RIM + at % length]
            else:
                planes[RIM + at] = planes[RIM + (at > 0) * (length - 1)] if value is None else value

    def numbered(self, places: Places) -> Nodes:
        number = np.full(len(self.cells), NONE)
        number[places] = np.arange(len(places), dtype=np.uint32)
        for axis, side in self.space.sides.items():
            if side == "periodic":
                self.fill_rim(number, axis, None)
        return number

    def states(self, axis: int) -> Bytes:
        """Of the face before each voxel."""
        return self.cells + np.roll(self.cells, self.strides[axis])

    def coordinates(self, places: Places) -> list[NDArray[np.int32]]:
        rest, found = places.astype(np.int32), []
        for length, rim in zip(self.shape[::-1], self.rim[::-1], strict=True):
            before = rest // length
            found.append(rest - before * length - rim)
            rest = before
        return found[::-1]

    def keys(self, places: Places) -> Keys:
        return packed(self.coordinates(places), self.space.spacing)

    def cut_off(self, times: Vector) -> Vector:
        """The share of each voxel's value that may be due to the box's sides, were they not there.

        Their effect fades over the root of its time to diffuse to a wall, as it does in a slit.
        """
        at, gap = self.coordinates(self.places), np.float32(np.inf)
        for axis in self.strides:
            last = self.shape[axis] - 2 * RIM - 1
            gap = np.minimum(gap, np.minimum(at[axis], last - at[axis]) * self.space.spacing[axis])
        return 3 * np.exp(-0.9 * gap / np.sqrt(times + 1e-9), dtype=np.float32)  # type: ignore[no-any-return]

    def laplacian(
        self, places: Places, states: Bytes, links: dict[int, tuple[Vector, Vector]]
    ) -> Graph:
        """−∇² on these places.

        For each axis, `links` has each place's weight, and the share of it that goes to the
        ground for each state of its neighbour.
        """
        number, ground = self.numbered(places), np.zeros(len(places), np.float32)
        low, high = np.empty((2, len(links) * len(places)), np.uint32)
        weight, count = np.empty(len(low), np.float32), 0
        for axis, link in links.items():
            stride = self.strides[axis]
            count = _link(places, stride, number, states, *link, ground, low, high, weight, count)
        del number
        edges = Edges(low[:count], high[:count], weight[:count])
        return Graph(edges, ground, self.keys(places), twice=False)


class Mesh(Grid):
    """The open faces, axis by axis. Those at an open side lead to node `size`, the reservoir."""

    def __init__(self, voxels: Bytes, space: Space) -> None:
        super().__init__(voxels, space)
        self.size, number = len(self.places), self.numbered(self.places)
        self.faces: dict[int, Places] = {}  # each at the place of the voxel after it
        for axis, stride in self.strides.items():
            faces = self.places[self.cells.take(self.places - stride) == VOID]
            if space.sides[axis] == "open":
                self.fill_rim(number, axis, self.size)
                after = self.places + stride
                faces = np.concatenate([faces, after[number.take(after) == self.size]])
            self.faces[axis] = faces
        ends = itertools.pairwise(np.cumsum([0, *map(len, self.faces.values())]))
        self.parts = {axis: slice(*each) for axis, each in zip(self.faces, ends, strict=True)}
        self.low = np.concatenate([number.take(f - self.strides[a]) for a, f in self.faces.items()])
        self.high = np.concatenate([number.take(faces) for faces in self.faces.values()])

    def lengths(self, axis: int) -> Vector:
        """In voxels, between the centres that each face joins: a half at a reservoir."""
        own = self.parts[axis]
        ends = np.maximum(self.low[own], self.high[own]) == self.size
        return np.where(ends, np.float32(0.5), np.float32(1))

    def drive(self, axis: int) -> Vector:
        """The fall in potential across each face, under a unit gradient."""
        fall = np.zeros(len(self.low), np.float32)
        fall[self.parts[axis]] = self.lengths(axis) * self.space.spacing[axis]
        return fall

    def graph(self, conductance: Vector) -> Graph:
        edges = Edges(self.low, self.high, conductance)
        return Graph(edges, np.zeros(self.size, np.float32), self.keys(self.places))


def spanning(voxels: Bytes, space: Space, axis: int) -> Bytes:
    """With the void filled that does not join the axis's ends, or if periodic go round it."""
    from scipy import ndimage

    labels, count = ndimage.label(voxels == VOID)
    ends = {a: (labels.take(-1, a).ravel(), labels.take(0, a).ravel()) for a in space.sides}
    spans = np.zeros(count + 1, bool)
    if space.sides[axis] == "periodic":
        pairs = []
        for a, (last, first) in ends.items():
            joints = np.stack([last, first, np.full_like(last, a == axis)])
            pairs.append(np.unique(joints[:, (last > 0) & (first > 0)], axis=1))
        spans = goes_round(count + 1, *np.concatenate(pairs, axis=1))
    else:
        spans[np.intersect1d(*ends[axis])] = True
    spans[0] = True
    return voxels * spans.take(labels)  # type: ignore[no-any-return]


def goes_round(count: int, low: Any, high: Any, laps: Any) -> NDArray[np.bool_]:
    """Whether each node's cluster has a loop whose edges' `laps` do not add up to zero."""
    from scipy.sparse import coo_array, csgraph

    low, high = np.asarray(low, np.uint32), np.asarray(high, np.uint32)
    first = clusters(count, low, high, np.ones(len(low), bool))
    # One more node holds all clusters, so that one search gives each a spanning tree.
    ends = np.append(low, first), np.append(high, np.full_like(first, count))
    graph = coo_array((np.ones(len(ends[0]), bool), ends), (count + 1, count + 1))
    _, parent = csgraph.breadth_first_order(graph, count, directed=False)
    level, parent[count] = np.zeros(count + 1, np.int64), count
    down, up = parent[high] == low, parent[low] == high
    level[high[down]], level[low[up]] = laps[down], -laps[up]
    while (parent != count).any():  # each round doubles the way up that a level covers
        level, parent = level + level[parent], parent[parent]
    return np.isin(first, first[low[level[low] + laps != level[high]]])


@bare
def _link(
    places: Places,
    stride: int,
    number: Nodes,
    states: Bytes,
    weights: Vector,
    grounded: Vector,
    ground: Vector,
    low: Nodes,
    high: Nodes,
    weight: Vector,
    count: int,
) -> int:
    for i in range(len(places)):
        before, after = places[i] - stride, places[i] + stride
        ground[i] += weights[i] * (grounded[states[before]] + grounded[states[after]])
        low[count], high[count], weight[count] = number[before], i, weights[i]
        count += number[before] != NONE
    return count
