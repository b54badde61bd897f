"""Tells how an HDF5 dataset keeps its voxels, and hands it to that reader."""

from functools import cache

import h5py

from dask_surfcorr._io.faults import damaged, reading
from dask_surfcorr._io.formats.hdf5_chunks import Hdf5Array, never_written
from dask_surfcorr._io.formats.hdf5_external import open_external
from dask_surfcorr._io.formats.hdf5_links import (
    AbsentFileError,
    Node,
    PartFinder,
    follow,
    opened,
    real_name,
)
from dask_surfcorr._io.formats.hdf5_mapping import read_parts
from dask_surfcorr._io.formats.hdf5_virtual import VirtualArray
from dask_surfcorr._io.formats.raw import RawArray
from dask_surfcorr._io.stored import StoredArray
from dask_surfcorr.errors import InputError


def open_storage(node: Node, above: tuple[str, ...] = ()) -> StoredArray:
    """`above` names the virtual datasets that this one is a source of."""
    location, dataset = node
    if dataset.is_virtual:
        return _open_virtual(node, above)
    if dataset.chunks:
        return Hdf5Array(node)
    is_plain = dataset.dtype.kind in "biuf" and dataset.id.get_type() == h5py.h5t.py_create(
        dataset.dtype, logical=True
    )
    if dataset.external:
        if not is_plain:
            raise InputError(
                f"{location.name} keeps values of an unusual type in raw files. Save the scan as "
                "plain integers or floats."
            )
        return open_external(node)
    if dataset.size and not dataset.id.get_storage_size():
        raise never_written(node)
    offset = dataset.id.get_offset()
    if offset is None or not is_plain or dataset.dtype.kind == "b":
        return Hdf5Array(node)
    # h5py holds one lock over all its calls, so threads are faster without it.
    array = RawArray(location, dataset.shape, dataset.dtype, offset)
    array.check_fits()
    return array


def _open_virtual(master: Node, above: tuple[str, ...]) -> StoredArray:
    own = f"{real_name(master.location)}:{master.item.name}"
    if own in above:
        raise damaged(master.location.name, f"{master.item.name} is among its own sources")
    finder = PartFinder(master.location)

    @cache
    def open_source(file: str, path: str) -> StoredArray:
        location = finder.find(file)
        with reading(location.name), opened(location) as root, follow(root, path) as node:
            if node is None or not isinstance(node.item, h5py.Dataset):
                raise AbsentFileError(
                    f"{master.location.name} draws on {path} in {location.name}, which has no "
                    "such dataset. Copy or write that file again."
                )
            source = open_storage(node, (*above, own))
        if node.location is not location:  # by way of a link
            source.files += (location,)
        return source

    return VirtualArray(master, *read_parts(master, open_source))
