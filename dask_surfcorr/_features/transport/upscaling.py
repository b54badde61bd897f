"""A block of voxels as a small network of resistors that carries the same flow.

The block is cut into cells, and a cell's void into connected pieces, so that a seal parts the
network as it parts the void. A piece has an arm to each side of its cell. The block and a margin
are solved under a gradient along each axis, and an arm's conductance is its flux over its fall
in pressure, both as a root mean square over those solves.
"""

from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Edges, Floats, Integers, Shape, Values
from dask_surfcorr._features.transport.mesh import Mesh
from dask_surfcorr._features.transport.multigrid import clusters
from dask_surfcorr._features.transport.network import LINK, PIECE, Network, in_parallel, named
from dask_surfcorr._features.transport.solvers import Conduction, Stokes

SMALL = 0.1  # of the void in an average cell; such a piece joins a neighbour
SHORT_CIRCUIT = 0.0125  # the error from the open sides, for each margin's width in a cell
# A piece conducts too little by this share of its misfit, on sandstone and on spheres alike.
LOSS = {Conduction: 0.25, Stokes: 0.1}
STILL = 1e-3  # of the gradient; an arm with less fall keeps the conductance of its faces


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
