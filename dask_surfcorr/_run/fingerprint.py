"""Tells whether a checkpoint belongs to this data and these options, whatever their name."""

import dataclasses
import hashlib
import json
from typing import Any

from dask_surfcorr._core.boxes import Box, box_ends
from dask_surfcorr._core.options import Options
from dask_surfcorr._io import Volume
from dask_surfcorr._tasks.sample import Sample
from dask_surfcorr.errors import InputError

REMEDY = "Repeat the first call to resume it, or give another folder to start afresh."


def fingerprint(sample: Sample) -> dict[str, Any]:
    return {
        "options": sample.options.described(),
        "metadata": sample.volume.identity(),
        "choices": {role: volume.choices for role, volume in sample.volumes.items()},
        "hashes": [[box_ends(box), _digest(sample, box)] for box in sample.glance()],
    }


def require_match(stored: dict[str, Any], sample: Sample, name: str) -> None:
    fields = dataclasses.fields(Options)
    added_since = {f.name: f.default for f in fields if f.default is not dataclasses.MISSING}
    for cause, before, now in (
        ("options", added_since | stored["options"], sample.options.described()),
        ("data", stored["metadata"], sample.volume.identity()),
        *(
            _common_choices(stored.get("choices", {}).get(r, {}), v)
            for r, v in sample.volumes.items()
        ),
    ):
        for key in before | now:
            if json.dumps(before.get(key)) != json.dumps(now.get(key)):  # as text, NaN is NaN
                raise InputError(
                    f"The checkpoint {name} was made with other {cause}: {key} was "
                    f"{before.get(key, 0)}, and is now {now.get(key, 0)}. {REMEDY}"
                )
    for ends, digest in stored["hashes"]:
        if _digest(sample, tuple(slice(*side) for side in ends)) != digest:
            raise other_voxels(name)


def other_voxels(name: str) -> InputError:
    return InputError(
        f"The checkpoint {name} was made with other data: the voxels of the source or the mask "
        "have changed. If they were mended, give another folder for the checkpoint."
    )


def _common_choices(before: dict[str, Any], volume: Volume) -> tuple[str, Any, Any]:
    """A copy in another format needs other choices, and is known by its voxels."""
    keys = before.keys() & volume.choices.keys()
    return "data", {key: before[key] for key in keys}, {key: volume.choices[key] for key in keys}


def _digest(sample: Sample, box: Box) -> str:
    values = sample.read(box, [])
    digest = hashlib.sha256(values.astype(values.dtype.newbyteorder("<")).tobytes())
    if sample.mask is not None:
        digest.update((sample.read_mask(box, []) != 0).tobytes())
    return digest.hexdigest()
