"""Takes many scans through one pool. Small ones are a task each, and large ones are runs."""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from dask_surfcorr._core.options import if_remote
from dask_surfcorr._core.stopping import release, save_on_sigterm, watch
from dask_surfcorr._core.waiting import configured_retries, with_retries
from dask_surfcorr._engine.checkpoint import Checkpoint
from dask_surfcorr._engine.executor import Executor
from dask_surfcorr._engine.identity import Identity
from dask_surfcorr._engine.job import Job
from dask_surfcorr._engine.pieces import piece_names
from dask_surfcorr._engine.pool import Threads
from dask_surfcorr._engine.work import Schedule, Tally, Work
from dask_surfcorr._io import open_volume
from dask_surfcorr._io.storage.folder import Folder, open_folder
from dask_surfcorr._sample.arguments import parse_resources
from dask_surfcorr._sample.opening import open_sample
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._study.scans import Scan, Scans
from dask_surfcorr._study.whole_scan import (
    Common,
    Outcome,
    Outcomes,
    ScanTask,
    fault_text,
    measure_scan,
    outcome_of,
)
from dask_surfcorr.errors import ClusterError, InputError

SMALL = 2**24  # voxels of a scan that is always one task
SMALL_AMONG_MANY = 2**27  # and of one in a file, if there are enough to keep every thread busy
LARGE_AT_ONCE = 4  # runs that share a cluster


class Batch:
    """One pass over all the scans: for their results, or for their histograms alone."""

    def __init__(self, scans: Scans, given: Mapping[str, Any], only_level: bool = False) -> None:
        self._scans, self._given, self._only_level = scans, given, only_level
        self._resources = resources = parse_resources(given)
        self._executor = Executor(resources.client, resources.progress, "scans")
        self._folders: dict[int, tuple[Folder, list[str]]] = {}
        self.outcomes = Outcomes()
        self.opened: dict[int, Sample] = {}
        for number, scan in enumerate(scans.each):
            try:
                self.opened[number] = self._open(scan)
            except InputError as error:
                self.outcomes[number] = Outcome(fault=str(error))

    def _open(self, scan: Scan) -> Sample:
        storage = if_remote(scan.source, self._given["storage_options"])
        volume = open_volume(scan.source, **{**scan.opening, "storage_options": storage})
        given = {**self._given, "map_store": _below(self._given["map_store"], f"{scan.key}.zarr")}
        return open_sample(volume, given)

    def _checkpoint(self, number: int) -> Any:
        name = self._scans.each[number].key + "-level" * self._only_level
        return _below(self._resources.checkpoint, name)

    def run(self) -> Outcomes:
        place, threads = self._resources.checkpoint, self._executor.pool.threads()
        Checkpoint(place, if_remote(place, self._resources.storage_options)).check_writable()

        def is_small(sample: Sample) -> bool:
            among_many = len(self.opened) >= 2 * threads and not sample.volume.in_memory
            return sample.size <= (SMALL_AMONG_MANY if among_many else SMALL)

        small = [number for number, sample in self.opened.items() if is_small(sample)]
        if place is not None:
            save_on_sigterm(self)
        try:
            self._run_small(small)
            self._run_large([number for number in self.opened if number not in self.outcomes])
        finally:
            release(self)
        return self.outcomes

    def _run_small(self, numbers: Sequence[int]) -> None:
        if not numbers:
            return
        memory = self._resources.task_memory or self._executor.pool.task_memory()
        identity = Identity(self.opened[numbers[0]]) if self._scans.one_store else None
        lent = identity and identity.lent_to(self.opened[numbers[0]])
        common = Common(memory, self._only_level, lent, self._resources.storage_options)
        work = Work("scan", "Measuring", measure_scan, common, _Scans(self, numbers))
        self._executor.run(work, _Keeping(self))
        if identity:
            identity.require_unchanged()

    def task(self, number: int) -> ScanTask:
        if (place := self._checkpoint(number)) is None:
            return ScanTask(number, self.opened[number], None, {})
        folder = open_folder(place, if_remote(place, self._resources.storage_options))
        names = piece_names(folder)
        self._folders[number] = folder, names
        pieces = {name: folder.read(name) for name in names}
        return ScanTask(number, self.opened[number], folder.name, pieces)

    def keep(self, number: int, outcome: Outcome) -> None:
        """New pieces are written before the old ones go."""
        if outcome.pieces is not None:
            (folder, old), retries = self._folders[number], configured_retries()
            for name in outcome.pieces.keys() - old:
                with_retries(partial(folder.write, name, outcome.pieces[name]), retries, InputError)
            for name in old - outcome.pieces.keys():
                with_retries(partial(folder.delete, name), retries, InputError)
        self.outcomes[number] = outcome._replace(pieces=None)

    def _run_large(self, numbers: Sequence[int]) -> None:
        """On threads one at a time, since each takes all the cores and its share of the memory."""
        jobs = {}
        for number in numbers:
            resources = dataclasses.replace(self._resources, checkpoint=self._checkpoint(number))
            jobs[number] = Job(self.opened[number], resources)

        def finish(number: int) -> None:
            try:
                outcome = Outcome(outcome_of(jobs[number], self._only_level))
            except ClusterError:
                raise
            except Exception as error:  # one bad scan must not lose the others
                outcome = Outcome(fault=fault_text(error))
            self.outcomes[number] = outcome

        def finish_aside(number: int) -> None:
            watch(jobs[number].executor.cancelled)
            finish(number)

        if isinstance(self._executor.pool, Threads):
            for number in numbers:
                finish(number)
            return
        with ThreadPoolExecutor(LARGE_AT_ONCE, "surfcorr series") as threads:
            try:
                list(threads.map(finish_aside, numbers))
            finally:
                for job in jobs.values():
                    job.executor.cancelled.set()


class _Scans(Schedule):
    unit = "scan"

    def __init__(self, batch: Batch, numbers: Sequence[int]) -> None:
        super().__init__(numbers)
        self._batch = batch

    def tasks(self) -> Iterator[tuple[int, Any]]:
        return ((number, self._batch.task(number)) for number in self._tasks)


class _Keeping(Tally):
    eager = True

    def __init__(self, batch: Batch) -> None:
        super().__init__(0)
        self._batch = batch

    def add(self, tasks: Sequence[int], outcome: Outcomes) -> None:
        for number, each in outcome.items():
            self._batch.keep(number, each)
        super().add(tasks, 0)


def _below(place: Any, name: str) -> Any:
    """What is no place is passed on, to be refused by name."""
    return (
        f"{os.fspath(place).rstrip('/')}/{name}" if isinstance(place, str | os.PathLike) else place
    )
