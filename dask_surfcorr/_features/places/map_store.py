"""A map as OME-Zarr 0.5: one image of float32, with a channel for each field."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from dask_surfcorr._convert.destination import (
    ARRAY,
    array_metadata,
    ome_metadata,
    write_metadata,
    write_root,
)
from dask_surfcorr._core.arrays import Floats, Shape
from dask_surfcorr._io.storage.folder import Folder
from dask_surfcorr.errors import InputError

KEY, FORMAT_VERSION = "dask-surfcorr map", 1


def describe(
    folder: Folder,
    stamp: int,
    shapes: tuple[Shape, Shape],
    placing: tuple[Sequence[float], Sequence[float], str | None],
    brightest: dict[str, float],
) -> None:
    """`shapes` are the map's and a chunk's; `placing` a cell's size, the first centre, the unit."""
    (shape, chunks), (scale, first, unit) = shapes, placing
    array = array_metadata(
        (len(brightest), *shape),
        np.float32,
        chunks=(1, *chunks),
        compressors=None,
        fill_value=np.nan,
        dimension_names=["c", *"zyx"[-len(shape) :]],
    )
    moves = [
        {"type": "scale", "scale": [1.0, *scale]},
        {"type": "translation", "translation": [0.0, *first]},
    ]
    channels = [
        {
            "label": name,
            "color": "FFFFFF",
            "active": index == 0,
            "window": {"min": 0, "start": 0, "end": top, "max": top},
        }
        for index, (name, top) in enumerate(brightest.items())
    ]
    ome = ome_metadata(array, unit, moves) | {"omero": {"channels": channels}}
    write_root(folder, {"ome": ome, KEY: {"format_version": FORMAT_VERSION, "stamp": stamp}})
    write_metadata(folder, ARRAY, array)


def write_chunk(folder: Folder, index: Shape, chunks: Shape, fields: Sequence[Floats]) -> None:
    for channel, values in enumerate(fields):
        chunk = np.full(chunks, np.nan, "<f4")
        chunk[tuple(map(slice, values.shape))] = values
        folder.write("/".join(map(str, (ARRAY, "c", channel, *index))), chunk.tobytes())


def stamp_of(folder: Folder) -> Any:
    """What tells the run that wrote this store, or None if it is no map."""
    if "zarr.json" not in folder.names():
        return None
    try:
        record = json.loads(folder.read("zarr.json"))["attributes"][KEY]
        is_newer, stamp = record["format_version"] > FORMAT_VERSION, record["stamp"]
    except (ValueError, LookupError, TypeError):
        return None
    if is_newer:
        raise InputError(f"The map {folder.name} is of a later release. Upgrade dask-surfcorr.")
    return stamp
