"""Chooses the blocks in which pores are measured. A task holds the whole of one."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Edges, Shape, even_edges
from dask_surfcorr._core.units import byte_text
from dask_surfcorr._slabs import costs
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.task import Walk
from dask_surfcorr._slabs.whole_box import SLAB, layer_of
from dask_surfcorr.errors import InputError

from .extras import Wanted, width_bins
from .sizes import bin_count

HALO = 16  # voxels of the finest axis are read at first; wider pores make a task read more
MOST_VOXELS = 20e6  # in a block; more would save little
NARROWEST = 4

# Nanoseconds, for a voxel or for one of a face.
SEGMENT, DISTANCE, LABEL, FLOOD, FACE = 1.5, 12.0, 12.0, 40.0, 60.0
BALL, PAINT = 10.0, 40.0
_SMALL_CHANGE, _FACE_BYTES = 200_000, 60
_OPEN_PORT, _PIECE, _LINKED_PORT = 1200, 70, 600  # bytes, with the copies made in joining


class BlockPlan(NamedTuple):
    edges: Edges
    halo: Shape
    memory: int
    decoded: float  # voxels, for one level
    seconds: float

    @property
    def tasks(self) -> int:
        return math.prod(len(edges) - 1 for edges in self.edges)


def plan_blocks(
    sample: Sample, shape: Shape, memory: int, threads: int, balls: float = 0
) -> BlockPlan:
    """The quickest grid over a box of this shape. `sample` has no measures.

    With the radius of the `balls` that are expected, the blocks are those of `filling.py`.
    """
    wanted = Wanted.of(sample.options.extras)
    reach = balls or HALO * wanted.distances
    choices = [_edge_choices(sample, axis, shape[axis], reach) for axis in range(3)]
    tables = [
        np.array([_split(sample, a, e, reach, bool(balls)) for e in choices[a]]).T for a in range(3)
    ]
    count, own, halo, decoded = (np.ix_(*rows) for rows in zip(*tables, strict=True))
    tasks, voxels, most = math.prod(count), math.prod(own), np.array(MOST_VOXELS)
    needed, chunks = block_memory(sample, own, halo, bool(balls)), math.prod(decoded)
    if not reach:  # labels cost little beside the chunks that are decoded for a face
        most *= 4
    if balls:  # a volume in one block needs no first pass, so that block may be larger
        passes, most = np.minimum(tasks, 2), np.where(tasks == 1, 5 * most, most)
        each = passes * (SEGMENT + DISTANCE + BALL + FLOOD * wanted.intrusion)
        each = each + PAINT * (wanted.thickness + wanted.intrusion)
        each, chunks = each * math.prod(_held(sample, own, halo)), passes * chunks
    else:
        each = (
            math.prod(_held(sample, own, halo)) * (SEGMENT + DISTANCE * wanted.distances)
            + voxels * (LABEL * wanted.clusters + FLOOD * wanted.throats)
            + _faces(sample, own) * FACE * wanted.clusters
        )
    each = (each + costs.PER_TASK + costs.reading_nanoseconds(sample, chunks)) / 1e9
    fits = (needed <= memory) & (voxels <= most)
    if not fits.any():
        raise InputError(
            f"No block of pores fits in {byte_text(memory)} a task: the least is "
            f"{byte_text(1.05 * needed.min())}. Raise task_memory (or the workers' memory for each "
            "thread), or if the chunks are large run `surfcorr convert` first."
        )
    time = np.where(fits, each * np.ceil(tasks / threads), np.inf)
    best = np.unravel_index(np.argmin(time), time.shape)
    return BlockPlan(
        tuple(choices[axis][index] for axis, index in enumerate(best)),
        tuple(int(side.flat[index]) for side, index in zip(halo, best, strict=True)),
        int(needed[best]),
        float(np.multiply(tasks, chunks)[best]),
        float((tasks * each)[best]),
    )


def block_memory(sample: Sample, own: Sequence[Any], halo: Sequence[Any], balls: bool) -> Any:
    """The most bytes held at once, were the block all void."""
    options, wanted = sample.options, Wanted.of(sample.options.extras)
    rim = [(n + 2 * (a in sample.recipe.axes)) * balls for a, n in enumerate(halo)]
    held = _held(sample, own, [a + b for a, b in zip(halo, rim, strict=True)])
    span, floods = math.prod(_held(sample, own, rim)), wanted.intrusion if balls else wanted.throats
    if balls:
        per_voxel, bins = 10 + 12 * floods, width_bins(options)
        transform = 5 * math.prod(held) + (10 + 3 * floods) * span
    else:
        per_voxel = 14 * wanted.clusters + 4 * (wanted.throats or wanted.pairs)
        transform = (5 * math.prod(held) + (6 + 4 * wanted.sizes) * span) * wanted.distances
        bins = bin_count(options.voxel_size, options.r_max)
    per_voxel += 8 * (floods and sample.volume.ndim == 2)  # the absent axis is padded
    arrays = np.maximum(span * per_voxel, transform + 3 * math.prod(held) * bool(options.ignore))
    groups = math.prod(
        np.minimum(n // min(np.diff(edges)) + 2, len(edges) - 1)
        for n, edges in zip(own, sample.recipe.blocks, strict=True)
    )
    tables = (48 + 16 * balls) * sample.recipe.voids * groups * bins
    faces = _faces(sample, own) * _FACE_BYTES * (floods if balls else wanted.clusters)
    reading = costs.reading_memory(sample, Walk((0, 1, 2), (), SLAB, SLAB, layer_of(sample)), held)
    return arrays + tables + faces + reading + _SMALL_CHANGE


def joining_memory(sample: Sample, edges: Edges, ports: float, balls: bool) -> float:
    """The bytes that joining the blocks takes, with so many ports to a voxel of their faces.

    Neighbours are run together, so about half a section across each axis is open at once.
    """
    wanted, recipe = Wanted.of(sample.options.extras), sample.recipe
    planes = np.array([len(edges[axis]) - 2 + recipe.periodic for axis in recipe.axes])
    sections = sample.size / np.take(recipe.shape, recipe.axes)
    held = _OPEN_PORT * np.minimum(planes, 0.5) * wanted.clusters + _PIECE * planes * wanted.pairs
    held = _LINKED_PORT * 2 * planes * wanted.intrusion if balls else held
    return float(recipe.voids * ports * sections @ held)


def _held(sample: Sample, own: Sequence[Any], halo: Sequence[Any]) -> list[Any]:
    """The sides of a block with its faces and its halo."""
    recipe = sample.recipe
    return [
        own[a] + 1 + 2 * halo[a]
        if recipe.periodic and a in recipe.axes
        else np.minimum(own[a] + 1 + 2 * halo[a], recipe.shape[a])
        for a in range(3)
    ]


def _faces(sample: Sample, own: Sequence[Any]) -> Any:
    return 2 * sum(math.prod(own) / own[axis] for axis in sample.recipe.axes)


def _halo(sample: Sample, axis: int, reach: float) -> int:
    return math.ceil(reach / sample.recipe.spacing[axis]) if axis in sample.recipe.axes else 0


def _edge_choices(sample: Sample, axis: int, length: int, reach: float) -> Edges:
    """An edge that lies a halo past a chunk's start spares one of its two blocks a chunk."""
    chunk = sample.chunks[axis]
    first = (_halo(sample, axis, reach) + sample.recipe.margin[axis] - sample.origin[axis]) % chunk
    cuts = range(first + chunk, length - NARROWEST, chunk) if chunk > NARROWEST else range(0)
    choices: list[tuple[int, ...]] = [(0, length)]
    parts = 2
    while parts <= min(length // NARROWEST, 4096):
        choices.append(even_edges(0, length, parts))
        if parts <= len(cuts) + 1 and length == sample.recipe.shape[axis]:
            inner = (cuts[(len(cuts) + 1) * i // parts - 1] for i in range(1, parts))
            choices.append((0, *inner, length))
        parts = max(parts + 1, int(parts * 1.2))
    return tuple(choices)


def _split(
    sample: Sample, axis: int, edges: Sequence[int], reach: float, rim: bool
) -> tuple[float, ...]:
    """The count of blocks, the widest, its halo, and the mean length that is decoded for one."""
    widest, length = int(np.diff(edges).max()), sample.recipe.shape[axis]
    halo = min(_halo(sample, axis, reach), widest // 4 + 1)
    more, count = halo * (1 + rim) + sample.recipe.margin[axis], len(edges) - 1
    decoded = [
        sample.covered(axis, max(edges[i] - more, 0), min(edges[i + 1] + 1 + more, length))
        for i in range(0, count, -(-count // 16))
    ]
    return count, widest, halo, float(np.mean(decoded))
