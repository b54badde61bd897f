"""The permeability, in words."""

import math
from collections.abc import Iterator

from dask_surfcorr import derived
from dask_surfcorr._core.units import METRES, unit_label
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr._result.text import by_axis, rounded
from dask_surfcorr.derived._permeability import DARCIES, FROM_SURFACE, FROM_THROATS


def area_label(unit: str | None) -> str:
    """For a `Permeability.unit`."""
    return unit if unit in ("D", "mD") else unit_label(unit and unit.removesuffix("2"), 2)


def estimate_rows(result: Measurement, estimate: derived.Permeability) -> dict[str, str]:
    """The estimate with its range, and in millidarcies too if the result has a length."""
    if math.isnan(estimate.value):
        return {"Permeability": "not known"}
    area = area_label(estimate.unit)

    def ranged(scale: float, unit: str) -> str:
        value, low, high = (
            rounded(scale * x) for x in (estimate.value, estimate.low, estimate.high)
        )
        return f"{value} {unit}" + f" ({low} to {high})" * (estimate.value > 0)

    rows = {"Permeability": ranged(1, area)}
    if result.unit in METRES and estimate.unit == f"{result.unit}2" and estimate.value:
        rows["Permeability"] += ", or " + ranged(METRES[result.unit] ** 2 / DARCIES["mD"], "mD")
    if len(set(estimate.along)) > 1:
        rows["Along the axes"] = by_axis(estimate.along, area, 2).removesuffix(" by axis")
    return rows


def looseness(estimate: derived.Permeability, bound: float) -> str:
    """Both are in the result's unit."""
    if estimate.value > 0 and bound > 0:
        return f", {rounded(bound / estimate.value)} times the estimate"
    return ""


def estimate_methods(result: Measurement) -> Iterator[str]:
    pores = result.pores
    if result.ndim == 3 and 0 < result.porosity < 1:
        throats = pores is not None and pores.critical_radius is not None
        formula, length = (FROM_THROATS, "r_c") if throats else (FROM_SURFACE, "(φ/s)")
        porosity = "connected porosity" if pores and pores.percolates is not None else "porosity"
        yield (
            f"The permeability was estimated from the {formula.name} as {formula.constant:g} "
            f"{length}² times the square of the {porosity}, a formula fitted to Stokes flow in "
            "Berea sandstone; no flow was computed."
        )
