"""Takes a conversion through its passes."""

import hashlib
import json
import os
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from dask_surfcorr._convert import destination
from dask_surfcorr._convert.shards import ShardWriter, plan_layouts
from dask_surfcorr._core.units import parse_unit, parse_voxel_size
from dask_surfcorr._engine.executor import Executor
from dask_surfcorr._engine.work import Schedule, Tally, Work
from dask_surfcorr._io.formats.zarr_array import ZarrArray
from dask_surfcorr._io.probe import looks_grey, probe_boxes
from dask_surfcorr._io.storage.folder import Folder
from dask_surfcorr._io.storage.places import open_folder
from dask_surfcorr._io.view import StoredVolume
from dask_surfcorr._io.volume import MissingChunk, Volume
from dask_surfcorr._io.writing import require_apart
from dask_surfcorr.errors import InputError

_TILES = "tiles"  # the array of the first pass, if there are two
_SAMPLED_SLICES = 8


class Conversion(NamedTuple):
    name: str
    written: int  # shards, in this run
    kept: int  # shards that an earlier run had written
    missing: frozenset[MissingChunk]  # of the source, and written as its fill value


def convert(
    volume: Volume,
    target: str | os.PathLike[str],
    *,
    voxel_size: object = None,
    unit: str | None = None,
    overwrite: bool = False,
    missing_chunks: Literal["error", "fill"] | None = None,
    client: Any = None,
    storage_options: dict[str, Any] | None = None,
    progress: bool | None = False,
) -> Conversion:
    """Write a volume to a new store, or finish the store that the same call left unfinished."""
    sizes, unit = _voxel_size(volume, voxel_size, unit)
    folder = open_folder(target, storage_options)
    require_apart(folder.name, volume.as_inputs())
    earlier = destination.unfinished_job(folder, overwrite)

    digest, is_grey = _look_at(volume)
    fill = missing_chunks == "fill" if missing_chunks else volume.fills and not is_grey
    layouts = plan_layouts(volume.shape, volume.chunks, volume.dtype.itemsize)
    source = volume.identity() | {"sample_sha256": digest}
    job = {"source": source, "layouts": layouts, "voxel_size": sizes, "unit": unit}
    if earlier is None:
        destination.start(folder, job)
    elif other := [key for key in job if json.loads(json.dumps(job[key])) != earlier.get(key)]:
        raise InputError(
            f"{folder.name} is an unfinished conversion with another {other[0]}. "
            "Give what that one was given to resume it, or --overwrite to start again."
        )

    writers = [ShardWriter(volume, folder, destination.ARRAY, layouts[-1], fill)]
    if len(layouts) > 1:
        tiler = ShardWriter(volume, folder, _TILES, layouts[0], fill)
        tiles = StoredVolume(ZarrArray(folder.location.join(_TILES), tiler.metadata, {}))
        writers = [tiler, ShardWriter(tiles, folder, destination.ARRAY, layouts[-1], False)]
    written, missing = _write_all(writers, folder, Executor(client, progress, volume.name))
    destination.finish(folder, job, writers[-1].metadata)
    return Conversion(folder.name, written, len(writers[-1].boxes()) - written, frozenset(missing))


def _voxel_size(
    volume: Volume, voxel_size: object, unit: str | None
) -> tuple[tuple[float, ...] | None, str | None]:
    if voxel_size is not None:
        sizes, unit = parse_voxel_size(voxel_size, unit, volume.ndim)
        return sizes, unit or volume.unit
    if unit is not None and volume.voxel_size is None:
        raise InputError(f"{volume.name} states no voxel size. Give voxel_size with the unit.")
    return volume.voxel_size, volume.unit if unit is None else parse_unit(unit)


def _look_at(volume: Volume) -> tuple[str, bool]:
    """A hash that tells sources of one name and shape apart, and whether this one is grey."""
    boxes = probe_boxes(volume)
    if len(boxes) > 1:  # thin, since a whole slice may have to be decoded for each
        boxes = [
            (slice(first.start, min(first.stop, first.start + _SAMPLED_SLICES)), *rest)
            for first, *rest in boxes
        ]
    samples = [np.ascontiguousarray(volume.read(box, [])) for box in boxes]
    digest = hashlib.sha256()
    for sample in samples:
        digest.update(sample.data)
    return digest.hexdigest(), looks_grey(samples)


def _write_all(
    writers: Sequence[ShardWriter], folder: Folder, executor: Executor
) -> tuple[int, list[MissingChunk]]:
    """A shard's file appears only once it is whole, so the files are the checkpoint."""
    present = set(folder.files())
    left = len(writers[-1].boxes().keys() - present)
    missing: list[MissingChunk] = []
    for writer in writers if left else ():
        boxes = writer.boxes()
        schedule = Schedule(list(boxes.values()))
        work = Work("convert", "Converting", ShardWriter.write, writer, schedule, writer.memory)
        missing += executor.run(work, Tally([], (i for i, x in enumerate(boxes) if x in present)))
        if lost := boxes.keys() - folder.files():
            raise InputError(
                f"The shard {min(lost)} was written, but is not in {folder.name}. "
                "Give a destination that every worker shares with this machine."
            )
        if writer is not writers[-1]:
            destination.write_metadata(folder, writer.path, writer.metadata)
    return left, missing
