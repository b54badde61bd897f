"""The results of a series side by side, as an xarray Dataset."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dask_surfcorr._core.units import METRES, convert_length
from dask_surfcorr._core.values import DISTANCE
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr._result.table import curve_columns, scalar_columns, text_columns
from dask_surfcorr.errors import InputError

if TYPE_CHECKING:
    import xarray


def scale_to(result: Measurement, unit: str | None) -> float | None:
    """What turns its lengths into this unit, if anything does."""
    if result.unit == unit:
        return 1.0
    return (
        convert_length(1.0, result.unit, unit) if unit in METRES and result.unit in METRES else None
    )


def scalar_table(results: Sequence[Measurement], dimension: str) -> "xarray.Dataset":
    """In the first result's unit. A result whose unit does not convert keeps its own."""
    import xarray

    unit, scales = results[0].unit, [scale_to(result, results[0].unit) for result in results]
    variables: dict[str, Any] = {}
    for row, (result, scale) in enumerate(zip(results, scales, strict=True)):
        for name, value, kind, data in scalar_columns(result):
            if name not in variables:
                attrs = value.attributes(unit if all(scales) else None, kind)
                variables[name] = dimension, np.full(len(results), np.nan), attrs
            variables[name][1][row] = data * (scale or 1) ** value.power
    variables.setdefault("level", (dimension, np.full(len(results), np.nan)))
    texts = [
        text_columns(result) | ({"unit": unit or ""} if scale else {})
        for result, scale in zip(results, scales, strict=True)
    ]
    return xarray.Dataset(variables | {n: (dimension, [x[n] for x in texts]) for n in texts[0]})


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
        at = np.searchsorted(distances, own[row])
        for name, value, kind, data in curve_columns(result):
            if name not in variables:
                empty = np.full((len(results), len(distances)), np.nan)
                variables[name] = (dimension, "r"), empty, value.attributes(unit, kind)
            variables[name][1][row, at[: len(data)]] = data * scale**value.power
    return xarray.Dataset(variables, {"r": ("r", distances, DISTANCE.attributes(unit))})
