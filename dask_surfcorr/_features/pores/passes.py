"""The passes over the pores: for their sizes and network, for C2, and for balls that fill them."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Box, Edges, box_shape, boxes_between, even_edges
from dask_surfcorr._core.memory import free_memory
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.provenance import frozen
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.units import byte_text
from dask_surfcorr._curves.measuring import MeasurePass, provenances_of, readers_of
from dask_surfcorr._engine.checkpoint import Checkpoint, PassTally
from dask_surfcorr._engine.job import Cost, Job, Pass, Turn
from dask_surfcorr._engine.work import Schedule, Work
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.tiling import widest
from dask_surfcorr.errors import InputError

from .block import NAME_BITS, PoreContext, ports_on, survey_block, survey_box
from .boundary import Confined, find_boundary
from .distances import Distances
from .extras import (
    BALLS,
    CLOSED,
    CRITICAL,
    LONGEST,
    LONGEST_RADIUS,
    SPANNING,
    Wanted,
    lags_by_axis,
    widest_radius,
)
from .filling import Cells, Filling, Plans, Ways, fill_block, find_ways
from .grid import BlockGrid, Metric
from .network import PoreSums
from .pairs import PairTask, count_pairs, reached
from .planning import HALO, LABEL, BlockPlan, block_memory, joining_memory, plan_blocks
from .sizes import longest_distance

HARMLESS_BYTES = 256e6  # of a task, whatever memory a resumed run is given
COSTLY = 6.0  # read amplification
PAIR_LAG = 0.3  # nanoseconds
PORTS_IN_ROCK, MOST_PORTS = 0.005, 0.2  # to a voxel of a face
PROBED_RADIUS = 48  # voxels


class NeighboursTogether(Schedule):
    unit = "block"

    def __init__(self, grid: BlockGrid, task: Callable[[int], Any]) -> None:
        self._grid, self._task, self.count = grid, task, grid.size

    def tasks(self) -> Iterator[tuple[int, Any]]:
        return ((block, self._task(block)) for block in self._grid.neighbours_together())


class PorePass(Pass):
    name, outcome = "pores", PoreSums

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return Wanted.of(options.extras).sizes or Wanted.of(options.extras).clusters

    def cost(self) -> Cost:
        return _cost(self.job, _planned(self.job), False)

    def settle(self) -> dict[str, Any]:
        sample, blocks = self.job.sample.values_only(), _planned(self.job)
        options, count = sample.options, blocks.tasks
        if options.precision:  # each of the boxes that were measured is cut like the widest
            boxes = self._measured_boxes()
            shape = tuple(map(max, zip(*map(box_shape, boxes), strict=True)))
            blocks = plan_blocks(sample, shape, self.job.memory, 1)
            count = len(boxes) * blocks.tasks
        longest = longest_distance(options.voxel_size, options.r_max) + 1  # in the bin beyond it
        if Wanted.of(options.extras).throats:
            longest = max(longest, LONGEST_RADIUS)
        metric = Metric.of(sample.recipe.spacing, longest)
        settings = {"edges": blocks.edges, "halo": blocks.halo, "metric": metric, "tasks": count}
        if Wanted.of(options.extras).clusters:
            settings |= _boundary(self.job)
            if joining_memory(sample, blocks.edges, MOST_PORTS, False) > free_memory():
                _joining_memory(sample, blocks.edges, _probe(self.job, settings)[0], False)
        return settings

    def work(self, settings: Mapping[str, Any]) -> Work:
        settings = frozen(settings)
        grid, memory = _grid_and_memory(self.job, settings)
        readers = [Confined.of(reader, settings) for reader in readers_of(self.job)]
        survey = PoreContext(readers, grid, Metric(*settings["metric"]), settings["halo"])
        title = "Measuring the pores"
        if not self.job.sample.options.precision:
            schedule = NeighboursTogether(grid, int)
            return Work(self.name, title, survey_block, survey, schedule, memory)
        parts = [
            part
            for box in self._measured_boxes()
            for part in boxes_between(
                [even_edges(s.start, s.stop, n) for s, n in zip(box, grid.shape, strict=True)]
            )
        ]
        return Work(self.name, title, survey_box, survey, Schedule(parts), memory)

    def task_count(self, settings: Mapping[str, Any]) -> int:
        """With `precision` the plan cannot know it."""
        return int(settings["tasks"])

    @classmethod
    def sums(cls, checkpoint: Checkpoint, cut: int) -> Sums:
        tally = checkpoint.passes[cls.name]
        sums: Sums = tally.total.sums.for_cut(cut)
        if (network := tally.total.networks.get(str(cut))) is None:
            return sums
        about = provenances_of(checkpoint.passes[MeasurePass.name].settings)[cut]
        axes = slice(None, None, 1 if about.ndim == 3 else 2)
        spanning, totals = network.spanning[axes].T.astype(float), {}
        if Wanted.of(about.options["extras"]).throats:
            metric = Metric(*tally.settings["metric"])
            totals[CRITICAL] = np.array([metric.length(x) for x in network.critical[axes]])
            totals[LONGEST] = np.array(metric.length(metric.limit))
        tables = {SPANNING: spanning, CLOSED: network.sealed.astype(float)}
        if "ends" not in tally.settings:  # 0.2.0 began it, and its blocks lack these
            del tables[CLOSED]
            sums = replace(sums, totals={})
        return sums + Sums(np.arange(len(spanning)), tables, totals)

    def _measured_boxes(self) -> list[Box]:
        """Those that a run with `precision` has read."""
        tally = self.job.checkpoint.passes[MeasurePass.name]
        tasks = MeasurePass(self.job).work(tally.settings).schedule.tasks()
        done = (task.box for number, task in tasks if number in tally.done)
        return list(itertools.islice(done, len(tally.done)))


class ClusterPairPass(Pass):
    """Labels each block again, now that it is known which clusters are one."""

    name = "cluster pairs"

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return Wanted.of(options.extras).pairs

    def cost(self) -> Cost:
        sample, first = self.job.sample, self.job.passes[PorePass.name].cost()
        times, lags = 1 + sample.volume.ndim, sum(lags_by_axis(sample.options).values())
        seconds = sample.recipe.voids * sample.size * (times * LABEL + lags * PAIR_LAG) / 1e9
        note = f"C2 takes one more, which reads each block about {times} times."
        return Cost(first.tasks, first.memory, times * first.decoded, seconds, (note,))

    def settle(self) -> Mapping[str, Any]:
        return self.job.checkpoint.passes[PorePass.name].settings

    def work(self, settings: Mapping[str, Any]) -> Work:
        pores = _matching(self.job.checkpoint.passes[PorePass.name], settings)
        readers, (grid, memory) = readers_of(self.job), _grid_and_memory(self.job, frozen(settings))
        tables = [pores.total.networks[str(level)].joined for level in range(len(readers))]
        tables = [rows[np.argsort(rows[:, 0])] for rows in tables]
        firsts = np.arange(grid.size + 1, dtype=np.int64) << NAME_BITS
        starts = [np.searchsorted(rows[:, 0], firsts) for rows in tables]
        lags = lags_by_axis(self.job.sample.options)

        def task(block: int) -> PairTask:
            needed = {number for _, number, _ in reached(grid, block, lags)}
            by_level = zip(tables, starts, strict=True)
            return PairTask(
                block, [{n: t[at[n] : at[n + 1]] for n in needed} for t, at in by_level]
            )

        schedule = NeighboursTogether(grid, task)
        return Work("pairs", "Measuring C2", count_pairs, (readers, grid), schedule, memory)


class FillingPass(Pass):
    """The local thickness and the intrusion."""

    name = "filling"

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return any(name in options.extras for name in BALLS)

    def cost(self) -> Cost:
        return _cost(self.job, _planned(self.job, HALO), True)

    def settle(self) -> Mapping[str, Any]:
        job, settings = self.job, _boundary(self.job)
        ports, radius = _probe(job, settings)
        blocks = _planned(job, 1.5 * radius + 4)  # wider balls cost their neighbours a second look
        _joining_memory(job.sample, blocks.edges, ports, True)
        longest = widest_radius(job.sample.options.r_max)
        metric = Metric.of(job.sample.recipe.spacing, 2 * longest + 2)  # a mask counts that far
        metric = metric._replace(limit=longest**2 * metric.scale)
        return settings | {"edges": blocks.edges, "halo": blocks.halo, "metric": metric}

    def task_count(self, settings: Mapping[str, Any]) -> int:
        return self._filling(settings)[0].cells.blocks.size

    def work(self, settings: Mapping[str, Any]) -> Work:
        filling, memory = self._filling(settings)
        cells, ways = filling.cells, Ways()
        if cells.groups.size > 1 or cells.blocks.size > 1 or any(cells.blocks.wraps):
            ways = _matching(self.job.finish(WayPass), settings).total
        plans = [Plans(cells, ways, level) for level in range(len(filling.sources))]
        schedule = NeighboursTogether(cells.blocks, lambda n: (n, [plan.of(n) for plan in plans]))
        return Work(self.name, "Filling the pores", fill_block, filling, schedule, memory)

    @classmethod
    def sums(cls, checkpoint: Checkpoint, cut: int) -> Sums:
        """Up to the first bin that is empty from there on."""
        sums = super().sums(checkpoint, cut)
        stop = 2 + max(int(np.nonzero(table)[-1].max(initial=0)) for table in sums.tables.values())
        return replace(sums, tables={name: x[..., :stop] for name, x in sums.tables.items()})

    def _filling(self, settings: Mapping[str, Any]) -> tuple[Filling, int]:
        grid, memory = _grid_and_memory(self.job, settings := frozen(settings), True)
        sources = [Confined.of(reader, settings) for reader in readers_of(self.job)]
        cells, metric = Cells(grid, settings["halo"]), Metric(*settings["metric"])
        return Filling(sources, cells, metric, settings["masked"]), memory


class WayPass(FillingPass):
    """Finds what the blocks of that pass must know of each other, and counts in its cost."""

    name, turn, outcome = "ways", Turn.ON_DEMAND, Ways

    def cost(self) -> Cost:
        return Cost(0, 0, 0, 0)

    def settle(self) -> Mapping[str, Any]:
        return self.job.checkpoint.passes[FillingPass.name].settings

    def task_count(self, settings: Mapping[str, Any]) -> int:
        return self._filling(settings)[0].cells.groups.size

    def work(self, settings: Mapping[str, Any]) -> Work:
        filling, memory = self._filling(settings)
        schedule = NeighboursTogether(filling.cells.groups, int)
        return Work(self.name, "Tracing the pores", find_ways, filling, schedule, memory)


def _planned(job: Job, balls: float = 0) -> BlockPlan:
    sample = job.sample.values_only()
    return plan_blocks(sample, sample.recipe.shape, job.memory, job.threads, balls)


def _cost(job: Job, blocks: BlockPlan, balls: bool) -> Cost:
    levels, times = job.sample.recipe.voids, blocks.decoded / job.sample.size
    note = "Thickness and intrusion take" if balls else "The pores take"
    note += " two passes" if balls and blocks.tasks > 1 else " a pass"
    note += f" of their own{' for each level' * (levels > 1)}"
    note += f", in which each voxel is decoded {times:.1f} times; that is included."
    note += " Run `surfcorr convert` first, for small chunks." * (times > COSTLY * (1 + balls))
    if (joining := _joining_memory(job.sample, blocks.edges, PORTS_IN_ROCK, balls)) > 0:
        note += f" Joining their blocks takes {byte_text(joining)} more memory in the client on"
        note += f" rock, and up to {MOST_PORTS / PORTS_IN_ROCK:.0f} times that on noise."
    return Cost(
        blocks.tasks, blocks.memory, levels * blocks.decoded, levels * blocks.seconds, (note,)
    )


def _boundary(job: Job) -> dict[str, Any]:
    return find_boundary(job.sample, job.finish(MeasurePass).total.for_cut(0).totals)


def _matching(first: PassTally, settings: Mapping[str, Any]) -> PassTally:
    if settings != first.settings:
        raise InputError(
            "The checkpoint holds two passes over unlike blocks of pores, as two runs at once may "
            "leave. Give another folder to start afresh."
        )
    return first


def _joining_memory(sample: Sample, edges: Edges, ports: float, balls: bool) -> float:
    if (needed := joining_memory(sample, edges, ports, balls)) > free_memory():
        raise InputError(
            f"Joining the blocks of pores would take about {byte_text(needed)}, and the client has "
            f"{byte_text(free_memory())} free. Give it more memory, raise task_memory for larger "
            "blocks, remove noise with smoothing_sigma, or give a region."
        )
    return needed


def _probe(job: Job, settings: Mapping[str, Any]) -> tuple[float, float]:
    """From a few small boxes: the ports to a voxel of a face, and the widest pore's radius."""
    recipe, shares, widest_square = job.sample.recipe, [], 0
    metric, wanted = Metric.of(recipe.spacing, PROBED_RADIUS), Wanted.of(recipe.options.extras)
    for reader, box in itertools.product(readers_of(job), job.sample.probe_boxes()):
        near = Distances(Confined.of(reader, settings), box, (4, 4, 4), metric)
        widths = near.squares if wanted.throats or wanted.intrusion else None
        ports = (ports_on(near.phases, widths, 0, z) for z in range(len(near.phases)))
        shares.append(sum(map(len, ports)) / near.phases.size)
        widest_square = max(widest_square, int(near.squares.max()))
    return float(np.mean(shares)), metric.length(widest_square)


def _grid_and_memory(
    job: Job, settings: Mapping[str, Any], balls: bool = False
) -> tuple[BlockGrid, int]:
    """The faces in a checkpoint fix the blocks, so a resumed run cannot make them smaller."""
    sample, edges = job.sample.values_only(), settings["edges"]
    memory = int(block_memory(sample, [widest(side) for side in edges], settings["halo"], balls))
    if memory > HARMLESS_BYTES:
        job.require_memory(memory, "blocks of pores")
    wraps = tuple(sample.recipe.periodic and axis in sample.recipe.axes for axis in range(3))
    return BlockGrid(edges, wraps), memory
