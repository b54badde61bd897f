"""HDF5 datasets, also in NeXus, NetCDF-4 and MATLAB 7.3 files."""

import contextlib
import math
import posixpath
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.boxes import Box, box_shape, box_text
from dask_surfcorr._io.faults import needs_extra, reading
from dask_surfcorr._io.formats.hdf5_axes import describe_axes
from dask_surfcorr._io.formats.raw import RawArray
from dask_surfcorr._io.grid import grid_shape, pieces, within
from dask_surfcorr._io.location import LocalLocation, Location
from dask_surfcorr._io.spacing import as_text
from dask_surfcorr._io.stored import Choices, StoredArray, choose_dataset
from dask_surfcorr._io.volume import MissingChunk
from dask_surfcorr.errors import InputError

_MOST_CHUNKS_COUNTED = 200_000
_LIBRARY_BYTES = 4 << 20  # HDF5's cache of metadata, and its buffer for converting types


@contextlib.contextmanager
def _opened(location: Location) -> Iterator[Any]:
    with contextlib.ExitStack() as stack:
        if not isinstance(location, LocalLocation):
            file = h5py.File(stack.enter_context(location.open()), "r", rdcc_nbytes=0)
        else:
            try:
                # Locks fail on many cluster file systems, and while the writer has the file open.
                file = h5py.File(location.path, "r", locking=False, rdcc_nbytes=0)
            except OSError:
                file = h5py.File(location.path, "r")  # as this process has opened it already
        yield stack.enter_context(file)


class Hdf5Array(StoredArray):
    def __init__(self, location: Location, path: str, dataset: Any) -> None:
        self._location, self._path, self.name = location, path, location.name
        self.shape, self.dtype = dataset.shape, dataset.dtype
        self.files = (location,)
        if isinstance(location, LocalLocation):
            self.files += (LocalLocation(dataset.file.filename),)
        self.chunks = dataset.chunks or (1,) * dataset.ndim
        settings = dataset.id.get_create_plist()
        self._filters = [settings.get_filter(i)[0] for i in range(settings.get_nfilters())]
        self.compressed = bool(self._filters)
        self._load_filters()
        if dataset.is_virtual:
            self._check_sources(dataset)
        elif dataset.chunks:
            self._count_chunks(dataset)
        chunk_bytes = math.prod(self.chunks) * self.dtype.itemsize
        self.read_overhead = 4 * chunk_bytes + _LIBRARY_BYTES + location.read_overhead

    def _load_filters(self) -> None:
        if all(map(h5py.h5z.filter_avail, self._filters)):
            return
        try:
            import hdf5plugin  # noqa: F401  (importing it registers its filters)
        except ImportError:
            raise needs_extra(f"The compression of {self.name}", "hdf5plugin", "formats") from None

    def _count_chunks(self, dataset: Any) -> None:
        total = math.prod(grid_shape(self.shape, self.chunks))
        if total > _MOST_CHUNKS_COUNTED or self._location.remote or self._location.streamed:
            return
        if unwritten := total - dataset.id.get_num_chunks():
            self.notes += (
                f"{unwritten} of the dataset's {total} chunks were never written, and read as "
                f"{dataset.fillvalue}. Check that the file is complete.",
            )

    def _check_sources(self, dataset: Any) -> None:
        """HDF5 reads the part of a virtual dataset whose file is absent as the fill value."""
        if not isinstance(self._location, LocalLocation):
            raise InputError(f"{self.name} is a virtual dataset. Copy its files to a local folder.")
        folder = Path(dataset.file.filename).parent
        sources = {source.file_name: source.dset_name for source in dataset.virtual_sources()}
        for number, (name, path) in enumerate(sources.items()):
            places = (
                [self._location.path] if name == "." else [folder / name, folder / Path(name).name]
            )
            found = next((place for place in places if place.is_file()), None)
            if found is None:
                raise InputError(f"{self.name} draws on {name}, which is absent. Put it beside it.")
            self.files += (LocalLocation(found),)
            if number == 0:  # its chunks and filters stand for those of all
                with _opened(LocalLocation(found)) as file:
                    part = Hdf5Array(LocalLocation(found), path, file[path])
                self._filters, self.compressed = part._filters, part.compressed
                self.chunks = (*self.chunks, *part.chunks)[-len(self.shape) :]

    def read(self, box: Box, missing: list[MissingChunk] | None) -> NDArray[Any]:
        self._load_filters()  # this may be another process
        voxels = np.empty(box_shape(box), self.dtype.newbyteorder("="))
        # HDF5 keeps kilobytes for each chunk of a selection, so many small ones go in batches.
        block = [n * 8 if n > 1 else 512 for n in self.chunks]
        with _opened(self._location) as file:
            dataset = file[self._path]
            for piece in pieces(box, block if dataset.chunks else self.shape):
                with reading(f"{box_text(piece)} of {self.name}"):
                    dataset.read_direct(voxels, piece, within(piece, box))
        return voxels


