"""Chooses the blocks in which pores are measured. A task holds the whole of one."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Edges, Shape, even_edges
from dask_surfcorr._core.units import byte_text
from dask_surfcorr._features.pores.extras import Wanted
from dask_surfcorr._features.pores.sizes import bin_count
from dask_surfcorr._slabs import costs
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.task import Walk
from dask_surfcorr._slabs.whole_box import SLAB, layer_of
from dask_surfcorr.errors import InputError

HALO = 16  # voxels of the finest axis are read at first; wider pores make a task read more
MOST_VOXELS = 20e6  # in a block; more would save little
NARROWEST = 4

# Nanoseconds, for a voxel or for one of a face.
SEGMENT, DISTANCE, LABEL, FLOOD, FACE = 1.5, 12.0, 12.0, 40.0, 60.0
_SMALL_CHANGE, _FACE_BYTES = 200_000, 60
_OPEN_PORT, _PIECE = 1200, 70  # bytes, with the copies that are made as networks are added


class BlockPlan(NamedTuple):
    edges: Edges
    halo: Shape
    memory: int
    decoded: float  # voxels, for one level
    seconds: float


def plan_blocks(sample: Sample, shape: Shape, memory: int, threads: int) -> BlockPlan:
    """The quickest grid over a box of this shape. `sample` has no measures."""
    wanted = Wanted.of(sample.options.extras)
    choices = [_edge_choices(sample, axis, shape[axis], wanted) for axis in range(3)]
    tables = [np.array([_split(sample, a, e, wanted) for e in choices[a]]).T for a in range(3)]
    count, own, halo, decoded = (np.ix_(*rows) for rows in zip(*tables, strict=True))
    tasks, voxels = math.prod(count), math.prod(own)
    needed = block_memory(sample, own, halo)
    each = (
        costs.PER_TASK
        + costs.reading_nanoseconds(sample, math.prod(decoded))
        + math.prod(_held(sample, own, halo)) * (SEGMENT + DISTANCE * wanted.distances)
        + voxels * (LABEL * wanted.clusters + FLOOD * wanted.throats)
        + _faces(sample, own) * FACE * wanted.clusters
    ) / 1e9
    fits = (needed <= memory) & (voxels <= MOST_VOXELS)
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
        float(np.multiply(tasks, math.prod(decoded))[best]),
        float((tasks * each)[best]),
    )


def block_memory(sample: Sample, own: Sequence[Any], halo: Sequence[Any]) -> Any:
    """The most bytes held at once, were the block all void."""
    options, wanted = sample.options, Wanted.of(sample.options.extras)
    held, span = _held(sample, own, halo), math.prod(_held(sample, own, (0, 0, 0)))
    per_voxel = 14 * wanted.clusters + 4 * (wanted.throats or wanted.pairs)
    per_voxel += 4 * (wanted.throats and sample.volume.ndim == 2)  # the absent axis is padded
    transform = 5 * math.prod(held) + (6 + 4 * wanted.sizes) * span
    transform += 3 * math.prod(held) * bool(options.ignore)
    arrays = np.maximum(span * per_voxel, transform * wanted.distances)
    groups = math.prod(
        np.minimum(n // min(np.diff(edges)) + 2, len(edges) - 1)
        for n, edges in zip(own, sample.recipe.blocks, strict=True)
    )
    tables = 48 * sample.recipe.voids * groups * bin_count(options.voxel_size, options.r_max)
    faces = _faces(sample, own) * _FACE_BYTES * wanted.clusters
    reading = costs.reading_memory(sample, Walk((0, 1, 2), (), SLAB, SLAB, layer_of(sample)), held)
    return arrays + tables + faces + reading + _SMALL_CHANGE


def joining_memory(sample: Sample, edges: Edges, ports: float) -> float:
    """The bytes that joining the blocks takes, with so many ports to a voxel of their faces.

    Neighbours are run together, so about half a section across each axis is open at once.
    """
    wanted, recipe = Wanted.of(sample.options.extras), sample.recipe
    planes = np.array([len(edges[axis]) - 2 + recipe.periodic for axis in recipe.axes])
    sections = sample.size / np.take(recipe.shape, recipe.axes)
    held = _OPEN_PORT * np.minimum(planes, 0.5) * wanted.clusters + _PIECE * planes * wanted.pairs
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


def _halo(sample: Sample, axis: int, wanted: Wanted) -> int:
    needed = wanted.distances and axis in sample.recipe.axes
    return math.ceil(HALO / sample.recipe.spacing[axis]) if needed else 0


def _edge_choices(sample: Sample, axis: int, length: int, wanted: Wanted) -> Edges:
    """An edge that lies a halo past a chunk's start spares one of its two blocks a chunk."""
    chunk = sample.chunks[axis]
    first = (_halo(sample, axis, wanted) + sample.recipe.margin[axis] - sample.origin[axis]) % chunk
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


def _split(sample: Sample, axis: int, edges: Sequence[int], wanted: Wanted) -> tuple[float, ...]:
    """The count of blocks, the widest, its halo, and the mean length that is decoded for one."""
    widest, length = int(np.diff(edges).max()), sample.recipe.shape[axis]
    halo = min(_halo(sample, axis, wanted), widest // 4 + 1)
    reach, count = halo + sample.recipe.margin[axis], len(edges) - 1
    decoded = [
        sample.covered(axis, max(edges[i] - reach, 0), min(edges[i + 1] + 1 + reach, length))
        for i in range(0, count, -(-count // 16))
    ]
    return count, widest, halo, float(np.mean(decoded))
