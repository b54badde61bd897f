"""Saving a result in the format that its file name asks for, and loading one."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._io.writing import check_output, local_path, write_output
from dask_surfcorr._result import export
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr.errors import InputError, ResultWarning


def _netcdf(result: Measurement) -> bytes:
    from dask_surfcorr._result.netcdf import as_netcdf  # HDF5 is slow to import

    return as_netcdf(result)


WRITERS = {".nc": _netcdf, ".csv": export.as_csv, ".json": export.as_json}


def existing_path(path: str | os.PathLike[str]) -> Path:
    if not local_path(path).exists():
        raise InputError(f"There is no file {path}. Check the path.")
    return local_path(path)


def save(result: Any, path: str | os.PathLike[str], writers: Mapping[str, Any] = WRITERS) -> None:
    write_output(path, writers[check_output(path, writers, result._inputs)](result), result._inputs)


def load(path: str | os.PathLike[str]) -> tuple[Sums, Provenance, list[ResultWarning]]:
    file = existing_path(path)
    from dask_surfcorr._result.netcdf import read_netcdf

    return read_netcdf(file)
