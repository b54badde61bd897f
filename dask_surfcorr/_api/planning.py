"""What a run would take, as users see it before they start one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

from dask_surfcorr._core.units import byte_text
from dask_surfcorr._curves.measuring import MeasurePass
from dask_surfcorr._engine.job import Job
from dask_surfcorr._result.html import table, text
from dask_surfcorr._result.text import titled
from dask_surfcorr._sample.arguments import leaves_lines
from dask_surfcorr._sample.labels import needs_label_check
from dask_surfcorr._sample.preprocess import computing_notes
from dask_surfcorr._slabs.planner import decoded_and_seconds
from dask_surfcorr._slabs.recipe import Recipe

PER_RESULT, PER_BLOCK = 0.01, 2e-4  # seconds
USUAL_STEP, WORTH_A_STEP, LEAST_SAVING = 4, 512**3, 0.2


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The cost of a run. With `precision` these are the figures for reading everything."""

    tasks: int  #: That measure. A level that must be found takes a pass of its own.
    task_memory: int  #: The most bytes that one task holds.
    bytes_read: int  #: After decoding, over all passes.
    read_amplification: float  #: `bytes_read` over the bytes in the volume or region.
    threads: int  #: That the plan is made for.
    seconds: float  #: A rough estimate, for storage that keeps up.
    notes: tuple[str, ...]  #: What is costly, and what would help.

    def _rows(self) -> dict[str, str]:
        amplification = f"{self.read_amplification:.2f} times the volume"
        return {
            "Tasks": f"{self.tasks:,}",
            "Memory a task": byte_text(self.task_memory),
            "Bytes read": f"{byte_text(self.bytes_read)} decoded, {amplification}",
            "Estimated time": f"{_duration(self.seconds)} on {self.threads} threads",
        }

    def __str__(self) -> str:
        notes = [f"Note: {note}" for note in self.notes]
        return "\n".join(titled(self._rows().items()) + notes)

    def _repr_html_(self) -> str:
        return table(self._rows()) + "".join(f"<p>{text(note)}</p>" for note in self.notes)


def plan_of(job: Job) -> Plan:
    measuring = cast(MeasurePass, job.passes[MeasurePass.name])
    sample, main = job.sample, measuring.cost()
    costs = [each.cost() for each in job.passes.values()]
    probes = needs_label_check(sample) + (job.checkpoint.folder is not None)
    decoded = sum(c.decoded for c in costs) + probes * sum(
        map(sample.decoded, sample.probe_boxes())
    )
    return Plan(
        tasks=main.tasks,
        task_memory=max(cost.memory for cost in costs),
        bytes_read=round(decoded * sample.volume.dtype.itemsize),
        read_amplification=decoded / sample.size,
        threads=job.threads,
        seconds=sum(cost.seconds for cost in costs) / min(job.threads, main.tasks)
        + _finishing_seconds(sample.recipe),
        notes=(
            *(note for cost in costs for note in cost.notes),
            *computing_notes(sample),
            *_step_notes(measuring, sum(cost.seconds for cost in costs)),
        ),
    )


def _step_notes(measuring: MeasurePass, seconds: float) -> Iterator[str]:
    """Where fewer lines would cost little precision, and save much of the time."""
    sample, options = measuring.sample, measuring.sample.options
    takes_every_line = options.line_step == 1 and not sample.recipe.halo_measures
    large = sample.size >= WORTH_A_STEP and leaves_lines(USUAL_STEP, options.shape)
    if takes_every_line and large and not options.precision:
        recipe = replace(sample.recipe, options=replace(options, line_step=USUAL_STEP))
        _, stepped = decoded_and_seconds(measuring.tiling, replace(sample, recipe=recipe))
        if (saved := (measuring.cost().seconds - stepped) / seconds) >= LEAST_SAVING:
            yield (
                f"line_step={USUAL_STEP} would save about {round(saved, 1):.0%} of the time, and "
                "hardly widen the errors."
            )


def _finishing_seconds(recipe: Recipe) -> float:
    """Each level's result is built and checked on one thread, with a jackknife over its blocks."""
    blocks = math.prod(len(edges) - 1 for edges in recipe.blocks)
    return recipe.voids * (PER_RESULT + PER_BLOCK * blocks)


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"
