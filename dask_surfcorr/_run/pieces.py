"""A checkpoint's files. Each is whole in itself: what the run is, some tasks, and their outcome.

A piece is an .npz file without pickles, whose checksums reveal damage.
"""

import io
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Values
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._io.folder import Folder
from dask_surfcorr._measures.histogram import Histogram
from dask_surfcorr._measures.lattice import on_three_axes
from dask_surfcorr._measures.pores.outcome import PoreSums
from dask_surfcorr._tasks.receipts import Receipts
from dask_surfcorr.errors import InputError

FORMAT_VERSION = 2
PREFIX, SUFFIX = "surfcorr-", ".npz"
_NAME = re.compile(f"{PREFIX}[0-9a-f]{{32}}{re.escape(SUFFIX)}")
_OUTCOMES: dict[str, Any] = {"Sums": Sums, "Histogram": Histogram, "PoreSums": PoreSums}


class Header(NamedTuple):
    """Only pieces with equal headers may be added up."""

    fingerprint: dict[str, Any]  # the data and the options
    stage: str
    settings: dict[str, Any]  # all that the stage settled before its first task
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
    finished: bool = False  # the stage's schedule has come to its end

    def encode(self) -> bytes:
        about = {"format_version": FORMAT_VERSION, "outcome": type(self.outcome).__name__}
        about |= {"receipts": list(self.receipts.items()), "finished": self.finished}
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
        if (version := fields.pop("format_version")) <= FORMAT_VERSION:
            if version == 1:
                fields, arrays = _from_version_1(fields, arrays)
            tasks, kind = arrays.pop("tasks").tolist(), _OUTCOMES[fields.pop("outcome")]
            receipts = Receipts({tuple(key): rows for key, rows in fields.pop("receipts", ())})
            finished = fields.pop("finished", False)
            return Piece(Header(**fields), tasks, kind.from_arrays(arrays), receipts, finished)
    except Exception:  # damage shows as many kinds of error
        return None
    raise InputError(
        f"The checkpoint has format version {version}, and this release reads up to "
        f"{FORMAT_VERSION}. Upgrade dask-surfcorr."
    )


def _from_version_1(fields: Any, arrays: Mapping[str, Values]) -> tuple[Any, dict[str, Values]]:
    """It had one stage, kept passes and walks by position, and did not name its measures."""
    run, walk_fields = fields["run"], ("order", "axes", "slab", "step", "layer", "parts")
    first = json.loads(run["records"][0])
    extras = ("triples" if x in ("fssv", "fsvv") else "runs" for x in first["options"]["extras"])
    settings = {
        "passes": [
            {"edges": edges, "walks": [dict(zip(walk_fields, w, strict=True)) for w in walks]}
            for edges, walks in run["passes"]
        ],
        "measures": dict.fromkeys(["offsets", "census", first["method"], *extras], 1),
        "blocks": list(on_three_axes(first["block_edges"], [0, 1])),
        "coarser": {},
        "provenances": run["records"],
        "warnings": [[] for _ in run["records"]],
    }
    count = sum(math.prod(len(side) - 1 for side in edges) for edges, _ in run["passes"])
    header = Header(run["fingerprint"], "measure", settings, count)
    missing = np.array(fields["missing"], str)
    return header._asdict() | {"outcome": "Sums"}, {**arrays, "missing": missing}
