"""The stages that look at a grey scan in sampled boxes: for its quality, and for its correction."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dask_surfcorr._core.boxes import Box, box_shape, box_size
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums, Tables
from dask_surfcorr._core.units import byte_text
from dask_surfcorr._exec.work import Schedule, Work
from dask_surfcorr._measures.lattice import on_three_axes
from dask_surfcorr._measures.levels import choose_levels
from dask_surfcorr._run.checkpoint import Checkpoint, StageTally
from dask_surfcorr._run.job import Cost, Job, Stage
from dask_surfcorr._run.stages.level import LevelStage
from dask_surfcorr._run.stages.measure import MeasureStage, provenances_of
from dask_surfcorr._scan.boxes import Tile, ladder_tiles, look_boxes
from dask_surfcorr._scan.correction import correction_from
from dask_surfcorr._scan.findings import PREFIX, Findings
from dask_surfcorr._scan.ladder import Ladder
from dask_surfcorr._scan.trust import trusted_ladder
from dask_surfcorr._tasks.boxes import box_provenance, for_boxes
from dask_surfcorr._tasks.scan import Climb, climb, lags_within, look, reach_of, spacing_of
from dask_surfcorr.errors import InputError

VERSION = 1  # raise it when the ladder's sums change, so that checkpoints refuse to mix
# For each voxel of a box: the most bytes that are held, and nanoseconds.
LOOK_BYTES, LOOK_TIME = 30, 100
LADDER_BYTES, LADDER_TIME = 30, 250
FIXED_BYTES = 8_000_000
USUAL_BLUR = 2.0  # voxels, for a plan that is made before the blur is known


class _BoxStage(Stage):
    outcome = Sums

    def _cost(self, boxes: Sequence[Box], tasks: int, held: int, nanoseconds: float) -> Cost:
        sample = self.job.sample
        inner = (
            [
                slice(max(s.start, 0), min(s.stop, n))
                for s, n in zip(box, sample.options.shape, strict=True)
            ]
            for box in boxes
        )
        decoded = [sample.decoded(on_three_axes(box, slice(0, 1))) for box in inner]
        in_reading = (
            0 if sample.volume.in_memory else min(max(decoded), 2 * math.prod(sample.chunks))
        )
        memory = FIXED_BYTES + held + in_reading * sample.volume.dtype.itemsize
        if memory > self.job.memory and sample.options.blur is not None:
            raise InputError(
                f"The correction for blur needs {byte_text(memory)} for a task, and has "
                f"{byte_text(self.job.memory)}. Give a larger task_memory."
            )
        seconds = 1e-9 * (nanoseconds * sum(map(box_size, boxes)) + sum(decoded))
        return Cost(tasks, memory, sum(decoded), seconds)

    def _levels(self) -> list[float | None]:
        """A checkpoint may have settled them, without the histogram that they came from."""
        if tally := self.job.checkpoint.stages.get(MeasureStage.name):
            return [provenance.level for provenance in provenances_of(tally.settings)]
        options = self.job.sample.options
        histogram = self.job.finish(LevelStage).total if options.needs_histogram else None
        return [level.value for level in choose_levels(options, histogram)]


class LookStage(_BoxStage):
    """The scan's quality, and how much the curves hang on the level. It is one task."""

    name = "look"

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return options.grey

    def cost(self) -> Cost:
        options = self.job.sample.options
        boxes = [tries[0] for tries in look_boxes(options.shape, options.seed)]
        cost = self._cost(boxes, 1, LOOK_BYTES * sum(map(box_size, boxes)), LOOK_TIME)
        if cost.memory <= self.job.memory:
            return cost
        note = f"The look at the scan's quality takes {byte_text(cost.memory)}, once and briefly."
        return cost._replace(memory=0, notes=(note,))

    def settle(self) -> dict[str, Any]:
        return {"levels": self._levels()}

    def work(self, settings: Mapping[str, Any]) -> Work:
        schedule, memory = Schedule([settings["levels"]]), self.cost().memory
        return Work(self.name, "Looking at the scan", look, self.job.sample, schedule, memory)


