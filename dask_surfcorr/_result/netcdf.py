"""The result file: readable curves at the root, and in the group `sums` all that rebuilds them."""

import contextlib
import dataclasses
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.upgrade import stored_provenance
from dask_surfcorr.errors import InputError, ResultWarning

FORMAT = "dask-surfcorr result"
FORMAT_VERSION = 3
SERIES_FORMAT = "dask-surfcorr series"


def file_image(
    variables: Mapping[str, Any],
    attrs: Mapping[str, Any],
    sums: Sums,
    provenance: Provenance,
    warnings: Sequence[ResultWarning],
) -> bytes:
    with new_file(image := io.BytesIO(), variables, FORMAT, FORMAT_VERSION) as file:
        file.attrs.update(attrs)
        root = file.create_group("sums")
        root.attrs["record"] = provenance.to_json()
        root.attrs["warnings"] = json.dumps([dataclasses.asdict(w) for w in warnings])
        _write_sums(root, sums)
    return image.getvalue()


@contextlib.contextmanager
def new_file(
    image: io.BytesIO, variables: Mapping[Any, Any], kind: str, version: int
) -> Iterator[h5netcdf.File]:
    """In memory, since HDF5 crashes the process if a disk fills up under it."""
    with h5netcdf.File(image, "w") as file:  # not through xarray, which takes a second to start
        file.attrs.update(format=kind, format_version=version)
        file.dimensions.update({k: len(x) for k, (dims, x, _) in variables.items() if dims == (k,)})
        for name, (dims, values, described) in variables.items():
            data = np.asarray(values)
            data = data.astype(object) if data.dtype.kind == "U" else data
            dtype = h5py.string_dtype() if data.dtype == object else data.dtype
            file.create_variable(name, dims, dtype, data).attrs.update(described)
        yield file


def _write_sums(root: h5netcdf.Group, sums: Sums) -> None:
    root.attrs["missing"] = json.dumps(sums.missing)
    root.dimensions["group"] = len(sums.groups)
    root.create_variable("group", ("group",), data=sums.groups)
    for kind, tables in (("tables", sums.tables), ("totals", sums.totals)):
        group = root.create_group(kind)
        for name, table in tables.items():
            sizes = {f"{name}_{axis}": n for axis, n in enumerate(np.shape(table))}
            group.dimensions.update(sizes)
            filters = {"compression": "gzip", "shuffle": True, "fletcher32": True} if sizes else {}
            group.create_variable(name, tuple(sizes), data=table, **filters)
    for name, part in sums.parts.items():
        _write_sums(root.create_group(f"parts/{name}"), part)


def _read_sums(root: h5netcdf.Group) -> Sums:
    tables, totals = (
        {name: np.asarray(variable[...]) for name, variable in root[kind].variables.items()}
        for kind in ("tables", "totals")
    )
    nested = root["parts"].groups if "parts" in root.groups else {}
    parts = {name: _read_sums(group) for name, group in nested.items()}
    return Sums(root["group"][...], tables, totals, tuple(json.loads(root.attrs["missing"])), parts)


@contextlib.contextmanager
def own_file(path: Path, kind: str, newest: int, remedy: str) -> Iterator[h5netcdf.File]:
    try:
        with h5netcdf.File(path, "r") as file:
            if file.attrs.get("format") == SERIES_FORMAT != kind:
                raise InputError(
                    f"{path} holds a series of results. Read it with load_series, or in a "
                    f"command name one by its position, as in {path}:0."
                )
            if file.attrs.get("format") != kind:
                raise ValueError("it holds other data")
            if (version := int(file.attrs["format_version"])) > newest:
                raise InputError(
                    f"{path} has format version {version}, and this release reads up to {newest}. "
                    "Upgrade dask-surfcorr."
                )
            yield file
    except InputError:
        raise
    except Exception as error:  # damage shows as many kinds of error
        raise InputError(f"{path} is not a whole {kind.split()[1]} ({error}). {remedy}") from error


def read_netcdf(path: Path) -> tuple[Sums, Provenance, list[ResultWarning]]:
    remedy = "Give a .nc file that Result.save or -o wrote; CSV and JSON exports cannot be loaded."
    with own_file(path, FORMAT, FORMAT_VERSION, remedy) as file:
        root = file["sums"]
        warnings = [ResultWarning(**fields) for fields in json.loads(root.attrs["warnings"])]
        return _read_sums(root), stored_provenance(root.attrs["record"]), warnings
