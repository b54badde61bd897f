"""What each pass of a run has done so far, kept as pieces in a folder."""

import json
import os
import uuid
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from dask_surfcorr._core import upgrade
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.waiting import configured_retries, with_retries
from dask_surfcorr._engine.pieces import (
    PREFIX,
    SUFFIX,
    Header,
    Piece,
    Receipted,
    decode,
    piece_names,
)
from dask_surfcorr._engine.receipts import Receipts
from dask_surfcorr._engine.work import Tally
from dask_surfcorr._io.storage.folder import Folder
from dask_surfcorr._io.storage.places import open_folder
from dask_surfcorr.errors import InputError

MOST_PIECES = 16  # of one pass
MOST_BYTES = 12e6  # in pieces beside the largest; beyond that, all are merged into one


class FolderCopy(Folder):
    """A checkpoint's pieces in memory, for a job on a worker that may not reach their folder."""

    def __init__(self, folder: Folder) -> None:
        super().__init__(folder.location)
        self._original = folder
        self._pieces = {name: folder.read(name) for name in piece_names(folder)}
        self._before = set(self._pieces)

    def names(self) -> list[str]:
        return list(self._pieces)

    files = names

    def read(self, name: str) -> bytes:
        return self._pieces[name]

    def write(self, name: str, data: bytes | memoryview) -> None:
        self._pieces[name] = bytes(data)

    def delete(self, name: str) -> None:
        self._pieces.pop(name, None)

    def prune(self) -> None:
        """It has no folders."""

    def write_back(self) -> None:
        """New pieces are written before the old ones go."""
        folder, retries = self._original, configured_retries()
        for name in self._pieces.keys() - self._before:
            with_retries(partial(folder.write, name, self._pieces[name]), retries, InputError)
        for name in self._before - self._pieces.keys():
            with_retries(partial(folder.delete, name), retries, InputError)


class PassTally(Tally):
    """A pass's progress, written to the folder as it comes if there is one."""

    def __init__(self, header: Header, total: Any, folder: Folder | None) -> None:
        super().__init__(total)
        self.header, self.settings, self._folder = header, header.settings, folder
        self.eager, self._retries = folder is not None, configured_retries()
        self.sizes: dict[str, int] = {}  # of the pieces that hold it, by name
        self.stale: list[str] = []  # pieces to delete after the next write
        self.receipts, self._closed = Receipts(), False

    @property
    def finished(self) -> bool:
        return self._closed or len(self.done) == self.header.task_count

    def add(self, tasks: Sequence[int], outcome: Receipted) -> None:
        piece = Piece(self.header, list(tasks), outcome.outcome, outcome.receipts)
        self.take(piece)
        if not isinstance(self._folder, FolderCopy | None):  # a copy needs only whole passes
            sizes = sorted([*self.sizes.values(), len(data := piece.encode())])
            if len(sizes) > MOST_PIECES or sum(sizes[:-1]) > MOST_BYTES:
                self.rewrite()
            else:
                self._write(data)

    def take(self, piece: Piece) -> None:
        super().add(piece.tasks, piece.outcome)
        self.receipts, self._closed = self.receipts + piece.receipts, piece.finished

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self.rewrite()  # one piece is whole, whatever another run has written beside it

    def rewrite(self) -> None:
        """Put all in one piece."""
        if self._folder is not None:
            piece = Piece(self.header, sorted(self.done), self.total, self.receipts, self._closed)
            self._write(piece.encode(), replacing=list(self.sizes))

    def _write(self, data: bytes, replacing: Sequence[str] = ()) -> None:
        assert self._folder is not None
        name = f"{PREFIX}{uuid.uuid4().hex}{SUFFIX}"
        with_retries(partial(self._folder.write, name, data), self._retries, InputError)
        self.sizes = {old: size for old, size in self.sizes.items() if old not in replacing}
        self.sizes[name] = len(data)
        self.stale += replacing
        while self.stale:  # only now that what they held is safe
            with_retries(partial(self._folder.delete, self.stale.pop()), self._retries, InputError)


