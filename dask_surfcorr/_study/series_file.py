"""A series as one NetCDF file: its table at the root, and in `results` all that rebuilds it.

Each result is an .npz archive, since a group of variables apiece would take minutes for hundreds.
"""

import dataclasses
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np

from dask_surfcorr._api.result import Result, restored
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.upgrade import stored_provenance
from dask_surfcorr._features.phases.files import packed
from dask_surfcorr._features.phases.phases import Phases
from dask_surfcorr._result.netcdf import SERIES_FORMAT, new_file, own_file
from dask_surfcorr.errors import ResultWarning

FORMAT, FORMAT_VERSION = SERIES_FORMAT, 2


def series_image(outcomes: Sequence[Any], about: Mapping[str, Any], table: Any) -> bytes:
    if isinstance(outcomes[0], tuple):
        about = {**about, "sweep": len(outcomes[0])}
        outcomes = [result for sweep in outcomes for result in sweep]
    archives = [_archive(each) for each in outcomes]
    variables = {name: (x.dims, x.values, x.attrs) for name, x in table.variables.items()}
    with new_file(image := io.BytesIO(), variables, FORMAT, FORMAT_VERSION) as file:
        group = file.create_group("results")
        group.attrs["about"] = json.dumps(about)
        data, ends = np.frombuffer(b"".join(archives), np.uint8), np.cumsum([*map(len, archives)])
        group.dimensions.update(byte=len(data), result=len(ends))
        group.create_variable("archives", ("byte",), data=data)
        group.create_variable("ends", ("result",), data=ends)
    return image.getvalue()


def _archive(result: Result | Phases) -> bytes:
    sums, about = (
        packed(result) if isinstance(result, Phases) else (result._sums, result._provenance)
    )
    warnings = [dataclasses.asdict(warning) for warning in result.warnings]
    header = json.dumps({"record": about.to_json(), "warnings": warnings}).encode()
    arrays: dict[str, Any] = {"header": np.frombuffer(header, np.uint8), **sums.to_arrays()}
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return file.getvalue()


def _result(archive: bytes) -> Result | Phases:
    with np.load(io.BytesIO(archive), allow_pickle=False) as file:
        arrays = dict(file)
    header = json.loads(arrays.pop("header").tobytes())
    warnings = [ResultWarning(**fields) for fields in header["warnings"]]
    return restored(Sums.from_arrays(arrays), stored_provenance(header["record"]), warnings)


def is_series(path: Path) -> bool:
    try:
        with h5netcdf.File(path, "r") as file:
            return bool(file.attrs.get("format") == FORMAT)
    except Exception:  # damage shows as many kinds of error
        return False


def read_series(path: Path) -> tuple[list[Any], dict[str, Any]]:
    remedy = "Give a .nc file that Series.save wrote. One result is read by load_result."
    with own_file(path, FORMAT, FORMAT_VERSION, remedy) as file:
        group = file["results"]
        archives = np.split(group["archives"][...], group["ends"][...][:-1])
        each, about = [_result(x.tobytes()) for x in archives], json.loads(group.attrs["about"])
    if levels := about.get("sweep"):
        return [tuple(each[at : at + levels]) for at in range(0, len(each), levels)], about
    return each, about
