"""A small scan as one task: a worker runs every stage, and hands back its checkpoint."""

from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dask_surfcorr._api.result import finished_outcome
from dask_surfcorr._core.options import Resources
from dask_surfcorr._curves.measuring import MeasurePass
from dask_surfcorr._engine.identity import Identity
from dask_surfcorr._engine.job import Job
from dask_surfcorr._engine.pool import Threads
from dask_surfcorr._engine.work import Work
from dask_surfcorr._io.storage.folder import Folder
from dask_surfcorr._sample.level.passes import HistogramPass
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.schedules import TiledPass
from dask_surfcorr.errors import InputError


class ScanTask(NamedTuple):
    number: int
    sample: Sample
    folder: str | None  # the name of its checkpoint
    pieces: Mapping[str, bytes]  # what that holds


class Outcome(NamedTuple):
    value: Any = None  # a histogram, or what a result is rebuilt from
    fault: str | None = None
    pieces: Mapping[str, bytes] | None = None  # what its checkpoint should now hold


class Outcomes(dict[int, Outcome]):
    def __add__(self, other: "Outcomes") -> "Outcomes":
        return Outcomes(self | other)


@dataclass(frozen=True)
class Common:
    """What all the tasks of a series share."""

    memory: int
    only_level: bool
    identity: Identity | None  # of a store that holds all the scans, and is listed only once
    storage_options: Any
    plans: dict[Any, Any] = field(default_factory=dict)  # planning costs as much as a small scan


def measure_scan(common: Common, task: ScanTask) -> Outcomes:
    folder = None if task.folder is None else _HeldFolder(task.folder, task.pieces)
    try:
        value = outcome_of(_SmallJob(task.sample, common, folder), common.only_level)
    except Exception as error:  # one bad scan must not lose the others
        return Outcomes({task.number: Outcome(fault=fault_text(error))})
    return Outcomes({task.number: Outcome(value, pieces=folder.pieces if folder else None)})


def outcome_of(job: Job, only_level: bool) -> Any:
    if only_level:
        job.run([HistogramPass])
        return job.checkpoint.passes[HistogramPass.name].total
    result = finished_outcome(job)
    return result._sums, result._provenance, result.warnings


def fault_text(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


class _SmallJob(Job):
    def __init__(self, sample: Sample, common: Common, folder: Folder | None) -> None:
        resources = Resources(
            task_memory=common.memory,
            client=_ThisThread(),
            storage_options=common.storage_options,
            progress=False,
        )
        super().__init__(sample, resources)
        self.checkpoint.folder, self.checkpoint.piecemeal = folder, False
        if common.identity:
            self._identity = common.identity.lent_to(sample)
        self._share_plans(common.plans)

    def _share_plans(self, plans: dict[Any, Any]) -> None:
        volumes = self.sample.volumes.values()
        layout = [(v.shape, v.dtype, v.chunks, v.compressed, v.read_overhead) for v in volumes]
        key = repr((self.sample.options, layout))
        stages = {kind: self.passes.get(kind.name) for kind in (HistogramPass, MeasurePass)}
        for kind, stage in stages.items():
            if isinstance(stage, TiledPass):
                if (kind, key) not in plans:
                    plans[kind, key] = stage.tiling, stage.cost()
                stage.tiling, stage._cost = plans[kind, key]


class _ThisThread(Threads):
    """The scan is a task already, so its own tasks take no further thread."""

    def threads(self) -> int:
        return 1

    def backlog(self) -> int:
        return 1

    def start(self, work: Work, label: str) -> None:
        self._work = work

    def submit(self, task: Any, rank: int) -> Any:
        future: Future[Any] = Future()
        future.set_result(self._work.function(self._work.context, task))
        return future


class _HeldFolder(Folder):
    """A copy of a checkpoint in memory. Workers need not be able to reach the real one."""

    def __init__(self, name: str, pieces: Mapping[str, bytes]) -> None:
        self._name, self.pieces = name, dict(pieces)

    @property
    def name(self) -> str:
        return self._name

    def names(self) -> list[str]:
        return list(self.pieces)

    def files(self) -> list[str]:
        return self.names()

    def read(self, name: str) -> bytes:
        return self.pieces[name]

    def write(self, name: str, data: bytes | bytearray) -> None:
        self.pieces[name] = bytes(data)

    def delete(self, name: str) -> None:
        self.pieces.pop(name, None)

    def prune(self) -> None:
        """It has no folders."""
