"""A checkpoint's files. Each is whole in itself: what the run is, some tasks, and their outcome.

A piece is an .npz file without pickles, whose checksums reveal damage.
"""

import io
import json
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core import upgrade
from dask_surfcorr._core.feature import features
from dask_surfcorr._engine.receipts import Receipts
from dask_surfcorr._io.storage.folder import Folder
from dask_surfcorr.errors import InputError

FORMAT_VERSION = 3
PREFIX, SUFFIX = "surfcorr-", ".npz"
_NAME = re.compile(f"{PREFIX}[0-9a-f]{{32}}{re.escape(SUFFIX)}")


class Header(NamedTuple):
    """Only pieces with equal headers may be added up."""

    fingerprint: dict[str, Any]  # the data and the options
    stage: str  # the name of its pass
    settings: dict[str, Any]  # all that the pass settled before its first task
    task_count: int


@dataclass(frozen=True)
class Receipted:
    """The outcome of some tasks, and what they read for it."""

    outcome: Any
    receipts: Receipts

    def __add__(self, other: "Receipted") -> "Receipted":
        return Receipted(self.outcome + other.outcome, self.receipts + other.receipts)


class Piece(NamedTuple):
    header: Header
    tasks: list[int]
    outcome: Any
    receipts: Receipts
    finished: bool = False  # the pass's schedule has come to its end

    def encode(self) -> bytes:
        about = {"receipts": list(self.receipts.items()), "finished": self.finished}
        about |= {"format_version": FORMAT_VERSION}
        text = json.dumps(about | self.header._asdict()).encode()
        file, tasks = io.BytesIO(), np.array(self.tasks, np.int64)
        arrays = self.outcome.to_arrays()
        np.savez_compressed(file, header=np.frombuffer(text, np.uint8), tasks=tasks, **arrays)
        return file.getvalue()


def piece_names(folder: Folder) -> list[str]:
    return [name for name in folder.names() if _NAME.fullmatch(name)]


def decode(data: bytes) -> Piece | None:
    """None for a damaged piece."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as file:
            arrays = dict(file)
        fields = json.loads(arrays.pop("header").tobytes())
        version = fields.pop("format_version")
    except Exception:  # damage shows as many kinds of error
        return None
    if version == 1:
        fields, arrays = upgrade.piece_from_version_1(fields, arrays)
    if version <= 2:
        upgrade.header_from_version_2(fields)
    outcomes = {kind.name: kind.outcome for feature in features() for kind in feature.passes}
    if version > FORMAT_VERSION or fields["stage"] not in outcomes:
        raise InputError(
            f"The checkpoint is of a later release, with format version {version}, and this one "
            "cannot read all of it. Upgrade dask-surfcorr."
        )
    tasks, finished = arrays.pop("tasks").tolist(), fields.pop("finished", False)
    receipts = Receipts({tuple(key): rows for key, rows in fields.pop("receipts", ())})
    outcome = outcomes[fields["stage"]].from_arrays(arrays)
    return Piece(Header(**fields), tasks, outcome, receipts, finished)
