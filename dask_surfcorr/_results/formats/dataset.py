"""A result as labelled variables: an xarray Dataset, and the readable part of its NetCDF file."""

import json
from typing import Any

import numpy as np

from dask_surfcorr._core.curves import CURVES, SCALARS
from dask_surfcorr._core.pores import measured_values
from dask_surfcorr._core.vectors import vector_suffix
from dask_surfcorr._results.fabric import Fabric
from dask_surfcorr._results.measurement import Measurement


def labelled(result: Measurement) -> tuple[dict[str, Any], dict[str, Any]]:
    """Each variable's dimensions, values and attributes; and the attributes of the whole."""
    variables: dict[str, Any] = {}

    def add(name: str, suffix: str, dims: tuple[str, ...], value: Any, owner: Any = None) -> None:
        attrs = result._quantity(name).attributes(result.unit)
        long_name = attrs["long_name"]
        variables[name + suffix] = dims, value, attrs
        if owner is not None:
            described = attrs | {"long_name": f"standard error of the {long_name}"}
            variables[f"{name}{suffix}_stderr"] = dims, owner.stderr(name), described
            if result._findings and name in CURVES + SCALARS:
                described = attrs | {"long_name": f"systematic error of the {long_name}"}
                variables[f"{name}{suffix}_systematic"] = dims, owner.systematic(name), described

    add("r", "", ("r",), result.r)
    for name in CURVES + SCALARS:
        add(name, "", ("r",) * (name in CURVES), getattr(result, name), result)
    lines: dict[str, Any] = {f"_axis{axis}": axis for axis in range(len(result._curves.axes))}
    lines |= {f"_along{vector_suffix(vector)}": vector for vector in result._vectors}
    for suffix, direction in lines.items():
        along = result.along(direction)
        add("r", suffix, (f"r{suffix}",), along.r)
        for name in CURVES:
            add(name, suffix, (f"r{suffix}",), getattr(along, name), along)
        for name, values in along.extras.items():
            if values.ndim == 1:
                add(name, suffix, (f"r{suffix}",), values, along)
    if result.voxel_size:
        variables |= _fabric(result.fabric)
    for name, values in result.extras.items():
        dims = ("r",) if values.ndim == 1 else ("r1", "r2")
        add(name, "", dims, values, result)
        for suffix in ("1", "2") * (values.ndim - 1):
            add("r", suffix, (f"r{suffix}",), result.r[: len(values)])
    for name, values in measured_values(result.pores).items():
        if by_axis := ("axis",) * np.ndim(values):
            variables["axis"] = by_axis, np.arange(result.ndim), {"long_name": "axis of the array"}
        if name == "percolates":  # NetCDF has no booleans
            add(name, "", by_axis, values.astype(np.int8))
        else:
            add(name, "", by_axis, values, result)
    attrs = {
        "source": result.source.encode(errors="replace").decode(),  # a file name may be no Unicode
        "unit": result.unit,
        "level": result.level,
        "blur": result.blur,
        "target_blur": result.target_blur,
        "coverage": result.coverage,
        "options": json.dumps(result.options, default=dict),
        "software_version": result.software_version,
        "warnings": "\n".join(map(str, result.warnings)),
    }
    return variables, {name: value for name, value in attrs.items() if value is not None}


def _fabric(fabric: Fabric) -> dict[str, Any]:
    numbers, square = list(range(len(fabric.values))), ("axis", "other_axis")
    rows = {
        "axis": (("axis",), numbers, "axis of the array"),
        "other_axis": (("other_axis",), numbers, "axis of the array"),
        "principal": (("principal",), numbers, "principal axis of the fabric"),
        "fabric_tensor": (square, fabric.tensor, "area-weighted mean of the normal's square"),
        "fabric_tensor_stderr": (square, fabric.stderr("tensor"), "standard error of the fabric"),
        "fabric_values": (("principal",), fabric.values, "eigenvalues of the fabric"),
        "fabric_axes": (("axis", "principal"), fabric.axes, "eigenvectors of the fabric"),
    }
    return {name: (*row, {"long_name": text, "units": "1"}) for name, (*row, text) in rows.items()}
