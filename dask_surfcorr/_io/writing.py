"""The one guard on writing. It keeps outputs off the user's data, and writes files whole.

`inputs` are the files and folders that a run reads, as patterns for `fnmatch`.
"""

import contextlib
import glob
import os
import shutil
import tempfile
import uuid
from collections.abc import Collection, Iterable, Iterator
from fnmatch import fnmatch
from pathlib import Path

from dask_surfcorr.errors import InputError

PARTIAL = ".partial-"  # starts the name of a file that is still being written
OWN_FORMAT = "dask-surfcorr"  # starts the attribute `format` of the NetCDF files that we write
LEAST_ROOM = 16_000  # bytes
_NETCDF_STARTS = (b"\x89HDF", b"CDF")
_ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")


def local_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A {type(path).__name__} is no file name. Give text or a pathlib.Path.")
    return Path(path).expanduser()


def real_name(place: str | os.PathLike[str]) -> str:
    """One spelling for each file, folder or URL."""
    if "://" in (text := os.fspath(place)):
        return text.rstrip("/")
    return Path(os.path.realpath(local_path(place))).as_posix()


def as_input(place: str | os.PathLike[str]) -> str:
    return glob.escape(real_name(place))


def require_outside(place: str | os.PathLike[str], inputs: Iterable[str]) -> None:
    """Refuse an output that is an input, or lies in one."""
    name = real_name(place)
    exists = "://" in name or Path(name).exists()  # a new picture may be saved beside slices
    if any(fnmatch(name, f"{each}/*") or (exists and fnmatch(name, each)) for each in inputs):
        raise InputError(
            f"The output {place} is the source itself, or a part of what the run reads. Give "
            "another name, outside the scan."
        )


def require_apart(place: str | os.PathLike[str], inputs: Collection[str]) -> None:
    """An output that replaces what is there must not hold an input either."""
    require_outside(place, inputs)
    if any(each.startswith(f"{as_input(place)}/") for each in inputs):
        raise InputError(f"{place} holds the source itself, or its mask. Give another name.")


def check_output(
    path: str | os.PathLike[str], endings: Collection[str], inputs: Collection[str] = ()
) -> str:
    """Refuse, before a long run, a file that must not or could not be written. Gives its ending."""
    ending = local_path(path).suffix.lower()
    require_apart(path, inputs)
    if ending not in endings:
        *others, last = endings
        choices = f"{', '.join(others)} or {last}" if others else last
        raise InputError(
            f"The name {path} does not say which format to write. End it in {choices}."
        )
    check_writable(path)
    if _holds_other_data(target := _local_target(path)):
        raise InputError(
            f"{path} holds data that this program did not write, perhaps a scan. Give another name."
        )
    if (free := shutil.disk_usage(target.parent).free) < LEAST_ROOM:
        raise InputError(f"The disk of {path} has only {free} bytes free. Give another place.")
    return ending


def _holds_other_data(target: Path) -> bool:
    """A scan may have reached a run as an array, so that its file is not among the inputs."""
    if target.name in _ZARR_MARKS:
        return True
    if not target.is_file():
        return False
    if any((target.parent / mark).exists() for mark in _ZARR_MARKS):
        return target.suffix == ".json"
    with contextlib.suppress(OSError), target.open("rb") as file:
        if not file.read(4).startswith(_NETCDF_STARTS):
            return False
        import h5py

        with h5py.File(file) as opened:
            return OWN_FORMAT not in str(opened.attrs.get("format"))
    return True


def check_writable(path: str | os.PathLike[str]) -> None:
    target = _local_target(path)
    try:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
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


@contextlib.contextmanager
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


def write_output(path: str | os.PathLike[str], data: bytes | str, inputs: Collection[str]) -> None:
    """Every file that a user names is written here."""
    check_output(path, [local_path(path).suffix.lower()], inputs)
    with whole_file(path) as temporary:
        # A file's name may hold bytes that are no Unicode.
        temporary.write_bytes(data.encode(errors="replace") if isinstance(data, str) else data)


def unwritable(path: object, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {path}: {error.strerror or error}. Check its permissions and free space."
    )


def _local_target(path: str | os.PathLike[str]) -> Path:
    if "://" in os.fspath(path):
        raise InputError("The output is a URL. Give a local file, and upload it afterwards.")
    return Path(real_name(path))  # write through a link, not over it
