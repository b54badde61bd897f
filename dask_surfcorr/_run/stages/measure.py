"""The pass that takes every measure's sums."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

from dask_surfcorr._core.provenance import Provenance, frozen
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.units import byte_text
from dask_surfcorr._core.warning import ResultWarning
from dask_surfcorr._exec.memory import free_memory
from dask_surfcorr._exec.work import Work
from dask_surfcorr._measures.levels import choose_levels
from dask_surfcorr._measures.precision import fewest_blocks, is_precise
from dask_surfcorr._measures.recipe import table_bytes
from dask_surfcorr._measures.segmentation import Segmentation
from dask_surfcorr._plan.planner import memory_of
from dask_surfcorr._plan.schedules import schedule_for
from dask_surfcorr._run.job import Cost
from dask_surfcorr._run.stages.level import LevelStage
from dask_surfcorr._run.stages.tiled import TiledStage
from dask_surfcorr._tasks.sample import Sample
from dask_surfcorr._tasks.task import measure
from dask_surfcorr.errors import InputError

CHOICES = ("dataset", "time", "channel", "resolution")  # of `open_volume`, which a result records
COPIES = 3  # of the sums are held while they are added and stored
COSTLY = 3.0  # read amplification
LARGE_SLICE = 2**22  # voxels


class MeasureStage(TiledStage):
    name, outcome = "measure", Sums

    @property
    def sample(self) -> Sample:
        return self.job.sample

    def cost(self) -> Cost:
        recipe = self.sample.recipe
        blocks = (math.prod(len(e) - 1 for e in recipe.blocks_of(m)) for m in recipe.measures)
        each = sum(n * table_bytes(recipe, m) for n, m in zip(blocks, recipe.measures, strict=True))
        if recipe.levels > 1 and (needed := COPIES * recipe.levels * each) > free_memory():
            kind = "phases" if recipe.options.phases else "levels"
            raise InputError(
                f"The sums of {len(recipe.options.phases) or recipe.levels} {kind} would take "
                f"{byte_text(needed)}, more than is free here. Take fewer {kind} at a time."
            )
        return super().cost()

    def settle(self) -> dict[str, Any]:
        recipe, results = self.sample.recipe, self._results()
        return super().settle() | {
            "measures": {each.name: each.version for each in recipe.measures},
            "smoothed_as": self.sample.segmented_dtype.name,
            "blocks": recipe.blocks,
            "coarser": recipe.coarser,
            "provenances": [provenance.to_json() for provenance, _ in results],
            "warnings": [list(map(dataclasses.asdict, warnings)) for _, warnings in results],
        }

    def _results(self) -> list[tuple[Provenance, Sequence[ResultWarning]]]:
        """What is known of each before it is measured."""
        options = self.sample.options
        histogram = self.job.finish(LevelStage).total if options.needs_histogram else None
        levels = zip(options.levels or [None], choose_levels(options, histogram), strict=True)
        return [(self._provenance(asked, level.value), level.warnings) for asked, level in levels]

    def _segmentation(self, provenance: Provenance) -> Segmentation:
        return Segmentation.of(self.sample.options, provenance.level, self.sample.volume.dtype)

    def _provenance(self, asked: float | str | None, level: float | None) -> Provenance:
        recipe, options = self.sample.recipe, self.sample.options
        chosen = {key: self.sample.volume.choices.get(key) for key in CHOICES}
        return Provenance(
            options.method,
            len(recipe.axes),
            options.unit,
            self.sample.volume.name,
            options.described() | {"level": asked} | chosen,
            shape=options.shape,
            voxel_size=options.voxel_size,
            level=level,
            block_edges=tuple(recipe.blocks[axis] for axis in recipe.axes),
            inputs=self.sample.inputs,
        )

    def work(self, settings: Mapping[str, Any]) -> Work:
        sample, provenances = self._as_settled(frozen(settings)), provenances_of(settings)
        options, tiling = sample.options, self.settled_tiling(settings, sample)

        def is_enough(sums: Sums) -> bool:
            wanted = options.precision or 0
            return all(is_precise(sums.for_level(i), p, wanted) for i, p in enumerate(provenances))

        schedule = schedule_for(sample.recipe, tiling, fewest_blocks(tiling.count), is_enough)
        cuts = [self._segmentation(provenance) for provenance in provenances]
        memory = memory_of(tiling, sample)
        return Work(self.name, "Measuring", measure, (sample, cuts), schedule, memory)

    def _as_settled(self, settings: Mapping[str, Any]) -> Sample:
        """A checkpoint from an earlier release goes on with its own measures and blocks."""
        self._require_same_smoothing(settings.get("smoothed_as", "float32"))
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
    """One for each level. A checkpoint holds no errors, so even an old one gets today's."""
    stored = map(Provenance.from_json, settings["provenances"])
    return [dataclasses.replace(each, correlated_blocks=True) for each in stored]
