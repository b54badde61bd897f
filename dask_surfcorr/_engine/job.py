"""A job takes a sample through its passes, on one executor and with one checkpoint."""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from dask_surfcorr._core.feature import features
from dask_surfcorr._core.options import Options, Resources, if_remote
from dask_surfcorr._core.stopping import release, save_on_sigterm
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.units import byte_text
from dask_surfcorr._engine.checkpoint import Checkpoint, PassTally
from dask_surfcorr._engine.executor import Executor
from dask_surfcorr._engine.identity import Identity, fingerprint, other_voxels, require_match
from dask_surfcorr._engine.work import Work
from dask_surfcorr.errors import ClusterError, InputError, ReadError

if TYPE_CHECKING:
    from dask_surfcorr._slabs.sample import Sample


_PLANNED_FROM = ("volume", "mask", "recipe")


class Turn(enum.IntEnum):
    """When a pass runs. Those of one turn go in the order of the features."""

    SAMPLE = enum.auto()  # settles which voxels are the sample, and how they are read
    CUT = enum.auto()  # settles what is void
    BEFORE = enum.auto()
    MAIN = enum.auto()
    AFTER = enum.auto()
    ON_DEMAND = enum.auto()  # only when another asks; its outcome is no part of the result


class Cost(NamedTuple):
    tasks: int
    memory: int  # the most bytes that one task holds
    decoded: float  # voxels
    seconds: float  # on one core
    notes: tuple[str, ...] = ()


class Pass(ABC):
    """One pass over the volume, or over parts of it. It replaces any earlier one of its name."""

    name: ClassVar[str]
    turn: ClassVar[Turn] = Turn.AFTER
    # Of its tasks. It has `+`, `to_arrays` and `from_arrays`, and with no arguments gives zero.
    outcome: ClassVar[type] = Sums

    def __init__(self, job: Job) -> None:
        self.job = job

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return True

    @staticmethod
    def lends(options: Options) -> bool:
        """Whether the later frames of a series get its outcome, in their job's `lent`."""
        return False

    def check(self) -> None:  # noqa: B027
        """Refuse a new run that cannot work. It may read a few small boxes."""

    @abstractmethod
    def cost(self) -> Cost:
        """Without reading a voxel. It refuses a pass that cannot fit."""

    def settle(self) -> Mapping[str, Any]:
        """All that must stay the same when it resumes, for JSON. It may `finish` other passes."""
        return {}

    def task_count(self, settings: Mapping[str, Any]) -> int:
        return self.cost().tasks

    def work(self, settings: Mapping[str, Any]) -> Work | None:
        """None if its settings are all that it finds."""
        return None

    def settled(self, tally: PassTally) -> Sample:
        """The sample that all later passes are given."""
        return self.job.sample

    @classmethod
    def sums(cls, checkpoint: Checkpoint, cut: int) -> Sums:
        """What it adds to the result of one cut, once it has finished."""
        sums: Sums = checkpoint.passes[cls.name].total.for_cut(cut)
        return sums


def every_pass() -> list[type[Pass]]:
    return sorted((kind for each in features() for kind in each.passes), key=lambda k: k.turn)


