"""How an HDF5 dataset keeps its voxels: in one block, in chunks, in raw files or in others."""

import math
from typing import Any

import h5py
import numpy as np

from dask_surfcorr._core.arrays import Box, Values, box_shape, box_text
from dask_surfcorr._io.faults import damaged, importing, reading
from dask_surfcorr._io.formats.hdf5_links import Hdf5Item, PartFinder, fill_value, opened
from dask_surfcorr._io.formats.hdf5_virtual import open_virtual
from dask_surfcorr._io.formats.raw import RawArray
from dask_surfcorr._io.grid import grid_shape, pieces, within
from dask_surfcorr._io.storage.decoded import Extents
from dask_surfcorr._io.stored import StoredArray, report_hole
from dask_surfcorr._io.volume import MissingChunk, Remark
from dask_surfcorr.errors import InputError

_LIBRARY_BYTES = 4 << 20  # HDF5's cache of metadata, and its buffer for converting types


def open_storage(node: Hdf5Item, above: tuple[str, ...] = ()) -> StoredArray:
    """`above` names the virtual datasets that this one is a source of."""
    location, dataset = node
    if dataset.is_virtual:
        return open_virtual(node, above, open_storage)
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
    return RawArray(location, dataset.shape, dataset.dtype, offset).checked()


def never_written(node: Hdf5Item) -> InputError:
    return InputError(
        f"No data was ever written to {node.item.name} in {node.location.name}. Write it again."
    )


class Hdf5Array(StoredArray):
    def __init__(self, node: Hdf5Item) -> None:
        location, dataset = node
        self._location, self._path, self.name = location, dataset.name, location.name
        self.shape, self.dtype, self.files = dataset.shape, dataset.dtype, (location,)
        self.chunks = dataset.chunks or (1,) * dataset.ndim
        settings = dataset.id.get_create_plist()
        self._filters = [settings.get_filter(i)[0] for i in range(settings.get_nfilters())]
        self.compressed, self.chunked = bool(self._filters), True
        self._load_filters()
        self._fill_value, self.fills = fill_value(dataset) or 0, fill_value(dataset) is not None
        self._may_have_holes = bool(dataset.chunks)
        # To count the chunks is to read their whole index, a request for every few of them.
        if dataset.chunks and not (location.remote or location.streamed):
            self._count_chunks(node)
        chunk_bytes = math.prod(self.chunks) * self.dtype.itemsize
        self.read_overhead = 4 * chunk_bytes + _LIBRARY_BYTES + location.read_overhead

    def _load_filters(self) -> None:
        if all(map(h5py.h5z.filter_avail, self._filters)):
            return
        with importing("hdf5plugin", f"The compression of {self.name}"):
            import hdf5plugin  # noqa: F401  (importing it registers its filters)

    def _count_chunks(self, node: Hdf5Item) -> None:
        total = math.prod(grid_shape(self.shape, self.chunks))
        written = node.item.id.get_num_chunks()
        if total and not written:
            raise never_written(node)
        self._may_have_holes = written < total
        if self._may_have_holes:
            self.notes += (
                Remark(
                    f"{total - written} of the dataset's {total} chunks were never written. "
                    "Check that the file is complete."
                ),
            )

    def has_voxels(self) -> bool:
        if not self._may_have_holes:
            return True
        with opened(self._location) as root:
            return bool(root.item[self._path].id.get_num_chunks())

    def read(self, box: Box, missing: list[MissingChunk] | None) -> Values:
        self._load_filters()  # this may be another process
        voxels = np.empty(box_shape(box), self.dtype.newbyteorder("="))
        if self._may_have_holes:
            voxels.fill(self._fill_value)  # a file may tell HDF5 to leave holes untouched
        # HDF5 keeps kilobytes for each chunk of a selection, so many small ones go in batches.
        block = [n * 8 if n > 1 else 512 for n in self.chunks]
        with opened(self._location) as root:
            dataset = root.item[self._path]
            for piece in pieces(box, block if dataset.chunks else self.shape):
                with reading(f"{box_text(piece)} of {self.name}"):
                    dataset.read_direct(voxels, piece, within(piece, box))
            for piece in pieces(box, self.chunks) if self._may_have_holes else ():
                origin = tuple(s.start // n * n for s, n in zip(piece, self.chunks, strict=True))
                if self._is_fill(voxels[within(piece, box)]) and not _is_written(dataset, origin):
                    key = f"the chunk at {origin} of {self._location.leaf}"
                    report_hole(MissingChunk(origin, key), self.name, missing)
        return voxels

    def _is_fill(self, voxels: Values) -> bool:
        if np.isnan(self._fill_value):
            return bool(np.isnan(voxels).all())
        return bool(voxels.flat[0] == self._fill_value and (voxels == self._fill_value).all())


def _is_written(dataset: Any, origin: tuple[int, ...]) -> bool:
    # Not get_chunk_info_by_coord, which walks the index of all chunks at every call.
    try:
        dataset.id.read_direct_chunk(origin)
    except RuntimeError:
        return False
    return True


def open_external(node: Hdf5Item) -> RawArray:
    """Voxels in raw files. HDF5 would read zeros past the end of one."""
    dataset, finder, files, runs = node.item, PartFinder(node.location), [], []
    left = dataset.size * dataset.dtype.itemsize
    for name, offset, most in dataset.external:
        if length := min(most, left):
            file = finder.find(name)
            if (size := file.size() or 0) < offset + length:
                needs = f"{node.location.name} needs {offset + length} bytes of it, not {size}"
                raise damaged(file.name, needs)
            files.append(file)
            runs.append((offset, length))
            left -= length
    array = RawArray(Extents(node.location, runs, files), dataset.shape, dataset.dtype).checked()
    array.files = (node.location, *files)
    return array
