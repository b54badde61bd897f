"""From a path or a URL to its location or folder. Storage clients are imported only for a URL."""

import os
from typing import Any

from dask_surfcorr._io.faults import reading
from dask_surfcorr._io.storage.folder import Folder
from dask_surfcorr._io.storage.location import LocalLocation, Location
from dask_surfcorr.errors import InputError

DEEPEST = 200  # folders, each of which takes a level of recursion to make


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
