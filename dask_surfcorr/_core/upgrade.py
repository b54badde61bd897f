"""Brings what earlier releases stored up to date, once, as it is loaded."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Values
from dask_surfcorr._core.feature import declared_options
from dask_surfcorr._core.provenance import Provenance, frozen

# What 0.1.0 did, before these were options. For later ones it is their default.
_BEFORE_0_2: Any = {"target_blur": 0.0, "preprocess_halo": None, "directions": "axes", "phases": ()}


def upgraded_options(stored: Mapping[str, Any]) -> dict[str, Any]:
    declared = declared_options().values()
    defaults = {option.name: option.default for option in declared if option.parse}
    assumed = {**defaults, "preprocess": None, **_BEFORE_0_2}
    return {**stored, **{name: x for name, x in assumed.items() if name not in stored}}


def stored_provenance(record: str | Mapping[str, Any]) -> Provenance:
    fields = json.loads(record) if isinstance(record, str) else dict(record)
    if fields["voxel_size"]:
        fields["options"] = upgraded_options(fields["options"])
    return Provenance(**frozen(fields))


def piece_from_version_1(fields: Any, arrays: Mapping[str, Values]) -> tuple[Any, Any]:
    """It had one pass, kept grids and walks by position, and did not name its measures."""
    run, walk_fields = fields["run"], ("order", "axes", "slab", "step", "layer", "parts")
    first = json.loads(run["records"][0])
    extras = ("triples" if x in ("fssv", "fsvv") else "runs" for x in first["options"]["extras"])
    blocks = first["block_edges"]
    settings = {
        "passes": [
            {"edges": edges, "walks": [dict(zip(walk_fields, w, strict=True)) for w in walks]}
            for edges, walks in run["passes"]
        ],
        "measures": dict.fromkeys(["offsets", "census", first["method"], *extras], 1),
        "blocks": blocks if len(blocks) == 3 else [blocks[0], [0, 1], blocks[1]],
        "coarser": {},
        "provenances": run["records"],
        "warnings": [[] for _ in run["records"]],
    }
    count = sum(math.prod(len(side) - 1 for side in edges) for edges, _ in run["passes"])
    header = {"fingerprint": run["fingerprint"], "stage": "measure"}
    header |= {"settings": settings, "task_count": count}
    return header, {**arrays, "missing": np.array(fields["missing"], str)}


def header_from_version_2(header: dict[str, Any]) -> None:
    """A checkpoint holds no errors, so even an old one gets today's."""
    header.pop("outcome", None)
    header["fingerprint"].setdefault("choices", {})
    if header["stage"] == "measure":
        header["settings"].setdefault("smoothed_as", "float32")
    header["fingerprint"]["options"] = upgraded_options(header["fingerprint"]["options"])
    if records := header["settings"].get("provenances"):
        records[:] = (
            stored_provenance(json.loads(record) | {"correlated_blocks": True}).to_json()
            for record in records
        )


def cuts_of_version_2(measuring: Mapping[str, Any]) -> dict[str, Any]:
    """It had no pass for the cuts, and kept them in the settings of the one that measures."""
    cuts = []
    for text, warnings in zip(measuring["provenances"], measuring["warnings"], strict=True):
        record = json.loads(text)
        own = record["options"].keys() & {"void", "level", "levels", "between"}
        cuts.append([record["level"], {name: record["options"][name] for name in own}, warnings])
    return {"cuts": cuts}
