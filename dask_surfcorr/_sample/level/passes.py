"""The levels at which a run cuts its values, and the pass that finds them."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

from dask_surfcorr._core.options import Options
from dask_surfcorr._engine.checkpoint import PassTally
from dask_surfcorr._engine.job import Cost, Pass, Turn
from dask_surfcorr._engine.work import Schedule, Work
from dask_surfcorr._sample.labels import check_labels
from dask_surfcorr._sample.level.histogram import Histogram, ValueCounter
from dask_surfcorr._sample.level.otsu import robust_otsu
from dask_surfcorr._sample.preprocess import check_halo
from dask_surfcorr._slabs.planner import memory_of
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.schedules import (
    BOX_VOXELS,
    InRounds,
    TiledPass,
    schedule_for,
    tile,
    tile_by_chunks,
)
from dask_surfcorr._slabs.segmentation import Cut
from dask_surfcorr._slabs.task import Task
from dask_surfcorr._slabs.tiling import Tiling
from dask_surfcorr.errors import ResultWarning

FEWEST_BLOCKS = 96  # in a run that may stop early
FEWEST_BOXES, MOST_BOXES = 48, 512  # of a sample, which is otherwise a sixteenth of the volume
WORTH_SAMPLING = 2**30  # voxels


def choose_cuts(options: Options, histogram: Histogram | None) -> list[Cut]:
    """One for each result. There is a histogram if the options need one."""
    if histogram is None:
        return [Cut(float(level), {"level": level}) for level in options.levels] or [Cut()]
    if not options.grey:  # smoothed to between -1 in the void and 1 in the solid
        mixed = 0 < histogram.void < histogram.count.sum() and len(histogram.count) > 1
        return [Cut(histogram.level_with(histogram.void) if mixed else 0.0)]
    if options.porosity is not None:
        below = options.porosity if options.void == "below" else 1 - options.porosity
        return [Cut(histogram.level_with(below * histogram.count.sum()))]
    found, warnings = robust_otsu(histogram, options.void == "below")
    return [
        Cut(found, {"level": x}, tuple(warnings)) if x == "otsu" else Cut(float(x), {"level": x})
        for x in options.levels
    ]


class CutPass(Pass):
    """Settles what is void, so that a resumed run and every later pass cut alike."""

    name, turn = "cut", Turn.CUT

    def check(self) -> None:
        check_halo(self.job.sample)
        check_labels(self.job.sample)

    def cost(self) -> Cost:
        return Cost(0, 0, 0, 0)

    def choose(self, histogram: Histogram | None) -> list[Cut]:
        return choose_cuts(self.job.sample.options, histogram)

    def settle(self) -> dict[str, Any]:
        needed = self.job.sample.options.needs_histogram
        cuts = self.choose(self.job.finish(HistogramPass).total if needed else None)
        return {"cuts": [(x.level, x.options, [*map(asdict, x.warnings)]) for x in cuts]}

    def settled(self, tally: PassTally) -> Sample:
        cuts = (
            Cut(level, options, [ResultWarning(**fields) for fields in warnings])
            for level, options, warnings in tally.settings["cuts"]
        )
        return replace(self.job.sample, cuts=tuple(cuts))


def count_values(sample: Sample, task: Task) -> Histogram:
    counter, void = ValueCounter(), 0
    for _, _, slabs in task.slabs(sample):
        for values, outside in slabs.unordered():
            counter.add(values, outside)
        void += slabs.void_before_smoothing
    return counter.histogram(void)


class HistogramPass(TiledPass):
    name, outcome, turn = "level", Histogram, Turn.ON_DEMAND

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
