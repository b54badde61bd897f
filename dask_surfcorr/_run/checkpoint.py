"""What each stage of a run has done so far, kept as pieces in a folder."""

import json
import os
import uuid
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from dask_surfcorr._exec.retry import configured_retries, patiently
from dask_surfcorr._exec.work import Tally
from dask_surfcorr._io.folder import Folder, open_folder
from dask_surfcorr._run.pieces import Header, Piece, decode
from dask_surfcorr.errors import InputError

PREFIX, SUFFIX = "surfcorr-", ".npz"
MOST_PIECES = 16  # of one stage
MOST_BYTES = 12e6  # in pieces beside the largest; beyond that, all are merged into one


class StageTally(Tally):
    """A stage's progress, written to the folder as it comes if there is one."""

    def __init__(self, header: Header, total: Any, folder: Folder | None) -> None:
        super().__init__(total)
        self.header, self.settings, self._folder = header, header.settings, folder
        self.eager, self._retries = folder is not None, configured_retries()
        self.sizes: dict[str, int] = {}  # of the pieces that hold it, by name
        self.stale: list[str] = []  # pieces to delete after the next write

    def add(self, tasks: Sequence[int], outcome: Any) -> None:
        super().add(tasks, outcome)
        if self._folder is not None:
            data = Piece(self.header, list(tasks), outcome).encode()
            sizes = sorted([*self.sizes.values(), len(data)])
            if len(sizes) > MOST_PIECES or sum(sizes[:-1]) > MOST_BYTES:
                self._merge()
            else:
                self._write(data)

    def close(self) -> None:
        """One piece is whole whatever another run may have written beside it."""
        if len(self.sizes) > 1:
            self._merge()

    def _merge(self) -> None:
        self.stale, self.sizes = [*self.stale, *self.sizes], {}
        self._write(Piece(self.header, sorted(self.done), self.total).encode())

    def _write(self, data: bytes) -> None:
        assert self._folder is not None
        name = f"{PREFIX}{uuid.uuid4().hex}{SUFFIX}"
        patiently(partial(self._folder.write, name, data), self._retries)
        self.sizes[name] = len(data)
        while self.stale:  # only now that what they held is safe
            patiently(partial(self._folder.delete, self.stale.pop()), self._retries)


class Checkpoint:
    """Without a location, it is only kept in memory."""

    def __init__(self, location: Any = None, storage_options: Any = None) -> None:
        if not isinstance(location, str | os.PathLike | None):
            raise InputError(f"checkpoint is {location!r}. Give a folder or a URL.")
        self.folder = None if location is None else open_folder(location, storage_options)
        self.fingerprint: dict[str, Any] = {}
        self.stages: dict[str, StageTally] = {}
        self._stale: list[str] = []

    def check_writable(self) -> None:
        if self.folder is not None:
            name = f"{PREFIX}{uuid.uuid4().hex}.test"
            self.folder.write(name, b"")
            self.folder.delete(name)

    def begin(self, stage: str, settings: Mapping[str, Any], count: int, zero: Any) -> StageTally:
        """The settings go through JSON, so that a fresh stage sees what a resumed one would."""
        header = Header(self.fingerprint, stage, json.loads(json.dumps(settings)), count)
        self.stages[stage] = tally = StageTally(header, zero, self.folder)
        tally.stale = self._stale
        tally.add([], zero)
        return tally

    def load(self) -> "Checkpoint":
        """Where runs that started together have left unlike pieces, the furthest one counts."""
        families: dict[str, dict[str, tuple[Piece, int]]] = defaultdict(dict)
        for name, (piece, size) in self._read().items():
            families[json.dumps(piece.header, sort_keys=True)][name] = piece, size
        tallies = [self._add_up(family) for family in families.values()]
        for tally in sorted(tallies, key=lambda t: -len(t.done) / t.header.task_count):
            self.fingerprint = self.fingerprint or tally.header.fingerprint
            same_run = json.dumps(tally.header.fingerprint) == json.dumps(self.fingerprint)
            if same_run and tally.header.stage not in self.stages:
                self.stages[tally.header.stage], tally.stale = tally, self._stale
            elif same_run:
                self._stale += tally.sizes
        return self

    def _add_up(self, family: Mapping[str, tuple[Piece, int]]) -> StageTally:
        """A run that is cut off while merging leaves the merged piece beside its parts."""
        names = sorted(family, key=lambda name: -len(family[name][0].tasks))
        first, _ = family[names[0]]
        tally = StageTally(first.header, type(first.outcome)(), self.folder)
        for name in names:
            piece, size = family[name]
            if tally.done.isdisjoint(piece.tasks):
                Tally.add(tally, piece.tasks, piece.outcome)
                tally.sizes[name] = size
            else:
                self._stale.append(name)
        return tally

    def _read(self) -> dict[str, tuple[Piece, int]]:
        """A damaged piece is left out, so its tasks are computed again."""
        pieces = {}
        for name in self.folder.names() if self.folder else ():
            if self.folder and name.startswith(PREFIX) and name.endswith(SUFFIX):
                try:
                    data = self.folder.read(name)
                except InputError:
                    if name in self.folder.names():
                        raise
                    return self._read()  # a run that is still going has just merged it away
                if piece := decode(data):
                    pieces[name] = piece, len(data)
                else:
                    self._stale.append(name)
        return pieces
