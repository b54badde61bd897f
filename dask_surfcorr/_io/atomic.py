"""Files that are written whole or not at all."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dask_surfcorr.errors import InputError

PARTIAL = ".partial-"  # starts the name of a file that is still being written


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse, before a long run, a file that could not be written after it."""
    target = _local_target(path)
    try:
        with suppress(FileNotFoundError, NotADirectoryError):
            target.stat()  # from Python 3.14 on, `exists` hides faults such as too long a name
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is a folder or a device. Give the name of a file.")
        if not target.parent.is_dir():
            raise InputError(f"The folder {target.parent} does not exist. Create it first.")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path} is read-only. Give another name.")
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise unwritable(path, error) from error


@contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path with the same suffix, which becomes `path` if the block succeeds."""
    check_writable(path)
    target = _local_target(path)
    temporary = target.with_name(f"{PARTIAL}{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())  # or a power cut could leave the new name on an empty file
        temporary.replace(target)
    except OSError as error:
        if isinstance(error, InputError):
            raise
        raise unwritable(path, error) from error
    finally:
        temporary.unlink(missing_ok=True)


def unwritable(path: object, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {path}: {error.strerror or error}. Check its permissions and free space."
    )


def _local_target(path: str | os.PathLike[str]) -> Path:
    if "://" in os.fspath(path):
        raise InputError("The output is a URL. Give a local file, and upload it afterwards.")
    return Path(os.path.realpath(Path(path).expanduser()))  # write through a link, not over it