class Checkpoint:
    """Without a location, it is only kept in memory."""

    def __init__(self, location: Any = None, storage_options: Any = None) -> None:
        if isinstance(location, str | os.PathLike):
            location = open_folder(location, storage_options)
        if not isinstance(location, Folder | None):
            raise InputError(f"checkpoint is {location!r}. Give a folder or a URL.")
        self.folder = location
        self.fingerprint: dict[str, Any] = {}
        self.passes: dict[str, PassTally] = {}
        self._stale: list[str] = []

    def check_writable(self) -> None:
        if self.folder is not None:
            name = f"{PREFIX}{uuid.uuid4().hex}.test"
            self.folder.write(name, b"")
            self.folder.delete(name)

    def begin(self, stage: str, settings: Mapping[str, Any], count: int, zero: Any) -> PassTally:
        """The settings go through JSON, so that a fresh pass sees what a resumed one would."""
        header = Header(self.fingerprint, stage, json.loads(json.dumps(settings)), count)
        tally = PassTally(header, zero, self.folder)
        tally.stale = self._stale
        tally.add([], Receipted(zero, Receipts()))
        if self.folder is not None and not self.passes:
            self._require_no_rival(self.folder, tally)
        self.passes[stage] = tally
        return tally

    def _require_no_rival(self, folder: Folder, first: PassTally) -> None:
        """Of two unlike runs that found the folder empty, at least one sees the other here."""
        if any(not _same(p.header.fingerprint, self.fingerprint) for p, _ in self._read().values()):
            for name in first.sizes:
                folder.delete(name)
            raise InputError(
                f"Another run, with other options or data, has just begun in the checkpoint "
                f"{folder.name}. Give each run a folder of its own."
            )

    def load(self) -> "Checkpoint":
        """Where runs that started together have left unlike pieces, the furthest one counts."""
        families: dict[str, dict[str, tuple[Piece, int]]] = defaultdict(dict)
        for name, (piece, size) in self._read().items():
            families[json.dumps(piece.header, sort_keys=True)][name] = piece, size
        tallies = [self._add_up(family) for family in families.values()]
        for tally in sorted(tallies, key=lambda t: -len(t.done) / max(1, t.header.task_count)):
            self.fingerprint = self.fingerprint or tally.header.fingerprint
            same_run = _same(tally.header.fingerprint, self.fingerprint)
            if same_run and tally.header.stage not in self.passes:
                self.passes[tally.header.stage], tally.stale = tally, self._stale
            elif same_run:
                self._stale += tally.sizes
        if "measure" in self.passes and "cut" not in self.passes:
            settings = upgrade.cuts_of_version_2(self.passes["measure"].settings)
            self.passes["cut"] = PassTally(Header({}, "cut", settings, 0), Sums(), None)
        return self

    def _add_up(self, family: Mapping[str, tuple[Piece, int]]) -> PassTally:
        """A run that is cut off while merging leaves the merged piece beside its parts."""
        names = sorted(family, key=lambda name: -len(family[name][0].tasks))
        first, _ = family[names[0]]
        tally = PassTally(first.header, type(first.outcome)(), self.folder)
        for name in names:
            piece, size = family[name]
            if tally.done.isdisjoint(piece.tasks):
                tally.take(piece._replace(finished=piece.finished or tally.finished))
                tally.sizes[name] = size
            else:
                self._stale.append(name)
        return tally

    def _read(self) -> dict[str, tuple[Piece, int]]:
        """A damaged piece is computed again. It stays, since we cannot show that we wrote it."""
        if self.folder is None:
            return {}
        pieces = {}
        for name in piece_names(self.folder):
            try:
                data = self.folder.read(name)
            except InputError:
                if name in self.folder.names():
                    raise
                return self._read()  # a run that is still going has just merged it away
            if piece := decode(data):
                pieces[name] = piece, len(data)
        return pieces


def _same(one: object, other: object) -> bool:
    return json.dumps(one) == json.dumps(other)  # as text, NaN equals NaN
