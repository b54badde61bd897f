"""The optional libraries that some formats need."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from dask_surfcorr._io.faults import needs_extra
from dask_surfcorr._io.storage.location import Location


@contextmanager
def importing(package: str, for_file: str) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise needs_extra(for_file, package, "formats") from None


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
