"""A series is work for the executor, and each of its tasks is an ordinary job.

A small scan's job runs on a worker. A large one's runs here, and hands its own tasks to the pool.
"""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from dask_surfcorr._core.options import Resources, if_remote
from dask_surfcorr._core.stopping import release, save_on_sigterm
from dask_surfcorr._engine.checkpoint import Checkpoint, FolderCopy
from dask_surfcorr._engine.executor import Executor, find_pool
from dask_surfcorr._engine.identity import Identity
from dask_surfcorr._engine.job import Job, every_pass
from dask_surfcorr._engine.pool import ThisThread, Threads
from dask_surfcorr._engine.work import Schedule, Tally, Work
from dask_surfcorr._io import open_volume
from dask_surfcorr._sample.arguments import parse_resources
from dask_surfcorr._sample.opening import open_sample
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._study.scans import Scans
from dask_surfcorr.errors import ClusterError, InputError

SMALL = 2**24  # voxels of a scan that is always one task
SMALL_AMONG_MANY = 2**27  # and of one in a file, if there are enough to keep every thread busy
LARGE_AT_ONCE = 4  # jobs that share a cluster
MANY_FRAMES, KEY_EVERY = 16, 32  # a series of so many has key frames, so far apart


class _Task(NamedTuple):
    number: int
    sample: Sample
    resources: Resources
    identity: Identity
    lent: Mapping[str, Any]
    lends: bool


class _Outcome(NamedTuple):
    number: int
    value: Any = None
    fault: str | None = None
    checkpoint: Any = None
    to_lend: Mapping[str, Any] = {}


def _run_job(finish: Callable[[Job], Any], task: _Task) -> list[_Outcome]:
    try:
        job = Job(task.sample, task.resources, task.identity)
        job.lent = task.lent
        value = finish(job)
    except ClusterError:
        raise
    except Exception as error:  # one bad scan must not lose the others
        kind = f"{type(error).__name__}: " * (not isinstance(error, InputError))
        return [_Outcome(task.number, fault=f"{kind}{error}")]
    to_lend = job.to_lend() if task.lends else {}
    return [_Outcome(task.number, value, None, task.resources.checkpoint, to_lend)]


class _KeyFrames(dict[int, Mapping[str, Any]]):
    """By their numbers, what they lend to the frames up to the next one."""

    def __init__(self, samples: Mapping[int, Sample], candidates: Sequence[int]) -> None:
        self._samples = samples
        for number in candidates if len(samples) >= MANY_FRAMES else ():
            options = samples[number].options
            if number % KEY_EVERY == 0 and any(kind.lends(options) for kind in every_pass()):
                self[number] = {}

    def lent_to(self, number: int) -> Mapping[str, Any]:
        key = number - number % KEY_EVERY
        alike = key in self and self._samples[key].layout == self._samples[number].layout
        return self[key] if alike else {}


class Batch(Tally):
    """One job for each scan. By their numbers, it keeps their `values` and their `faults`."""

    eager = True

    def __init__(self, scans: Scans, given: Mapping[str, Any]) -> None:
        self.scans, self.resources = scans, parse_resources(given)
        self.pool = find_pool(self.resources.client)
        self.threads = self.pool.threads()
        self._memory = self.resources.task_memory or self.pool.task_memory()
        self.samples: dict[int, Sample] = {}
        self.values: dict[int, Any] = {}
        self.faults: dict[int, str] = {}
        self._identities: dict[int | None, Identity] = {}  # None for a store of all the scans
        for number, scan in enumerate(scans.each):
            storage = if_remote(scan.source, given["storage_options"])
            own = {**given, "map_store": below(given["map_store"], f"{scan.key}.zarr")}
            try:
                volume = open_volume(scan.source, **{**scan.opening, "storage_options": storage})
                self.samples[number] = open_sample(volume, own)
            except InputError as error:
                self.faults[number] = str(error)

    def is_small(self, number: int) -> bool:
        """A stored map is begun from here, so that it is known to be shared and can resume."""
        sample = self.samples[number]
        among_many = len(self.samples) >= 2 * self.threads and not sample.volume.in_memory
        largest = SMALL_AMONG_MANY if among_many else SMALL
        return sample.size <= largest and not sample.options["map_store"]

    def resources_of(self, number: int) -> Resources:
        place = below(self.resources.checkpoint, self.scans.each[number].key)
        own = replace(self.resources, checkpoint=place, task_memory=self._memory)
        return replace(own, client=ThisThread(), progress=False) if self.is_small(number) else own

    def run(self, finish: Callable[[Job], Any]) -> None:
        checkpoint_at(self.resources.checkpoint, self.resources).check_writable()
        if self.resources.checkpoint is not None:
            save_on_sigterm(self)
        # On threads, a large job takes all the cores and its share of the memory.
        here = ThisThread() if isinstance(self.pool, Threads) else Threads(LARGE_AT_ONCE)
        small = [n for n in self.samples if self.is_small(n)]
        large = [n for n in self.samples if not self.is_small(n)]
        self._keys = _KeyFrames(self.samples, small if self.scans.dimension == "time" else [])
        keys, others = list(self._keys), [n for n in small if n not in self._keys]
        try:
            for pool, numbers in ((self.pool, keys), (self.pool, others), (here, large)):
                if numbers:
                    super().__init__(0)
                    work = Work("scan", "Measuring", _run_job, finish, _Scans(numbers, self._task))
                    with self.pool.waited_for():
                        Executor(pool, self.resources.progress, "scans").run(work, self)
        finally:
            release(self)
        if None in self._identities:
            self._identities[None].require_unchanged()

    def _task(self, number: int) -> _Task | None:
        sample, resources = self.samples[number], self.resources_of(number)
        try:
            # Here and not on the worker, whose copy of the data might differ.
            if (key := None if self.scans.one_store else number) not in self._identities:
                self._identities[key] = Identity(sample)
            folder = checkpoint_at(resources.checkpoint, resources).folder
            if folder and self.is_small(number):
                resources = replace(resources, checkpoint=FolderCopy(folder))
        except InputError as error:
            self.faults[number] = str(error)
            return None
        identity, lent = self._identities[key].detached(), self._keys.lent_to(number)
        return _Task(number, sample, resources, identity, lent, number in self._keys)

    def add(self, tasks: Sequence[int], outcome: list[_Outcome]) -> None:
        for number, value, fault, checkpoint, to_lend in outcome:
            if number in self._keys:
                self._keys[number] = to_lend
            if isinstance(checkpoint, FolderCopy):
                checkpoint.write_back()
            try:
                if identity := self._identities.pop(number, None):
                    identity.require_unchanged()
            except InputError as error:
                fault = fault or str(error)
            if fault is None:
                self.values[number] = value
            else:
                self.faults[number] = fault
        super().add(tasks, 0)


class _Scans(Schedule):
    """A task is made only when its turn comes, since it holds its checkpoint."""

    unit = "scan"

    def __init__(self, numbers: Sequence[int], make: Callable[[int], _Task | None]) -> None:
        super().__init__(numbers)
        self._make = make

    def tasks(self) -> Iterator[tuple[int, Any]]:
        return ((task.number, task) for task in map(self._make, self._tasks) if task)


def checkpoint_at(place: Any, resources: Resources) -> Checkpoint:
    return Checkpoint(place, if_remote(place, resources.storage_options))


def below(place: Any, name: str) -> Any:
    """What is no place is passed on, to be refused by name."""
    is_place = isinstance(place, str | os.PathLike)
    return f"{os.fspath(place).rstrip('/')}/{name}" if is_place else place
