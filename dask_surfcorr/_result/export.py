"""Saving a result in the format that its file name asks for, and its JSON and CSV."""

import csv
import dataclasses
import io
import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dask_surfcorr._core.curves import CURVES, AxisCurves
from dask_surfcorr._core.feature import declared_extras, declared_values
from dask_surfcorr._core.values import CORE_VALUES
from dask_surfcorr._io.writing import check_output, local_path, write_output
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr._result.table import curve_columns, labelled, scalar_columns, text_columns
from dask_surfcorr.errors import InputError

_DESCRIPTION = ("unit", "ndim", "source", "shape", "options", "software_version")


def as_plain(result: Measurement) -> dict[str, Any]:
    """Keyed by the result's own names."""
    plain: dict[str, Any] = {"extras": result.extras, "stderr": {}, "systematic": {}}
    for name, value in declared_values().items():
        data, key = result._value(name), name.removeprefix(f"{value.group}_")
        errors = {} if data is None else result._errors(value)
        plain.setdefault(value.group or name, None)
        if value.group and data is not None:
            group = plain[value.group] = plain[value.group] or {}
            group[key] = data
            for kind, error in errors.items():
                group.setdefault(kind, {})[key] = error
        elif name in declared_extras() and value.dims[:1] in (("r",), ("r1",)):
            del plain[name]  # it stands among the extras
        elif not value.group:
            plain[name] = data
        for kind, error in errors.items():
            plain[kind][name] = error
    plain["systematic"] |= {name: result.systematic(name) for name in CORE_VALUES}
    return plain | {
        **{name: getattr(result, name) for name in _DESCRIPTION},
        "along": [_curves(result.along(axis)) for axis in range(len(result._curves.axes))],
        "oblique": [{"vector": v} | _curves(result.along(v)) for v in result._vectors],
        "warnings": [dataclasses.asdict(warning) for warning in result.warnings],
    }


def _curves(along: AxisCurves) -> dict[str, Any]:
    return {name: getattr(along, name) for name in ("r", *CURVES, "extras")}


def to_json(value: Any) -> str:
    """Strict JSON: NaN and infinity become null."""
    return json.dumps(_finite(value), allow_nan=False)


def _finite(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _finite(value.tolist())
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(result: Measurement) -> str:
    return to_json(as_plain(result)) + "\n"


def as_csv(result: Measurement) -> str:
    """One row a distance. All else is repeated, so that it stays one table."""
    numbers = sorted([*curve_columns(result), *scalar_columns(result)], key=lambda x: x.kind)
    return csv_text([{"r": result.r, **{x.name: x.data for x in numbers}, **text_columns(result)}])


def csv_text(parts: Sequence[Mapping[str, Any]]) -> str:
    """Each part has the same columns, and gives as many rows as its longest."""
    writer = csv.writer(file := io.StringIO())
    writer.writerow(parts[0])
    for part in parts:
        cells = np.broadcast_arrays(
            *(np.array(np.asarray(x).tolist(), object, ndmin=1) for x in part.values())
        )
        writer.writerows(map(_cell, row) for row in zip(*cells, strict=True))
    return file.getvalue()


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts as a formula does."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(tuple("=+-@$")) else value
    return int(value) if isinstance(value, bool) else value


def _netcdf(result: Measurement) -> bytes:
    from dask_surfcorr._result.netcdf import file_image  # HDF5 is slow to import

    return file_image(*labelled(result), result._sums, result._provenance, result.warnings)


WRITERS = {".nc": _netcdf, ".csv": as_csv, ".json": as_json}


def existing_path(path: str | os.PathLike[str]) -> Path:
    if not local_path(path).exists():
        raise InputError(f"There is no file {path}. Check the path.")
    return local_path(path)


def save(result: Any, path: str | os.PathLike[str], writers: Mapping[str, Any] = WRITERS) -> None:
    write_output(path, writers[check_output(path, writers, result._inputs)](result), result._inputs)
