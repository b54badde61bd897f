"""A folder of pieces, each whole in itself: the run's description, some tasks and their sums.

A piece is an .npz file without pickles, whose checksums reveal damage. A damaged piece is left out,
so its tasks are computed again.
"""

import io
import json
import os
import uuid
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.sums import Sums
from dask_surfcorr._io.folder import open_folder
from dask_surfcorr._run.retry import configured_retries, patiently
from dask_surfcorr.errors import InputError

FORMAT_VERSION = 1
PREFIX, SUFFIX = "surfcorr-", ".npz"
MOST_PIECES = 16
MOST_BYTES = 12e6  # in pieces beside the largest; beyond that, all are merged into one


class _Piece(NamedTuple):
    name: str
    size: int
    run: dict[str, Any]
    tasks: list[int]
    sums: Sums


class Checkpoint:
    """What has been computed so far. Without a location, it is only kept in memory."""

    def __init__(self, location: Any = None, storage_options: Any = None) -> None:
        if not isinstance(location, str | os.PathLike | None):
            raise InputError(f"checkpoint is {location!r}. Give a folder or a URL.")
        self.folder = None if location is None else open_folder(location, storage_options)
        self.run: dict[str, Any] | None = None
        self.done: set[int] = set()
        self.sums = Sums.empty()
        self._sizes: dict[str, int] = {}
        self._stale: list[str] = []
        if self.folder is not None:
            self._load()

    def begin(self, run: Mapping[str, Any]) -> None:
        self.run = dict(run)
        self.add([], Sums.empty())

    def check_writable(self) -> None:
        if self.folder is not None:
            name = f"{PREFIX}{uuid.uuid4().hex}.test"
            self.folder.write(name, b"")
            self.folder.delete(name)

    def add(self, tasks: list[int], sums: Sums) -> None:
        self.sums, self.done = self.sums + sums, self.done | set(tasks)
        if self.folder is None:
            return
        data, sizes = self._encode(tasks, sums), sorted(self._sizes.values())
        if len(sizes) >= MOST_PIECES or sum(sorted([*sizes, len(data)])[:-1]) > MOST_BYTES:
            data = self._encode(sorted(self.done), self.sums)
            self._stale += self._sizes
            self._sizes = {}
        name = f"{PREFIX}{uuid.uuid4().hex}{SUFFIX}"
        patiently(partial(self.folder.write, name, data), retries := configured_retries())
        self._sizes[name] = len(data)
        while self._stale:  # only now that what they held is safe
            patiently(partial(self.folder.delete, self._stale.pop()), retries)

    def _encode(self, tasks: list[int], sums: Sums) -> bytes:
        header = {"format_version": FORMAT_VERSION, "run": self.run, "missing": sums.missing}
        arrays: dict[str, Any] = {
            "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
            "tasks": np.array(tasks, np.int64),
            "groups": sums.groups,
            **{f"tables/{name}": table for name, table in sums.tables.items()},
            **{f"totals/{name}": total for name, total in sums.totals.items()},
        }
        file = io.BytesIO()
        np.savez_compressed(file, **arrays)
        return file.getvalue()

    def _load(self) -> None:
        assert self.folder is not None
        pieces = []
        for name in sorted(self.folder.names()):
            if name.startswith(PREFIX) and name.endswith(SUFFIX):
                try:
                    data = self.folder.read(name)
                except InputError:
                    if name in self.folder.names():
                        raise
                    return self._load()  # a run that is still going has just merged it away
                if piece := self._decode(name, data):
                    pieces.append(piece)
                else:
                    self._stale.append(name)
        # A run that is cut off while merging leaves the merged piece beside its parts.
        for piece in sorted(pieces, key=lambda piece: -len(piece.tasks)):
            self.run = self.run or piece.run
            if piece.run != self.run:
                raise InputError(
                    f"The checkpoint {self.folder.name} mixes pieces of different runs. "
                    "Give each run a folder of its own."
                )
            if self.done.isdisjoint(piece.tasks):
                self.sums, self._sizes[piece.name] = self.sums + piece.sums, piece.size
                self.done.update(piece.tasks)
            else:
                self._stale.append(piece.name)

    def _decode(self, name: str, data: bytes) -> _Piece | None:
        try:
            with np.load(io.BytesIO(data), allow_pickle=False) as file:
                arrays = dict(file)
            header = json.loads(arrays.pop("header").tobytes())
            if (version := header["format_version"]) <= FORMAT_VERSION:
                tasks, groups = arrays.pop("tasks").tolist(), arrays.pop("groups")
                kinds: dict[str, dict[str, Any]] = {"tables": {}, "totals": {}}
                for key, array in arrays.items():
                    kind, _, table = key.partition("/")
                    kinds[kind][table] = array
                sums = Sums(groups, kinds["tables"], kinds["totals"], tuple(header["missing"]))
                return _Piece(name, len(data), header["run"], tasks, sums)
        except Exception:  # damage shows as many kinds of error
            return None
        raise InputError(
            f"The checkpoint has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade dask-surfcorr."
        )