class LadderStage(_BoxStage):
    """The curves of sampled boxes at a ladder of blurs."""

    name, on_demand = "ladder", True

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return options.blur is not None

    def cost(self) -> Cost:
        sample = self.job.sample
        blur = sample.options.blur if isinstance(sample.options.blur, float) else USUAL_BLUR
        widest = max(5 * blur, 2 * sample.options.target_blur)
        return self._tiled([math.ceil(max(widest / size, 5)) for size in spacing_of(sample)])[1]

    def _tiled(self, margin: Sequence[int]) -> tuple[list[list[Tile]], Cost]:
        sample = self.job.sample
        tiles = ladder_tiles(sample.options.shape, margin, sample.options.seed)
        boxes = [tries[0].read for tries in tiles]
        held = (LADDER_BYTES + sample.read_dtype.itemsize) * max(map(box_size, boxes))
        cost = self._cost(boxes, len(tiles), held, LADDER_TIME)
        note = f"The correction for blur is taken from {len(tiles)} boxes; that is included."
        return tiles, cost._replace(notes=(note,))

    def settle(self) -> dict[str, Any]:
        sample, margin = self.job.sample, np.ceil(_ladder(self.job).reach).astype(int).tolist()
        tiles, _ = self._tiled(margin)
        sides = np.max([box_shape(tile.own) for tries in tiles for tile in tries], axis=0)
        lags = lags_within(sample, sides.tolist())
        return {"version": VERSION, "level": self._levels()[0], "margin": margin, "lags": lags}

    def work(self, settings: Mapping[str, Any]) -> Work:
        if settings["version"] != VERSION:
            raise InputError(
                "The checkpoint holds a correction for blur that another release began. Finish it "
                "with that release, or give another folder to start afresh."
            )
        sample, (tiles, cost) = self.job.sample, self._tiled(settings["margin"])
        context = Climb(
            sample, _ladder(self.job), settings["level"], reach_of(sample, settings["lags"])
        )
        return Work(self.name, "Correcting the blur", climb, context, Schedule(tiles), cost.memory)


class CorrectionStage(Stage):
    """From the ladder's sums to the correction. A refusal here comes before the long pass."""

    name, outcome = "correction", Sums
    is_wanted = staticmethod(LadderStage.is_wanted)

    def cost(self) -> Cost:
        return Cost(1, 0, 0, 0)

    def settle(self) -> dict[str, Any]:
        return {"lags": self.job.finish(LadderStage).settings["lags"]}

    def work(self, settings: Mapping[str, Any]) -> Work:
        sample, lags = self.job.sample, settings["lags"]
        tasks: list[Any] = [None]
        if not self.job.checkpoint.stages[self.name].done:
            within = box_provenance(for_boxes(sample.options, reach_of(sample, lags)))
            tasks = [(self.job.finish(LadderStage).total, within, lags, _ladder(self.job))]
        return Work(self.name, "Extrapolating", _conclude, None, Schedule(tasks))


def _conclude(_: None, task: tuple[Sums, Provenance, Sequence[int], Ladder]) -> Sums:
    return Sums(totals={PREFIX + name: x for name, x in correction_from(*task)._asdict().items()})


def _ladder(job: Job) -> Ladder:
    """It refuses a scan that cannot be corrected."""
    options, findings = job.sample.options, Findings.from_totals(_totals(job.finish(LookStage), 0))
    stated = options.blur if isinstance(options.blur, float) else None
    seen = findings.look if findings else None
    return trusted_ladder(seen, spacing_of(job.sample), stated, options.target_blur)


def _totals(tally: StageTally, level: int) -> Tables:
    sums: Sums = tally.total
    return sums.for_level(level).totals


def findings_in(checkpoint: Checkpoint, level: int) -> Sums:
    """What these stages add to one level's result. They end before the measuring begins."""
    stages = (checkpoint.stages.get(kind.name) for kind in (LookStage, CorrectionStage))
    return sum((Sums(totals=_totals(tally, level)) for tally in stages if tally), Sums())
