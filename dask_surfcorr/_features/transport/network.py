"""The blocks' networks as one, and the flow through that.

A node is named by a voxel and a kind: a piece of void, or a port on a face across axis 0, 1 or 2.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from dask_surfcorr._core.arrays import Edges, Floats, Integers, Shape, Values
from dask_surfcorr._features.transport import multigrid
from dask_surfcorr._features.transport.body import Body
from dask_surfcorr._features.transport.findings import flow_sums, picture
from dask_surfcorr._features.transport.mesh import goes_round
from dask_surfcorr._features.transport.solvers import relax

# A link's doubts are its relative gain and misfit, as in a `Finding`.
LINK = np.dtype([("low", "i8"), ("high", "i8"), ("conductance", "f4"), ("doubts", "f4", 2)])
PIECE = 3
TOLERANCE = 1e-7  # conductances differ far more than voxels' do, so steps gain less


def named(at: Any, kind: Any, shape: Shape) -> Integers:
    return 4 * np.ravel_multi_index(at, np.add(shape, 1)) + kind  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False)
class Network:
    """Networks add in any order: a port that both its blocks have reached is joined through."""

    links: tuple[Values, ...] = ()  # in runs, so that adding copies none
    halves: Values = field(default_factory=lambda: np.empty(0, LINK))  # from a piece to a port

    def __add__(self, other: "Network") -> "Network":
        halves = np.concatenate([self.halves, other.halves])
        halves = halves[np.argsort(halves["high"], kind="stable")]
        met = np.flatnonzero(np.diff(halves["high"]) == 0)
        joined = in_parallel(in_series(halves[met], halves[met + 1]))
        return Network((*self.links, *other.links, joined), np.delete(halves, np.r_[met, met + 1]))

    def to_arrays(self) -> dict[str, Values]:
        return {"links": np.concatenate([self.halves[:0], *self.links]), "halves": self.halves}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Values]) -> Self:
        return cls((arrays["links"],), arrays["halves"])


def in_series(first: Values, second: Values) -> Values:
    """The links between two pieces, from their halves to the same ports."""
    live = (first["conductance"] > 0) & (second["conductance"] > 0)
    first, second = first[live], second[live]
    a, b = (each["conductance"].astype(float)[:, None] for each in (first, second))
    first["low"], first["high"] = np.sort([first["low"], second["low"]], axis=0)
    first["doubts"] = (b * first["doubts"] + a * second["doubts"]) / (a + b)
    first["conductance"] = (a * b / (a + b))[:, 0]
    return first


def in_parallel(links: Values) -> Values:
    """One link for each pair of nodes, in order."""
    links = links[np.lexsort((links["high"], links["low"]))]
    starts = np.flatnonzero(np.diff(links["low"], prepend=-1) | np.diff(links["high"], prepend=-1))
    merged, each = links[starts], links["conductance"].astype(float)
    merged["conductance"] = total = np.add.reduceat(each, starts)
    merged["doubts"] = np.add.reduceat(each[:, None] * links["doubts"], starts) / total[:, None]
    return merged


def solve_network(links: Values, body: Body, cells: Edges, axis: int) -> tuple[Floats, Floats]:
    """Ports are left only on the volume's sides and the sample's ends."""
    names, nodes = np.unique(np.r_[links["low"], links["high"]], return_inverse=True)
    low, high = nodes.reshape(2, -1).astype(np.uint32)
    at = list(np.unravel_index(names // 4, np.add(body.shape, 1)))
    space, ends, count = body.space_along(axis), body.ends(axis), len(names)
    number, rise = np.arange(count, dtype=np.uint32), at[axis][high] - at[axis][low]
    for each, side in space.sides.items():
        ports = names % 4 == each
        if side == "open":
            number[ports & np.isin(at[each], (ends.start, ends.stop))] = count
        elif side == "periodic":
            first = np.flatnonzero(ports & (at[each] == 0))
            period = named(np.multiply(body.shape, np.arange(3) == each), 0, body.shape)
            _, last, own = np.intersect1d(names, names[first] + period, True, return_indices=True)
            number[last] = first[own]
    spans = goes_round(count + 1, number[low], number[high], rise)[number[low]]
    links, low, high = links[spans], low[spans], high[spans]

    conductance, fall = (
        links["conductance"].copy(),
        (rise[spans] * space.spacing[axis]).astype("f4"),
    )
    cell = [np.searchsorted(e[1:-1], x, "right") for e, x in zip(cells, at, strict=True)]
    edges = multigrid.Edges(number[low], number[high], conductance)
    graph = multigrid.Graph(edges, np.zeros(count, np.float32), multigrid.packed(cell, (1, 1, 1)))
    relax(graph, *edges, fall, TOLERANCE)
    centres = np.convolve(cells[axis], [0.5, 0.5], "valid")[cell[axis]]
    centres = np.where(names % 4 == axis, at[axis], centres)
    power, carried = conductance * fall**2, conductance * fall * (centres[high] - centres[low])
    columns = [  # half of a link's goes to each end
        (np.bincount(low, each, count) + np.bincount(high, each, count)) / 2
        for each in (carried, power, *(power * links["doubts"].T))
    ]
    at = [np.minimum(x, n - 1) for x, n in zip(at, body.shape, strict=True)]
    return flow_sums(body, axis, at, *columns), picture(body, axis, at, columns[0], cells)
