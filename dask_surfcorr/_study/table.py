"""The results of a series side by side, as an xarray Dataset."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dask_surfcorr._core.curves import CURVES, SCALARS, Quantity
from dask_surfcorr._core.pores import PORE_QUANTITIES, measured_values
from dask_surfcorr._core.units import METRES, convert_length
from dask_surfcorr._results.measurement import Measurement
from dask_surfcorr.derived import permeability
from dask_surfcorr.errors import InputError

if TYPE_CHECKING:
    import xarray

_PERMEABILITY = Quantity("permeability", "estimated permeability", 2, "$k$")


def scale_to(result: Measurement, unit: str | None) -> float | None:
    """What turns its lengths into this unit, if anything does."""
    if result.unit == unit:
        return 1.0
    return (
        convert_length(1.0, result.unit, unit) if unit in METRES and result.unit in METRES else None
    )


def scalars_of(result: Measurement) -> Iterator[tuple[str, Quantity, Any]]:
    """Each column's name, its quantity and its value. A value by axis has a column for each."""
    for name in SCALARS:
        yield name, result._quantity(name), getattr(result, name)
        yield f"{name}_stderr", result._quantity(name), result.stderr(name)
        if result._findings:
            yield f"{name}_systematic", result._quantity(name), result.systematic(name)
    if result.ndim == 3:
        yield _PERMEABILITY.name, _PERMEABILITY, permeability(result).value
    quantities = {each.name: each for each in PORE_QUANTITIES}
    for name, value in measured_values(result.pores).items():
        ends = [f"_axis{axis}" for axis in range(result.ndim)] if np.ndim(value) else [""]
        both = zip(ends, np.atleast_1d(value), np.atleast_1d(result.stderr(name)), strict=True)
        for end, one, error in both:
            yield name + end, quantities[name], float(one)
            if name in result._curves.scalars:
                yield f"{name}{end}_stderr", quantities[name], float(error)


def scalar_table(results: Sequence[Measurement], dimension: str) -> "xarray.Dataset":
    """In the first result's unit. A result whose unit does not convert keeps its own."""
    import xarray

    unit, scales = results[0].unit, [scale_to(result, results[0].unit) for result in results]
    variables: dict[str, Any] = {}
    for row, (result, scale) in enumerate(zip(results, scales, strict=True)):
        for name, quantity, value in scalars_of(result):
            if name not in variables:
                attrs = _described(name, quantity, unit if all(scales) else None)
                variables[name] = dimension, np.full(len(results), np.nan), attrs
            variables[name][1][row] = value * (scale or 1) ** quantity.power
    columns = {
        "level": [np.nan if result.level is None else result.level for result in results],
        "coverage": [result.coverage for result in results],
        "unit": [(unit if x else r.unit) or "" for r, x in zip(results, scales, strict=True)],
        "warnings": [" ".join(dict.fromkeys(w.code for w in r.warnings)) for r in results],
        "source": [result.source.encode(errors="replace").decode() for result in results],
    }
    return xarray.Dataset(variables | {name: (dimension, x) for name, x in columns.items()})


def curve_table(results: Sequence[Measurement], dimension: str) -> "xarray.Dataset":
    """On every distance that any of them has, with NaN where one lacks it."""
    import xarray

    unit, scales = results[0].unit, [scale_to(result, results[0].unit) or 0 for result in results]
    if not all(scales):
        raise InputError(
            "The scans are in units that do not convert, so their curves share no axis. Measure "
            "them with voxel_size and unit, or use to_dataframe() or each result's own curves."
        )
    own = [
        [float(f"{r:.12g}") for r in each.r * x] for each, x in zip(results, scales, strict=True)
    ]
    distances = np.unique(np.concatenate(own))
    variables: dict[str, Any] = {}
    for row, (result, scale) in enumerate(zip(results, scales, strict=True)):
        curves = {name: getattr(result, name) for name in CURVES} | dict(result.extras)
        for name, values in ((name, x) for name, x in curves.items() if x.ndim == 1):
            quantity, at = result._quantity(name), np.searchsorted(distances, own[row])
            for column, numbers in ((name, values), (f"{name}_stderr", result.stderr(name))):
                if column not in variables:
                    empty = np.full((len(results), len(distances)), np.nan)
                    variables[column] = (dimension, "r"), empty, _described(column, quantity, unit)
                variables[column][1][row, at[: len(numbers)]] = numbers * scale**quantity.power
    attrs = _described("r", results[0]._quantity("r"), unit)
    return xarray.Dataset(variables, {"r": ("r", distances, attrs)})


def _described(column: str, quantity: Quantity, unit: str | None) -> dict[str, Any]:
    kinds = {"stderr": "standard error of the ", "systematic": "systematic error of the "}
    attrs: dict[str, Any] = {
        "long_name": kinds.get(column.rpartition("_")[2], "") + quantity.long_name
    }
    attrs["power"] = quantity.power  # of length, in its unit
    if unit or not quantity.power:
        attrs["units"] = {0: "1", 1: f"{unit}"}.get(quantity.power, f"{unit}{quantity.power}")
    return attrs
