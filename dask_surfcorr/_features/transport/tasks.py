"""What a worker does: count a box, solve it, make it a network, or solve the joined networks."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from dask_surfcorr._core.arrays import Box, Bytes, Edges, Floats, Values, whole
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._engine.work import merged
from dask_surfcorr._io.grid import halves, overlap, padded
from dask_surfcorr._slabs.whole_box import Reader

from . import findings
from .body import Body, census
from .layout import Layout, memory_for, wanted
from .mesh import OUTSIDE, SOLID, VOID, Grid, Mesh, Space, spanning
from .multigrid import add_at
from .network import Block, Network, solve_network, upscale
from .solvers import Conduction, Stokes, survival

FLOWS: dict[str, type[Conduction | Stokes]] = {"tortuosity": Conduction, "permeability": Stokes}
TRAPPING = "survival_time"
MOST_SAMPLED = 512  # blocks


@dataclass(frozen=True, eq=False)
class Networks:
    """One for each cut and kind of flow."""

    each: Mapping[str, Network] = field(default_factory=dict)

    def __add__(self, other: "Networks") -> "Networks":
        return Networks(merged(self.each, other.each))

    def to_arrays(self) -> dict[str, Values]:
        links = {f"{name}/links": network.all_links() for name, network in self.each.items()}
        return links | {f"{name}/halves": network.halves for name, network in self.each.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Values]) -> Self:
        names = {key.rpartition("/")[0] for key in arrays}
        return cls({x: Network((arrays[f"{x}/links"],), arrays[f"{x}/halves"]) for x in names})


class Context(NamedTuple):
    readers: list[Reader]  # one for each cut
    body: Body
    layout: Layout
    memory: int
    links: Mapping[str, Values]  # of the joined networks

    def solver(self, name: str, voxels: Bytes, space: Space) -> Conduction | Stokes:
        return FLOWS[name](Mesh(voxels, space), self.readers[0].sample.options["staircase"])

    def read(self, cut: int, box: Box) -> Bytes:
        """With the margin, which is a mirror image beyond a side that is not periodic."""
        reader, wide = self.readers[cut], padded(box, self.layout.margin)
        held = wide if reader.sample.recipe.periodic else overlap(wide, whole(self.body.shape))
        voxels = reader.phases(held)
        voxels[voxels > VOID] = OUTSIDE
        rims = [(h.start - w.start, w.stop - h.stop) for h, w in zip(held, wide, strict=True)]
        return np.pad(voxels, rims, "symmetric")

    def fitting(self, cut: int, box: Box) -> Iterator[tuple[Edges, Bytes]]:
        """A block's cells and voxels, or those of its parts if it has too much void for a task."""
        cells = tuple(
            tuple(x for x in edges if side.start <= x <= side.stop)
            for edges, side in zip(self.layout.cells, box, strict=True)
        )
        voxels, axis = self.read(cut, box), int(np.argmax([len(edges) for edges in cells]))
        porosity = np.count_nonzero(voxels == VOID) / voxels.size
        fits = memory_for(self.readers[cut].sample, voxels.shape, porosity) <= self.memory
        if fits or len(cells[axis]) == 2:
            yield cells, voxels
            return
        middle = cells[axis][len(cells[axis]) // 2]
        del voxels
        for half in halves(box, axis, middle):
            yield from self.fitting(cut, half)

    def core(self, voxels: Bytes) -> Values:
        """True in the block itself."""
        margin = self.layout.margin
        own = np.ones(np.subtract(voxels.shape, np.multiply(margin, 2)), bool)
        return np.pad(own, np.transpose([margin, margin]))

    @property
    def mirrored(self) -> Space:
        return self.body.space._replace(sides=dict.fromkeys(self.body.space.sides, "mirror"))


def count_box(context: Context, box: Box) -> Sums:
    """By cut, the void's voxels and its walls across the last axis; and what is outside."""
    counts = np.zeros((2, len(context.readers)))
    for cut, reader in enumerate(context.readers):
        voxels = reader.phases(box)
        counts[0, cut] = np.count_nonzero(voxels == VOID)
        for axis in context.body.space.sides:
            planes = np.moveaxis(voxels, axis, 0)
            walls = np.count_nonzero(planes[1:] + planes[:-1] == VOID + SOLID)
            counts[1, cut] += walls / context.body.space.spacing[axis]
    outside = census(voxels > VOID, box, context.body.shape) if voxels.max() > VOID else {}
    return Sums(totals={"void": counts, **outside})


def upscale_block(context: Context, box: Box) -> Networks:
    body, total = context.body, Networks()
    names = [name for name in wanted(context.readers[0].sample.options.extras) if name in FLOWS]
    space = body.space.opened(*body.space.sides)
    for cut in range(len(context.readers)):
        for cells, voxels in context.fitting(cut, box):
            block = Block(cells, context.layout.margin, body.shape, body.planes(), voxels == VOID)
            _mirror_at_ends(voxels, block, body)
            total += Networks(
                {f"{cut}/{x}": upscale(context.solver(x, voxels, space), block) for x in names}
            )
    return total


def _mirror_at_ends(voxels: Bytes, block: Block, body: Body) -> None:
    """So that all the void of an end is open to its reservoir, whatever lies beyond it."""
    for axis in (a for a in body.space.sides if body.space_along(a).sides[a] == "open"):
        planes, margin, ends = np.moveaxis(voxels, axis, 0), block.margin[axis], body.ends(axis)
        for way, edge, end in ((1, 0, ends.start), (-1, -1, ends.stop)):
            if block.cells[axis][edge] == end:
                planes[::way][:margin] = planes[::way][margin : 2 * margin][::-1]


def solve(context: Context, task: tuple[int, str, int, Box]) -> Sums:
    """One value of one cut. The survival time is local, so its blocks need no joining."""
    (cut, name, axis, box), body = task, context.body
    if name == TRAPPING:
        parts = (_trapping(context, *each) for each in context.fitting(cut, box))
        return Sums(totals={f"{cut}/{name} 0 parts": sum(parts, np.zeros((4, findings.PARTS)))})
    if context.layout.mode == "blocks":
        sums, picture = solve_network(
            context.links[f"{cut}/{name}"], body, context.layout.cells, axis
        )
    else:
        space, ends = body.space_along(axis), body.ends(axis)
        voxels = spanning(context.read(cut, (*box[:axis], ends, *box[axis + 1 :])), space, axis)
        at, power, gain, carried = _flow(context.solver(name, voxels, space), axis)
        at[axis] += ends.start
        sums = findings.flow_sums(body, axis, at, carried, power, gain, np.zeros_like(gain))
        picture = findings.picture(body, axis, at, carried, [np.arange(n + 1) for n in body.shape])
    return Sums(totals={f"{cut}/{name} {axis} parts": sums, f"{cut}/{name} flux {axis}": picture})


def _flow(solver: Conduction | Stokes, axis: int) -> tuple[list[Values], Values, Values, Values]:
    """The void's voxels; and at each the power, its gain, and the velocity along the axis."""
    mesh, flow = solver.mesh, solver.solve(axis)
    voxel = np.where(mesh.low < mesh.size, mesh.low, mesh.high)
    sums = np.zeros((3, mesh.size), "f4")
    for total, each in zip(
        sums, (flow.power, flow.gain, flow.flux * mesh.drive(axis)), strict=True
    ):
        add_at(total, voxel, each)
    return mesh.coordinates(mesh.places), *sums  # type: ignore[return-value]


def _trapping(context: Context, cells: Edges, voxels: Bytes) -> Floats:
    is_whole = context.layout.mode == "whole"
    grid = Grid(voxels, context.body.space if is_whole else context.mirrored)
    (times, gain, _), at = survival(grid), grid.coordinates(grid.places)
    if not times.any():  # no wall is in sight
        times += np.inf if is_whole else max(voxels.shape) ** 2
    own = context.core(voxels)[voxels == VOID] & (times > 0)
    lost = np.zeros_like(times) if is_whole else times * grid.cut_off(times)
    at = [x[own] + e[0] - m for x, e, m in zip(at, cells, context.layout.margin, strict=True)]
    parts = np.broadcast_to(findings.part_of(at, context.body.shape), at[0].shape)
    return findings.by_part(parts, *(each[own] for each in (own, times, gain, lost)))


def sample_block(context: Context, task: tuple[int, Box]) -> Sums:
    """A block's own values, in its column of each table."""
    (column, box), totals = task, {}
    for cut in range(len(context.readers)):
        voxels = context.read(cut, box)
        for name in wanted(context.readers[cut].sample.options.extras):
            if name == TRAPPING:
                found = {f"{name} sampled 0": _trapping(context, ((0,),) * 3, voxels).sum(axis=1)}
            else:
                axes = context.body.space.sides
                found = {f"{name} sampled {a}": _sampled(context, name, voxels, a) for a in axes}
            for key, values in found.items():
                totals[f"{cut}/{key}"] = np.outer(values, np.arange(MOST_SAMPLED) == column)
    return Sums(totals=totals)


def _sampled(context: Context, name: str, voxels: Bytes, axis: int) -> list[float]:
    """The flux squared over the power, both in the core, which the margin keeps from the ends."""
    space, core = context.mirrored.opened(axis), context.core(voxels)
    volume, voxels = np.count_nonzero(core & (voxels != OUTSIDE)), spanning(voxels, space, axis)
    _, *sums = _flow(context.solver(name, voxels, space), axis)
    power, gain, flux = (each[core[voxels == VOID]].sum(dtype=float) for each in sums)
    weight = volume * (volume / np.count_nonzero(core)) ** 8  # the sample's edge is in the way
    if not 0 < power < math.inf:
        return [weight, min(max(power, 0), 1e30), 0]
    return [weight, flux**2 / power / volume, gain / power]
