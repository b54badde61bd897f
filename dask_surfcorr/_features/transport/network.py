"""Blocks of voxels as small networks of resistors, and the flow through all of them joined.

A node is named by a voxel and a kind: a piece of void, or a port on a face across axis 0, 1 or 2.

Each block is cut into cells, and a cell's void into connected pieces, so that a seal parts the
network as it parts the void. A piece has an arm to each side of its cell. The block and a margin
are solved under a gradient along each axis, and an arm's conductance is its flux over its fall
in pressure, both as a root mean square over those solves.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Edges, Floats, Integers, Shape, Values

from . import multigrid
from .body import Body
from .findings import flow_sums, picture
from .mesh import Mesh, goes_round
from .multigrid import clusters
from .solvers import Conduction, Stokes, relax

# A link's doubts are its relative gain and misfit, as in a `Finding`.
LINK = np.dtype([("low", "i8"), ("high", "i8"), ("conductance", "f4"), ("doubts", "f4", 2)])
PIECE = 3
TOLERANCE = 1e-7  # conductances differ far more than voxels' do, so steps gain less
SMALL = 0.1  # of the void in an average cell; such a piece joins a neighbour
SHORT_CIRCUIT = 0.0125  # the error from the open sides, for each margin's width in a cell
# A piece conducts too little by this share of its misfit, on sandstone and on spheres alike.
LOSS = {Conduction: 0.25, Stokes: 0.1}
STILL = 1e-3  # of the gradient; an arm with less fall keeps the conductance of its faces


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

    def all_links(self) -> Values:
        return np.concatenate([np.empty(0, LINK), *self.links])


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

    conductance = links["conductance"].copy()
    fall = (rise[spans] * space.spacing[axis]).astype("f4")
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


class Block(NamedTuple):
    """Places are counted from the volume's corner."""

    cells: Edges
    margin: Shape
    shape: Shape  # of the volume
    ends: Edges  # the planes whose ports may become reservoirs, and so are never joined through
    void: Values  # as it was read, with the margin


def upscale(solver: Conduction | Stokes, block: Block) -> Network:
    mesh, corner = solver.mesh, np.subtract([edges[0] for edges in block.cells], block.margin)
    at = [  # the reservoir is in no cell
        np.append(x + int(start), np.int32(-(2**30)))
        for x, start in zip(mesh.coordinates(mesh.places), corner, strict=True)
    ]
    piece, inside, faces = _pieces(solver, at, block)
    if not len(faces):
        return Network()
    axis = np.array(list(mesh.parts))[np.digitize(faces, [own.stop for own in mesh.parts.values()])]
    nodes = np.stack([mesh.low[faces], mesh.high[faces]])
    at = [x[nodes] for x in at]
    side, face = np.nonzero(inside[nodes])  # of each half of a face that lies in the block
    _, first, owner = np.unique(piece[nodes[side, face]], return_index=True, return_inverse=True)
    number = np.full(len(piece), len(first), np.uint32)
    number[piece[nodes[side, face][first]]] = np.arange(len(first))
    number = np.where(inside, number[piece], len(first))[mesh.low]

    flux, pressure, sums = [], [], np.zeros((3, len(first) + 1))
    cut_off = solver.cut_off()
    for each in mesh.parts:
        flow = solver.solve(each)
        flux.append(flow.flux[faces][face] * (1.0 - 2 * side))
        pressure.append((flow.pressure[nodes] - at[each] * mesh.space.spacing[each]).mean(0)[face])
        power = flow.power.clip(0, 1e30)
        sums += [
            np.bincount(number, x, len(first) + 1) for x in (power, flow.gain, power * cut_off)
        ]
        del flow, power
    widths = np.array([np.diff(edges).mean() for edges in block.cells])
    plain = solver.conductance[faces][face] * 2 / widths[axis[face]]
    arm, halves = 6 * owner + 2 * axis[face] + side, np.zeros(len(face), LINK)
    halves["conductance"], misfit = _fitted(
        arm, np.array(flux), np.array(pressure), plain, STILL * widths.max()
    )
    halves["conductance"] *= 1 + LOSS[type(solver)] * misfit[owner]
    gain, lost = (sums[1:, :-1] / (sums[0, :-1] + 1e-30)).clip(0, 3)  # as in a lone voxel
    lost += SHORT_CIRCUIT * max(widths[each] / block.margin[each] for each in mesh.parts)
    halves["doubts"] = np.stack([gain, misfit + lost], axis=1)[owner]
    halves["low"] = named([x[side, face][first] for x in at], PIECE, block.shape)[owner]
    real = block.void[tuple(x - start for x, start in zip(at, corner, strict=True))].all(axis=0)
    halves["high"] = _ports(mesh, [x[1] for x in at], axis, real, block)[face]
    return _joined(in_parallel(halves), block)


