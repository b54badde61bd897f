"""The pass that takes every measure's sums."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Box, Shape, box_size
from dask_surfcorr._core.memory import free_memory
from dask_surfcorr._core.provenance import Provenance, frozen
from dask_surfcorr._core.sums import MISSING_NAMED, Sums
from dask_surfcorr._core.units import byte_text
from dask_surfcorr._curves.kernels.aside import compile_aside
from dask_surfcorr._curves.meter import Meter
from dask_surfcorr._curves.precision import fewest_blocks, is_precise
from dask_surfcorr._engine.job import Cost, Job, Turn
from dask_surfcorr._engine.pool import Threads
from dask_surfcorr._engine.work import Work
from dask_surfcorr._slabs.column import Column
from dask_surfcorr._slabs.planner import memory_of
from dask_surfcorr._slabs.recipe import Recipe, table_bytes
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.schedules import TiledPass, schedule_for
from dask_surfcorr._slabs.segmentation import Cut, Segmentation
from dask_surfcorr._slabs.slabs import Slabs
from dask_surfcorr._slabs.task import Task, Walk
from dask_surfcorr._slabs.whole_box import Reader
from dask_surfcorr.errors import InputError

CHOICES = ("dataset", "time", "channel", "resolution")  # of `open_volume`, which a result records
COPIES = 3  # of the sums are held while they are added and stored
COSTLY = 3.0  # read amplification
LARGE_SLICE = 2**22  # voxels


class MeasurePass(TiledPass):
    name, turn = "measure", Turn.MAIN

    @staticmethod
    def meters(
        recipe: Recipe, cuts: Sequence[Segmentation], column: Column, axes: Shape, step: int
    ) -> list[Meter]:
        """Those that take each slab of a column in turn. Their sums are numbered in this order."""
        return [Meter(recipe, cut, column, axes, step) for cut in cuts]

    def check(self) -> None:
        if isinstance(self.job.executor.pool, Threads) and self.job.threads > 1:
            compile_aside()

    @property
    def sample(self) -> Sample:
        return self.job.sample

    def cost(self) -> Cost:
        recipe = self.sample.recipe
        blocks = (math.prod(len(e) - 1 for e in recipe.blocks_of(m)) for m in recipe.measures)
        each = sum(n * table_bytes(recipe, m) for n, m in zip(blocks, recipe.measures, strict=True))
        if recipe.voids > 1 and (needed := COPIES * recipe.voids * each) > free_memory():
            kind = "phases" if recipe.options.phases else "levels"
            raise InputError(
                f"The sums of {len(recipe.options.phases) or recipe.voids} {kind} would take "
                f"{byte_text(needed)}, more than is free here. Take fewer {kind} at a time."
            )
        return super().cost()

    def settle(self) -> dict[str, Any]:
        recipe, cuts = self.sample.recipe, self.sample.cuts
        return super().settle() | {
            "measures": {each.name: each.version for each in recipe.measures},
            "smoothed_as": self.sample.segmented_dtype.name,
            "blocks": recipe.blocks,
            "coarser": recipe.coarser,
            "provenances": [self._provenance(cut).to_json() for cut in cuts],
            "warnings": [list(map(dataclasses.asdict, cut.warnings)) for cut in cuts],
        }

    def _provenance(self, cut: Cut) -> Provenance:
        recipe, options = self.sample.recipe, self.sample.options
        chosen = {key: self.sample.volume.choices.get(key) for key in CHOICES}
        return Provenance(
            options.method,
            len(recipe.axes),
            options.unit,
            self.sample.volume.name,
            options.described() | chosen | dict(cut.options),
            shape=options.shape,
            voxel_size=options.voxel_size,
            level=cut.level,
            block_edges=tuple(recipe.blocks[axis] for axis in recipe.axes),
            correlated_blocks=True,
            inputs=self.sample.inputs,
        )

    def work(self, settings: Mapping[str, Any]) -> Work:
        sample, provenances = self._as_settled(frozen(settings)), provenances_of(settings)
        options, tiling = sample.options, self.settled_tiling(settings, sample)

        def is_enough(sums: Sums) -> bool:
            wanted = options.precision or 0
            return all(is_precise(sums.for_cut(i), p, wanted) for i, p in enumerate(provenances))

        schedule = schedule_for(sample.recipe, tiling, fewest_blocks(tiling.count), is_enough)
        memory = memory_of(tiling, sample)
        return Work(self.name, "Measuring", measure, (sample, self.meters), schedule, memory)

    def _as_settled(self, settings: Mapping[str, Any]) -> Sample:
        """A checkpoint from an earlier release goes on with its own measures and blocks."""
        self._require_same_smoothing(settings["smoothed_as"])
        known = {each.name: each for each in self.sample.recipe.measures}
        for name, version in settings["measures"].items():
            if name not in known or known[name].version != version:
                raise InputError(
                    f"The checkpoint holds version {version} of the sums {name!r}, which this "
                    "release does not take. Finish it with the release that began it, or give "
                    "another folder to start afresh."
                )
        recipe = dataclasses.replace(
            self.sample.recipe,
            measures=tuple(each for name, each in known.items() if name in settings["measures"]),
            blocks=settings["blocks"],
            coarser=dict(settings["coarser"]),
        )
        return dataclasses.replace(self.sample, recipe=recipe)

    def _require_same_smoothing(self, before: str) -> None:
        if self.sample.options.smoothing_sigma and before != self.sample.segmented_dtype.name:
            raise InputError(
                "The checkpoint's values were smoothed in single precision, and this release "
                f"smooths {self.sample.volume.dtype.name} in double. Finish it with the release "
                "that began it, or give another folder to start afresh."
            )

    def notes(self, amplification: float) -> tuple[str, ...]:
        volume, early, notes = self.sample.volume, self.sample.options.precision, []
        slices = volume.ndim == 3 and 1 in volume.chunks and math.prod(volume.chunks) >= LARGE_SLICE
        if early:
            notes.append("With precision the run stops early, so these figures are upper limits.")
        elif len(self.tiling.passes) > 1:
            notes.append("The halo is long for this memory, so each axis takes a pass of its own.")
        if slices and amplification > COSTLY / 2:
            notes.append(
                f"A halo is costly here: a slice is decoded whole, and {amplification:.1f} times "
                "over. Run `surfcorr convert` once, and measure the chunked copy."
            )
        elif amplification > COSTLY * len(self.tiling.passes) and not early:
            notes.append(
                f"Each voxel is decoded {amplification:.1f} times. More task_memory or a shorter "
                "r_max lowers that, as may smaller chunks from `surfcorr convert`."
            )
        if any(place.streamed for place in volume.locations()) and self.tiling.count > 1:
            notes.append(
                "The file is one compressed stream, so each process decodes all that lies before "
                "its box. Run `surfcorr convert` once, and measure the chunked copy."
            )
        return tuple(notes)


def provenances_of(settings: Mapping[str, Any]) -> list[Provenance]:
    """One for each cut."""
    return list(map(Provenance.from_json, settings["provenances"]))


def readers_of(job: Job) -> list[Reader]:
    """For a later pass: one for each cut, with the jackknife's groups of the main pass."""
    sample, blocks = job.sample.values_only(), job.finish(MeasurePass).settings["blocks"]
    recipe = dataclasses.replace(sample.recipe, blocks=frozen(blocks))
    return [Reader(dataclasses.replace(sample, recipe=recipe), cut) for cut in sample.segmentations]


