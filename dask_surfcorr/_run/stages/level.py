"""The histogram from which a level is found."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from dask_surfcorr._core.options import Options
from dask_surfcorr._exec.work import Work
from dask_surfcorr._measures.histogram import Histogram
from dask_surfcorr._plan.planner import memory_of
from dask_surfcorr._plan.schedules import schedule_for
from dask_surfcorr._run.stages.tiled import TiledStage
from dask_surfcorr._tasks.sample import Sample
from dask_surfcorr._tasks.task import count_values

FEWEST_BLOCKS = 96  # in a run that may stop early


class LevelStage(TiledStage):
    name, outcome, on_demand = "level", Histogram, True

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return options.needs_histogram

    @cached_property
    def sample(self) -> Sample:
        return self.job.sample.values_only()

    def notes(self, amplification: float) -> tuple[str, ...]:
        return ("Finding the level reads the volume once more; that is included.",)

    def work(self, settings: Mapping[str, Any]) -> Work:
        sample, tiling = self.sample, self.settled_tiling(settings, self.sample)
        schedule = schedule_for(sample.recipe, tiling, FEWEST_BLOCKS, lambda h: len(h.count) > 1)
        memory = memory_of(tiling, sample)
        return Work(self.name, "Finding the level", count_values, sample, schedule, memory)
