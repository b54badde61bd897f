"""A folder of whole files, on disk or, as a `RemoteFolder`, in object storage."""

import contextlib
import os
from pathlib import Path
from typing import Any

from dask_surfcorr._io.faults import reading
from dask_surfcorr._io.storage.location import LocalLocation, Location
from dask_surfcorr._io.writing import PARTIAL, unwritable, whole_file
from dask_surfcorr.errors import InputError

DEEPEST = 200  # folders, each of which takes a level of recursion to make


class Folder:
    """It can be pickled. A fault is an `InputError`, or a `ReadError` if it may pass."""

    def __init__(self, location: Location) -> None:
        self.location, self.name = location, location.name

    def names(self) -> list[str]:
        """The files and folders directly inside, sorted; none if the folder is absent."""
        with reading(self.name):
            return [name for name in self.location.entries() if not name.startswith(PARTIAL)]

    def read(self, name: str) -> bytes:
        file = self.location.join(name)
        with reading(file.name):
            return file.read()

    def files(self) -> list[str]:
        """The paths of all files, however deep, from this folder."""
        root = Path(self.name)
        return [path.relative_to(root).as_posix() for path in root.rglob("*") if path.is_file()]

    def write(self, name: str, data: bytes | memoryview) -> None:
        """Write a file whole or not at all, and the folders above it."""
        path = Path(self.name) / name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise unwritable(path, error) from error
        with whole_file(path) as temporary:
            temporary.write_bytes(data)

    def delete(self, name: str) -> None:
        try:
            (Path(self.name) / name).unlink(missing_ok=True)
        except OSError as error:
            raise unwritable(Path(self.name) / name, error) from error

    def prune(self) -> None:
        """Remove the empty folders inside."""
        for path in sorted(Path(self.name).rglob("*/"), reverse=True):
            with contextlib.suppress(OSError):  # it is not empty
                path.rmdir()


def locate(place: str | os.PathLike[str], storage_options: dict[str, Any] | None) -> Location:
    """The location of a path or a URL."""
    text = os.fspath(place)
    if not text:
        raise InputError("The path is empty. Give a file, a folder or a URL.")
    if text.startswith("file://"):
        from urllib.request import url2pathname

        return LocalLocation(url2pathname(text.removeprefix("file://").removeprefix("localhost")))
    if "://" in text:
        from dask_surfcorr._io.storage.remote import RemoteLocation

        return RemoteLocation.from_url(text, storage_options or {})
    return LocalLocation(text)


def open_folder(
    location: str | os.PathLike[str], storage_options: dict[str, Any] | None = None
) -> Folder:
    """The folder at a path or a URL. It is not created until something is written."""
    place = locate(location, storage_options)
    if isinstance(place, LocalLocation):
        if len(place.path.parts) > DEEPEST:
            raise InputError(f"{place.name:.60}… is over {DEEPEST} folders deep. Give another.")
        with reading(place.name):
            if place.size() is not None:
                raise InputError(f"{place.name} is a file. Give a folder.")
        return Folder(place)
    if place.name.startswith("http"):
        raise InputError(
            f"{place.name} cannot be written. Give a folder, or an s3:// or gs:// URL."
        )
    from dask_surfcorr._io.storage.remote import RemoteFolder

    return RemoteFolder(place)