def measure(context: tuple[Sample, Callable[..., list[Meter]]], task: Task) -> Sums:
    sample, meters_for = context
    sums, precision = Sums(), sample.options.precision
    for box, walk, slabs in task.slabs(sample):
        meters = meters_for(sample.recipe, sample.segmentations, slabs.column, walk.axes, walk.step)
        sums += _measure_column(slabs, meters) + _bookkeeping(slabs, box, walk)
    inside = any(table.any() for table in sums.tables.values())
    return sums + Sums(totals={"tasks_inside": np.array(inside, float)}) if precision else sums


def _measure_column(slabs: Slabs, meters: Sequence[Meter]) -> Sums:
    phases = slabs.column.allocate(slabs.thickness, np.uint8)
    first, is_cut_as_read = meters[0], slabs.sample.recipe.is_cut_as_read
    for slab in slabs.cut(first.segmentation, first.watch) if is_cut_as_read else slabs:
        for meter in meters:
            meter.add(slab, phases)
    return sum((meter.finish(f"{index}/") for index, meter in enumerate(meters)), Sums())


def _bookkeeping(slabs: Slabs, box: Box, walk: Walk) -> Sums:
    """How much was measured, and what was amiss in it."""
    counts, missing = {"voxel_axes": box_size(box) * len(walk.axes)}, []
    if 0 in walk.axes:
        missing = sorted(slabs.sample.missing_in(box, slabs.missing))
        counts |= {"nan_voxels": slabs.nan_voxels, "missing_chunks": len(missing)}
    totals = {name: np.array(count, float) for name, count in counts.items()}
    return Sums(totals=totals, missing=tuple(missing[:MISSING_NAMED]))