class Job:
    def __init__(self, sample: Sample, resources: Resources, seen: Identity | None = None) -> None:
        """`seen` is the state of the data, if that was taken earlier or on another machine."""
        self.asked, location = sample, resources.checkpoint
        self.executor = Executor(resources.client, resources.progress, sample.volume.name)
        self.checkpoint = Checkpoint(location, if_remote(location, resources.storage_options))
        self.storage_options = resources.storage_options
        self.threads = self.executor.pool.threads()
        self.memory = resources.task_memory or self.executor.pool.task_memory()
        self.sample = sample.decoded_once(self.memory)  # as the passes so far have settled it
        self.passes = self._wanted()
        self.lent: Mapping[str, Any] = {}  # an earlier frame's outcomes, by the passes' names
        self.watched = False  # whether someone may ask for the sums so far
        self.admitted = False  # whether the checkpoint is known to be this run's
        self._finished: set[str] = set()
        self._seen = seen

    def _wanted(self) -> dict[str, Pass]:
        options = self.sample.options
        return {kind.name: kind(self) for kind in every_pass() if kind.is_wanted(options)}

    def run(self, kinds: Sequence[type[Pass]] = ()) -> None:
        """Bring the checkpoint to the end of the run, or of the sample's and these passes."""
        self.catch_sigterm()
        try:
            self._admit()
            in_turn = (k for k in every_pass() if k.turn <= (Turn.SAMPLE if kinds else Turn.AFTER))
            for kind in (*in_turn, *kinds):
                if kind.name in self.passes:
                    self.finish(kind)
            self._identity.require_unchanged()
        except (ReadError, ClusterError) as error:
            raise type(error)(f"{error} {self._what_is_saved()}") from error.__cause__
        finally:
            self.sample.volume.forget()
            release(self)

    def require_memory(self, needed: int, what: str) -> None:
        """For tasks whose size a checkpoint has fixed."""
        if needed > self.memory:
            raise InputError(
                f"The checkpoint's {what} need {byte_text(needed)} a task, and there are now "
                f"{byte_text(self.memory)}. Resume with that much task_memory, or give another "
                "folder."
            )

    def to_lend(self) -> dict[str, Any]:
        options, tallies = self.sample.options, self.checkpoint.passes
        lending = {name for name, each in self.passes.items() if each.lends(options)}
        return {name: tallies[name].total for name in lending & self._finished}

    def catch_sigterm(self) -> None:
        if self.checkpoint.folder is not None:
            save_on_sigterm(self)

    def _admit(self) -> None:
        """Refuse, before any long reading, a run that cannot work or must not resume."""
        checkpoint = self.checkpoint.load()
        checkpoint.check_writable()
        if checkpoint.folder is not None and checkpoint.fingerprint:
            if "auto" not in checkpoint.fingerprint["options"]:  # it goes on as 0.2.0 began it
                recipe = replace(self.sample.recipe, options=replace(self.sample.options, auto=()))
                self.sample = replace(self.sample, recipe=recipe)
                self.passes = self._wanted()
            require_match(checkpoint.fingerprint, self.sample, checkpoint.folder.name)
            self._confirm_receipts(checkpoint.folder.name)
        else:
            for each in self.passes.values():
                each.cost()
            for each in self.passes.values():
                each.check()
            checkpoint.fingerprint = fingerprint(self.sample) if checkpoint.folder else {}
        self.admitted = True

    @cached_property
    def _identity(self) -> Identity:
        return self._seen or Identity(self.asked)

    def _confirm_receipts(self, name: str) -> None:
        samples = [self.sample]  # a first pass may have changed how all later ones read the voxels
        for kind in every_pass():
            tally = self.checkpoint.passes.get(kind.name)
            if kind.turn == Turn.SAMPLE and kind.name in self.passes and tally and tally.finished:
                self.finish(kind)
            if self.sample.volume is not samples[0].volume:
                samples.insert(0, self.sample)
        for tally in self.checkpoint.passes.values():
            receipts = self._identity.confirm(tally.receipts, samples, self.executor)
            if receipts is None:
                raise other_voxels(name)
            if receipts.keys() != tally.receipts.keys():  # so that the next call need not compare
                tally.receipts = receipts
                tally.rewrite()

    def _what_is_saved(self) -> str:
        if (folder := self.checkpoint.folder) is None:
            return "Nothing is saved. With checkpoint= (--checkpoint), a run can be resumed."
        return f"The checkpoint {folder.name} keeps what has finished: the same call resumes."

    def finish(self, kind: type[Pass]) -> PassTally:
        """Run what is left of a pass."""
        if kind.name in self._finished:
            return self.checkpoint.passes[kind.name]
        own = self.passes[kind.name]
        if (tally := self.checkpoint.passes.get(kind.name)) is None:
            settings = own.settle()
            count = own.task_count(settings)
            tally = self.checkpoint.begin(kind.name, settings, count, kind.outcome())
        tally.eager |= self.watched
        if work := own.work(tally.settings):
            self.executor.run(self._identity.guard(work, self.checkpoint.folder is not None), tally)
        self._finished.add(kind.name)
        before, self.sample = self.sample, own.settled(tally)
        if any(getattr(self.sample, x) is not getattr(before, x) for x in _PLANNED_FROM):
            self.passes = self._wanted()  # their plans were for the sample as it was
        return tally
