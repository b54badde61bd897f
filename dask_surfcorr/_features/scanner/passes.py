"""The passes that look at a grey scan in sampled boxes: for its quality, and for its correction."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Box, box_shape, box_size
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.units import byte_text
from dask_surfcorr._engine.job import Cost, Job, Pass, Turn
from dask_surfcorr._engine.work import Schedule, Work
from dask_surfcorr._features.scanner.boxes import (
    Tile,
    box_provenance,
    for_boxes,
    ladder_tiles,
    look_boxes,
)
from dask_surfcorr._features.scanner.correction import correction_from
from dask_surfcorr._features.scanner.findings import PREFIX, Findings
from dask_surfcorr._features.scanner.ladder import Ladder
from dask_surfcorr._features.scanner.options import BLUR, TARGET_BLUR
from dask_surfcorr._features.scanner.tasks import (
    Climb,
    climb,
    lags_within,
    look,
    reach_of,
    spacing_of,
)
from dask_surfcorr._features.scanner.trust import trusted_ladder
from dask_surfcorr._slabs.lattice import on_three_axes
from dask_surfcorr.errors import InputError

VERSION = 1  # raise it when the ladder's sums change, so that checkpoints refuse to mix
# For each voxel of a box: the most bytes that are held, and nanoseconds.
LOOK_BYTES, LOOK_TIME = 30, 100
LADDER_BYTES, LADDER_TIME = 30, 250
FIXED_BYTES = 8_000_000
USUAL_BLUR = 2.0  # voxels, for a plan that is made before the blur is known


class _BoxPass(Pass):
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
        if memory > self.job.memory and BLUR.of(sample.options) is not None:
            raise InputError(
                f"The correction for blur needs {byte_text(memory)} for a task, and has "
                f"{byte_text(self.job.memory)}. Give a larger task_memory."
            )
        seconds = 1e-9 * (nanoseconds * sum(map(box_size, boxes)) + sum(decoded))
        return Cost(tasks, memory, sum(decoded), seconds)


class LookPass(_BoxPass):
    """The scan's quality, and how much the curves hang on the level. It is one task."""

    name, turn = "look", Turn.BEFORE

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return options.grey and not options.phases

    def cost(self) -> Cost:
        options = self.job.sample.options
        boxes = [tries[0] for tries in look_boxes(options.shape, options.seed)]
        cost = self._cost(boxes, 1, LOOK_BYTES * sum(map(box_size, boxes)), LOOK_TIME)
        if cost.memory <= self.job.memory:
            return cost
        note = f"The look at the scan's quality takes {byte_text(cost.memory)}, once and briefly."
        return cost._replace(memory=0, notes=(note,))

    def settle(self) -> dict[str, Any]:
        return {"levels": [cut.level for cut in self.job.sample.cuts]}

    def work(self, settings: Mapping[str, Any]) -> Work:
        schedule, memory = Schedule([settings["levels"]]), self.cost().memory
        return Work(self.name, "Looking at the scan", look, self.job.sample, schedule, memory)


class LadderPass(_BoxPass):
    """The curves of sampled boxes at a ladder of blurs."""

    name, turn = "ladder", Turn.ON_DEMAND

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return BLUR.of(options) is not None

    def cost(self) -> Cost:
        sample = self.job.sample
        blur = stated if isinstance(stated := BLUR.of(sample.options), float) else USUAL_BLUR
        widest = max(5 * blur, 2 * TARGET_BLUR.of(sample.options))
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
        return {"version": VERSION, "level": sample.cuts[0].level, "margin": margin, "lags": lags}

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


class CorrectionPass(Pass):
    """From the ladder's sums to the correction. A refusal here comes before the long pass."""

    name, turn = "correction", Turn.BEFORE
    is_wanted = staticmethod(LadderPass.is_wanted)

    def cost(self) -> Cost:
        return Cost(1, 0, 0, 0)

    def settle(self) -> dict[str, Any]:
        return {"lags": self.job.finish(LadderPass).settings["lags"]}

    def work(self, settings: Mapping[str, Any]) -> Work:
        sample, lags = self.job.sample, settings["lags"]
        tasks: list[Any] = [None]
        if not self.job.checkpoint.passes[self.name].done:
            within = box_provenance(for_boxes(sample.options, reach_of(sample, lags)))
            tasks = [(self.job.finish(LadderPass).total, within, lags, _ladder(self.job))]
        return Work(self.name, "Extrapolating", _conclude, None, Schedule(tasks))


def _conclude(_: None, task: tuple[Sums, Provenance, Sequence[int], Ladder]) -> Sums:
    return Sums(totals={PREFIX + name: x for name, x in correction_from(*task)._asdict().items()})


def _ladder(job: Job) -> Ladder:
    """It refuses a scan that cannot be corrected."""
    seen = job.finish(LookPass).total.for_cut(0)
    options, findings = job.sample.options, Findings.from_totals(seen.totals)
    stated = blur if isinstance(blur := BLUR.of(options), float) else None
    look = findings.look if findings else None
    return trusted_ladder(look, spacing_of(job.sample), stated, TARGET_BLUR.of(options))
