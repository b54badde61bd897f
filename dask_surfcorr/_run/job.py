"""A job takes a sample through its stages, on one executor and with one checkpoint."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from dask_surfcorr._core.options import Options, Resources, if_remote
from dask_surfcorr._exec.executor import Executor
from dask_surfcorr._exec.pool import Threads
from dask_surfcorr._exec.signals import release, save_on_sigterm
from dask_surfcorr._exec.work import Work
from dask_surfcorr._kernels.aside import compile_aside
from dask_surfcorr._run.checkpoint import Checkpoint, StageTally
from dask_surfcorr._run.fingerprint import fingerprint, other_voxels, require_match
from dask_surfcorr._run.identity import Identity
from dask_surfcorr._run.labels import check_labels
from dask_surfcorr._run.preprocessing import check_halo
from dask_surfcorr._tasks.sample import Sample
from dask_surfcorr.errors import ClusterError, ReadError


class Cost(NamedTuple):
    tasks: int
    memory: int  # the most bytes that one task holds
    decoded: float  # voxels
    seconds: float  # on one core
    notes: tuple[str, ...] = ()


class Stage(ABC):
    """One pass over the volume, or over parts of it."""

    name: ClassVar[str]
    outcome: ClassVar[type]  # of its tasks; with no arguments it gives zero
    on_demand: ClassVar[bool] = False  # it only prepares for another, which asks for it

    def __init__(self, job: "Job") -> None:
        self.job = job

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return True

    @abstractmethod
    def cost(self) -> Cost:
        """Without reading a voxel. It refuses a stage that cannot fit."""

    @abstractmethod
    def settle(self) -> Mapping[str, Any]:
        """All that must stay the same when it resumes, for JSON. It may `finish` other stages."""

    @abstractmethod
    def work(self, settings: Mapping[str, Any]) -> Work: ...


class Job:
    def __init__(self, sample: Sample, resources: Resources, kinds: Sequence[type[Stage]]) -> None:
        self.sample, location = sample, resources.checkpoint
        self.executor = Executor(resources.client, resources.progress, sample.volume.name)
        self.checkpoint = Checkpoint(location, if_remote(location, resources.storage_options))
        self.storage_options = resources.storage_options
        self.threads = self.executor.pool.threads()
        self.memory = resources.task_memory or self.executor.pool.task_memory()
        self.stages = {kind: kind(self) for kind in kinds if kind.is_wanted(sample.options)}
        self.watched = False  # whether someone may ask for the sums so far
        self.admitted = False  # whether the checkpoint is known to be this run's

    def run(self, kinds: Sequence[type[Stage]] = ()) -> None:
        """Bring the checkpoint to the end of the run, or of these stages."""
        self.catch_sigterm()
        if isinstance(self.executor.pool, Threads) and self.threads > 1:
            compile_aside()
        try:
            self._admit()
            for kind in kinds or [kind for kind in self.stages if not kind.on_demand]:
                self.finish(kind)
            self._identity.require_unchanged()
        except (ReadError, ClusterError) as error:
            raise type(error)(f"{error} {self._what_is_saved()}") from error.__cause__
        finally:
            release(self)

    def catch_sigterm(self) -> None:
        if self.checkpoint.folder is not None:
            save_on_sigterm(self)

    def _admit(self) -> None:
        """Refuse, before any long reading, a run that cannot work or must not resume."""
        checkpoint = self.checkpoint.load()
        checkpoint.check_writable()
        if checkpoint.folder is not None and checkpoint.fingerprint:
            require_match(checkpoint.fingerprint, self.sample, checkpoint.folder.name)
            self._confirm_receipts(checkpoint.folder.name)
        else:
            for stage in self.stages.values():
                stage.cost()
            check_halo(self.sample)
            check_labels(self.sample)
            checkpoint.fingerprint = fingerprint(self.sample) if checkpoint.folder else {}
        self.admitted = True

    @cached_property
    def _identity(self) -> Identity:
        return Identity(self.sample)

    def _confirm_receipts(self, name: str) -> None:
        for tally in self.checkpoint.stages.values():
            if (receipts := self._identity.confirm(tally.receipts, self.executor)) is None:
                raise other_voxels(name)
            if receipts.keys() != tally.receipts.keys():  # so that the next call need not compare
                tally.receipts = receipts
                tally.rewrite()

    def _what_is_saved(self) -> str:
        if (folder := self.checkpoint.folder) is None:
            return "Nothing is saved. With checkpoint= (--checkpoint), a run can be resumed."
        return f"The checkpoint {folder.name} keeps what has finished: the same call resumes."

    def finish(self, kind: type[Stage]) -> StageTally:
        """Run what is left of a stage."""
        stage = self.stages[kind]
        if (tally := self.checkpoint.stages.get(kind.name)) is None:
            settings = stage.settle()
            tally = self.checkpoint.begin(kind.name, settings, stage.cost().tasks, kind.outcome())
        tally.eager |= self.watched
        work = self._identity.guard(stage.work(tally.settings), self.checkpoint.folder is not None)
        self.executor.run(work, tally)
        return tally
