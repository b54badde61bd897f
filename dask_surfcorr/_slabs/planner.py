"""Chooses the tasks: the quickest grid of columns that fits the store's chunks and the memory."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Box, Edges, Floats, Shape, box_shape, even_edges, whole
from dask_surfcorr._core.units import byte_text
from dask_surfcorr._slabs import costs
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.task import Walk
from dask_surfcorr._slabs.tiling import TaskGrid, Tiling, widest
from dask_surfcorr.errors import InputError

MOST_TASKS = 500_000
NARROWEST = 8  # voxels
SLABS_AND_STEPS = ((32, 128), (32, 256), (32, 512), (128, 128), (16, 64), (4, 16))
THICKEST_SLAB = max(slab for slab, _ in SLABS_AND_STEPS)
GOOD_ENOUGH = 2.0  # with no more reading than this, other orders and more passes are not tried
THREADS_FED = 16  # the store is taken to deliver as much as so many threads decode
STRAGGLER = 0.15  # of a task's time is lost at the end of a run, or with a worker
THRIFT = 0.2  # of the time is worth all the memory, so that it is not filled for a slight gain
MOST_KEPT = 256  # tilings, since planning costs as much as measuring a small scan of a series

_kept: dict[object, Tiling] = {}


def plan_tiling(sample: Sample, axes: Shape, memory: int, threads: int) -> Tiling:
    """Tasks for the whole volume that sum pairs along `axes`, or a histogram if there are none."""
    if (tiling := _kept.get(key := (sample.layout, axes, memory, threads))) is None:
        grids = _best_grids(sample, whole(sample.recipe.shape), axes, memory, threads)
        if len(_kept) >= MOST_KEPT:
            _kept.clear()
        tiling = _kept[key] = Tiling(tuple(TaskGrid(grid.edges, (grid.walk,)) for grid in grids))
    return tiling


def fit_pass(sample: Sample, edges: Edges, axes: Shape, memory: int) -> TaskGrid:
    """Walks that keep the tasks of a given grid within the memory."""
    starts = [min(cuts[len(cuts) // 2 - 1], cuts[-1] - widest(cuts)) for cuts in edges]
    typical = tuple(slice(at, at + widest(cuts)) for at, cuts in zip(starts, edges, strict=True))
    grids = _best_grids(sample, typical, axes, memory, threads=None)
    return TaskGrid(
        edges, tuple(g.walk._replace(parts=tuple(len(e) - 1 for e in g.edges)) for g in grids)
    )


def refit(tiling: Tiling, sample: Sample, memory: int) -> Tiling:
    """The same tasks, for workers that may have less memory than those it was planned for."""
    return Tiling(
        tuple(
            each
            if _memory(sample, each.widest, each.walks) <= memory
            else fit_pass(sample, each.edges, sum((walk.axes for walk in each.walks), ()), memory)
            for each in tiling.passes
        )
    )


def memory_of(tiling: Tiling, sample: Sample) -> int:
    return max(_memory(sample, each.widest, each.walks) for each in tiling.passes)


def decoded_and_seconds(tiling: Tiling, sample: Sample) -> tuple[float, float]:
    """The voxels that all tasks decode, and their time on one core."""
    decoded = seconds = 0.0
    for edges, walk in ((each.edges, walk) for each in tiling.passes for walk in each.walks):
        splits = [_split(sample, walk, a, _refined(edges[a], walk.parts[a])) for a in range(3)]
        count, _, own, encoded, read = zip(*splits, strict=True)
        time = costs.nanoseconds(sample, walk, own, math.prod(encoded), math.prod(read))
        decoded += math.prod(count) * math.prod(read)
        seconds += math.prod(count) * float(time) / 1e9
    return decoded, seconds


def _memory(sample: Sample, shape: Shape, walks: Sequence[Walk]) -> int:
    return max(
        int(costs.column_memory(sample, walk, -(-np.array(shape) // walk.parts))) for walk in walks
    )


class _Grid(NamedTuple):
    seconds: float  # infinite if it does not fit
    memory: float
    amplification: float
    edges: Edges
    walk: Walk


def _best_grids(
    sample: Sample, box: Box, axes: Shape, memory: int, threads: int | None
) -> list[_Grid]:
    """One grid for all the axes, or one for each. `threads` is None inside a single task."""
    orders = (
        [(0, 1, 2), (2, 1, 0)] if sample.volume.ndim == 2 else [(0, 1, 2), (1, 0, 2), (2, 0, 1)]
    )

    edges = [_edge_choices(sample, axis, box[axis], threads is not None) for axis in range(3)]

    splits: dict[object, Floats] = {}

    def table(walk: Walk, axis: int) -> Floats:
        streams = axis == walk.order[0]
        cuts_chunks = streams and walk.layer % sample.chunks[axis] > 0
        key = axis, axis in walk.axes, streams, walk.layer * cuts_chunks
        if key not in splits:
            splits[key] = np.array([_split(sample, walk, axis, e, most=4) for e in edges[axis]]).T
        return splits[key]

    def best(pair_axes: Shape, tried: Sequence[Shape]) -> _Grid:
        walks = (walk for order in tried for walk in _walks(sample, order, pair_axes))
        return min(
            (
                _search(sample, edges, [table(walk, a) for a in range(3)], walk, memory, threads)
                for walk in walks
            ),
            key=lambda g: g[:2],
        )

    choices = [[best(axes, orders[:1])]]
    poor = choices[0][0].seconds == math.inf or choices[0][0].amplification > GOOD_ENOUGH
    if poor and not (sample.recipe.leaves_the_axes or sample.recipe.grain):
        choices.append([best(axes, orders[1:])])
        if len(axes) > 1:
            choices.append([best((axis,), orders) for axis in axes])
    chosen = min(choices, key=lambda c: (sum(g.seconds for g in c), max(g.memory for g in c)))
    if any(grid.seconds == math.inf for grid in chosen):
        raise _no_fit(sample, memory, least=1.05 * max(grid.memory for grid in chosen))
    return chosen


def _no_fit(sample: Sample, memory: int, least: float) -> InputError:
    """It names only the options that add much to the memory."""
    recipe, options = sample.recipe, sample.options
    chunk = math.prod(sample.volume.chunks) * sample.volume.dtype.itemsize
    smoothing, halo = 8 * options.smoothing_sigma, max(recipe.halo)  # as widths
    causes = {
        f"lower smoothing_sigma from {options.smoothing_sigma:g}": smoothing > halo / 2,
        f"lower r_max from {options.r_max}": halo > max(smoothing / 2, 2 * NARROWEST),
        f"take fewer levels at a time than {recipe.voids}": recipe.voids > 1,
        "give directions='axes'": recipe.leaves_the_axes,  # which "auto" may have left
        f"leave out extras ({', '.join(options.extras)})": bool(options.extras),
        f"run `surfcorr convert` first, since each chunk decodes to {byte_text(chunk)}": (
            chunk > memory / 16
        ),
    }
    remedies = "".join(f", or {remedy}" for remedy, applies in causes.items() if applies)
    return InputError(
        f"No plan fits in {byte_text(memory)} a task: the least is {byte_text(least)}. Raise "
        f"task_memory (or the workers' memory for each thread){remedies}."
    )


def _walks(sample: Sample, order: Shape, axes: Shape) -> Iterator[Walk]:
    chunk = sample.chunks[order[0]]
    for slab, step in SLABS_AND_STEPS:
        yield Walk(order, axes, slab, step, layer=-(-slab // chunk) * chunk)
    for share in (2, 8, 32):  # chunks too thick to hold a layer of are decoded more than once
        if chunk >= 16 * share:
            yield Walk(order, axes, 16, 64, layer=-(-chunk // share))


def _search(
    sample: Sample,
    choices: Sequence[Edges],
    tables: Sequence[Floats],
    walk: Walk,
    memory: int,
    threads: int | None,
) -> _Grid:
    """The best grid for one walk. Costs are products over the axes, so all are tried at once."""
    count, broadest, own, encoded, read = (np.ix_(*rows) for rows in zip(*tables, strict=True))
    tasks, voxels = math.prod(count), math.prod(own)
    needed = costs.column_memory(sample, walk, broadest) + 0 * tasks
    time = costs.nanoseconds(sample, walk, own, math.prod(encoded), math.prod(read)) / 1e9
    feasible = tasks <= MOST_TASKS
    if threads is None:
        time = time * tasks
    else:
        time = time * (np.ceil(tasks / threads) + math.prod(broadest) / voxels - 1 + STRAGGLER)
        # All threads share one store, so with many of them it is the total read that counts.
        time = time + tasks * costs.reading_nanoseconds(sample, math.prod(read)) / 1e9 / THREADS_FED
        # A task is the unit of progress and of loss, so its size follows its memory. A pass for
        # one axis exists to run a long way along it.
        time = time * np.maximum(1, voxels / (memory * (8 if len(walk.axes) == 1 else 0.5))) ** 2
    time = time * (1 + THRIFT * needed / memory)
    time = np.where(feasible & (needed <= memory), time, np.inf)
    rank = time if np.isfinite(time).any() else np.where(feasible, needed, np.inf)
    best = np.unravel_index(np.argmin(rank), rank.shape)
    edges = tuple(choices[axis][index] for axis, index in enumerate(best))
    amplification = np.divide(math.prod(read), voxels)[best]
    return _Grid(float(time[best]), float(needed[best]), float(amplification), edges, walk)


def _edge_choices(sample: Sample, axis: int, side: slice, aligned: bool) -> Edges:
    if aligned and sample.recipe.leaves_the_axes:
        return _on_blocks(sample.recipe.blocks[axis])
    if aligned and sample.recipe.grain:
        return _in_groups(sample.recipe.grain[axis])
    chunk, margin = sample.chunks[axis], sample.recipe.margin[axis]
    length = box_shape((side,))[0]
    # An edge just past a chunk's start keeps the backward stencil out of the chunk before it.
    first = chunk - sample.origin[axis] % chunk + margin
    cuts = range(first, side.stop - margin, chunk) if aligned and chunk >= NARROWEST else range(0)
    choices, parts = [], 1
    while parts == 1 or parts <= min(length // NARROWEST, 2048):
        if 1 < parts <= len(cuts) + 1:
            inner = (cuts[(len(cuts) + 1) * i // parts - 1] for i in range(1, parts))
            choices.append((side.start, *inner, side.stop))
        if parts == 1 or 2 * parts > len(cuts) + 1:
            choices.append(even_edges(side.start, side.stop, parts))
        parts = max(parts + 1, int(parts * 1.25))
    return tuple(choices)


def _in_groups(blocks: tuple[int, ...]) -> Edges:
    count = len(blocks) - 1
    groups = sorted({-(-count // size) for size in range(1, count + 1)})
    return tuple(tuple(blocks[i] for i in even_edges(0, count, n)) for n in groups)


def _on_blocks(blocks: tuple[int, ...]) -> Edges:
    """Whole blocks, or equal parts of them: oblique pairs pay for every piece of a block."""
    count, parts, choices = len(blocks) - 1, 2, list(_in_groups(blocks))
    while count * parts <= min(blocks[-1] // NARROWEST, 2048):
        choices.append(_refined(blocks, parts))
        parts = max(parts + 1, int(parts * 1.25))
    return tuple(choices)


def _refined(edges: Sequence[int], parts: int) -> tuple[int, ...]:
    pairs = itertools.pairwise(edges)
    return tuple(sorted({edge for start, stop in pairs for edge in even_edges(start, stop, parts)}))


def _split(
    sample: Sample, walk: Walk, axis: int, edges: tuple[int, ...], most: int = 2**31
) -> tuple[float, ...]:
    """The count of parts, the widest, and the mean length owned, encoded and decoded.

    The means are over up to `most` parts, evenly spread.
    """
    count = len(edges) - 1
    tried = min(count, most)
    parts = [edges[i : i + 2] for i in ((2 * k + 1) * count // (2 * tried) for k in range(tried))]
    ranges = [costs.read_range(sample, walk, axis, *part) for part in parts]
    own, owned = (edges[-1] - edges[0]) / count, sum(stop - start for start, stop in parts)
    return (
        count,
        widest(edges),
        own,
        own * sum(side.stop - side.start for side in ranges) / owned,
        own * sum(costs.decoded_length(sample, walk, axis, *part) for part in parts) / owned,
    )
