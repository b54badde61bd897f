"""Opens HDF5 files, and finds the other files that they name.

HDF5 can follow no name out of a zip or a URL, and finds few files that were moved.
"""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from dask_surfcorr._io.faults import damaged, reading
from dask_surfcorr._io.storage.location import LocalLocation, Location
from dask_surfcorr._io.writing import real_name
from dask_surfcorr.errors import InputError

_MOST_LINKS = 32
_PREFIX_VARIABLES = ("HDF5_VDS_PREFIX", "HDF5_EXT_PREFIX", "HDF5_EXTFILE_PREFIX")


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
