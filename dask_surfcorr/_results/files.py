"""Saving a result in the format that its file name asks for, and loading one."""

import os
import shutil
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.warning import ResultWarning
from dask_surfcorr._io.atomic import check_writable, whole_file
from dask_surfcorr._results.formats import export
from dask_surfcorr._results.measurement import Measurement
from dask_surfcorr.errors import InputError


def _write_netcdf(result: Measurement, path: Path) -> None:
    from dask_surfcorr._results.formats.netcdf import write_netcdf  # HDF5 is slow to import

    write_netcdf(result, path)


LEAST_ROOM = 16_000  # bytes
_WRITERS = {".nc": _write_netcdf, ".csv": export.write_csv, ".json": export.write_json}


def local_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A {type(path).__name__} is no file name. Give text or a pathlib.Path.")
    return Path(path).expanduser()


def check_destination(path: str | os.PathLike[str], source: str) -> None:
    """Refuse before a run what could not be saved after it."""
    if local_path(path).resolve() == Path(source).resolve():
        raise InputError(f"The output {path} is the source itself. Give another name.")
    check_name(path)
    if (free := shutil.disk_usage(local_path(path).resolve().parent).free) < LEAST_ROOM:
        raise InputError(f"The disk of {path} has only {free} bytes free. Give another place.")


def check_name(
    path: str | os.PathLike[str], endings: Collection[str] = tuple(_WRITERS), whole: str = "result"
) -> None:
    """The first of the endings is that of the format that holds the `whole`."""
    if local_path(path).suffix.lower() not in endings:
        first, *others, last = endings
        raise InputError(
            f"The name {path} does not say which format to write. End it with {first} (the whole "
            f"{whole}), {', '.join(others)} or {last}."
        )
    check_writable(local_path(path))


def existing_path(path: str | os.PathLike[str]) -> Path:
    if not local_path(path).exists():
        raise InputError(f"There is no file {path}. Check the path.")
    return local_path(path)


def save(result: Any, path: str | os.PathLike[str], writers: Mapping[str, Any] = _WRITERS) -> None:
    check_name(path)
    with whole_file(local_path(path)) as temporary:
        writers[local_path(path).suffix.lower()](result, temporary)


def load(path: str | os.PathLike[str]) -> tuple[Sums, Provenance, list[ResultWarning]]:
    file = existing_path(path)
    from dask_surfcorr._results.formats.netcdf import read_netcdf

    return read_netcdf(file)
