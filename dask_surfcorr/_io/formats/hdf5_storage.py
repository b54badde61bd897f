"""Where an HDF5 dataset keeps its voxels: behind links, in one block, in chunks or in raw files.

HDF5 can follow no name out of a zip or a URL, and finds few files that were moved.
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from dask_surfcorr._core.arrays import Box, Values, box_shape, box_text
from dask_surfcorr._io.faults import damaged, importing, reading
from dask_surfcorr._io.formats.raw import RawArray
from dask_surfcorr._io.grid import grid_shape, pieces, within
from dask_surfcorr._io.storage.decoded import Extents
from dask_surfcorr._io.storage.location import LocalLocation, Location
from dask_surfcorr._io.stored import StoredArray, report_hole
from dask_surfcorr._io.volume import MissingChunk, Remark
from dask_surfcorr._io.writing import real_name
from dask_surfcorr.errors import InputError

_MOST_LINKS = 32
_PREFIX_VARIABLES = ("HDF5_VDS_PREFIX", "HDF5_EXT_PREFIX", "HDF5_EXTFILE_PREFIX")
_LIBRARY_BYTES = 4 << 20  # HDF5's cache of metadata, and its buffer for converting types


class AbsentFileError(InputError):
    """An HDF5 file names another that cannot be found."""


class Hdf5Item(NamedTuple):
    """An open group or dataset, and the file that really holds it."""

    location: Location
    item: Any


@contextmanager
def opened(location: Location) -> Iterator[Hdf5Item]:
    """The file's root group."""
    with ExitStack() as stack:
        with reading(location.name):
            file = _open_file(location, stack)
        yield Hdf5Item(location, stack.enter_context(file))


def _open_file(location: Location, stack: ExitStack) -> Any:
    if not isinstance(location, LocalLocation):
        return h5py.File(stack.enter_context(location.open()), "r", rdcc_nbytes=0)
    try:
        # Locks fail on many cluster file systems, and while the writer has the file open.
        return h5py.File(location.name, "r", locking=False, rdcc_nbytes=0)
    except OSError:
        return h5py.File(location.name, "r")  # as this process has opened it already


@contextmanager
def follow(start: Hdf5Item, path: str) -> Iterator[Hdf5Item | None]:
    """What lies at a path from a group, through any links, or None if nothing does."""
    with ExitStack() as stack:
        yield _walk(start, path, stack, _MOST_LINKS)


def _walk(node: Hdf5Item, path: str, stack: ExitStack, links_left: int) -> Hdf5Item | None:
    if not links_left:
        raise damaged(node.location.name, f"its links to {path} lead in a circle")
    if path.startswith("/"):
        node = Hdf5Item(node.location, node.item["/"] if node.item.name != "/" else node.item)
    for key in (key for key in path.split("/") if key not in ("", ".")):
        link = node.item.get(key, getlink=True) if isinstance(node.item, h5py.Group) else None
        if link is None:
            return None
        if isinstance(link, h5py.HardLink):
            node = Hdf5Item(node.location, node.item[key])
            continue
        if isinstance(link, h5py.ExternalLink):
            node = stack.enter_context(opened(find_file(node.location, link.filename)))
        if (target := _walk(node, link.path, stack, links_left - 1)) is None:
            return None
        node = target
    return node


def fill_value(dataset: Any) -> Any:
    """None if HDF5 says nothing of what was never written."""
    settings = dataset.id.get_create_plist()
    is_defined = settings.fill_value_defined() != h5py.h5d.FILL_VALUE_UNDEFINED
    is_used = settings.get_fill_time() != h5py.h5d.FILL_TIME_NEVER
    return dataset.fillvalue if is_defined and is_used else None


def find_file(master: Location, name: str) -> Location:
    """The file that `master` names, where it says or else below the master's own folder."""
    for place in _places(master, name.replace("\\", "/")):
        if place.is_there():
            return place
    raise AbsentFileError(
        f"{master.name} draws on {name}, which is absent or may not be read. Put it beside it."
    )


def _places(master: Location, name: str) -> Iterator[Location]:
    folders, is_local = [master.join("..")], isinstance(master, LocalLocation)
    if is_local:
        yield folders[0].join(name)  # which for an absolute name is that name
        folders.append(LocalLocation(Path(real_name(master.name)).parent))
        for variable in _PREFIX_VARIABLES:
            prefixes = os.environ.get(variable, "").replace("${ORIGIN}", folders[0].name)
            folders += map(LocalLocation, filter(None, prefixes.split(os.pathsep)))
    elif not re.match(r"/|\w:/", name):
        yield folders[0].join(name)
    # Writers store the path that they were run with. After a move only its end is still true.
    steps = [step for step in name.split("/") if step]
    for first in range(len(steps)):
        for folder in folders:
            place = folder.join("/".join(steps[first:]))
            if real_name(place.name) != real_name(master.name):
                yield place
    if is_local:
        yield LocalLocation(name)  # as HDF5 does, from the working folder


class PartFinder:
    """Finds the files of one dataset, and never takes one file for two."""

    def __init__(self, master: Location) -> None:
        self._master = master
        self._found: dict[str, Location] = {".": master}
        self._named: dict[str, str] = {}

    def find(self, name: str) -> Location:
        if name not in self._found:
            place = self._found[name] = find_file(self._master, name)
            other = self._named.setdefault(real_name(place.name), name)
            if other != name and not (self._is_as_named(name) and self._is_as_named(other)):
                raise InputError(
                    f"{self._master.name} draws on both {other} and {name}, but only "
                    f"{place.name} is there. Put each in its own folder beside it."
                )
        return self._found[name]

    def _is_as_named(self, name: str) -> bool:
        named = self._master.join("..").join(name)
        return real_name(named.name) == real_name(self._found[name].name)


def open_storage(node: Hdf5Item) -> StoredArray:
    """Of a dataset that is not virtual."""
    location, dataset = node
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
    except (RuntimeError, OSError):  # the second if HDF5 has the chunk's fill in its cache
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
