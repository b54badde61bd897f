"""A result as labelled variables: an xarray Dataset, and the readable part of its NetCDF file."""

import json
from typing import Any

from dask_surfcorr._core.curves import CURVES, SCALARS
from dask_surfcorr._results.measurement import Measurement


def labelled(result: Measurement) -> tuple[dict[str, Any], dict[str, Any]]:
    """Each variable's dimensions, values and attributes; and the attributes of the whole."""
    variables: dict[str, Any] = {}

    def add(name: str, suffix: str, dims: tuple[str, ...], value: Any, owner: Any = None) -> None:
        _, long_name, power, _ = result._quantity(name)
        attrs = {"long_name": long_name}
        if result.unit or not power:
            attrs["units"] = {0: "1", 1: f"{result.unit}"}.get(power, f"{result.unit}{power}")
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
    for axis in range(len(result._curves.axes)):
        along, suffix = result.along(axis), f"_axis{axis}"
        add("r", suffix, (f"r{suffix}",), along.r)
        for name in CURVES:
            add(name, suffix, (f"r{suffix}",), getattr(along, name), along)
    for name, values in result.extras.items():
        dims = ("r",) if values.ndim == 1 else ("r1", "r2")
        add(name, "", dims, values, result)
        for suffix in ("1", "2") * (values.ndim - 1):
            add("r", suffix, (f"r{suffix}",), result.r[: len(values)])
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
