"""A folder of whole files, on disk or, as a `RemoteFolder`, in object storage."""

import contextlib
from pathlib import Path

from dask_surfcorr._io.faults import reading
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.writing import PARTIAL, unwritable, whole_file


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
