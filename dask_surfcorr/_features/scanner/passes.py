"""The passes over sampled boxes of a grey scan: for its quality, its cut and its correction."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Box, box_shape, box_size, whole
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.units import byte_text
from dask_surfcorr._engine.checkpoint import PassTally
from dask_surfcorr._engine.job import Cost, Job, Pass, Turn
from dask_surfcorr._engine.work import Schedule, Work
from dask_surfcorr._io.grid import overlap
from dask_surfcorr._sample.level.passes import CutPass
from dask_surfcorr._slabs.lattice import on_three_axes
from dask_surfcorr._slabs.recipe import Recipe
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr.errors import InputError

from .boxes import Tile, box_provenance, for_boxes, ladder_tiles, quality_boxes
from .correction import correction_from, matching_level
from .evening import Evened, drift_of, other_phases
from .findings import PREFIX, Findings
from .imaging import NO_PHASES, Imaging, is_one_phase, obstacle
from .ladder import VOLUME_POWERS, Ladder
from .options import BLUR, TARGET_BLUR, finds_level, is_corrected
from .tasks import CHOSEN, LadderRun, assess, lags_within, measure_box, reach_of, spacing_of

VERSION = 1  # raise it when the ladder's sums change, so that checkpoints refuse to mix
# For each voxel of a box: the most bytes that are held, and nanoseconds.
QUALITY_BYTES, QUALITY_TIME = 30, 100
LADDER_BYTES, LADDER_TIME = 30, 250
FIXED_BYTES = 8_000_000
UNKNOWN_LOSS = 0.2  # the error of log s, where not even the blur is known
USUAL_BLUR = 2.0  # voxels, for a plan that is made before the blur is known


class _BoxPass(Pass):
    def _cost(self, boxes: Sequence[Box], tasks: int, held: int, nanoseconds: float) -> Cost:
        sample = self.job.sample
        inner = (overlap(box, whole(sample.options.shape)) for box in boxes)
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
        if memory <= self.job.memory:
            return Cost(tasks, memory, sum(decoded), seconds)
        note = f"A sampled box of the scan takes {byte_text(memory)}, briefly."
        return Cost(tasks, 0, sum(decoded), seconds, (note,))


class QualityPass(_BoxPass):
    """The scan's quality, and how much the curves hang on the level. It is one task."""

    name, turn = "look", Turn.BEFORE

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return options.grey and not options.phases

    @staticmethod
    def lends(options: Options) -> bool:
        """Only where no value hangs on it, but for `systematic`."""
        stated = not (finds_level(options) or options.needs_histogram or is_corrected(options))
        return stated and QualityPass.is_wanted(options)

    def cost(self) -> Cost:
        options = self.job.sample.options
        boxes = [tries[0] for tries in quality_boxes(options.shape, options.seed)]
        return self._cost(boxes, 1, QUALITY_BYTES * sum(map(box_size, boxes)), QUALITY_TIME)

    def settle(self) -> dict[str, Any]:
        if cuts := self.job.sample.cuts:
            return {"levels": [cut.level for cut in cuts]}
        drift = drift_of(self.job)
        assert drift
        return {"levels": [float(drift.levels.mean())]}

    def work(self, settings: Mapping[str, Any]) -> Work:
        context = self.job.sample, other_phases(self.job), self.job.lent.get(self.name)
        schedule = Schedule([settings["levels"]])
        return Work(self.name, "Assessing the scan", assess, context, schedule, self.cost().memory)


class ScanCutPass(CutPass):
    """The cut of the evened, calmed image that has the corrected porosity."""

    is_wanted = staticmethod(finds_level)

    def settle(self) -> dict[str, Any]:
        job, imaging = self.job, _imaging(self.job)
        level, sigma = _first_cut(job)
        if inputs := _ladder_outcome(job):
            level = matching_level(*inputs)
        is_field = bool(imaging and imaging.is_field)
        return {"cuts": [(level, {}, [])], "smoothing": sigma, "as_it_is": is_field}

    def settled(self, tally: PassTally) -> Sample:
        sample = _smoothed(super().settled(tally), tally.settings["smoothing"])
        if tally.settings["as_it_is"] and isinstance(sample.volume, Evened):
            return replace(sample, volume=sample.volume.inner)
        return sample


