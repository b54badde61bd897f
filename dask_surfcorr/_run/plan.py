"""What a run would take, as users see it before they start one."""

import html
import math
from dataclasses import dataclass

from dask_surfcorr._core.units import byte_text
from dask_surfcorr._measures.recipe import Recipe
from dask_surfcorr._run.job import Job
from dask_surfcorr._run.labels import needs_label_check
from dask_surfcorr._run.preprocessing import computing_notes
from dask_surfcorr._run.stages.measure import MeasureStage

PER_RESULT, PER_BLOCK = 0.01, 2e-4  # seconds


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The cost of a run. With `precision` these are the figures for reading everything."""

    tasks: int  # that measure; a level that must be found takes a pass of its own
    task_memory: int  # the most bytes that one task holds
    bytes_read: int  # after decoding, over all passes
    read_amplification: float  # bytes_read over the bytes in the volume (or region)
    threads: int
    seconds: float  # a rough estimate, for storage that keeps up
    notes: tuple[str, ...]

    def _rows(self) -> dict[str, str]:
        amplification = f"{self.read_amplification:.2f} times the volume"
        return {
            "Tasks": f"{self.tasks:,}",
            "Memory a task": byte_text(self.task_memory),
            "Bytes read": f"{byte_text(self.bytes_read)} decoded, {amplification}",
            "Estimated time": f"{_duration(self.seconds)} on {self.threads} threads",
        }

    def __str__(self) -> str:
        rows = [f"{name:16}{text}" for name, text in self._rows().items()]
        return "\n".join(rows + [f"Note: {note}" for note in self.notes])

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align:left">{1}</{0}>'.format
        rows = "".join(f"<tr>{cell('th', k)}{cell('td', v)}</tr>" for k, v in self._rows().items())
        return f"<table>{rows}</table>" + "".join(f"<p>{html.escape(n)}</p>" for n in self.notes)


def plan_of(job: Job) -> Plan:
    sample, main = (
        job.sample,
        next(s for s in job.stages.values() if isinstance(s, MeasureStage)).cost(),
    )
    costs = [stage.cost() for stage in job.stages.values()]
    glances = needs_label_check(sample) + (job.checkpoint.folder is not None)
    decoded = sum(c.decoded for c in costs) + glances * sum(map(sample.decoded, sample.glance()))
    return Plan(
        tasks=main.tasks,
        task_memory=max(cost.memory for cost in costs),
        bytes_read=round(decoded * sample.volume.dtype.itemsize),
        read_amplification=decoded / sample.size,
        threads=job.threads,
        seconds=sum(cost.seconds for cost in costs) / min(job.threads, main.tasks)
        + _finishing_seconds(sample.recipe),
        notes=(*(note for cost in costs for note in cost.notes), *computing_notes(sample)),
    )


def _finishing_seconds(recipe: Recipe) -> float:
    """Each level's result is built and checked on one thread, with a jackknife over its blocks."""
    blocks = math.prod(len(edges) - 1 for edges in recipe.blocks)
    return recipe.levels * (PER_RESULT + PER_BLOCK * blocks)


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"
