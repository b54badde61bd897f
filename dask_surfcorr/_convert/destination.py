"""The store that is being written: what may be replaced, what is resumed, and its metadata."""

import json
import posixpath
import re
from typing import Any

import zarr

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._io.faults import reading
from dask_surfcorr._io.formats.zarr_group import (
    FORMAT_VERSION,
    RECORD_KEY,
    ZARR_METADATA,
    read_node,
)
from dask_surfcorr._io.storage.folder import Folder
from dask_surfcorr._io.stored import Document
from dask_surfcorr._io.writing import PARTIAL
from dask_surfcorr.errors import InputError

ARRAY = "0"
_ROOT = "zarr.json"
_ZARR_FILE = re.compile(r"(c\.)?\d+(\.\d+)*|zarr\.json|\.z[a-z]+|METADATA\.ome\.xml|\.DS_Store")
_OME_UNITS = {"pm": "picometer", "nm": "nanometer", "um": "micrometer", "mm": "millimeter"}
_OME_UNITS |= {"cm": "centimeter", "m": "meter", "angstrom": "angstrom", "inch": "inch"}


def unfinished_job(folder: Folder, overwrite: bool) -> Document | None:
    """The job to resume, or None to start anew. Refuses to replace what may not be replaced."""
    if not folder.names():
        return None
    with reading(folder.name):
        node = read_node(folder.location)
    if node is None:
        raise InputError(f"{folder.name} holds files, and is no Zarr store. Give a new folder.")
    record = node.attributes.get(RECORD_KEY)
    is_ours = isinstance(record, dict) and record.get("format_version") == FORMAT_VERSION
    if not overwrite:
        if not (is_ours and record) or record.get("complete"):
            raise InputError(f"{folder.name} exists. Give another destination, or --overwrite.")
        if job := record.get("job"):
            return dict(job)
    for path in folder.files():
        if not (_ZARR_FILE.fullmatch(posixpath.basename(path)) or _is_partial(path)):
            raise InputError(
                f"{folder.name} holds {path}, which is no part of a Zarr store. "
                "Move it away, or give another destination."
            )
    return None


def start(folder: Folder, job: Document) -> None:
    """Empty the store. At every step it is marked as unfinished, and has no shard to resume."""
    write_root(folder, {RECORD_KEY: _record(None, complete=False)})
    # Metadata first, so that no reader takes what is left for a whole array.
    for path in sorted(folder.files(), key=lambda path: not path.endswith(ZARR_METADATA)):
        if path != _ROOT:
            folder.delete(path)
    folder.prune()
    write_root(folder, {RECORD_KEY: _record(job, complete=False)})


def finish(folder: Folder, job: Document, array: Document) -> None:
    """Only now does the store get the metadata by which any program finds an array in it."""
    for path in folder.files():
        if _is_partial(path) or not path.startswith((_ROOT, f"{ARRAY}/")):
            folder.delete(path)
    folder.prune()
    write_metadata(folder, ARRAY, array | {"attributes": {RECORD_KEY: _record(None, True)}})
    scale = {"type": "scale", "scale": job["voxel_size"] or [1.0] * len(array["shape"])}
    ome = ome_metadata(array, job["unit"], [scale])
    write_root(folder, {"ome": ome, RECORD_KEY: _record(job, complete=True)})


def new_array(files: dict[str, Any], shape: Shape, dtype: Any, **options: Any) -> Any:
    """In memory, as buffers in `files`, since only a `Folder` writes files whole or not at all."""
    options = {"dimension_names": list("zyx"[-len(shape) :]), "zarr_format": 3, **options}
    config: Any = {"write_empty_chunks": True}  # so that an absent one is known to be lost
    return zarr.create_array(files, shape=shape, dtype=dtype, config=config, **options)


def array_metadata(shape: Shape, dtype: Any, **options: Any) -> Document:
    files: dict[str, Any] = {}
    new_array(files, shape, dtype, **options)
    return dict(json.loads(files[_ROOT].to_bytes()))


def ome_metadata(array: Document, unit: str | None, transformations: list[Document]) -> Document:
    space = {"type": "space"} | ({"unit": _OME_UNITS[unit]} if unit in _OME_UNITS else {})
    axes = [
        {"name": name} | ({"type": "channel"} if name == "c" else space)
        for name in array["dimension_names"]
    ]
    level = {"path": ARRAY, "coordinateTransformations": transformations}
    return {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [level]}]}


def write_metadata(folder: Folder, path: str, metadata: Document) -> None:
    folder.write(posixpath.join(path, _ROOT), json.dumps(metadata, indent=1).encode() + b"\n")


def write_root(folder: Folder, attributes: Document) -> None:
    write_metadata(folder, "", {"zarr_format": 3, "node_type": "group", "attributes": attributes})


def _record(job: Document | None, complete: bool) -> Document:
    return {"format_version": FORMAT_VERSION, "complete": complete} | ({"job": job} if job else {})


def _is_partial(path: str) -> bool:
    return posixpath.basename(path).startswith(PARTIAL) or path.endswith(".partial")
