"""The histogram from which a level is found."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from dask_surfcorr._core.options import Options
from dask_surfcorr._exec.work import Schedule, Work
from dask_surfcorr._measures.histogram import Histogram
from dask_surfcorr._plan.planner import memory_of
from dask_surfcorr._plan.schedules import BOX_VOXELS, InRounds, schedule_for, tile, tile_by_chunks
from dask_surfcorr._plan.tiling import Tiling
from dask_surfcorr._run.job import Cost
from dask_surfcorr._run.stages.tiled import TiledStage
from dask_surfcorr._tasks.sample import Sample
from dask_surfcorr._tasks.task import count_values

FEWEST_BLOCKS = 96  # in a run that may stop early
FEWEST_BOXES, MOST_BOXES = 48, 512  # of a sample, which is otherwise a sixteenth of the volume
WORTH_SAMPLING = 2**30  # voxels


class LevelStage(TiledStage):
    name, outcome, on_demand = "level", Histogram, True

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return options.needs_histogram

    @cached_property
    def sample(self) -> Sample:
        return self.job.sample.values_only()

    @property
    def is_sampled(self) -> bool:
        options = self.sample.options
        return options.level_from == "sample" and not options.precision  # which samples anyway

    @cached_property
    def tiling(self) -> Tiling:
        if self.is_sampled:
            return tile_by_chunks(self.sample, self.job.memory)
        return tile(self.sample, self.job.memory, self.job.threads)

    def cost(self) -> Cost:
        whole = super().cost()
        share = _sampled_boxes(whole.tasks) / whole.tasks if self.is_sampled else 1
        return whole._replace(decoded=share * whole.decoded, seconds=share * whole.seconds)

    def notes(self, amplification: float) -> tuple[str, ...]:
        if self.is_sampled:
            count = self.tiling.count
            return (f"The level is found from {_sampled_boxes(count):,} of {count:,} boxes.",)
        note = "Finding the level reads the volume once more; that is included."
        if self.sample.size >= WORTH_SAMPLING and not self.sample.options.precision:
            note += " With level_from='sample' it reads a small part."
        return (note,)

    def work(self, settings: Mapping[str, Any]) -> Work:
        sample, tiling = self.sample, self.settled_tiling(settings, self.sample)
        schedule = self._schedule(tiling)
        memory = memory_of(tiling, sample)
        return Work(self.name, "Finding the level", count_values, sample, schedule, memory)

    def _schedule(self, tiling: Tiling) -> Schedule:
        recipe = self.sample.recipe
        if not self.is_sampled:
            return schedule_for(recipe, tiling, FEWEST_BLOCKS, _has_contrast)
        fewest = _sampled_boxes(tiling.count)
        # Boxes that a mask leaves nearly empty do not count.
        wanted = fewest * min(self.sample.size / tiling.count, BOX_VOXELS) / 2
        return InRounds(
            recipe, tiling, fewest, lambda h: _has_contrast(h) and h.count.sum() > wanted
        )


def _has_contrast(histogram: Histogram) -> bool:
    return len(histogram.count) > 1


def _sampled_boxes(count: int) -> int:
    return min(count, max(FEWEST_BOXES, min(count // 16, MOST_BOXES)))
