"""Local files and folders, and the location that a path or a URL means."""

import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from dask_surfcorr._io.storage import Location, Stamp
from dask_surfcorr.errors import InputError


class LocalLocation(Location):
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = str(Path(path).expanduser().absolute())  # workers have other working folders

    @property
    def path(self) -> Path:
        return Path(self.name)

    def join(self, relative: str) -> "LocalLocation":
        if relative == "..":
            return LocalLocation(self.path.parent)
        # As text: for a small chunk, pathlib would take as long as reading it.
        joined = object.__new__(LocalLocation)
        joined.name = os.path.join(self.name, relative)  # noqa: PTH118
        return joined

    def size(self) -> int | None:
        return stamp.size if (stamp := self.stamp()) else None

    def stamp(self) -> Stamp | None:
        try:
            status = self.path.stat()
        except (FileNotFoundError, NotADirectoryError):
            return None
        return Stamp(status.st_size, status.st_mtime_ns) if stat.S_ISREG(status.st_mode) else None

    def stamps(self) -> dict[str, Stamp]:
        return dict(_stamps_below(self.name, "", set())) if self.path.is_dir() else super().stamps()

    def entries(self) -> list[str]:
        return sorted(entry.name for entry in self.path.iterdir()) if self.path.is_dir() else []

    def open(self) -> BinaryIO:
        # A small buffer, or each short row of a raw file would drag a long read along.
        return open(self.name, "rb", buffering=512)  # noqa: PTH123


def _stamps_below(folder: str, prefix: str, followed: set[str]) -> Iterator[tuple[str, Stamp]]:
    with os.scandir(folder) as entries:
        for entry in entries:
            try:
                if entry.is_file():
                    status = entry.stat()
                    yield prefix + entry.name, Stamp(status.st_size, status.st_mtime_ns)
                elif entry.is_dir():
                    link = {os.path.realpath(entry)} if entry.is_symlink() else set()
                    if not link & followed:  # a link may lead in a circle
                        yield from _stamps_below(
                            entry.path, f"{prefix}{entry.name}/", followed | link
                        )
            except FileNotFoundError:
                continue  # deleted since it was listed


def locate(place: str | os.PathLike[str], storage_options: dict[str, Any] | None) -> Location:
    """The location of a path or a URL."""
    text = os.fspath(place)
    if not text:
        raise InputError("The path is empty. Give a file, a folder or a URL.")
    if text.startswith("file://"):
        from urllib.request import url2pathname

        return LocalLocation(url2pathname(text.removeprefix("file://").removeprefix("localhost")))
    if "://" in text:
        from dask_surfcorr._io.remote import RemoteLocation

        return RemoteLocation.from_url(text, storage_options or {})
    return LocalLocation(text)
