"""The results of a series side by side, as an xarray Dataset."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dask_surfcorr._core.units import converted
from dask_surfcorr._core.values import DISTANCE
from dask_surfcorr._features.phases.files import AREA, TRIPLE_LINES
from dask_surfcorr._features.phases.phases import Phases
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr._result.table import (
    Column,
    curve_columns,
    scalar_columns,
    text_columns,
    warning_codes,
)
from dask_surfcorr.errors import InputError, ResultWarning

if TYPE_CHECKING:
    import xarray


def label_text(label: Any) -> str:
    return f"{label:.15g}" if isinstance(label, float) else str(label)


def results_in(outcome: Any) -> Sequence[Any]:
    """Of one scan: its only one, or one for each level or phase."""
    if isinstance(outcome, Phases):
        return outcome._results
    return outcome if isinstance(outcome, tuple) else (outcome,)


def warnings_in(outcome: Any, result: Measurement) -> Sequence[ResultWarning]:
    return outcome.warnings if isinstance(outcome, Phases) else result.warnings


def _contacts(phases: Any, number: int) -> Iterator[Column]:
    """The area that one phase shares with each other, and the triple lines."""
    own = phases.names[number]
    for other in phases.names:
        name = f"area_with_{other.replace('/', '_')}"  # NetCDF allows no slash
        yield Column(name, AREA, "", np.nan if other == own else phases.area(own, other))
        error = np.nan if other == own else phases.stderr("area", own, other)
        yield Column(f"{name}_stderr", AREA, "stderr", error)
    yield Column(name := TRIPLE_LINES.name, TRIPLE_LINES, "", phases.triple_line_density)
    yield Column(f"{name}_stderr", TRIPLE_LINES, "stderr", phases.stderr(name))


def scalar_table(outcomes: Sequence[Any], sizes: Mapping[str, int]) -> "xarray.Dataset":
    """In the first result's unit. A result whose unit does not convert keeps its own."""
    import xarray

    rows = [(each, at, result) for each in outcomes for at, result in enumerate(results_in(each))]
    unit, dims, shape = rows[0][2].unit, tuple(sizes), tuple(sizes.values())
    scales = [converted(1.0, result.unit, unit) for _, _, result in rows]
    variables: dict[str, Any] = {}
    texts = []
    for row, ((outcome, at, result), scale) in enumerate(zip(rows, scales, strict=True)):
        contacts = _contacts(outcome, at) if isinstance(outcome, Phases) else ()
        for name, value, kind, data in (*scalar_columns(result), *contacts):
            if name not in variables:
                attrs = value.attributes(unit if all(scales) else None, kind)
                variables[name] = dims, np.full(shape, np.nan), attrs
            variables[name][1].flat[row] = data * (scale or 1) ** value.power
        texts.append(text_columns(result) | ({"unit": unit or ""} if scale else {}))
        texts[-1]["warnings"] = warning_codes(warnings_in(outcome, result))
    variables.setdefault("level", (dims, np.full(shape, np.nan)))
    if "level" in dims:  # the coordinate has them
        del variables["level"]
    words = {name: (dims, np.reshape([x[name] for x in texts], shape)) for name in texts[0]}
    return xarray.Dataset(variables | words)


def curve_table(results: Sequence[Measurement], sizes: Mapping[str, int]) -> "xarray.Dataset":
    """On every distance that any of them has, with NaN where one lacks it."""
    import xarray

    unit = results[0].unit
    scales = [converted(1.0, result.unit, unit) or 0 for result in results]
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
        at = np.searchsorted(distances, own[row]) + row * len(distances)
        for name, value, kind, data in curve_columns(result):
            if name not in variables:
                empty = np.full((*sizes.values(), len(distances)), np.nan)
                variables[name] = (*sizes, "r"), empty, value.attributes(unit, kind)
            variables[name][1].flat[at[: len(data)]] = data * scale**value.power
    return xarray.Dataset(variables, {"r": ("r", distances, DISTANCE.attributes(unit))})