def _joined(halves: Any, block: Block) -> Network:
    at = np.unravel_index(halves["high"] // 4, np.add(block.shape, 1))
    kept = np.choose(
        halves["high"] % 4, [np.isin(*pair) for pair in zip(at, block.ends, strict=True)]
    )
    _, piece, ports = np.unique(halves["low"], return_inverse=True, return_counts=True)
    halves["conductance"] *= kept | (ports[piece] > 1)  # a dead end is left out
    return Network((halves[kept],)) + Network(halves=halves[~kept])


def _pieces(solver: Conduction | Stokes, at: list[Any], block: Block) -> tuple[Any, Any, Integers]:
    """Each voxel's piece, whether it is in the block, and the faces that bound the pieces there."""
    mesh, cells = solver.mesh, block.cells
    cell, (inside, near) = np.zeros(mesh.size + 1, np.int32), np.ones((2, mesh.size + 1), bool)
    for x, edges, margin in zip(at, cells, block.margin, strict=True):
        # A pore that the block's side cuts is not a new piece.
        depth = min((edges[1] - edges[0]) // 4, margin)
        inside &= (x >= edges[0]) & (x < edges[-1])
        near &= (x >= edges[0] - depth) & (x < edges[-1] + depth)
        cell = cell * len(edges) + np.searchsorted(edges[1:-1], x, "right").astype(np.int32)
    joins = (cell[mesh.low] == cell[mesh.high]) & near[mesh.low] & near[mesh.high]
    piece = clusters(mesh.size + 1, mesh.low, mesh.high, joins)
    below, above = inside[mesh.low], inside[mesh.high]

    between = np.flatnonzero(below & above & ~joins)
    pairs = np.zeros(len(between), LINK)
    pairs["low"], pairs["high"] = piece[mesh.low[between]], piece[mesh.high[between]]
    pairs["conductance"] = solver.conductance[between]
    pairs = np.sort(in_parallel(pairs), order="conductance")
    size = np.bincount(piece[inside], minlength=len(piece))
    small = size < SMALL * inside.sum() / np.prod([len(edges) - 1 for edges in cells])
    ends = np.stack([pairs["low"], pairs["high"]], axis=1)
    guests, hosts = ends.ravel(), ends[:, ::-1].ravel()
    moves, host = small[guests] & ~small[hosts], np.arange(len(piece), dtype=np.uint32)
    host[guests[moves]] = hosts[moves]  # the last is the one with the widest way to it
    piece = host[piece]
    bounding = below != above
    bounding[between] = piece[mesh.low[between]] != piece[mesh.high[between]]
    return piece, inside, np.flatnonzero(bounding)


def _fitted(
    arm: Integers, flux: Floats, pressure: Floats, plain: Floats, still: float
) -> tuple[Floats, Floats]:
    """Each half face's part of its arm's conductance, and by what share each piece misfits."""
    count = 6 * (arm.max(initial=-1) // 6 + 1)

    def by_arm(rows: Any) -> Floats:
        return np.array(
            [np.bincount(arm, row, count).reshape(-1, 6) for row in np.atleast_2d(rows)]
        )

    share = np.linalg.norm(flux, axis=0) + still * plain
    weight, moment, current = by_arm(share), by_arm(share * pressure), by_arm(flux)
    with np.errstate(invalid="ignore"):
        centre = moment.sum(2, keepdims=True) / weight.sum(2, keepdims=True)
        fall = np.nan_to_num(centre - moment / weight)
    squares = (current**2).sum(0) + (still * by_arm(plain)[0]) ** 2
    conductance = np.sqrt(squares / ((fall**2).sum(0) + still**2))
    fitted, solved = (conductance * (fall**2).sum(0)).sum(1), (current * fall).sum((0, 2))
    misfit = 1 - np.divide(solved, fitted, out=0 * fitted, where=fitted > 0).clip(0, 1)
    return conductance.ravel()[arm] * share / weight.ravel()[arm], misfit


def _ports(mesh: Mesh, at: list[Any], axis: Integers, real: Values, block: Block) -> Integers:
    """A name for each face, which the blocks on both its sides find alike.

    Open faces that lie side by side, on one side of a cell, all take the name of the first.
    Those that are not `real`, but open only to a reservoir, are kept apart.
    """
    from scipy import ndimage

    names = named(at, axis, block.shape)
    for each in mesh.parts:
        own = np.flatnonzero(axis == each)
        spots = []
        for other, (x, edges) in enumerate(zip(at, block.cells, strict=True)):
            cell = np.searchsorted(edges, x[own], "right") - 1
            spots.append(4 * cell + 2 * real[own] if other == each else x[own] - edges[0] + cell)
        planes = np.zeros([x.max(initial=0) + 1 for x in spots], bool)
        planes[tuple(spots)] = True
        _, first, patch = np.unique(
            ndimage.label(planes)[0][tuple(spots)], return_index=True, return_inverse=True
        )
        names[own] = names[own[first]][patch]
    return names
