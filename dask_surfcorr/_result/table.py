"""A result's one table of values. Every file, and a series' table, is a view of it."""

import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.curves import CURVES
from dask_surfcorr._core.feature import declared_values
from dask_surfcorr._core.values import DISTANCE, Value
from dask_surfcorr._core.vectors import vector_suffix
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr.errors import ResultWarning


class Column(NamedTuple):
    name: str
    value: Value
    kind: str  # "" for the value itself, "stderr" or "systematic"
    data: Any


def columns(result: Measurement, value: Value, end: str = "", at: Any = ...) -> Iterator[Column]:
    """A value and its errors; with `at`, one element of each."""
    for kind, data in {"": result._value(value.name), **result._errors(value)}.items():
        name = value.name + end + f"_{kind}" * bool(kind)
        yield Column(name, value, kind, np.asarray(data)[at])


def scalar_columns(result: Measurement) -> Iterator[Column]:
    """Every single number. A value by axis has a column for each."""
    for value in result._measured():
        if not value.dims:
            yield from columns(result, value)
        elif len(value.dims) == 1 and value.dims[0] not in declared_values():
            for index in range(len(result._value(value.name))):
                yield from columns(result, value, f"_{value.dims[0]}{index}", index)


def curve_columns(result: Measurement) -> Iterator[Column]:
    for value in result._measured():
        if value.dims == ("r",) and value is not DISTANCE:
            yield from columns(result, value)


def warning_codes(warnings: Sequence[ResultWarning]) -> str:
    return " ".join(dict.fromkeys(warning.code for warning in warnings))


def text_columns(result: Measurement) -> dict[str, str]:
    return {
        "unit": result.unit or "",
        "warnings": warning_codes(result.warnings),
        "source": result.source.encode(errors="replace").decode(),  # it may be no Unicode
    }


def labelled(result: Measurement) -> tuple[dict[str, Any], dict[str, Any]]:
    """For a Dataset: each variable's dimensions, data and attributes; and its own attributes."""
    variables: dict[str, Any] = {}
    for value in result._measured():
        for name, _, kind, data in columns(result, value):
            stored = data.astype(np.int8) if data.dtype == bool else data  # NetCDF has no booleans
            variables[name] = value.dims, stored, value.attributes(result.unit, kind)
        for dim, size in zip(value.dims, np.shape(result._value(value.name)), strict=True):
            if dim in ("r1", "r2"):
                variables[dim] = (dim,), result.r[:size], DISTANCE.attributes(result.unit)
            elif dim not in declared_values():
                variables[dim] = (dim,), np.arange(size), {"long_name": dim.replace("_", " ")}
    lines: dict[str, Any] = {f"_axis{axis}": axis for axis in range(len(result._curves.axes))}
    lines |= {f"_along{vector_suffix(vector)}": vector for vector in result._vectors}
    for end, direction in lines.items():
        variables |= _along(result, direction, end)
    exact = (value.name for value in result._measured("") if not (value.has_stderr or value.dims))
    attrs = {name: result._value(name) for name in exact} | text_columns(result)
    attrs |= {
        "options": json.dumps(result.options, default=dict),
        "software_version": result.software_version,
        "warnings": "\n".join(map(str, result.warnings)),
    }
    return variables, {name: x for name, x in attrs.items() if name != "unit" or x}


def _along(result: Measurement, direction: Any, end: str) -> dict[str, Any]:
    along, dims = result.along(direction), (f"r{end}",)
    variables = {f"r{end}": (dims, along.r, DISTANCE.attributes(result.unit))}
    curves = {name: getattr(along, name) for name in CURVES} | dict(along.extras)
    for name, curve in ((name, x) for name, x in curves.items() if x.ndim == 1):
        kinds = {"": curve, "stderr": along.stderr(name)}
        if name in CURVES and result._jackknife.knows_systematic:
            kinds["systematic"] = along.systematic(name)
        for kind, data in kinds.items():
            attrs = declared_values()[name].attributes(result.unit, kind)
            variables[name + end + f"_{kind}" * bool(kind)] = dims, data, attrs
    return variables