def open_hdf5(location: Location, choices: Choices) -> StoredArray:
    choices.allow(location.name, "dataset")
    with _opened(location) as file:
        return _open_dataset(location, file, _find_dataset(location.name, file, choices.dataset))


def open_h5py_object(source: Any, choices: Choices) -> StoredArray:
    """By its file's name, since an open h5py object cannot be sent to a worker."""
    if not source:
        raise InputError("The HDF5 file is closed. Give its path, with dataset=.")
    file, path = source.file, source.name
    if isinstance(source, h5py.Group):
        choices.allow(file.filename, "dataset")
        path = posixpath.join(path, _find_dataset(file.filename, source, choices.dataset))
    else:
        choices.allow("an h5py dataset")
    if file.driver in ("core", "fileobj") or not Path(file.filename).is_file():
        from dask_surfcorr._io.formats.arrays import ArrayLike

        array = ArrayLike(file[path], "an HDF5 dataset without a file")
        describe_axes(array, file, path)
        return array
    if file.mode != "r":
        file.flush()
    return _open_dataset(LocalLocation(file.filename), file, path)


def _open_dataset(location: Location, file: Any, path: str) -> StoredArray:
    dataset = file[path]
    if dataset.size and not (dataset.is_virtual or dataset.id.get_storage_size()):
        raise InputError(f"No data was ever written to {path} in {location.name}. Write it again.")
    array: StoredArray
    offset = dataset.id.get_offset()
    is_plain = dataset.dtype.kind in "iuf" and dataset.id.get_type() == h5py.h5t.py_create(
        dataset.dtype
    )
    if offset is not None and is_plain and dataset.file == file:
        # h5py holds one lock over all its calls, so threads are faster without it.
        array = RawArray(location, dataset.shape, dataset.dtype, offset)
        array.check_fits()
    else:
        array = Hdf5Array(location, path, dataset)
    array.name = f"{location.name}:/{path.strip('/')}"
    array.record(dataset=path.strip("/"))
    describe_axes(array, file, path)
    return array


def _find_dataset(name: str, group: Any, wanted: str | None) -> str:
    if wanted and isinstance(group.get(wanted), h5py.Dataset):
        return wanted
    images = dict(_images_below(group, "", {group.id}))
    below = [path for path in images if wanted and path.startswith(wanted.strip("/") + "/")]
    if len(below) == 1:
        return below[0]
    if wanted is None and (signal := _nexus_default(group)):
        return signal
    return choose_dataset(name, images, wanted)


def _images_below(group: Any, prefix: str, seen: set[Any]) -> Iterator[tuple[str, str]]:
    """Unlike h5py's own walk, this follows links to other files, as detectors write them."""
    for key in group:
        item = group.get(key)
        if item is None:
            if isinstance(link := group.get(key, getlink=True), h5py.ExternalLink):
                yield prefix + key, f"in {link.filename}, which is absent"
        elif item.id not in seen:
            seen.add(item.id)
            if isinstance(item, h5py.Group):
                yield from _images_below(item, f"{prefix}{key}/", seen)
            elif _is_image(item):
                yield prefix + key, f"{item.shape} {item.dtype}"


def _is_image(item: Any) -> bool:
    is_numbers = isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf"
    return is_numbers and sum(length > 1 for length in item.shape or ()) > 1


def _nexus_default(group: Any) -> str | None:
    """The volume that a NeXus file marks as its main data. A 2D one is likely a preview."""
    path = ""
    for attribute in ("default", "default", "signal"):  # root, entry, data
        if not isinstance(group, h5py.Group):
            return None
        if key := as_text(group.attrs.get(attribute)):
            path, group = posixpath.join(path, key), group.get(key)
    return path if _is_image(group) and group.ndim > 2 else None
