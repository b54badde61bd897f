"""What the stages that cut the whole volume into tasks have in common."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from dask_surfcorr._plan.planner import decoded_and_seconds, memory_of, refit
from dask_surfcorr._plan.schedules import tile
from dask_surfcorr._plan.tiling import Tiling
from dask_surfcorr._run.job import Cost, Stage
from dask_surfcorr._tasks.sample import Sample


class TiledStage(Stage):
    @property
    @abstractmethod
    def sample(self) -> Sample:
        """With the recipe of this stage."""

    @abstractmethod
    def notes(self, amplification: float) -> tuple[str, ...]:
        """For the plan, if the stage decodes each voxel so many times."""

    @cached_property
    def tiling(self) -> Tiling:
        return tile(self.sample, self.job.memory, self.job.threads)

    @cached_property
    def _cost(self) -> Cost:
        decoded, seconds = decoded_and_seconds(self.tiling, self.sample)
        memory, notes = memory_of(self.tiling, self.sample), self.notes(decoded / self.sample.size)
        return Cost(self.tiling.count, memory, decoded, seconds, notes)

    def cost(self) -> Cost:
        return self._cost

    def settle(self) -> dict[str, Any]:
        return {"passes": self.tiling.to_records()}

    def settled_tiling(self, settings: Mapping[str, Any], sample: Sample) -> Tiling:
        return refit(Tiling.from_records(settings["passes"]), sample, self.job.memory)
