"""Tells whether a checkpoint belongs to this data and these options, whatever their name."""

import dataclasses
import hashlib
import json
import math
from typing import Any

import numpy as np

from dask_surfcorr._core.boxes import Box
from dask_surfcorr._core.cylinder import Cylinder
from dask_surfcorr._run.probe import box_near
from dask_surfcorr._run.sample import Sample
from dask_surfcorr.errors import InputError

HASHED_BOXES = 6


def describe_options(sample: Sample) -> dict[str, Any]:
    """As JSON holds them, under the names of `correlate`'s arguments."""
    options, mask = sample.setup.options, sample.mask
    described = {field.name: getattr(options, field.name) for field in dataclasses.fields(options)}
    levels = described.pop("levels")
    described["level"] = levels if len(levels) > 1 else next(iter(levels), None)
    described["region"] = _ends(options.region)
    if isinstance(mask, Cylinder):
        described["mask"] = {"cylinder": dataclasses.asdict(mask)}
    else:
        described["mask"] = None if mask is None else {"shape": mask.shape}
    plain: dict[str, Any] = json.loads(json.dumps(described))
    return plain


def hashed_boxes(sample: Sample) -> list[Box]:
    places = np.random.default_rng(sample.setup.options.seed).random((HASHED_BOXES - 1, 3))
    return [box_near(sample, tuple(place)) for place in [(0.5, 0.5, 0.5), *places]]


def fingerprint(sample: Sample) -> dict[str, Any]:
    return {
        "options": describe_options(sample),
        "metadata": sample.volume.identity(),
        "hashes": [[_ends(box), _digest(sample, box)] for box in hashed_boxes(sample)],
    }


def require_match(stored: dict[str, Any], sample: Sample, name: str) -> None:
    remedy = "Repeat the first call to resume it, or give another folder to start afresh."
    for kind, now in (
        ("options", describe_options(sample)),
        ("metadata", sample.volume.identity()),
    ):
        for key, before in stored[kind].items():  # what a later release adds is not compared
            if key in now and not _same(before, json.loads(json.dumps(now[key]))):
                cause = "other options" if kind == "options" else "other data"
                raise InputError(
                    f"The checkpoint {name} was made with {cause}: {key} was {before}, "
                    f"and is now {now[key]}. {remedy}"
                )
    for ends, digest in stored["hashes"]:
        if _digest(sample, tuple(slice(*side) for side in ends)) != digest:
            raise InputError(
                f"The checkpoint {name} was made with other data: the voxels of the source or "
                f"the mask have changed. {remedy}"
            )


def _same(before: Any, now: Any) -> bool:
    if isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        return all(map(_same, before, now))
    return bool(before == now) or all(isinstance(x, float) and math.isnan(x) for x in (before, now))


def _ends(box: Box) -> list[list[int]]:
    return [[side.start, side.stop] for side in box]


def _digest(sample: Sample, box: Box) -> str:
    values = sample.read(box, [])
    digest = hashlib.sha256(values.astype(values.dtype.newbyteorder("<")).tobytes())
    if sample.mask is not None:
        digest.update((sample.read_mask(box, []) != 0).tobytes())
    return digest.hexdigest()