class LadderPass(_BoxPass):
    """The curves of sampled boxes at a ladder of blurs."""

    name, turn = "ladder", Turn.ON_DEMAND
    is_wanted = staticmethod(is_corrected)
    nanoseconds = LADDER_TIME

    def cost(self) -> Cost:
        sample = self.job.sample
        blur = stated if isinstance(stated := BLUR.of(sample.options), float) else USUAL_BLUR
        widest = max(5 * blur, 2 * TARGET_BLUR.of(sample.options))
        _, cost = self._tiled([math.ceil(max(widest / size, 5)) for size in spacing_of(sample)])
        note = f"The correction for blur is taken from {cost.tasks} boxes; that is included."
        return cost._replace(notes=(note, *cost.notes) if self.name == LadderPass.name else ())

    def _tiled(self, margin: Sequence[int]) -> tuple[list[list[Tile]], Cost]:
        sample, options = self.job.sample, self.job.sample.options
        tiles = ladder_tiles(options.shape, margin, options.seed, sparing=finds_level(options))
        boxes = [tries[0].read for tries in tiles]
        held = (LADDER_BYTES + sample.read_dtype.itemsize) * max(map(box_size, boxes))
        return tiles, self._cost(boxes, len(tiles), held, self.nanoseconds)

    def settle(self) -> dict[str, Any]:
        sample, ladder = self.job.sample, _ladder(self.job)
        assert ladder
        margin = np.ceil(ladder.reach).astype(int).tolist()
        tiles, _ = self._tiled(margin)
        sides = np.max([box_shape(tile.own) for tries in tiles for tile in tries], axis=0)
        lags = lags_within(sample, sides.tolist())
        level = sample.cuts[0].level if sample.cuts else None
        return {"version": VERSION, "level": level, "margin": margin, "lags": lags}

    def work(self, settings: Mapping[str, Any]) -> Work:
        if settings["version"] != VERSION:
            raise InputError(
                "The checkpoint holds a correction for blur that another release began. Finish it "
                "with that release, or give another folder to start afresh."
            )
        job, (tiles, cost), ladder = self.job, self._tiled(settings["margin"]), _ladder(self.job)
        sample = job.sample if job.sample.cuts else _smoothed(job.sample, _first_cut(job)[1])
        assert ladder
        r_max, rungs = reach_of(sample, settings["lags"]), self.name == LadderPass.name
        run = LadderRun(sample, ladder, other_phases(job).dense, r_max, settings["level"], rungs)
        return Work(
            self.name, "Correcting the blur", measure_box, run, Schedule(tiles), cost.memory
        )


class PlainBoxPass(LadderPass):
    """The same boxes as the run cuts them, where its level came from the ladder."""

    name, nanoseconds = "plain", LADDER_TIME // 5

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return finds_level(options) and is_corrected(options)


class CorrectionPass(Pass):
    """From the ladder's sums to the correction."""

    name, turn = "correction", Turn.BEFORE
    is_wanted = staticmethod(is_corrected)

    def cost(self) -> Cost:
        return Cost(1, 0, 0, 0)

    def work(self, settings: Mapping[str, Any]) -> Work:
        job = self.job
        task = None if job.checkpoint.passes[self.name].done else _ladder_outcome(job)
        if task and PlainBoxPass.name in job.passes:
            task = (task[0] + job.finish(PlainBoxPass).total, *task[1:])
        return Work(self.name, "Extrapolating", _conclude, (_imaging(job), task), Schedule([None]))


LadderOutcome = tuple[Sums, Provenance, Sequence[int], Ladder]


def _conclude(context: tuple[Imaging | None, LadderOutcome | None], _: None) -> Sums:
    imaging, task = context
    if correction := task and correction_from(*task):
        return Sums(totals=correction.to_totals())
    if not (imaging and imaging.is_scan) or imaging.has_sharp_edges:
        return Sums()
    loss = np.nan_to_num(imaging.loss.max(), nan=UNKNOWN_LOSS)
    return Sums(totals={PREFIX + "loss": np.array(loss)})


def _imaging(job: Job) -> Imaging | None:
    findings = Findings.from_totals(job.finish(QualityPass).total.for_cut(0).totals)
    return findings.imaging if findings else None


def _first_cut(job: Job) -> list[float]:
    """The level and the smoothing, before the ladder has refined the level."""
    tally = job.finish(QualityPass)
    guess = *tally.settings["levels"], job.sample.options.smoothing_sigma
    return [float(x) for x in tally.total.totals.get(CHOSEN, guess)]


def _smoothed(sample: Sample, sigma: float) -> Sample:
    if sigma == sample.options.smoothing_sigma:
        return sample
    return replace(sample, recipe=Recipe.of(sample.options.updated(smoothing_sigma=sigma)))


def _ladder(job: Job) -> Ladder | None:
    """None if the scan cannot be corrected. It refuses a `blur` that makes no sense."""
    options, imaging = job.sample.options, _imaging(job)
    blur, reason = BLUR.of(options), obstacle(imaging)
    if imaging and is_one_phase(imaging):
        raise InputError(NO_PHASES.format(job.sample.volume.name))
    if blur is not None and not (imaging and imaging.is_scan):
        raise InputError(f"This scan cannot be corrected, since {reason}. Leave blur out.")
    if imaging is None or reason or not is_corrected(options):
        return None
    stated, found = blur if isinstance(blur, float) else None, imaging.mean_blur
    if stated is not None and not (found - 0.1) / 1.5 <= stated <= 1.5 * found + 0.1:
        raise InputError(
            f"blur is {stated:.3g} voxels, but the scan's edges are blurred by {found:.3g}. Give "
            "the σ of the whole blur, not its width at half height (2.35 σ), or give blur='auto'."
        )
    ladder = Ladder.of(imaging, spacing_of(job.sample), stated, TARGET_BLUR.of(options))
    if finds_level(options):  # a stated level keeps the values that it has always had
        ladder = replace(ladder, porosity_powers=VOLUME_POWERS)
    return ladder if ladder.fits else None


def _ladder_outcome(job: Job) -> LadderOutcome | None:
    if (ladder := _ladder(job)) is None:
        return None
    tally, sample = job.finish(LadderPass), job.sample
    lags = tally.settings["lags"]
    provenance = box_provenance(for_boxes(sample.options, reach_of(sample, lags)))
    return tally.total, provenance, lags, ladder
