"""Where bytes are kept. Readers see the same interface on disk, in a zip and on a server."""

import io
import os
import stat
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any, BinaryIO, Generic, Literal, NamedTuple, TypeVar, cast

from dask_surfcorr._io.writing import as_input

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer


T = TypeVar("T")


class Stamp(NamedTuple):
    """What the storage says of a file, which changes when the file is written again."""

    size: int
    version: int | str  # the time of the last change in nanoseconds, an ETag, or a date


@dataclass(frozen=True)
class PerProcess(Generic[T]):
    """An index that a process makes once, though each task unpickles a reader of its own."""

    make: Callable[..., T]
    arguments: tuple[Any, ...] = field(default=(), compare=False)
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def get(self) -> T:
        return cast(T, _latest_made_by(self.make)(self))


@cache
def _latest_made_by(make: Callable[..., Any]) -> Callable[[PerProcess[Any]], Any]:
    return lru_cache(maxsize=4)(lambda index: make(*index.arguments))


class Location(ABC):
    """A file or a folder, which need not exist. It holds no open handle, so it can be pickled."""

    name: str  # for messages; free of credentials
    remote: bool = False  # each read is a request, so few large ones are best
    streamed: bool = False  # one compressed stream, which is cheap to read only forwards
    read_overhead: int = 0  # the bytes that an open file holds

    @property
    def leaf(self) -> str:
        return self.name.replace("\\", "/").rsplit("/", 1)[-1]

    def as_inputs(self) -> set[str]:
        """What no output may touch."""
        return {as_input(self.name)}

    @abstractmethod
    def join(self, relative: str) -> "Location":
        """A location below this one, or for '..' the folder above it."""

    def size(self) -> int | None:
        """The length of the file, or None if this is no file."""
        return stamp.size if (stamp := self.stamp()) else None

    def is_there(self) -> bool:
        """Whether this is a file. A bucket that may not be listed calls an absent one forbidden."""
        with suppress(PermissionError):
            return self.size() is not None
        return False

    def entries(self) -> list[str]:
        """The names in the folder; none if this is no folder, or cannot be listed."""
        return []

    @abstractmethod
    def stamp(self) -> Stamp | None:
        """The file's stamp as it is now, or None if this is no file."""

    def stamps(self) -> dict[str, Stamp]:
        """The stamps of all files below a folder by relative path, or a file's own under ''."""
        return {"": stamp} if (stamp := self.stamp()) else {}

    @abstractmethod
    def open(self) -> BinaryIO:
        """A seekable file, for one thread. Raises FileNotFoundError if there is none."""

    def read(self, start: int = 0, stop: int | None = None) -> bytes:
        """A range of bytes, cut at the end of the file. A negative start counts from there."""
        with self.open() as file:
            size = file.seek(0, os.SEEK_END)
            start = file.seek(min(start, size) if start >= 0 else max(size + start, 0))
            return file.read((size if stop is None else min(stop, size)) - start)


class SomeFiles(Location):
    """A folder of which only the named files count, so that a result may be saved beside them."""

    def __init__(self, folder: Location, names: Sequence[str]) -> None:
        self._folder, self._names = folder, names
        self.name, self.remote = folder.name, folder.remote

    def as_inputs(self) -> set[str]:
        """By their endings, since there may be thousands."""
        return {f"{as_input(self.name)}/*{PurePath(name).suffix}" for name in self._names}

    def join(self, relative: str) -> Location:
        return self._folder.join(relative)

    def stamp(self) -> None:
        return None

    def stamps(self) -> dict[str, Stamp]:
        listed = self._folder.stamps() if self.remote else {}  # one request for a thousand files
        if "" in listed and self._folder.entries():  # a zip, whose stamp stands for its members
            return listed
        found = ((name, listed.get(name) or self.join(name).stamp()) for name in self._names)
        return {name: stamp for name, stamp in found if stamp}

    def open(self) -> BinaryIO:
        return self._folder.open()


class RangeFile(io.RawIOBase):
    """A seekable file made from a way to read at a position."""

    def __init__(self, size: int) -> None:
        self._size, self._position = size, 0

    @abstractmethod
    def read_at(self, start: int, stop: int) -> bytes | memoryview:
        """Some of these bytes, from the first. None at all means that the data ends early."""

    def buffered(self, size: int = 512) -> BinaryIO:
        return cast(BinaryIO, io.BufferedReader(self, size))

    def readable(self) -> Literal[True]:
        return True

    def seekable(self) -> Literal[True]:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: "WriteableBuffer") -> int:
        target = memoryview(buffer).cast("B")
        stop = min(self._position + len(target), self._size)
        data = self.read_at(self._position, stop) if stop > self._position else b""
        target[: len(data)] = data
        self._position += len(data)
        return len(data)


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


@contextmanager
def named_file(location: Location) -> Iterator[Any]:
    """An open file for libraries that expect a name and a mode, or add attributes to it."""
    with location.open() as file:
        yield _NamedFile(file)


class _NamedFile:
    name, mode = "scan", "rb"

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.read, self.seek, self.tell = file, file.read, file.seek, file.tell

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)
