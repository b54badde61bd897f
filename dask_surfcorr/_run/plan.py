"""What a run would take, as users see it before they start one."""

import html
import math
from dataclasses import dataclass

from dask_surfcorr._core.units import byte_text
from dask_surfcorr._run.fingerprint import hashed_boxes
from dask_surfcorr._run.probe import probe_boxes
from dask_surfcorr._run.study import Study

COSTLY = 3.0  # read amplification
LARGE_SLICE = 2**22  # voxels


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


def plan_of(study: Study, checkpointed: bool) -> Plan:
    sample, options = study.sample, study.sample.setup.options
    stages = [(study.layout, sample)]
    if study.histogram_layout:
        stages.append((study.histogram_layout, study.histogram_sample))
    costs = [layout.decoded_and_seconds(seen) for layout, seen in stages]
    probed = not options.grey and sample.volume.dtype != bool
    looks = probe_boxes(sample) * probed + hashed_boxes(sample) * checkpointed
    decoded = sum(voxels for voxels, _ in costs) + sum(map(sample.decoded, looks))
    return Plan(
        tasks=study.layout.count,
        task_memory=max(layout.memory(seen) for layout, seen in stages),
        bytes_read=round(decoded * sample.volume.dtype.itemsize),
        read_amplification=decoded / sample.size,
        threads=study.threads,
        seconds=sum(seconds for _, seconds in costs) / min(study.threads, study.layout.count),
        notes=_notes(study, costs[0][0] / sample.size),
    )


def _notes(study: Study, amplification: float) -> tuple[str, ...]:
    volume, options, notes = study.sample.volume, study.sample.setup.options, []
    slices = volume.ndim == 3 and 1 in volume.chunks and math.prod(volume.chunks) >= LARGE_SLICE
    if options.precision:
        notes.append("With precision the run stops early, so these figures are upper limits.")
    elif len(study.layout.passes) > 1:
        notes.append("The halo is long for this memory, so each axis takes a pass of its own.")
    if slices and amplification > COSTLY / 2:
        notes.append(
            f"A halo is costly here: a slice is decoded whole, and {amplification:.1f} times over. "
            "Run `surfcorr convert` once, and measure the chunked copy."
        )
    elif amplification > COSTLY * len(study.layout.passes) and not options.precision:
        notes.append(
            f"Each voxel is decoded {amplification:.1f} times. More task_memory or a shorter "
            "r_max lowers that, as may smaller chunks from `surfcorr convert`."
        )
    if study.histogram_layout:
        notes.append("Finding the level reads the volume once more; that is included.")
    return tuple(notes)


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"
