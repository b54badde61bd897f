"""The passes of a solve: a count of the void, the blocks if there are any, and the solve itself."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import whole
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.provenance import frozen
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._curves.measuring import readers_of
from dask_surfcorr._engine.job import Cost, Job, Pass, Turn
from dask_surfcorr._engine.work import Schedule, Work

from . import tasks
from .body import Body
from .findings import found_in
from .layout import COSTS, Layout, cuts_of, lay_out, wanted
from .mesh import Space
from .network import Network, in_parallel

TYPICAL_POROSITY = 0.25  # for the plan, which reads nothing
FIRST_ROUND = 8  # sampled blocks


def _body(job: Job, outside: Mapping[str, Any]) -> Body:
    recipe = job.sample.recipe
    sides: Any = dict.fromkeys(recipe.axes, "periodic" if recipe.periodic else "mirror")
    return Body(recipe.shape, Space(sides, tuple(map(float, recipe.spacing))), outside)


def _layout(job: Job, porosity: float, radius: float, outside: Mapping[str, Any]) -> Layout:
    ends = _body(job, outside).planes()
    return lay_out(job.sample.values_only(), job.memory, porosity, radius, ends)


def _context(job: Job, settings: Mapping[str, Any], links: Any = None) -> tasks.Context:
    layout = Layout(**frozen(settings))
    job.require_memory(layout.memory, "solves")
    counts = job.checkpoint.passes.get(CountPass.name)
    body = _body(job, counts.total.totals if counts else {})
    return tasks.Context(readers_of(job), body, layout, job.memory, links)


class _Part(Pass):
    turn = Turn.ON_DEMAND

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return bool(wanted(options.extras))

    @cached_property
    def typical(self) -> Layout:
        """Before any voxel is seen."""
        return _layout(self.job, TYPICAL_POROSITY, 0, {})

    def cost(self) -> Cost:
        """That of the solve includes it."""
        return Cost(0, 0, 0, 0)

    def task_count(self, settings: Mapping[str, Any]) -> int:
        return Layout(**settings).size


class CountPass(_Part):
    name = "transport count"

    def settle(self) -> Mapping[str, Any]:
        return self.typical._replace(memory=0)._asdict()

    def work(self, settings: Mapping[str, Any]) -> Work:
        context = _context(self.job, settings)
        schedule = Schedule(context.layout.boxes())
        return Work("count", "Counting the void", tasks.count_box, context, schedule)


class BlockPass(_Part):
    name, outcome = "transport blocks", tasks.Networks

    def settle(self) -> Mapping[str, Any]:
        return self.job.checkpoint.passes[TransportPass.name].settings

    def work(self, settings: Mapping[str, Any]) -> Work:
        context = _context(self.job, settings)
        schedule = Schedule(context.layout.boxes())
        return Work(
            "blocks", "Solving blocks", tasks.upscale_block, context, schedule, context.memory
        )


class TransportPass(_Part):
    name, turn = "transport", Turn.AFTER

    def cost(self) -> Cost:
        sample, layout = self.job.sample, self.typical
        count = min(layout.size, tasks.MOST_SAMPLED) if layout.mode == "sampled" else layout.size
        voxels = cuts_of(sample.options) * layout.voxels * count / layout.size
        each = sum(COSTS[name][1] for name in wanted(sample.options.extras)) * sample.volume.ndim
        seconds = voxels * TYPICAL_POROSITY * each / 1e9
        how = {
            "whole": "whole",
            "blocks": f"in {count:,} blocks, and then as a network",
            "sampled": f"in up to {count} sampled blocks",
        }[layout.mode]
        note = (
            f"At a porosity of {TYPICAL_POROSITY}, the transport is solved {how}, in "
            f"{seconds / 3600:.2g} core-hours; that is included, and grows with the porosity."
        )
        fullest = _layout(self.job, 1, 0, {})  # it must fit whatever the porosity turns out to be
        memory = self.job.memory if fullest.mode == "blocks" else fullest.memory
        return Cost(
            count, memory, voxels + sample.size * (layout.mode != "sampled"), seconds, (note,)
        )

    def settle(self) -> Mapping[str, Any]:
        job = self.job
        if self.typical.mode == "sampled":
            return self.typical._asdict()
        counts = job.finish(CountPass).total.totals
        voxels, walls = counts["void"]
        radius = (1.5 * voxels / np.maximum(walls, 1)).max()  # faces overcount an area by half
        return _layout(job, voxels.max() / job.sample.size, radius, counts)._asdict()

    def task_count(self, settings: Mapping[str, Any]) -> int:
        return self._schedule(Layout(**settings)).count

    def _schedule(self, layout: Layout) -> Schedule:
        sample = self.job.sample
        if layout.mode == "sampled":
            return _UntilPrecise(layout, sample.options, cuts_of(sample.options))
        every, names = whole(sample.recipe.shape), wanted(sample.options.extras)
        flows = [(x, axis, every) for x in names if x in tasks.FLOWS for axis in sample.recipe.axes]
        times = [(x, 0, box) for x in names if x == tasks.TRAPPING for box in layout.boxes()]
        return Schedule(
            [(cut, *x) for cut in range(cuts_of(sample.options)) for x in flows + times]
        )

    def work(self, settings: Mapping[str, Any]) -> Work:
        layout, links = Layout(**settings), {}
        if layout.mode == "blocks" and tasks.FLOWS.keys() & set(self.job.sample.options.extras):
            networks: dict[str, Network] = self.job.finish(BlockPass).total.each
            links = {name: in_parallel(x.all_links()) for name, x in networks.items()}
        function = tasks.sample_block if layout.mode == "sampled" else tasks.solve
        context = _context(self.job, settings, links)
        memory = context.memory if layout.mode == "blocks" else layout.memory
        return Work("solve", "Solving", function, context, self._schedule(layout), memory)


class _UntilPrecise(Schedule):
    """Random blocks, in rounds of fixed sizes, so that timing cannot change a result."""

    unit = "block"

    def __init__(self, layout: Layout, options: Options, cuts: int) -> None:
        boxes, self._options, self._cuts = layout.boxes(), options, cuts
        order = np.random.default_rng(options.seed).permutation(len(boxes))[: tasks.MOST_SAMPLED]
        super().__init__([(column, boxes[at]) for column, at in enumerate(order)])

    @property
    def size(self) -> None:
        return None

    def round_ends(self) -> Iterator[int]:
        yield from range(2 * FIRST_ROUND, self.count, FIRST_ROUND)
        yield self.count

    def is_enough(self, total: Sums) -> bool:
        options = self._options
        return all(
            each.stderr <= (options.precision or math.inf) * each.value
            for cut in range(self._cuts)
            for name in wanted(options.extras)
            for each in found_in(total.for_cut(cut).totals, name)
        )
