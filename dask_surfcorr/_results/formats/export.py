"""A result as JSON or CSV, for other programs."""

import csv
import dataclasses
import io
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dask_surfcorr._core.curves import CURVES, SCALARS, AxisCurves
from dask_surfcorr._core.pores import measured_values
from dask_surfcorr._results.fabric import Fabric
from dask_surfcorr._results.measurement import Measurement

_DESCRIPTION = (
    "level",
    "blur",
    "target_blur",
    "coverage",
    "unit",
    "ndim",
    "source",
    "shape",
    "voxel_size",
    "options",
)


def as_plain(result: Measurement) -> dict[str, Any]:
    """Keyed by the result's own names."""
    names = ("r", *CURVES, *SCALARS, "extras", *_DESCRIPTION, "software_version")
    axes = [result.along(axis) for axis in range(len(result._curves.axes))]
    pores, means = measured_values(result.pores), result._curves.scalars
    return {
        **{name: getattr(result, name) for name in names},
        "pores": pores or None,
        "stderr": {
            name: result.stderr(name) for name in (*CURVES, *SCALARS, *result.extras, *means)
        },
        "systematic": {name: result.systematic(name) for name in (*CURVES, *SCALARS)},
        "along": [_curves(axis) for axis in axes],
        "oblique": [{"vector": v} | _curves(result.along(v)) for v in result._vectors],
        "fabric": _fabric(result.fabric) if result.voxel_size else None,
        "warnings": [dataclasses.asdict(warning) for warning in result.warnings],
    }


def _curves(along: AxisCurves) -> dict[str, Any]:
    return {name: getattr(along, name) for name in ("r", *CURVES, "extras")}


def _fabric(fabric: Fabric) -> dict[str, Any]:
    values = {name: getattr(fabric, name) for name in ("tensor", "values", "axes")}
    return values | {"stderr": {name: fabric.stderr(name) for name in ("tensor", "values")}}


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


def as_text(text: str) -> str:
    """For a cell of a CSV file, which a spreadsheet must not run as a formula."""
    return text if not text or text[0].isalpha() else "'" + text


def as_csv(result: Measurement) -> str:
    """One row a distance. The scalars and the unit are repeated, so that it stays one table."""
    values = {name: getattr(result, name) for name in CURVES}
    values |= {name: extra for name, extra in result.extras.items() if extra.ndim == 1}
    values |= {name: getattr(result, name) for name in SCALARS}
    columns = {
        "r": result.r,
        **values,
        **{f"{name}_stderr": result.stderr(name) for name in values},
    }
    if result._findings:
        columns |= {f"{name}_systematic": result.systematic(name) for name in (*CURVES, *SCALARS)}
    for name, value in measured_values(result.pores).items():
        ends = [f"_axis{axis}" for axis in range(result.ndim)] if np.ndim(value) else [""]
        columns |= {name + end: x for end, x in zip(ends, np.atleast_1d(value), strict=True)}
        if name in result._curves.scalars:
            errors = zip(ends, np.atleast_1d(result.stderr(name)), strict=True)
            columns |= {f"{name}{end}_stderr": error for end, error in errors}
    unit = as_text(result.unit or "")
    with io.StringIO() as file:
        writer = csv.writer(file)
        writer.writerow([*columns, "unit"])
        rows = np.column_stack(np.broadcast_arrays(*columns.values())).tolist()
        writer.writerows([*row, unit] for row in rows)
        return file.getvalue()
